import gzip

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairshare.errors import InputError
from fairshare.simulation.traces.tables import read_columns, trace_files

CLEAN = "name,cpu,note\na,1.5,x\nb,2E3,\n"


def read(tmp_path, data):
    path = tmp_path / "table.csv"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return [(row.text(0), row.number(1, "cpu")) for row in read_columns(path, ("name", "cpu"))]


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.rstrip(),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", ";\t"),
        CLEAN.replace(",", "\t"),
        " name  cpu note \n a     1.5 x \n b     2E3 y\n",
        CLEAN.replace("\n", ",,\n"),
        CLEAN.replace("\n", "\n,,\n\n"),
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        gzip.compress(CLEAN.encode(), mtime=0),
        f"Données, 2023\n\n{CLEAN}".encode("cp1252"),
        '"Note","CPU "," Name"\n"x","1.5","a"\n"","2000","b"\n',
        "name,cpu,note\na,1.5,x\n\ufeffname,cpu,note\nb,2E3,\n",
    ],
)
def test_a_file_reads_the_same_however_it_was_saved(tmp_path, data):
    assert read(tmp_path, data) == [("a", 1.5), ("b", 2000)]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("", "does not start with a header"),
        ("name,memory\na,1\n", "does not start with a header with name, cpu"),
        ("name,cpu,cpu\na,1,2\n", "line 1: the column cpu appears twice"),
        ("name;cpu\na;1,5\n", "line 2: cpu is '1,5'"),
        ("name,cpu\na,1,5\n", "line 2: it has 3 fields"),
        ("name,cpu,note\na,1,x\nb,2", "line 3: it has 2 fields"),
        *((f"name,cpu\na,{value}\n", f"cpu is '{value}'") for value in ("nan", "inf", "-1", "")),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cut off or damaged"),
        ("name,cpu\na,1\nTotal,1\n", "line 3: it looks like a row of totals"),
        ("name,cpu_milli\na,1\n", "does not start with a header with name, cpu"),
        (b"PK\x03\x04", "zip archive"),
        pytest.param("x" * 100_000, "does not start with a header", id="one long line"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, data, cause):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, data)


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, len(CLEAN)), st.binary(max_size=8))
def test_damage_gives_sound_numbers_or_an_input_error(tmp_path_factory, position, junk):
    try:
        rows = read(tmp_path_factory.getbasetemp(), CLEAN.encode()[:position] + junk + CLEAN.encode()[position:])
    except InputError as error:
        assert "table.csv" in str(error)
    else:
        assert all(0 <= cpu < float("inf") for _, cpu in rows)


def test_a_folder_gives_its_tables_once_and_no_hidden_file(tmp_path):
    for name in ("b/2.CSV", "b/2.CSV.gz", "a/1.csv.gz", "a/._1.csv", ".git/x.txt", "README.md"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    assert trace_files(tmp_path) == [tmp_path / "a/1.csv.gz", tmp_path / "b/2.CSV"]


def test_a_point_between_thousands_is_not_read_as_a_decimal_point(tmp_path):
    (tmp_path / "table.csv").write_text("cpu;gpu\n32.000;2.0\n")
    (row,) = read_columns(tmp_path / "table.csv", ("cpu", "gpu"))
    assert row.whole(1, "gpu") == 2
    with pytest.raises(InputError, match="write a whole number"):
        row.whole(0, "cpu")
