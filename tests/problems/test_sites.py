"""Sites that hold data apart make up the cost of the pooled data, or say why they cannot."""

import dataclasses
import subprocess
import sys
import typing
from types import UnionType

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from problem_files import L1, Pooled, csv_text, libsvm_text, write_problem

from wolfepack.common.errors import ProblemError
from wolfepack.problems.config.file import load_problem
from wolfepack.problems.layout import agree
from wolfepack.protocol.coordination.summaries import (
    INDEXED,
    NAMED,
    NUMBERED,
    Columns,
    Moments,
    Summary,
)

GROUPS = {"kind": "group_l1", "groups": [["a"], ["c"]], "radius": 1}
NUCLEAR = {"kind": "nuclear", "radius": 1}
SQUARE = "NAME\nROWS\n N COST\n L SUM\nCOLUMNS\n b SUM 1\n a SUM 2\nRHS\n RHS SUM 1\nENDATA\n"


def two_sites(folder, first, second, set_keys=L1, **cost):
    cost = {"kind": "least_squares", "data": "{agent}.txt", **cost}
    return Pooled(folder, cost, set_keys, 2, {"0.txt": first, "1.txt": second})


@pytest.mark.parametrize("width", [6, 30_000], ids=["held dense", "held sparse"])
@pytest.mark.parametrize("standardize", [False, True])
@pytest.mark.parametrize("kind", ["least_squares", "logistic", "huber"])
def test_the_presented_answer_has_the_objective_of_the_pooled_rows(
    tmp_path, kind, standardize, width
):
    random = np.random.default_rng(0)
    A = np.zeros((50, width))
    A[:, :5] = random.normal(2, 3, (50, 5)) * (random.random((50, 5)) < 0.5)
    A[:, 2], A[-1, -1] = 0.1, 7
    b = np.repeat([-1.0, 1.0], [30, 20]) if kind == "logistic" else random.normal(5, 2, 50)
    keys = {"kind": kind, "standardize": standardize, "intercept": True}
    keys |= {"threshold": 1} if kind == "huber" else {}
    pooled = two_sites(tmp_path, libsvm_text(A[:20], b[:20]), libsvm_text(A[20:], b[20:]), **keys)

    x = random.normal(0, 0.3, pooled.layout.shape)
    answer = pooled.task.present(x)
    if standardize:
        A = (A - A.mean(axis=0)) / np.where(np.ptp(A, axis=0) > 0, A.std(axis=0), np.inf)
    fit = A @ answer[:-1] + answer[-1]
    losses = {
        "least_squares": (fit - b) ** 2 / 2,
        "logistic": np.logaddexp(0, -b * fit),
        "huber": np.where(abs(fit - b) < 1, (fit - b) ** 2 / 2, abs(fit - b) - 0.5),
    }
    assert pooled(x)[0] == pytest.approx(losses[kind].mean(), rel=1e-12)
    assert pooled.task.names[-2:] == (str(width), "intercept")


def test_a_constant_column_standardizes_to_zeros(tmp_path):
    first, second = (csv_text([0.1, i, i % 3] for i in range(rows)) for rows in (7, 30))
    pooled = two_sites(tmp_path, first, second, standardize=True)
    assert pooled(np.array([5.0, 1.0]))[1][0] == 0


@pytest.mark.parametrize(
    ("first", "second", "keys", "message"),
    [
        ("a,b,y\n1,2,3", "a,c,y\n1,2,3", {}, 'only agent 0 has "b", and only agent 1 has "c"'),
        ("a,y\n1,2", "y,a\n1,2", {}, 'last column is "y" at agent 0 but "a" at agent 1'),
        ("a,y\n1,2", "1,2", {}, "agent 0 has named columns but agent 1 has columns without"),
        ("1,2", "1,2,3", {}, "agent 0 has 1 features but agent 1 has 2"),
        ("1,2\n3,4", "1,2\nnan,4", {}, r'1\.txt, line 2: column 1 holds "nan"'),
        ("1,M\n2,B", "3,malign", {"kind": "logistic"}, '"b" at agent 0, "malign" at agent 1'),
        ("1,M", "3,m", {"kind": "logistic"}, 'every row has the label "m"'),
        ("1,M", "3,B", {"kind": "logistic", "positive": "X"}, 'the labels are "b", "m"'),
        ("1,2,3", "1,2,3", {"set_keys": L1 | {"n": 3}}, "2 features but the set has 3"),
        (
            "a,b,y\n1,2,3",
            "a,b,y\n1,2,3",
            {"set_keys": GROUPS},
            'names "a", "c", but the features are "a", "b"',
        ),
        ("1,2,3", "1,2,3", {"set_keys": GROUPS}, "are columns without names; list their indices"),
        (
            "a,c,y\n1,2,3",
            "a,c,y\n1,2,3",
            {"set_keys": {"kind": "product", "parts": [GROUPS]}},
            "cannot name columns",
        ),
        ("1e200,1", "-1e200,1", {"standardize": True}, "overflows"),
    ],
)
def test_sites_that_do_not_match_are_named(tmp_path, first, second, keys, message):
    with pytest.raises(ProblemError, match=message):
        two_sites(tmp_path, first, second, **keys)


