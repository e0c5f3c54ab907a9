"""Polytopes from MPS files."""

import gzip
import subprocess
import sys

import numpy as np
import pytest

from wolfepack.common.errors import ProblemError
from wolfepack.optim.sets.polytope.polytope import Polytope

# 1 ≤ oak + 2 pine ≤ 4 and oak ≤ 3, with neither negative.
SAWMILL = """\
NAME          SAWMILL
OBJSENSE
    MAX
ROWS
 N  profit
 L  hours
COLUMNS
    oak       profit    5.0        hours     1.0
    pine      profit    7.0        hours     2.0
RHS
    rhs       hours     4.0
RANGES
    range     hours     3.0
BOUNDS
 UP bound     oak       3.0
ENDATA
"""
CORNERS = np.array([[1, 0], [3, 0], [3, 0.5], [0, 2], [0, 0.5]])


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("plain.mps", SAWMILL.encode()),
        ("other suffix.lp", SAWMILL.encode()),
        ("zipped", gzip.compress(SAWMILL.encode())),
        ("windows.MPS", SAWMILL.replace("\n", "\r\n").encode("utf-8-sig")),
        ("wide.txt", SAWMILL.encode("utf-16")),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_gives_its_region_silently_however_it_was_saved(tmp_path, capfd, name, content):
    (tmp_path / name).write_bytes(content)
    polytope = Polytope.from_mps(tmp_path / name)
    assert polytope.names == ("oak", "pine")
    for direction in np.random.default_rng(0).normal(size=(30, 2)):
        np.testing.assert_allclose(polytope.lmo(direction), CORNERS[(CORNERS @ direction).argmin()])
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "not a valid MPS file"),
        (SAWMILL[:150], "not a valid MPS file"),
        (SAWMILL.replace("hours     2.0", "huors     2.0"), "huors"),
        (SAWMILL.replace(" UP ", " UI "), 'column "oak" is integer'),
        (SAWMILL.replace("hours     2.0", ""), 'unbounded in column "pine"'),
    ],
    ids=["empty", "cut short", "unknown row", "integer", "unbounded"],
)
def test_a_faulty_file_is_refused(tmp_path, content, message):
    (tmp_path / "mill.mps").write_text(content)
    with pytest.raises(ProblemError, match=rf"mill\.mps.*{message}"):
        Polytope.from_mps(tmp_path / "mill.mps")


def test_a_missing_file_is_refused(tmp_path):
    with pytest.raises(ProblemError, match=r"cannot read .*absent\.mps"):
        Polytope.from_mps(tmp_path / "absent.mps")


@pytest.mark.parametrize(
    ("name", "message"), [("galenet", "is empty"), ("adlittle", r'unbounded in column "\.\.\.102"')]
)
def test_netlib_models_that_are_not_compact_are_refused(public_data, name, message):
    with pytest.raises(ProblemError, match=message):
        Polytope.from_mps(public_data / f"{name}.mps")


def nearest_point(polytope, target):
    """Wolfe's method, which ends at the exact projection after finitely many vertices."""
    vertices, weights = polytope.lmo(-target)[None], np.ones(1)
    while True:
        x = weights @ vertices
        vertex = polytope.lmo(x - target)
        if (x - target) @ (x - vertex) < 1e-9:
            return x
        vertices, weights = np.vstack([vertices, vertex]), np.append(weights, 0)
        while True:
            along = np.linalg.lstsq((vertices[1:] - vertices[0]).T, target - x, rcond=None)[0]
            move = np.append(-along.sum(), along)
            room = np.divide(weights, -move, out=np.full(len(move), np.inf), where=move < 0)
            weights = weights + min(room.min(), 1) * move
            if room.min() >= 1:
                break
            vertices, weights = (np.delete(a, room.argmin(), axis=0) for a in (vertices, weights))
            x = weights @ vertices


@pytest.mark.parametrize("name", ["afiro", "kb2"])
def test_oracle_and_bound_stay_accurate_next_to_an_optimum(public_data, references, name):
    polytope = Polytope.from_mps(public_data / f"{name}.mps")
    optimum = references[f"{name}_projection"]["optimum"]
    gradient = nearest_point(polytope, np.ones(polytope.shape)) - 1
    assert gradient @ gradient / 2 == pytest.approx(optimum, rel=1e-10)
    rng = np.random.default_rng(0)
    for _ in range(300):
        direction = gradient + 10.0 ** rng.integers(-14, -2) * rng.normal(size=polytope.shape)
        scale = 10.0 ** rng.integers(-6, 7)
        vertex = polytope.lmo(scale * direction)
        doubt = direction @ vertex - polytope.lower_bound(scale * direction) / scale
        assert polytope.contains(vertex)
        assert -1e-13 <= doubt / optimum <= 1e-11


def test_a_program_that_runs_highs_on_several_threads_can_still_use_a_polytope():
    script = """
import highspy
from wolfepack import Polytope

own = highspy.Highs()
own.silent()
own.setOptionValue("threads", 2)
own.minimize(own.addVariable(0, 1))
print(Polytope([[1, 1]], [3], lower=0).lmo([-1, -2]).tolist())
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[0.0, 3.0]\n"
