"""Load histories are read as people save them, or refused with the line at fault."""

import numpy as np
import pytest

from fem_accretion.errors import InputError
from fem_accretion.io import tables
from fem_accretion.io.tables import read_table

TIMES, FORCES = [0, 0.5, 2], [-1.5, 1250.25, 3]
PLAIN = "time,force\n0,-1.5\n0.5,1250.25\n2,3\n"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "load.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n"),
        PLAIN.replace("\n", "\r"),
        PLAIN.replace(",", ", "),
        PLAIN.replace(",", ",\t"),
        PLAIN.replace(",", "\t"),
        PLAIN.replace(",", "   "),
        PLAIN.replace(",", " ").replace(".", ","),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace("-", "−"),
        PLAIN[11:].encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-be"),
        ("Prüfung\n" + PLAIN).encode("cp1252"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        "Test 3\nrate,100\n\ntime,force\ns,N\n0,-1.5\n,\n0.5,1250.25 # peak\n# note\n2,3,\n\n",
        "Force against time\n0 -1.5\n 5e-1 1.25025D3\n2. +3",
        '"t","F"\n"0","-1,5"\n"0,5","1250,25"\n"2","3"\n',
        't,F\n0,-1.5\n0.5,"1,250.25"\n2,3\n',
        "t;F\n0;-1,5\n0,5;1.250,25\n2;3\n",
        "t;F\n0;-1,5\n0,5;1\u00a0250,25\n2;3\n",
        ";;\n;t;F\n;0;-1,5\n;0,5;1250,25\n;2;3\n",
    ],
)
def test_every_saved_form_gives_the_same_history(read, content):
    times, values = read(content)
    assert (times.tolist(), values.tolist()) == (TIMES, FORCES)


def test_several_columns_give_a_vector_at_each_time(read):
    assert read("0 1 2\n1 3 4\n")[1].tolist() == [[1, 2], [3, 4]]


@pytest.mark.parametrize("column", ["Force [kN]", "force", 2, -1])
@pytest.mark.parametrize(
    "content",
    ["t,note,Force [kN]\n0,start,2\n1,,4\n", "# t [s] p [Pa] Force [kN]\n0 1 2\n1 3 4\n"],
)
def test_a_column_is_picked_by_name_or_place(read, content, column):
    assert read(content, column=column)[1].tolist() == [2, 4]


def test_row_numbers_are_not_taken_for_times(read):
    content = ",time,force\n0,0.0,5\n1,0.25,6\n"
    with pytest.raises(InputError, match='time="time"'):
        read(content)
    times, values = read(content, time="time", column="force")
    assert (times.tolist(), values.tolist()) == ([0, 0.25], [5, 6])


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [
        ("0;1,234\n1;2\n", 1234, 1.234),
        ("0;1.234\n1;2\n", 1.234, 1234),
        ('0,"1,234"\n1,2\n', 1234, 1.234),
    ],
)
def test_an_ambiguous_number_needs_the_decimal_mark(read, content, point, comma):
    with pytest.raises(InputError, match=r'line 1.*"1[.,]234".*decimal='):
        read(content)
    assert read(content, decimal=".")[1][0] == point
    assert read(content, decimal=",")[1][0] == comma


def test_three_decimals_between_commas_are_not_ambiguous(read):
    assert read("0,1.234\n1,2.345\n")[1].tolist() == [1.234, 2.345]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,F\n0,1\n1,oops\n2,3\n", 'line 3.*"oops"'),
        ("t,F\n0,1\n1,\n2,3\n", "line 3"),
        ("t,F\n0,1\n1,nan\n", 'line 3.*"nan"'),
        ("t,F\n0,1\n1,1e999\n", "line 3"),
        ("t,F\nO,1\n1,2\n2,3\n", 'line 2.*"O"'),
        ("t,F,p\nO,1\n1,2,3\n2,3,4\n", 'line 2.*"O"'),
        ("t,F\n,1\n1,2\n", "line 2"),
        ("0;1\n1,2\n2,3\n", "line 1"),
        ("t,F\n0,1\n#N/A,2\n2,3\n", "line 3.*#N/A"),
        ("t,F\n0,1\n1,2\ntotal,3\n", 'line 4.*"total"'),
        ("t,F\n0,1\n1,2,5\n2,3\n", "line 3.*3 columns"),
        ("t,F\n0,0,1,5\n1,5,2,5\n", "4 columns"),
        ("0;1,5\n1;2.5\n2;3,5\n", 'line 2.*"2.5"'),
        ("0,1\n2,2\n1,3\n", 'line 3.*"1".*"2"'),
        ("0,1\n0,2\n", "line 2.*jump"),
        ("t,F\n", "no row"),
        ("t,F\n12:00,1\n12:01,2\n", "plain numbers"),
        ("1\n2\n", "one column"),
        ("", "empty"),
        (b"PK\x03\x04\x00", "save the sheet as CSV"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"column": "load"}, '"time", "force"'),
        ({"column": 2}, "0 to 1"),
        ({"column": 0}, "holds the times"),
        ({"decimal": ";"}, "decimal must"),
        ({"encoding": "runes"}, "no encoding"),
    ],
)
def test_a_bad_option_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(PLAIN, **options)


def test_a_heading_of_numbers_can_be_skipped(read):
    assert np.array_equal(read("2024,7\n" + PLAIN, skip=1)[1], FORCES)


def test_a_missing_or_huge_file_is_refused(read, tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"absent\.csv: no such file"):
        read_table(tmp_path / "absent.csv")
    monkeypatch.setattr(tables, "MAX_TABLE_BYTES", 10)
    with pytest.raises(InputError, match="above the limit"):
        read(PLAIN)
