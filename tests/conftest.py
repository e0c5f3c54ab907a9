import json
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

pytest.register_assert_rewrite("commands", "faults.kinds", "faults.schedules", "parties.braked")
pytest.register_assert_rewrite("known.allocations", "known.bowls", "known.regressions")

PUBLIC_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets that may stand beside the checkout."""
    if not PUBLIC_DATA.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return PUBLIC_DATA


@pytest.fixture(scope="session")
def references(public_data):
    """The reference optima of the public data sets, by name."""
    cases = json.loads((public_data / "references.json").read_text())
    return {case["name"]: case for case in cases}


@pytest.fixture
def start(tmp_path):
    """Starts `wolfepack ARGUMENTS` in the background, and ends it with the test."""
    from commands import Command

    started = []

    def start(*arguments, **options):
        started.append(Command(arguments, tmp_path / f"command-{len(started)}", **options))
        return started[-1]

    yield start
    for command in started:
        command.kill()


@pytest.fixture
def frames(monkeypatch):
    """Every frame that any party of a simulated swarm sends."""
    from wolfepack.agents.io.fault_injection import FaultInjector
    from wolfepack.launchers.simulated.coordinator import SimulatedCoordinator
    from wolfepack.protocol.codec import encode

    sent, arrivals = set(), FaultInjector.arrivals
    request, send = SimulatedCoordinator.request, SimulatedCoordinator._send

    def to_peer(self, packet, *rest):
        sent.add(packet.body or encode(packet.message))
        return arrivals(self, packet, *rest)

    def to_coordinator(self, route, message):
        sent.add(encode(message))
        request(self, route, message)

    def from_coordinator(self, replies):
        sent.update(encode(reply) for _, reply in replies)
        send(self, replies)

    monkeypatch.setattr(FaultInjector, "arrivals", to_peer)
    monkeypatch.setattr(SimulatedCoordinator, "request", to_coordinator)
    monkeypatch.setattr(SimulatedCoordinator, "_send", from_coordinator)
    return sent
