"""Reads a trace file into rows, whatever its delimiter, encoding or compression."""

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
_DELIMITERS = ";,\t| "
_TITLE_LINES = 20
_LONGEST_LINE = 2**16
_SUFFIXES = (".csv", ".tsv", ".txt", ".gz")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}\.000")  # ambiguous: in many locales, 32.000 means 32 thousand
_STARTS_AS_DATA = re.compile(r"[\s\"]*[0-9.]+[\s\"]*[;,\t| ][\s\",;]*[0-9]")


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


def read_rows(path: Path, is_first: Callable[[list[str]], bool], expected: str) -> Iterator[Row]:
    """The rows from the first that `is_first` accepts, which settles the delimiter and the width."""
    with _open(path) as file:
        lines = _lines(file, path)
        head = list(islice(lines, _TITLE_LINES))
        skipped, delimiter = _find_start(path, head, is_first, expected)
        reader = _split(chain(head[skipped:], lines), delimiter)
        width = least = 0
        for line, cells in enumerate(reader, start=skipped + 1):
            if not (cells and (cells[0].strip() or "".join(cells).strip())):
                continue
            row = Row(path, line, cells)
            if not width:
                width, least = len(cells), len(_trimmed(cells))
            if len(cells) != width and (len(cells) < least or len(_trimmed(cells)) > width):
                raise row.error(f"it has {len(cells)} fields, where the first row has {width}")
            cells += [""] * (width - len(cells))
            yield row


def _trimmed(cells: list[str]) -> list[str]:
    """Without the empty columns that a spreadsheet adds on the right."""
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell.strip()), default=0)]


def read_columns(path: Path, columns: Sequence[str], optional: Sequence[str] = ()) -> Iterator[Row]:
    """Rows of a table with a header, holding only these columns, in this order. An absent optional one is blank."""
    wanted = [_plain(name) for name in (*columns, *optional)]
    needed = set(wanted[: len(columns)])
    rows = read_rows(path, lambda cells: needed <= set(map(_plain, cells)), f"a header with {', '.join(columns)}")
    first = next(rows)
    header = [_plain(cell) for cell in first.cells]
    if twice := [name for name in (*columns, *optional) if header.count(_plain(name)) > 1]:
        raise first.error(f"the column {twice[0]} appears twice")
    positions = [header.index(name) if name in header else None for name in wanted]
    for row in rows:
        if _plain(row.cells[0]) in ("total", "sum", "grandtotal"):
            raise row.error("it looks like a row of totals; delete it")
        # Skip repeats of the header, which come from files joined with `cat`.
        if row.cells[0].lstrip("\ufeff") != first.cells[0] or row.cells[1:] != first.cells[1:]:
            row.cells = ["" if position is None else row.cells[position] for position in positions]
            yield row


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.lower())) + "%" * ("%" in name)


def _find_start(path: Path, head: list[str], is_first: Callable[[list[str]], bool], expected: str) -> tuple[int, str]:
    for index, line in enumerate(head):
        for delimiter in _DELIMITERS:
            if is_first(next(_split(iter([line]), delimiter), [])):
                return index, delimiter
        if _STARTS_AS_DATA.match(line):
            break  # this line is data, so skipping it as a title would lose a row
    if not any(line.strip() for line in head):
        raise UnknownTable(f"{path}: it is empty")
    raise UnknownTable(f"{path}: it does not start with {expected}")


def _split(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        return (line.split() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _lines(file: TextIO, path: Path) -> Iterator[str]:
    while line := file.readline(_LONGEST_LINE):
        if len(line) == _LONGEST_LINE:
            raise UnknownTable(f"{path}: it has a line of over {_LONGEST_LINE} characters, so it is not a trace")
        yield line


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
        raise InputError(f"{path}: it is not a table: {error}") from error
