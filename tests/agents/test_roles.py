"""The engine runs a solver that it has never heard of, and that optimizes nothing."""

import statistics

import msgpack
import numpy as np
import pytest
from known.median import Counter, Numbers

from wolfepack.launchers.simulator import Simulation
from wolfepack.problems.config.keywords import parse_settings
from wolfepack.protocol.codec import Decoder
from wolfepack.protocol.messages import PUBLISHED, Tally

NUMBERS = [(700_001, 3, 52_000), (9, 1_000_000), (41_017,), (8, 8, 999_999, 600_000, 300_000)]


def run(**options):
    settings = parse_settings({"agents": len(NUMBERS), **options})
    simulation = Simulation(settings, list(map(Numbers, NUMBERS)), seed=0)
    simulation.run()
    assert not simulation.traceback and not simulation.errors
    return list(simulation.results.values())


@pytest.mark.parametrize("private", [False, True])
def test_every_agent_learns_the_median_and_masks_hide_the_counts(private, frames):
    results = run(private=private, graph="directed_ring", faults={"loss": 0.2})
    median = statistics.median_low(np.hstack(NUMBERS))
    assert [(r.status, r.x.tolist()) for r in results] == [("converged", [median])] * len(NUMBERS)

    # The simulator passes objects, so this alone shows that the solver's schema reads its frames.
    decoder = Decoder(PUBLISHED, len(NUMBERS), Counter(()).schema, private)
    sent = [decoder.decode(f) for f in frames if msgpack.unpackb(f)[1] in decoder.readers]
    tallies = [message.terms for message in sent if isinstance(message, Tally)]
    assert {(bool(terms.masked), bool(terms.sums)) for terms in tallies} == {(private, not private)}


def test_the_median_is_of_those_who_remain():
    events = [{"at": 0.004, "kind": "crash", "agent": 0}]
    results = run(on_loss="continue", patience=2, faults={"events": events})
    median = statistics.median_low(np.hstack(NUMBERS[1:]))
    assert {(r.status, r.agents, r.x[0]) for r in results} == {("converged", (1, 2, 3), median)}
    assert results[0].history[0].agents == len(NUMBERS)


def test_max_steps_ends_a_solver_that_takes_no_steps():
    for result in run(max_steps=5):
        assert result.status == "max_steps"
        assert 0 < result.x[0] - statistics.median_low(np.hstack(NUMBERS)) <= result.gap
