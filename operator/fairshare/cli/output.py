"""Prints the commands' output. Names and messages come from users, so control characters are always escaped."""

import csv
import json
import re
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from fairshare.cli.warning_order import folded

# _NOT_TEXT matches what a spreadsheet would take for a formula, a number, a boolean or a date.
_MONTHS = (
    "jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?|(nov|dec)(ember)?"
)
_NOT_TEXT = re.compile(rf"[^a-z]|(true|false|({_MONTHS})[-. ]?[0-9][-./0-9]*)$", re.IGNORECASE | re.ASCII)
_NAMES_SHOWN = 3
_BAR_CELLS = 10
_MOST_TIMES = 100  # beyond this multiple of the share, a percentage says little and is left out


def emit(data: Any, format: str) -> None:
    """Print plain data as `json` or `yaml`. Both escape everything that is not printable ASCII."""
    if format == "json":
        print(json.dumps(data, indent=2))
        return
    import yaml  # here, so that `--help` does not wait for it

    class Dumper(yaml.SafeDumper):
        def ignore_aliases(self, data: Any) -> bool:
            return True

    def text(dumper: Dumper, value: str) -> yaml.ScalarNode:
        # PyYAML leaves `1e3` and `y` bare, which other readers take for a number and a boolean.
        ambiguous = value[:1].isdigit() or value in ("y", "Y", "n", "N")
        return dumper.represent_scalar("tag:yaml.org,2002:str", value, style='"' if ambiguous else None)

    Dumper.add_representer(str, text)
    # Through JSON, so that both formats accept the same values.
    sys.stdout.write(yaml.dump(json.loads(json.dumps(data)), Dumper=Dumper, sort_keys=False, width=120))


def print_table(headers: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print columns as kubectl does: never wrapped or cut, so that grep and awk work on them."""
    table = [[_encodable(printable(str(cell))) for cell in row] for row in (headers, *rows)]
    widths = [max(map(_width, column)) for column in zip(*table, strict=True)]
    for row in table:
        print("   ".join(cell + " " * (width - _width(cell)) for cell, width in zip(row, widths, strict=True)).rstrip())


def print_csv(headers: Sequence[str], rows: Iterable[Sequence[str | float | datetime | None]]) -> None:
    """Prints CSV. Text that a spreadsheet would run as a formula, or convert, gets an apostrophe in front."""

    def cell(value: str | float | datetime | None) -> str:
        if isinstance(value, datetime):
            return value.strftime("%Y-%m-%dT%H:%M:%SZ")
        if not isinstance(value, str):
            return "" if value is None else f"{value:.15g}"
        return "'" * bool(_NOT_TEXT.match(value)) + _encodable(printable(value))

    csv.writer(sys.stdout, lineterminator="\n").writerows([headers, *([cell(value) for value in row] for row in rows)])


def print_message(message: str) -> None:
    """Print one line on standard error."""
    print(printable(message), file=sys.stderr)


def print_warnings(warnings: Sequence[str]) -> None:
    for warning in folded(warnings):
        print_message(f"warning: {warning}")


def print_paragraph(text: str) -> None:
    """Wrapped for a terminal, and on one line for a pipe."""
    text = _encodable(printable(text))
    if sys.stdout.isatty():
        width = min(shutil.get_terminal_size().columns, 120)
        text = textwrap.fill(text, width, break_long_words=False, break_on_hyphens=False)
    print(text)


def bar(part: float, whole: float) -> str:
    """Such as `██████░░░░ 60%`. A `+` follows a bar that overflows."""
    if not (part or whole):
        return "-"
    full, empty = "█░" if _encodable("█░") == "█░" else "#."
    if part > _MOST_TIMES * whole:
        return full * _BAR_CELLS + "+"
    cells = round(min(part / whole, 1) * _BAR_CELLS)
    return f"{full * cells}{empty * (_BAR_CELLS - cells)}{'+' if part > 1.005 * whole else ' '}{part / whole:.0%}"


def first_few(names: Sequence[str]) -> str:
    """Such as `a, b, c, +2 more`."""
    left_out = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f", +{left_out} more" if left_out > 0 else "")


def printable(text: str) -> str:
    """The text with line breaks, escape codes and direction marks spelled out."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else char.encode("unicode_escape").decode() for char in text)


def _encodable(text: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    return text.encode(encoding, "backslashreplace").decode(encoding)


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(1 + (unicodedata.east_asian_width(char) in "WF") for char in text if not unicodedata.combining(char))
