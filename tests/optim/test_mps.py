"""Polytopes from MPS files."""

import bz2
import gzip
import subprocess
import sys

import highspy
import numpy as np
import pytest
import scipy.sparse

from wolfepack.common.errors import ProblemError
from wolfepack.optim.sets.polytope.mps.reader import read_mps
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
        ("bzip2", bz2.compress(SAWMILL.encode())),
        ("no mark", SAWMILL.encode("utf-16-le")),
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


def edited(*changes):
    """The sawmill, with each second text in place of the one before it."""
    text = SAWMILL
    for old, new in zip(changes[::2], changes[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    return text


def before_the_end(*lines):
    return edited("ENDATA", "\n".join([*lines, "ENDATA"]))


FIXED = """\
NAME          SAW MILL
ROWS
 N  profit
 L  man days
COLUMNS
    red oak   profit    5.0            man days  1.0
    red pine  man days  2.0
RHS
              man days  4.0
RANGES
    my range  man days  3.0
BOUNDS
 UP my bound  red oak   3.0
ENDATA
"""
SECTIONS = ["name", "NAME", "OBJSENSE", "ROWS", "RHS", "RANGES", "QSECTION", "CSECTION", "ENDATA"]
SAME = {
    **{f"a column {word}": edited("pine", word) for word in SECTIONS},
    **{f"a row {word}": edited("hours", word, "rhs ", "", "range ", "") for word in SECTIONS},
    "a column in two places": edited("hours     1.0", "", "RHS", " oak hours 1\nRHS"),
    "a set named like a row or a column": edited("rhs ", "hours ", "bound ", "pine "),
    "no names of sets": edited("rhs ", "", "range ", "", "bound ", ""),
    "no indents": "\n".join(map(str.strip, SAWMILL.lower().splitlines())),
    "all indented": SAWMILL.replace("\n", "\n\t"),
    "fortran's exponents": edited("4.0", "0.04D+2", "2.0", "20d-1"),
    "comments": edited("4.0", "4.0 $ a week", "ROWS", "* a remark\n\nROWS"),
    "a G row": edited(" L ", " G ", "4.0", "1.0", "hours     3.0", "hours -3"),
    "an E row and a positive range": edited(" L ", " E ", "4.0", "1.0"),
    "an E row and a negative range": edited(" L ", " E ", "hours     3.0", "hours -3"),
    "a second N row": edited(" L ", " N waste\n L ", "RHS", " pine waste 9\nRHS\n rhs waste 1"),
    "the range first": edited(
        "RHS\n    rhs       hours     4.0\n", "", "BOU", "RHS\n hours 4\nBOU"
    ),
    "two sets that do not clash": before_the_end(" UP other pine 2"),
    "infinite bounds": before_the_end(" UP bound pine Infinity"),
    "a quadratic objective": before_the_end(
        "QUADOBJ", " oak oak 1", "QSECTION profit", " oak pine 1"
    ),
    "a sense on one line": edited("OBJSENSE\n    MAX\n", "", "ENDATA", "OBJSENSE MAX\nENDATA"),
    "spaces in names": FIXED,
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_other_ways_to_write_a_file_give_the_same_region(tmp_path, content):
    (tmp_path / "mill.mps").write_text(content)
    polytope = Polytope.from_mps(tmp_path / "mill.mps")
    for direction in np.array([[2.0, 3], [-1, 1], [-1, -1], [-1, -3], [1, 1]]):
        np.testing.assert_allclose(polytope.lmo(direction), CORNERS[(CORNERS @ direction).argmin()])


REFUSED = [
    (edited("bound     oak", "bound oka"), 'line 15: column "oka" is not listed.*mean "oak"'),
    (edited("rhs       hours", "rhs huors"), 'line 11: row "huors" is not listed'),
    (edited("range     hours", "range huors"), 'line 13: row "huors" is not listed'),
    (edited("range     hours", "range profit"), 'line 13: row "profit" is of type N'),
    (edited(" L  hours", " L  hours\n G  hours"), 'line 7: row "hours" is listed twice'),
    (edited(" L  hours", " LE hours"), "line 6: expected N, L, G or E"),
    (edited("RHS", " oak hours 2\nRHS"), 'line 10: column "oak" is in row "hours" twice'),
    (edited("RANGES", " other hours 5\nRANGES"), 'line 12: row "hours" has a second value'),
    (before_the_end(" FX other oak 1"), 'line 16: column "oak" has a second upper bound'),
    (edited("2.0", "0,5"), 'line 9: "0,5" is not a number'),
    (edited("4.0", "4.O"), 'line 11: "4.O" is not a number'),
    (edited("4.0", "4_0"), 'line 11: "4_0" is not a number'),
    (edited("2.0", "1e999"), 'line 9: the coefficient "1e999" is infinite'),
    (edited("2.0", "1e-999"), 'line 9: "1e-999" is too small'),
    (edited("2.0", "2 000"), "line 9: expected a name, and then rows"),
    (edited("oak       3.0", "oak 3 000"), "line 15: expected a type"),
    (edited("oak       3.0", "oak -3"), 'column "oak" has a negative UP bound'),
    (edited(" UP ", " UB "), 'line 15: "UB" is no type of bound'),
    (edited("4.0", "1e30"), 'row "hours" has a range but an infinite RHS'),
    (edited("    pine", " m 'MARKER' 'INTORG'\n    pine"), 'line 10: column "pine" is integer'),
    (edited("BOUNDS", "BOUND"), 'line 14: .*"BOUND" starts neither'),
    (edited("BOUNDS", "QUADOBJ\n oak oak 1"), 'line 16: .*"UP" starts neither'),
    (edited("ENDATA", ""), "no ENDATA"),
    (edited("BOUNDS", "ENDATA\nBOUNDS"), "line 15: BOUNDS comes after ENDATA"),
    (before_the_end("QCMATRIX hours", " oak oak 1"), "line 17: QCMATRIX is not supported"),
    (before_the_end("SOS", " S1 SOS s 1", " oak 1"), "line 17: SOS is not supported"),
    (before_the_end("CSECTION k 0 QUAD", " oak"), "line 17: CSECTION is not supported"),
    (FIXED.replace("2.0", "2,0"), 'line 7: "2,0" is not a number'),
    (FIXED.replace("red pine ", "red pines"), "line 7: a field is outside its place"),
    (before_the_end(" LO bound pine 9"), 'empty: .* row "hours"'),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[case[1] for case in REFUSED])
def test_what_could_mean_another_region_is_refused_with_its_place(tmp_path, content, message):
    (tmp_path / "mill.mps").write_text(content)
    with pytest.raises(ProblemError, match=rf"mill\.mps.*{message}"):
        Polytope.from_mps(tmp_path / "mill.mps")


@pytest.mark.parametrize("entry", [1e-15, 1e18])
def test_an_entry_of_any_size_is_kept(tmp_path, entry):
    (tmp_path / "mill.mps").write_text(edited("2.0", str(entry)))
    vertex = Polytope.from_mps(tmp_path / "mill.mps").lmo(np.array([0.0, -1]))
    np.testing.assert_allclose(vertex, [0, 4 / entry])


def test_a_bound_from_1e20_up_is_infinite(tmp_path):
    (tmp_path / "mill.mps").write_text(
        edited("hours     2.0", "", "ENDATA", " UP b pine 1e20\nENDATA")
    )
    with pytest.raises(ProblemError, match='unbounded in column "pine"'):
        Polytope.from_mps(tmp_path / "mill.mps")


@pytest.mark.parametrize("name", ["afiro", "kb2", "adlittle", "galenet"])
def test_netlib_models_are_read_as_highs_reads_them(public_data, name):
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(public_data / f"{name}.mps"))
    theirs, ours = highs.getLp(), read_mps(public_data / f"{name}.mps")
    matrix = theirs.a_matrix_
    np.testing.assert_array_equal(
        scipy.sparse.coo_array((ours.values, (ours.rows, ours.columns))).toarray(),
        scipy.sparse.csc_array((matrix.value_, matrix.index_, matrix.start_)).toarray(),
    )
    assert [ours.lower.tolist(), ours.upper.tolist()] == [theirs.col_lower_, theirs.col_upper_]
    assert ours.row_lower.tolist() == theirs.row_lower_
    assert ours.row_upper.tolist() == theirs.row_upper_
    assert list(ours.column_names) == theirs.col_names_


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
