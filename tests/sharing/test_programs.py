"""Parts from MPS and LP files.

The stored files are one sawmill, as HiGHS 1.16, PuLP 3.3 and Pyomo 6.11 wrote it: maximize
`profit`, or minimize its negative, over 0 ≤ oak ≤ 4, −2 ≤ pine ≤ 5, −3 ≤ stock − oak ≤ 1 and
oak + pine ≤ 6. PuLP has no quadratic terms, and writes no constant.
"""

import gzip
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog

from wolfepack.common.errors import ProblemError
from wolfepack.optim.sets.polytope.polytope import Polytope
from wolfepack.readers.source import Source
from wolfepack.sharing.limits import limits_of
from wolfepack.sharing.program import program_site

STORED = Path(__file__).parents[1] / "support" / "stored" / "programs"
MPS = """\
NAME mill
ROWS
 N cost
 L power
 L hours
COLUMNS
 x cost 1 power 2
 x hours 1
 y cost 3 hours 1
RHS
 rhs hours 4
ENDATA
"""
LP = "min\n cost: x + 3 y\nst\n power: 2 x <= 0\n hours: x + y <= 4\nend\n"
POINT = np.array([1.0, 2.0])


def mps_with(section, before="ENDATA"):
    return MPS.replace(before, f"{section}\n{before}", 1)


def lp_with(text, before="end"):
    return LP.replace(before, f"{text}\n{before}", 1)


def site_at(path, *resources):
    return program_site(
        Source(path), limits_of(dict.fromkeys(resources), dict.fromkeys(resources, 9), None)
    )


@pytest.fixture
def read(tmp_path):
    def read(content, *resources):
        (tmp_path / "mill").write_bytes(content.encode() if isinstance(content, str) else content)
        return site_at(tmp_path / "mill", *(resources or ["power"]))

    return read


@pytest.mark.parametrize("path", sorted(STORED.glob("*-*")), ids=lambda path: path.name)
def test_a_file_means_what_its_writer_was_told(path):
    site = site_at(path, "feeder[3]", "rail wagons", "water")
    part, size = site.part, site.usage.shape[1]
    assert sorted(part._names) == ["oak", "pine", "stock"] and part._shape == (3,)
    assert part._maximizes == ("max" in path.name)
    assert site.unmentioned == (2,) and not site.warnings
    order = [part._names.index(name) for name in ("oak", "pine", "stock")]
    assert site.usage.toarray()[:, order].tolist() == [[1, -1, 1], [1, 2, 0], [0, 0, 0]]

    rows, bounds = [[-1, 0, 1], [1, 0, -1], [1, 1, 0]], [(0, 4), (-2, 5), (None, None)]
    for direction in np.random.default_rng(0).normal(size=(8, size)):
        oak, pine, stock = (x := part.feasible_set.lmo(direction))[order]
        vertex = linprog(direction[order], rows, [1, 3, 6], bounds=bounds).x
        np.testing.assert_allclose([oak, pine, stock], vertex, atol=1e-9)
        profit = 3 * oak + 2 * pine - stock
        if "pulp" not in path.name:
            profit += 7 - oak**2 - oak * pine - 2 * pine**2
        assert part.cost(x)[0] == pytest.approx(-profit)


