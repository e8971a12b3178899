"""Reads a trace file into rows, with or without gzip."""

import csv
import gzip
import io
import math
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from fairshare.errors import InputError
from fairshare.files import cause_of, encoding_of, is_folder

LARGEST = 1e19  # Google marks "after the trace" with 2^63 - 1
_TITLE_LINES = 20  # how far down a file its first row may be
_DELIMITERS = ";,\t| "  # in order of preference: Bitbrains has a tab after each semicolon
_SUFFIXES = (".csv", ".tsv", ".txt", ".gz")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}\.000")  # ambiguous: in many locales, 32.000 means 32 thousand


class UnknownTable(InputError):
    """The file is readable, but is not the table that was looked for."""


@dataclass(slots=True)
class Row:
    path: Path
    line: int
    cells: list[str]

    def text(self, column: int) -> str:
        return self.cells[column].strip()

    def number(self, column: int, name: str, blank: float | None = None) -> float:
        """`blank` stands in for an empty cell, where the format allows one."""
        try:
            value = float(self.cells[column])
        except ValueError:
            if blank is not None and not self.text(column):
                return blank
            value = math.nan
        if not 0 <= value <= LARGEST:
            raise self.error(f"{name} is {self.text(column)[:40]!r}; write a number of at least 0, such as 1234.5")
        return value

    def whole(self, column: int, name: str) -> int:
        value = self.number(column, name)
        if not value.is_integer() or _GROUPED.fullmatch(self.text(column)):
            raise self.error(f"{name} is {self.text(column)[:40]!r}; write a whole number, such as 1234")
        return int(value)

    def error(self, message: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {message}")


def trace_files(path: Path) -> list[Path]:
    """The file itself, or the tables anywhere under the folder."""
    if not is_folder(path):
        return [path]
    files = [
        file
        for file in sorted(path.rglob("*"))
        if file.suffix.lower() in _SUFFIXES
        and file.is_file()
        and not any(part.startswith(".") for part in file.relative_to(path).parts)
    ]
    if not files:
        raise InputError(f"{path}: the folder has no .csv, .tsv, .txt or .gz file")
    unpacked = set(files)  # `gunzip --keep` leaves both, and the rows must not count twice
    return [file for file in files if not (file.suffix.lower() == ".gz" and file.with_suffix("") in unpacked)]


def read_rows(path: Path, is_first: Callable[[str], object], expected: str) -> Iterator[Row]:
    """The rows from the first line that `is_first` accepts, which settles the delimiter and the width."""
    with _open(path) as file:
        titles = enumerate(islice(file, _TITLE_LINES), start=1)
        start, first = next(((number, line) for number, line in titles if is_first(line)), (0, ""))
        if not first:
            raise UnknownTable(f"{path}: it does not start with {expected}")
        # Where spaces are the delimiter, those that pad a line would count as empty fields.
        lines = (line.strip(" \n") + "\n" for line in chain([first], file))
        width = 0
        for number, cells in enumerate(csv.reader(lines, delimiter=_delimiter(first), skipinitialspace=True), start):
            row, width = Row(path, number, cells), width or len(cells)
            if not any(cells):
                continue
            if len(cells) != width:
                raise row.error(f"it has {len(cells)} fields, where the first row has {width}")
            yield row


def read_columns(path: Path, columns: Sequence[str], optional: Sequence[str] = ()) -> Iterator[Row]:
    """Rows of a table with a header, holding only these columns, in this order. An absent optional one is blank."""
    expected = f"a header with {', '.join(columns)}"
    rows = read_rows(path, lambda line: all(_plain(name) in _plain(line) for name in columns), expected)
    first = next(rows)
    header = [_plain(cell) for cell in first.cells]
    positions = []
    for name in (*columns, *optional):
        if (count := header.count(_plain(name))) > 1:
            raise first.error(f"the column {name} appears twice")
        if not count and name in columns:
            raise UnknownTable(f"{path}: it does not start with {expected}")
        positions.append(header.index(_plain(name)) if count else None)
    for row in rows:
        if _plain(row.cells[0]) in ("total", "sum", "grandtotal"):
            raise row.error("it looks like a row of totals; delete it")
        if row.cells[1:] != first.cells[1:]:  # files joined with `cat` repeat the header
            row.cells = ["" if position is None else row.cells[position] for position in positions]
            yield row


def _plain(name: str) -> str:
    return re.sub(r"[^a-z0-9%]", "", name.lower())


def _delimiter(line: str) -> str:
    sniffer = csv.Sniffer()
    sniffer.preferred = list(_DELIMITERS)
    return sniffer.sniff(line, _DELIMITERS).delimiter


@contextmanager
def _open(path: Path) -> Iterator[TextIO]:
    try:
        with path.open("rb") as raw:
            if raw.peek(4).startswith(b"PK\x03\x04"):
                raise UnknownTable(f"{path}: it is a zip archive or a workbook; unpack it, or save it as CSV")
            data = gzip.GzipFile(fileobj=raw) if raw.peek(2).startswith(b"\x1f\x8b") else raw
            # The cells that we use are ASCII, so undecodable bytes, as in a title, are escaped and do no harm.
            yield io.TextIOWrapper(data, encoding_of(data.peek(4)), errors="backslashreplace")
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(f"{path}: the compressed data is cut off or damaged; download it again") from error
    except OSError as error:
        raise InputError(f"{path}: cannot read it: {cause_of(error)}") from error
    except csv.Error as error:
        raise UnknownTable(f"{path}: it is not a table: {error}") from error
