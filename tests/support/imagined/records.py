"""One message of every kind, for 3 agents and points of 2 numbers, and ways to spoil them."""

import copy

import msgpack
import numpy as np
from hypothesis import strategies as st

from wolfepack.common.arrays import LowRank, Sparse
from wolfepack.protocol import messages as m
from wolfepack.solvers.consensus.records import Advice, Judgement, Question, schema_of
from wolfepack.solvers.samples import CurvatureRequest

AGENTS, SIZE = 3, 2
SCHEMA = schema_of(SIZE)
X = np.array([0.5, -0.25])
FACTORS = LowRank(np.array([[2.0]]), X[:, None])
ENTRIES = Sparse(SIZE, np.array([1]), np.array([0.0]))
ROSTER = m.Roster(0, (0, 1, 2), tuple(m.Endpoint(1, f"127.0.0.1:{port}") for port in (1, 2, 3)))
EFFORT = m.Effort(1, 2, 3)
VERDICT = m.Verdict("run", 1, "converged", "done", m.Answer((0, 1, 2), X, 1.0, 0.5), EFFORT, 0.1)
ADVICE = Advice(0.1, np.eye(2), X, False)
FINDING = m.Finding(1, EFFORT, Judgement(1.0, 0.5, ADVICE, (1.0,)))
STATE = m.State("run", 1, 7, 0, 1, 0, X, np.array([1.0, 2.0, 1.0]))
PEER_MESSAGES = [
    STATE,
    m.Heartbeat("run", 1, 7),
    m.Audit("run", 1, 7, 2, Question(X, CurvatureRequest(1)), False, FINDING),
    m.Audit(
        "run", 1, 7, 2, Question(FACTORS, CurvatureRequest(0, True, ENTRIES.indices), 1), True, None
    ),
    m.Audit("run", 1, 7, 2, None, True, None),
    m.Tally("run", 1, 7, 2, m.Terms(EFFORT, False, (X, ENTRIES, None, np.eye(2)))),
    m.Tally("run", 1, 7, 2, m.Terms(EFFORT, True, (), b"masked")),
    VERDICT,
    m.Call("run", 1, ROSTER, 0.5, True),
    m.Farewell("run", 1),
    m.Ack("run", 1, 7, 5, (3, 0, 5)),
    m.Busy("run", 1),
    m.Mismatch("run", 1, "solve.tol = 0.5"),
    m.Correction("run", 1, ROSTER),
]

anything = st.recursive(
    st.none()
    | st.booleans()
    | st.integers(-(2**63), 2**64 - 1)
    | st.floats()
    | st.text(max_size=5)
    | st.binary(max_size=24),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner, max_size=2)
    ),
    max_leaves=5,
)


def _places(fields, path=()):
    for index, field in enumerate(fields):
        yield (*path, index), field
        if isinstance(field, list):
            yield from _places(field, (*path, index))


def _is_alike(value, field):
    """Whether `value` might be of the type that the field has."""
    return None in (value, field) or type(value) in {
        type(field),
        int if type(field) is float else 0,
    }


@st.composite
def spoiled(draw, frames, wrong_type=False):
    """One of the frames with one field, at any depth, replaced."""
    fields = copy.deepcopy(msgpack.unpackb(draw(st.sampled_from(frames))))
    places = [place for place in _places(fields) if place[1] is not None or not wrong_type]
    path, field = draw(st.sampled_from(places))
    value = draw(anything.filter(lambda v: not (wrong_type and _is_alike(v, field))))
    parent = fields
    for index in path[:-1]:
        parent = parent[index]
    parent[path[-1]] = value
    return msgpack.packb(fields)