@pytest.mark.parametrize(
    ("first", "second", "keys"),
    [("9", "10", {}), ("benign", "Malignant", {}), ("well", "ill", {"positive": "Ill"})],
)
def test_the_positive_class_is_settled_though_each_site_holds_one(tmp_path, first, second, keys):
    pooled = two_sites(tmp_path, f"1,{first}", f"1,{second}", kind="logistic", **keys)
    assert [task.cost(np.zeros(1))[1][0] for task in pooled.tasks] == [0.5, -0.5]


def test_libsvm_sites_that_seem_to_count_differently_are_pointed_out(tmp_path):
    pooled = two_sites(tmp_path, "1 0:1 1:1", "1 1:1 2:1")
    assert pooled.layout.shape == (3,)
    assert "index 0" in pooled.layout.warnings[0]


def test_a_binding_intercept_is_pointed_out(tmp_path):
    task = two_sites(
        tmp_path, "1,0", "2,1", kind="logistic", intercept=True, intercept_bound=2
    ).task
    assert task.feasible_set.lmo(np.array([1.0, -1.0])).tolist() == [-1, 2]
    assert "intercept_bound" in task.warnings(np.array([0.0, 2.0]))[0]
    assert task.warnings(np.array([1.0, 1.0])) == []


def test_columns_follow_the_polytope_that_names_them(tmp_path):
    (tmp_path / "set.mps").write_text(SQUARE)
    set_keys = {"kind": "polytope", "file": "set.mps"}
    pooled = two_sites(tmp_path, "a,b,y\n1,2,-1", "b,a,y\n2,1,-1", set_keys)
    assert pooled.task.names == ("b", "a")
    assert pooled(np.zeros(2))[1].tolist() == [2, 1]


def test_sites_must_hold_the_same_polytope_however_it_is_saved(tmp_path):
    def summary(text):
        cost, set_keys = (
            {"kind": "squared_distance", "center": 1},
            {"kind": "polytope", "file": "p"},
        )
        return load_problem(write_problem(tmp_path, cost, set_keys, 2, {"p": text})).site(0).summary

    assert agree([summary(SQUARE), summary("* copy\n" + SQUARE.replace("\n", "\r\n"))]).shape == (
        2,
    )
    with pytest.raises(ProblemError, match="agents 0 and 1 have different sets"):
        agree([summary(SQUARE), summary(SQUARE.replace("2", "3"))])


def test_the_digest_follows_the_data_and_not_how_they_are_saved(tmp_path):
    def digests(first, second):
        return {site.summary.digest for site in two_sites(tmp_path, first, second).sites}

    assert len(digests("a,y\n1.5,2\n", "a;y\r\n1,50;2")) == 1
    assert len(digests("a,y\n1.5,2\n", "a,y\n1.5,3\n")) == 2


def test_ratings_are_pooled_by_id(tmp_path):
    pooled = two_sites(tmp_path, "10,b,4\n9,a,0", "9,c,2", NUCLEAR, kind="matrix_completion")
    assert pooled.task.axes == (("9", "10"), ("a", "b", "c"))
    value, gradient = pooled(np.ones((2, 3)))
    assert value == pytest.approx((9 + 1 + 1) / 6)
    np.testing.assert_allclose(3 * gradient, [[1, 0, -1], [0, -3, 0]])


def test_min_count_counts_over_all_sites(tmp_path):
    keys = {"kind": "matrix_completion", "min_count": 2}
    pooled = two_sites(tmp_path, "u,a,1\nu,b,2\nv,a,3\nw,a,9", "v,z,9\nx,b,9", NUCLEAR, **keys)
    assert pooled.task.axes == (("u", "v"), ("a", "b"))
    value, gradient = pooled(np.zeros((2, 2)))
    assert value == pytest.approx((1 + 4 + 9) / 12)
    np.testing.assert_allclose(6 * gradient, [[-1, -2], [-3, 0]])
    with pytest.raises(ProblemError, match=r"no row id has 2 ratings \(the most is 1\)"):
        two_sites(tmp_path, "u,a,1", "v,a,1", NUCLEAR, **keys)