@pytest.mark.parametrize(
    ("text", "cost"),
    [
        (MPS, 7),
        (gzip.compress(LP.encode(), mtime=0), 7),
        (LP.replace("\n", "\r\n").encode("utf-16"), 7),
        ("Minimum cost\n" + MPS, 7),
        (mps_with("OBJSENSE MAX", "ROWS"), -7),
        (mps_with("objsense\n  Maximise", "NAME"), -7),
        (mps_with("OBJSENSE\nMAXIMIZE"), -7),
        (mps_with("MAX", "ROWS"), -7),
        ("*SENSE:Maximize\n" + mps_with("OBJSENSE\n MIN", "ROWS"), 7),
        (mps_with(" rhs cost 5"), 2),
        (mps_with(" N spare", " L power").replace(" x hours 1", " x hours 1 spare 8"), 7),
        (mps_with("OBJNAME\n cost", "ROWS").replace(" N cost", " N spare\n N cost"), 7),
        (mps_with("QUADOBJ\n x x 2\n x y 1\n y y 4"), 18),
        (mps_with("QSECTION cost\n x x 2\n y x 1\n y y 4"), 18),
        (mps_with("QMATRIX\n x x 2\n x y 1\n y x 1\n y y 4"), 18),
        (lp_with("+ [2 x^2 + 2 x*y + 4 y ^ 2]/2", "st\n"), 18),
        (lp_with("- [ -x * x - y * x - 2 y^2 ]", "st\n"), 18),
        ("MAXIMISE 2x-x+3*y-2\nSubject To power:2x=0 c:0<=x+y<=4 \\ note\nEnd", -5),
        (LP.replace("x", "gen").replace("end", "bounds\n gen <= 4\nbin\nend"), 7),
    ],
)
def test_the_objective_in_every_spelling(read, text, cost):
    site = read(text)
    assert site.part.cost(POINT)[0] == cost
    assert site.usage.toarray().tolist() == [[2, 0]]
    assert site.part.feasible_set.lmo(np.array([-1.0, 0])).tolist() == [4, 0]


@pytest.mark.parametrize(
    ("row", "resource"),
    [
        ("feeder_1,2_", "feeder[1,2]"),
        ("c_l_feeder(1_2)_", "feeder[1,2]"),
        ("c_e_slot(_18_00_)_", "slot[18:00]"),
        ("c_u__01__", "01"),
        ("c_u_W_rme_", "Wärme"),
        ("18:00", "18:00"),
        ("POWER", "power"),
        ("c_u_power_", "c_u_power_"),
    ],
)
@pytest.mark.parametrize("text", [MPS, LP], ids=["mps", "lp"])
def test_a_decorated_row_gives_the_use(read, text, row, resource):
    assert read(text.replace("power", row), resource).usage.toarray().tolist() == [[2, 0]]


def test_the_closest_spelling_wins_and_a_free_row_serves(read):
    assert read(LP.replace("power", "c_u_t(_1)_"), "t[1]", "t[-1]").unmentioned == (0,)
    assert read(LP.replace("hours", "_C1"), "power", "C1").unmentioned == (1,)
    assert read(MPS.replace("L power", "N power")).usage.toarray().tolist() == [[2, 0]]


@pytest.mark.parametrize("row", ["wagon", "wagnos", "c_u_wagons(7)_", "wagons_limit"])
def test_a_near_miss_is_pointed_out(read, row):
    [warning] = read(LP.replace("hours", row), "power", "wagons").warnings
    assert f'no row gives the use of "wagons", and "{row}" counts as a private row' in warning


def test_other_doubts_are_pointed_out(read):
    assert "so it uses none" in read(LP, "water").warnings[0]
    assert "sign may have been turned" in read(LP.replace("2 x <= 0", "-2 x >= -9")).warnings[0]
    assert not read(LP.replace("2 x <= 0", "2 x >= 0")).warnings


def test_the_digest_follows_the_program_and_not_its_comments(read):
    texts = LP, "\\ A mill\n" + LP, LP.replace("3 y", "4 y"), LP.replace("min", "max")
    first, commented, *others = (read(text).digest for text in texts)
    assert first == commented and first not in others


