"""Files as people save them give the clean file's numbers, or an error that names the place."""

import bz2
import gzip
import io
import zipfile

import numpy as np
import pytest
import scipy.io
import scipy.sparse
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from problem_files import csv_text, libsvm_text
from sklearn.datasets import load_svmlight_file

from wolfepack.common.errors import ProblemError
from wolfepack.ratings.reading import Fields, read_ratings
from wolfepack.readers.formats import dense, read_array, read_table
from wolfepack.readers.grid.roles import Roles
from wolfepack.readers.source import Hints, Source

A = np.array([[54, 0.25], [61, -1.5], [47, 1200.5], [70, 0]])
B = np.array([1.5, 2, 3, -4])
BODY = "54,0.25,1.5\n61,-1.5,2\n47,1200.5,3\n70,0,-4\n"
CLEAN = "âge,dose,y\n" + BODY
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def source(tmp_path):
    def write(content, agent=0, agents=1, **hints):
        path = tmp_path / "data"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Source(path, Hints(**hints), agent, agents)

    return write


def saved(save, *arrays, **named):
    file = io.BytesIO()
    save(file, *arrays, **named)
    return file.getvalue()


def assert_clean(source, roles=None):
    table = read_table(source, roles or Roles())
    np.testing.assert_array_equal(dense(source, table.features), A)
    np.testing.assert_array_equal(table.target, B)
    return table


WITH_HEADER = {
    "plain": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "windows code page": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "decimal commas": EUROPEAN,
    "decimal commas in quotes": csv_text(
        [f'"{cell}"' for cell in line.split(";")] for line in EUROPEAN.split()
    ),
    "thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "european thousands": EUROPEAN.replace("1200,5", "1.200,5"),
    "typeset minus": CLEAN.replace("-", "\u2212"),
    "separator line": "sep=;\n" + EUROPEAN,
    "aligned": CLEAN.replace(",", "    "),
    "stray spaces": CLEAN.replace(",", " , "),
    "titles": "Trial 7, spring, by ward, draft\nRows:,4\n\n" + CLEAN,
    "padded title": "Trial 7,,\n,,\n" + CLEAN,
    "comments": "# made in 2024, by us\n" + CLEAN.replace("61", "# ward 2\n61"),
    "numpy's header": "# " + CLEAN,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "trailing delimiters": CLEAN.replace("\n", ",\n"),
    "table at B2": ",,,\n" + "".join(f",{line}\n" for line in CLEAN.split()),
}


@pytest.mark.parametrize("content", WITH_HEADER.values(), ids=WITH_HEADER)
@pytest.mark.parametrize("target", [None, " Y"])
def test_a_table_with_a_header(source, content, target):
    assert assert_clean(source(content), Roles(target)).columns.names == ("âge", "dose")


WITHOUT_NAMES = {
    "csv": BODY,
    "csv under a title": "Trial 7\n" + BODY,
    "spaces under a comment": "# my three columns\n" + BODY.replace(",", " "),
    "libsvm": libsvm_text(A, B),
    "libsvm from 0": libsvm_text(A, B, first=0),
    "libsvm in full": "#\n1.5 qid:1 2:.25 1:54 # a:b\n\n2\t1:61 2:-1.5\n+3 1:47 2:1200.5\n-4 1:70",
    "npz": saved(np.savez, y=B, X=A),
    "npz gzipped": gzip.compress(saved(np.savez_compressed, A, B[:, None])),
    "npy": saved(np.save, np.c_[A, B]),
    "scipy's npz": saved(scipy.sparse.save_npz, scipy.sparse.csc_array(np.c_[A, B])),
    "market array": saved(scipy.io.mmwrite, np.c_[A, B]),
    "market coordinate": saved(scipy.io.mmwrite, scipy.sparse.coo_array(np.c_[A, B])),
}


@pytest.mark.parametrize("content", WITHOUT_NAMES.values(), ids=WITHOUT_NAMES)
def test_a_table_without_names(source, content):
    assert assert_clean(source(content)).columns.names == ()


@pytest.mark.parametrize("content", [CLEAN, *WITHOUT_NAMES.values()], ids=["named", *WITHOUT_NAMES])
def test_a_shared_file_is_dealt_in_contiguous_blocks(source, content):
    shares = [read_table(source(content, agent, 3), Roles()).target.tolist() for agent in range(3)]
    assert shares == [[1.5], [2], [3, -4]]
    with pytest.raises(ProblemError, match="5 agents cannot share 4 rows"):
        read_table(source(content, 0, 5), Roles())