def test_ids_that_look_alike_are_kept_apart_and_pointed_out(tmp_path):
    pooled = two_sites(tmp_path, "u,007,1", "u,7,2", NUCLEAR, kind="matrix_completion")
    assert pooled.layout.shape == (1, 2)
    assert '"007", "7" look alike' in pooled.layout.warnings[0]


def test_ratings_beyond_the_limit_are_refused_before_the_matrix_is_made(tmp_path):
    diagonal = csv_text([i, i, 1] for i in range(10_001))
    with pytest.raises(ProblemError, match=r"10,001 × 10,001 entries.* min_count"):
        two_sites(tmp_path, diagonal, "1,1,1", NUCLEAR, kind="matrix_completion")


def test_points_are_pooled_by_column_name(tmp_path):
    pooled = two_sites(tmp_path, "a,b\n0,0\n2,4", "B,A\n8,1", kind="squared_distance")
    value, gradient = pooled(np.zeros(2))
    assert value == pytest.approx((0 + 20 + 65) / 6)
    np.testing.assert_allclose(gradient, [-1, -4])


@pytest.mark.parametrize("content", ["a,y\n1,0\n2,1\n", "0 1:1\n1 200:2\n"])
def test_a_small_table_needs_neither_scipy_nor_highs(tmp_path, content):
    cost = {"kind": "logistic", "data": "rows", "standardize": True, "intercept": True}
    script = (
        "import sys; from wolfepack.problems import layout\n"
        "from wolfepack.problems.config import file\n"
        "site = file.load_problem(sys.argv[1]).site(0); site.task(layout.agree([site.summary]))\n"
        "print(sorted({'scipy', 'highspy'} & set(sys.modules)))"
    )
    path = write_problem(tmp_path, cost, files={"rows": content})
    assert subprocess.check_output([sys.executable, "-c", script, path], text=True) == "[]\n"


def anything(hint):
    """Any value of a type that the codec can carry."""
    if dataclasses.is_dataclass(hint):
        return st.builds(hint, **{f.name: anything(f.type) for f in dataclasses.fields(hint)})
    if isinstance(hint, UnionType):
        return st.none() | anything(typing.get_args(hint)[0])
    if typing.get_origin(hint) is tuple:
        return st.lists(anything(typing.get_args(hint)[0]), max_size=2).map(tuple)
    if typing.get_origin(hint) is typing.Literal:
        return st.sampled_from(typing.get_args(hint))
    simple = {
        bool: st.booleans(),
        float: st.sampled_from([1.0, 2.5, 0.0, -1.0, 1e308]),
        int: st.sampled_from([1, 2, 0, -1, 2**63]),
        str: st.sampled_from(["a", "A", "1", "nan", "²", "", "\x1b", NAMED, NUMBERED, INDEXED]),
    }
    numbers = st.lists(st.sampled_from([0.0, 1.0, -1.0, 1e308]), max_size=2).map(np.array)
    return simple.get(hint, numbers)


def mutated(value):
    """`value`, with one field at any depth replaced by anything of its type."""

    def change(field):
        old = getattr(value, field.name)
        new = anything(field.type) | (
            mutated(old) if dataclasses.is_dataclass(old) else st.nothing()
        )
        return new.map(lambda item: dataclasses.replace(value, **{field.name: item}))

    return st.one_of(*map(change, dataclasses.fields(value)))


MOMENTS = Moments(np.zeros(2), np.ones(2))
TABLES = [
    Summary("d", 5, columns=Columns(form, 1, 2, names, "y", ("a", "1"), None, MOMENTS))
    for form, names in [(NAMED, ("a", "1")), (NUMBERED, ()), (INDEXED, ())]
]
NONSENSE = anything(Summary).map(lambda summary: [summary, summary]) | st.one_of(
    st.lists(mutated(table), min_size=1, max_size=3) for table in TABLES
)


@settings(max_examples=150)
@given(NONSENSE)
def test_nonsense_is_agreed_on_or_refused_and_nothing_else(summaries):
    try:
        layout = agree(summaries)
    except ProblemError as error:
        assert str(error).isprintable()
    else:
        assert len(layout.weights) == len(summaries) and layout.weights.min() >= 1
        assert min(layout.shape) >= 1