BAD_OBJECTIVES = [
    (mps_with("OBJSENSE\n MAXX", "ROWS"), 'line 3: OBJSENSE cannot be "MAXX"'),
    (mps_with("OBJNAME hours", "ROWS"), 'OBJNAME names "hours", which is no row of type N'),
    (MPS.replace("cost 3", "cost 3,5"), 'line 9: "3,5" is not a number'),
    (mps_with("QUADOBJ\n x y 1\n y x 1"), 'line 14: the product of "y" and "x" is listed twice'),
    (mps_with("QMATRIX\n x x 2\n x y 1\n y y 4"), 'symmetric, but is not at "x" and "y"'),
    (mps_with("QUADOBJ\n x z 1"), 'line 13: column "z" is not listed'),
    (mps_with("QUADOBJ\n y y -1"), 'the objective is not convex in column "y"'),
    (mps_with("QUADOBJ\n x x 1\n x y 2\n y y 1"), "the objective is not convex, so"),
    (mps_with("OBJSENSE MAX\nQUADOBJ\n x x 1"), 'maximized, but is not concave in column "x"'),
    (MPS + "QUADOBJ\n x x 1\nENDATA", "line 13: QUADOBJ comes after ENDATA"),
]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        *BAD_OBJECTIVES,
        ("\n", "the file is empty"),
        (LP.replace("3 y", "3 y\0"), "line 2: this line holds a NUL"),
        (mps_with("QCMATRIX hours\n x x 1"), 'line 12: QCMATRIX "hours" makes a row quadratic'),
        (mps_with("QSECTION hours\n x x 1"), 'line 12: QSECTION "hours" makes a row quadratic'),
        (mps_with("BOUNDS\n BV b x"), 'line 13: column "x" is integer'),
        (mps_with("SOS\n S1 set"), "line 13: SOS is not supported"),
        (MPS.replace(" N cost\n L power", " N power\n N cost"), 'objective "power" has the name'),
        (lp_with("Generals\n y"), 'line 7: column "y" is integer'),
        (lp_with("semi-continuous\n y"), 'line 7: column "y" is integer or semi-continuous'),
        (lp_with("SOS\n s: S1:: x:1"), "line 7: SOS is not supported"),
        (lp_with("c: [x^2] <= 1"), 'line 6: row "c" is quadratic'),
        (lp_with("c: x + 1 <= 3"), 'line 6: row "c" has a number among its terms'),
        (lp_with("c: x >= 2 y - x <= 1"), "line 6: expected nothing but one number on the right"),
        (lp_with("c: x/2 <= 1"), 'line 6: expected .*, but found "/2"'),
        (lp_with("c: x y <= 1"), 'line 6: expected .*, but found "y"'),
        (lp_with("c: x <= 1,5"), 'line 6: expected a number, but found "1,5"'),
        (lp_with("c: 1 <= x >= 0"), "line 6: the two relations do not point the same way"),
        (lp_with("hours: x <= 1"), 'line 6: row "hours" is listed twice'),
        ("\\* PuLP *\\\n" + LP.replace("3 y", "2nd"), 'line 3: "2nd" may be a name or a product'),
        (LP.removesuffix("end\n"), "it has no End"),
        (LP + "c: x <= 1", "line 7: this comes after End"),
        (LP.replace("min", "\\ min"), "line 2: expected Minimize or Maximize"),
        (lp_with("c: x >= 5"), "without the rows of the resources, the polytope is empty"),
        (LP.replace("x + y <= 4", "y <= 4"), 'resources, the polytope is unbounded in column "x"'),
        (lp_with("c_u_power_: x <= 1"), 'the rows "power", "c_u_power_" each have the name'),
        (LP.replace("power", "r_l_power_").replace("hours", "r_u_power_"), "each have the name"),
        ((STORED / "unlabelled.lp").read_text(), "symbolic_solver_labels"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, text, message):
    with pytest.raises(ProblemError, match=f"mill[:,].*{message}"):
        read(text)


def test_a_row_that_may_mean_two_resources_is_refused(read):
    with pytest.raises(ProblemError, match='may mean any of the resources "a b", "a-b"'):
        read(LP.replace("power", "a_b"), "a b", "a-b")


def test_a_polytope_minds_no_fault_of_the_objective(tmp_path):
    for text, _ in BAD_OBJECTIVES:
        (tmp_path / "set.mps").write_text(text)
        assert Polytope.from_mps(tmp_path / "set.mps").names == ("x", "y")
