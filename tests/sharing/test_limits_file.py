"""The table of limits."""

import io
import zipfile
from math import inf

import pandas as pd
import pytest
from programs import RESOURCES, allocation

from wolfepack.common.errors import ProblemError

NAMES = ("01", "1.0", "NA", "18:00", "rail wagons")
LIMITS = [-inf, 0.5, -inf, 2, -inf], [1200.5, inf, inf, 2, 7.25]
CSV = "name,lower,upper\n01,,1200.5\n1.0,0.5,\nNA,-inf,inf\n18:00,2,2\nrail wagons,-1e30,7.25\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **keys):
        problem = allocation(tmp_path, {"limits.csv": content}, resources=RESOURCES | keys)
        limits, warnings = problem.limits_file.read()
        return limits.names, (limits.lower.tolist(), limits.upper.tolist()), warnings

    return read


@pytest.mark.parametrize(
    "content",
    [
        CSV,
        ("Limits of week 12\n\n" + CSV.replace(",", "\t")).encode("utf-16"),
        "UPPER;Name;Lower;unit\n1.200,5;01;;t\n;1.0;0,5;t\nInf;NA;;t\n2;18:00;2;t\n"
        "7,25;rail wagons;;t\n",
    ],
)
def test_names_stay_text_in_any_dialect(read, content):
    assert read(content) == (NAMES, LIMITS, ())


@pytest.mark.parametrize("write", ["to_excel", "to_parquet", "to_feather"])
def test_a_frame_may_be_saved_in_any_format(read, tmp_path, write):
    frame = pd.DataFrame({"name": NAMES, "lower": LIMITS[0], "upper": LIMITS[1]})
    getattr(frame.replace(inf, None), write)(tmp_path / "saved.xlsx")
    assert read((tmp_path / "saved.xlsx").read_bytes()) == (NAMES, LIMITS, ())


@pytest.mark.parametrize(("limit", "warnings"), [("", 1), ("inf", 0)])
def test_an_empty_limit_is_doubted_in_a_workbook_that_hides_errors(read, limit, warnings):
    cell = '<table:table-cell office:value-type="string" office:string-value="{}"/>'
    rows = ("name", "upper"), ("a", "1"), ("b", limit)
    xml = "".join(f"<table:table-row>{(2 * cell).format(*row)}</table:table-row>" for row in rows)
    with zipfile.ZipFile(content := io.BytesIO(), "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr("content.xml", f'<table:table table:name="limits">{xml}</table:table>')
    _, (_, upper), doubts = read(content.getvalue())
    assert (
        upper == [1, inf]
        and ["error looks empty" in doubt for doubt in doubts] == [True] * warnings
    )


@pytest.mark.parametrize("cell", ["#DIV/0!", "#REF!", "=B2&B3"])
def test_a_workbooks_error_or_uncalculated_formula_is_not_taken_for_no_limit(read, tmp_path, cell):
    pd.DataFrame({"name": ["a", "b"], "upper": [1, cell]}).to_excel(path := tmp_path / "saved.xlsx")
    with pytest.raises(ProblemError, match=f'line 3: column "upper" holds "{cell}"'):
        read(path.read_bytes())


def test_a_side_may_be_absent_and_the_keys_say_how_to_read(read):
    assert read("name,upper,unit\na,1,MW\n") == (("a",), ([-inf], [1]), ())
    text = "name;lower\nżar;1,500\n".encode("cp1250")
    assert read(text, encoding="cp1250", decimal=",") == (("żar",), ([1.5], [inf]), ())
    [warning] = read("name,lower,capacity\na,1,2\n")[2]
    assert 'no column "upper", and column "capacity" is not read' in warning


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,lower,upper\na,1,2\nb,3,2\n", 'line 3: the limits of "b" are crossed'),
        ("name,upper\na,-inf\n", 'line 2: the limits of "a" are crossed'),
        ("name,upper\na,1\n\nA,2\n", 'line 4: "A" is listed twice'),
        ("name,upper\na,1\n,2\n", "line 3: this resource has no name"),
        ("name,upper\na,5 MW\n", 'line 2: column "upper" holds "5 MW"'),
        ("name,upper\na,#DIV/0!\n", 'line 2: column "upper" holds "#DIV/0!"'),
        ("name,upper\n", "holds no rows"),
        ("a,1,2\nb,2,3\n", "it has no header"),
        ("resource,upper\na,1\n", 'line 1: the table needs the column "name"'),
        ("name,lower,max\na,1,2\n", 'line 1: .* column "max" is not read; rename it "upper"'),
        ("name,upper\na,1,5\nb,2,5\n", "line 1: the rows have a cell more than the header"),
        ("name;upper\na;1,500\n", r'line 2: "1,500" may hold .* in \[resources\]'),
        ("name;upper\n1.0;1,500\n", r'"1,500" may hold .* in \[resources\]'),
    ],
)
def test_a_bad_table_is_refused_with_its_line(read, content, message):
    with pytest.raises(ProblemError, match=f"limits.csv.*{message}"):
        read(content)
