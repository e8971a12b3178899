"""Checks the values in a problem file. Each error names the value's path in the file, given as `where`."""

import contextlib
import difflib
import math
import re
from collections.abc import Collection, Iterator
from typing import Any

from fairshare.cli.inputs.files.repeated_keys import repeated_in
from fairshare.errors import InputError

SMALLEST, LARGEST = 1e-30, 1e30


def known_name(value: Any, where: str, kind: str, known: Collection[str]) -> str:
    if (name := name_of(value, where)) not in known:
        raise InputError(f"{where} names the unknown {kind} {shown(name)}{suggestion(name, list(known))}")
    return name


def pools_of(entry: dict[str, Any], where: str, known: Collection[str]) -> set[str] | None:
    if "pools" not in entry:
        return None
    return {known_name(each, f"{where}.pools", "pool", known) for each in list_of(entry["pools"], f"{where}.pools")}


def named(
    value: Any, where: str, required: tuple[str, ...] = (), optional: tuple[str, ...] = ()
) -> Iterator[tuple[str, dict[str, Any], str]]:
    """Yields each entry of a list: its name, its fields, and its path in the file."""
    seen = set()
    for index, item in enumerate(list_of(value, where)):
        at = f"{where}[{index}]"
        entry = fields_of(item, at, ("name", *required), optional)
        name = name_of(entry["name"], f"{at}.name")
        if name in seen:
            raise InputError(f"{at}.name: {shown(name)} appears twice")
        seen.add(name)
        yield name, entry, at


def fields_of(value: Any, where: str, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> dict[str, Any]:
    """A mapping's fields. An optional one that is null counts as left out."""
    known = [*required, *optional]
    if not isinstance(value, dict):
        raise InputError(f"{where} must be a mapping with {' and '.join(required)}, not {shown(value)}")
    _refuse_repeats(value, where)
    for key in value:
        if key not in known:
            hint = suggestion(str(key), known) or f"; its fields are {', '.join(known)}"
            raise InputError(f"{where} has the unknown field {shown(key)}{hint}")
    for key in required:
        if key not in value:
            raise InputError(f"{where} lacks the field {key!r}")
    return {key: item for key, item in value.items() if item is not None or key in required}


def list_of(value: Any, where: str) -> list[Any]:
    if value is not None and not isinstance(value, list):
        raise InputError(f"{where} must be a list, not {shown(value)}")
    return value or []


def name_of(value: Any, where: str) -> str:
    if type(value) not in (str, int) or value == "":
        raise InputError(f"{where} must be a name, not {shown(value)}; put it in quotes if it is one")
    return str(value)


def amounts_of(value: Any, where: str) -> dict[str, float]:
    if not isinstance(value, dict):
        raise InputError(f"{where} must map resources to amounts, such as {{cpu: 2}}, not {shown(value)}")
    _refuse_repeats(value, where)
    return {name_of(key, where): number_of(item, f"{where}.{key}", zero=True) for key, item in value.items()}


def number_of(value: Any, where: str, *, zero: bool = False, infinite: bool = False) -> float:
    number = math.nan
    if type(value) in (int, float, str):  # strings too, since JSON can write infinity only as text
        with contextlib.suppress(ValueError, OverflowError):
            number = float(int(value, 0) if re.match("[-+]?0[xob]", str(value), re.IGNORECASE) else value)
    if SMALLEST <= number <= LARGEST or (zero and number == 0) or (infinite and number == math.inf):
        return number
    if 0 < number < math.inf:
        raise InputError(f"{where} must lie between {SMALLEST:g} and {LARGEST:g}, not {number:g}")
    expected = f"a {'' if infinite else 'finite '}number {'of at least' if zero else 'above'} 0"
    has_unit = isinstance(value, str) and re.fullmatch(r"[0-9.]+ ?[A-Za-z]{1,3}", value)
    mend = "; leave out the unit, and use one unit for each resource" if has_unit else ""
    raise InputError(f"{where} must be {expected}, not {shown(value)}{mend}")


def _refuse_repeats(mapping: dict[str, Any], where: str) -> None:
    if repeated := repeated_in(mapping):
        raise InputError(f"in {where}, the key {shown(repeated[0])} appears twice; remove one")


def shown(value: Any) -> str:
    if value is None or isinstance(value, list | dict):
        return "empty" if value is None else "a list" if isinstance(value, list) else "a mapping"
    text = repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def suggestion(word: str, known: list[str]) -> str:
    close = difflib.get_close_matches(word[:80], known, n=1)
    return f"; did you mean {shown(close[0])}?" if close else ""