def oversize_npz():
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("A.npy", saved(np.lib.format.write_array_header_1_0, header))
    return file.getvalue()


MARKET = "%%MatrixMarket matrix coordinate real general\n"
REFUSED = [
    (CLEAN.replace("61", "n/a"), 'line 3: column "âge" holds "n/a"; fill it in'),
    (CLEAN.replace("61", "NaN"), 'line 3: column "âge" holds "NaN"'),
    (CLEAN.replace("61", "1e999"), 'line 3: column "âge" holds "1e999"'),
    (CLEAN.replace("61", "6_1"), 'line 3: column "âge" holds "6_1"'),
    (CLEAN.replace("-1.5", ""), 'line 3: column "dose" is empty'),
    (CLEAN.replace("-1.5", "-1,5"), "line 3: .* has 4 cells, but the header on line 1 has 3"),
    (CLEAN.replace(",-4", ""), "line 5: .* has 2 cells"),
    (CLEAN + CLEAN, "line 6: .* repeat of the header"),
    (CLEAN.replace("61", '"61'), "line 3: a quotation mark is never closed"),
    (CLEAN.replace("dose", "ÂGE"), "line 1: columns 1 and 2 are both named"),
    (CLEAN.replace("dose", ""), "line 1: column 2 has no name"),
    (CLEAN.encode().replace(b"61", b"\xff"), 'line 3: this is not "utf-8" text'),
    (
        EUROPEAN.replace("-1,5", "-1.5"),
        'line 3: column "dose" holds "-1.5"; write all numbers alike',
    ),
    ("a;y\n1,250;3\n2,500;4\n", 'line 2: "1,250" may hold a decimal mark or a thousands mark'),
    ("0,1,2\n" + BODY, "line 1: .* may be column names or data"),
    ("x,2020,y\n" + BODY, "line 1: .* set header = 1"),
    ("n/a,n/a,n/a\n" + BODY, 'line 1: column 1 holds "n/a"'),
    ("54,,\n" + BODY, "line 1: column 2 is empty"),
    ("a,b,y\n", "no rows of data"),
    ("", "no rows of data"),
    (gzip.compress(CLEAN.encode())[:-12], "damaged or cut short"),
    (b"PK\x03\x04" + bytes(26) + b"xl/workbook.xml", "workbook cannot be read .* save it as CSV"),
    ("1 1:2\n0 1:3 2:nan\n", 'line 2: index 2 holds "nan"'),
    ("1 1:2\n0 1:3 2\n", 'line 2: "2" is not index:value'),
    ("1 1:2\n0 -1:3\n", 'line 2: "-1:3" is not index:value'),
    ("1 1:2\n1:3 2:4\n", "line 2: .* put its label first"),
    ("1 1:2\n0 2:1 1:3 2:4\n", "line 2: index 2 is given twice"),
    ("1 1:2\n0 99999999999:3\n", "line 2: index 99999999999 is over the limit"),
    (MARKET + "2 2 2\n1 1 5\n", "ends after 1 of its 2 entries"),
    (MARKET + "2 2 1\n1 1 5\n2 2 6\n", "line 4: there are more than the 1 entries"),
    (MARKET + "2 2 1\n0 1 5\n", r"line 3: \(0, 1\) is no entry"),
    (MARKET + "2 2 2\n1 1 5\n1 1 6\n", r"line 4: entry \(1, 1\) is given twice"),
    (MARKET + "2 2 1\n1 1 inf\n", 'line 3: column 3 holds "inf"'),
    (MARKET + "2 2 2\n1 1 5\n\n% note\n1 1 6\n", r"line 6: entry \(1, 1\) is given twice"),
    (f"\x1b[1m{MARKET[:-1]}\x1b[0m\n2 2 2\n1 1 5\n2 2 6\n", "line 1: cannot read .* must declare"),
    (MARKET + "2 2 99999999999\n", "line 2: .* over the limit"),
    (MARKET.replace("real", "complex") + "1 1 0\n", "line 1: cannot read"),
    (MARKET.replace("real general", "unsigned-integer skew-symmetric"), "line 1: an unsigned"),
    (saved(np.savez, A=A, b=[1, np.nan, 3, 4]), r'"b" holds nan at \[1\]'),
    (saved(np.savez, A=A, b=B[:3]), "one target for each of the 4 rows"),
    (saved(np.savez, A=A, b=B, c=B), "cannot tell features from targets"),
    (saved(np.savez, A=A, b=B.astype(object)), "pickled objects, which are never loaded"),
    (saved(np.savez, A=A, b=B)[:-40], "damaged"),
    (saved(np.save, A).replace(b"}  ", b"} ]"), "this NumPy file is damaged"),
    (oversize_npz(), "1,000,000,000,000 entries are over the limit"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[case[1] for case in REFUSED])
def test_what_cannot_be_read_is_refused_with_its_place(source, content, message):
    with pytest.raises(ProblemError, match=f"data.*{message}"):
        read_table(source(content), Roles())


def test_hints_settle_what_a_file_leaves_open(source):
    doubtful = "a;y\n1,250;3\n2,500;4\n"
    assert read_table(source(doubtful, decimal=","), Roles()).features[0] == 1.25
    assert read_table(source(doubtful, decimal="."), Roles()).features[0] == 1250
    assert assert_clean(source("0,1,2\n" + BODY, header=True)).columns.names == ("0", "1")
    assert assert_clean(source("p,q,r\na,b,y\n" + BODY, header=2)).columns.names == ("a", "b")
    assert len(read_table(source("0,1,2\n" + BODY, header=False), Roles()).target) == 5
    assert_clean(source(CLEAN.replace(",", "~"), delimiter="~"))


def test_a_guessed_code_page_is_pointed_out(source):
    content = CLEAN.replace("âge", "возраст").encode("cp1251")
    assert "set encoding" in assert_clean(source(content)).warnings[0]
    table = assert_clean(source(content, encoding="cp1251"))
    assert (table.columns.names[0], table.warnings) == ("возраст", ())


def test_dropped_columns_may_hold_anything_but_a_total(source):
    notes = ["note", '"left; then, ""right"""', '"two\nlines"', "", "#1"]
    content = "".join(f"{note},{line}\n" for note, line in zip(notes, CLEAN.split(), strict=True))
    assert_clean(source(content), Roles(drop=("Note",)))
    with pytest.raises(ProblemError, match=r"line 7: .* row of totals"):
        read_table(source(content + "Total,232,1199.25,2.5\n"), Roles(drop=(1,)))


def test_an_id_that_starts_with_a_hash_is_no_comment(source):
    rows = "".join(f"#{index},{line}\n" for index, line in enumerate(BODY.split()))
    assert_clean(source("# 9,9,9,9\n" + rows + "# 9,9,9,9\n"), Roles(drop=(1,)))


def test_a_fault_far_down_a_shared_file_is_found_by_its_owner(source):
    content = "a,y\n" + "1,2\n" * 30_000 + "oops,2\n"
    assert len(read_table(source(content, 0, 2), Roles()).target) == 15_000
    with pytest.raises(ProblemError, match='line 30002: column "a" holds "oops"'):
        read_table(source(content, 1, 2), Roles())


def test_labels_are_compared_without_case_or_number_format(source):
    words = read_table(source("a,y\n1,Yes\n2, no\n3,YES \n"), Roles(classes=True))
    assert (words.columns.labels, words.target.tolist()) == (("yes", "no"), [0, 1, 0])
    numbers = read_table(source("+1 1:1\n1.0 1:2\n-1 1:3\n"), Roles(classes=True))
    assert numbers.columns.labels == ("1", "-1")
    with pytest.raises(ProblemError, match=r'line 4: column "y" holds "maybe", a third label'):
        read_table(source("a,y\n1,yes\n2,no\n3,maybe\n"), Roles(classes=True))
    with pytest.raises(ProblemError, match=r'line 3: column "y" holds "NA"; fill it in'):
        read_table(source("a,y\n1,yes\n2,NA\n"), Roles(classes=True))


@pytest.mark.parametrize("layout", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize(("symmetry", "sign"), [("symmetric", 1), ("skew-symmetric", -1)])
def test_matrix_market_fills_in_the_other_triangle(source, layout, symmetry, sign):
    half = np.random.default_rng(0).integers(-9, 9, (5, 5))
    matrix = half + sign * half.T
    file = source(saved(scipy.io.mmwrite, layout(matrix), symmetry=symmetry))
    np.testing.assert_array_equal(read_array(file, Roles())[0].dense(), matrix)


@pytest.mark.parametrize("layout", [np.array, scipy.sparse.coo_array])
@pytest.mark.parametrize("symmetry", ["general", "symmetric", "hermitian"])
@pytest.mark.parametrize("dtype", ["uint32", "uint64", "int8", "float32"])
def test_matrix_market_is_read_in_every_real_type_that_scipy_writes(
    source, layout, symmetry, dtype
):
    matrix = np.array([[1, 2, 0], [2, 0, 100], [0, 100, 4]], dtype=dtype)
    file = source(saved(scipy.io.mmwrite, layout(matrix), symmetry=symmetry))
    np.testing.assert_array_equal(read_array(file, Roles())[0].dense(), matrix)


@pytest.mark.parametrize("batch", [1, 30, 10_000])
def test_matrix_market_keeps_its_line_numbers_across_batches(source, monkeypatch, batch):
    monkeypatch.setattr("wolfepack.readers.market._BATCH_CHARACTERS", batch)
    entries = [f"{i} {j} {i - j}\n" for i in range(1, 5) for j in range(1, 4)]
    text = "".join([MARKET, "% a\n" * 9, "4 3 12\n", *entries[:5], "% b\n\n", *entries[5:]])
    expected = np.subtract.outer(np.arange(4), np.arange(3))
    np.testing.assert_array_equal(read_array(source(text), Roles())[0].dense(), expected)
    with pytest.raises(ProblemError, match=r"line 25: \(4, 4\) is no entry"):
        read_array(source(text.replace("4 3 1\n", "4 4 1\n")), Roles())


@pytest.mark.parametrize("name", ["karate.mtx", "west0067.mtx"])
def test_public_matrices_are_read_as_scipy_reads_them(public_data, name):
    matrix, _ = read_array(Source(public_data / name), Roles())
    np.testing.assert_array_equal(matrix.dense(), scipy.io.mmread(public_data / name).toarray())


@pytest.mark.parametrize("name", ["heart_scale", "housing_scale", "agaricus.txt.test"])
def test_public_libsvm_files_are_read_as_scikit_learn_reads_them(public_data, name):
    table = read_table(Source(public_data / name), Roles())
    features, target = load_svmlight_file(public_data / name)
    np.testing.assert_array_equal(table.features.dense(), features.toarray())
    np.testing.assert_array_equal(table.target, target)


@pytest.mark.parametrize(
    "content",
    [
        "ann::007::0::99\nbo b::7::4.5::98\nann::7::3::97\n",
        "user,film,rating\nann,007,0\nbo b,7,4.5\n ann ,7,3\n",
        'ann;"007";0\nbo b;7;4,5\nann;7;3\n',
    ],
)
def test_ids_are_text_and_zero_is_a_rating(source, content):
    held = read_ratings(source(content), Fields())
    assert (held.row_ids, held.column_ids) == (("ann", "bo b"), ("007", "7"))
    assert np.c_[held.rows, held.columns, held.values].tolist() == [
        [0, 0, 0],
        [1, 1, 4.5],
        [0, 1, 3],
    ]


def test_a_third_column_that_is_not_the_rating_is_not_taken_for_it(source):
    file = source("user,film,time,rating\n1,2,1700000000,4\n")
    with pytest.raises(ProblemError, match='"rating" looks like the rating'):
        read_ratings(file, Fields())
    assert read_ratings(file, Fields(target="rating")).values.tolist() == [4]


@pytest.mark.slow
@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.sampled_from([*WITH_HEADER.values(), *WITHOUT_NAMES.values()]), st.data())
def test_a_damaged_file_gives_finite_numbers_or_a_problem_error(source, content, data):
    raw = bytearray(content.encode() if isinstance(content, str) else content)
    noise = st.binary(max_size=3) | st.text('",;:#\n\t 0-e', max_size=3).map(str.encode)
    for at, new in data.draw(st.lists(st.tuples(st.integers(0, len(raw)), noise), max_size=4)):
        raw[at : at + (len(new) or 5)] = new
    file = source(bytes(raw))
    try:
        table = read_table(file, Roles())
    except ProblemError as error:
        assert str(error).isprintable()
    else:
        assert np.isfinite(dense(file, table.features)).all() and np.isfinite(table.target).all()
        assert table.features.shape == (len(table.target), table.columns.width)
