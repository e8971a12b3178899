"""Kubernetes' list and string functions that the CEL library lacks, or implements differently."""

from collections.abc import Callable
from itertools import accumulate
from typing import Any

_SCALARS = ("string", "int", "uint", "double", "bool", "bytes")
_SEARCHES = ("string string", *(f"list {each}" for each in _SCALARS))
_ORDERED = (bool, int, float, str)  # not bytes, which stand for versions and quantities here


def _alike(items: list[Any], types: tuple[type, ...] = _ORDERED) -> list[Any]:
    if any(type(each) is not type(items[0]) or type(each) not in types or each != each for each in items):
        raise ValueError("the items are not of one plain type")
    return items


def _sum(items: list[Any]) -> object:
    sums = list(accumulate(_alike(items, (int, float)), initial=0))
    if max(map(abs, sums)) >= 2**63:
        raise ValueError("the sum overflows")
    return sums[-1]


def _equal(one: object, other: object) -> bool:
    if isinstance(one, list | dict) or isinstance(one, bytearray) != isinstance(other, bytearray):
        raise ValueError("the values may not be comparable")
    return one == other and isinstance(one, bool) == isinstance(other, bool)  # in Python, True equals 1


def _positions(whole: str | list[object], part: object) -> list[int]:
    if isinstance(whole, str) and isinstance(part, str):
        return [index for index in range(len(whole) + 1) if whole.startswith(part, index)]
    return [index for index, each in enumerate(whole) if _equal(each, part)]


def _offset_in(text: str, offset: int) -> int:
    if not 0 <= offset < len(text):
        raise ValueError("the offset is out of range")
    return offset


def _between(text: str, start: int, end: int | None = None) -> str:
    if not 0 <= start <= (len(text) if end is None else end) <= len(text):
        raise ValueError("the range is not within the string")
    return text[start:end]


def _includes(whole: object, part: object) -> bool:
    return bool(_positions(whole if isinstance(whole, list) else [whole], part))


FUNCTIONS: dict[str, Callable[..., object]] = {
    ".isSorted list bool": lambda items: sorted(_alike(items)) == items,
    ".min list dyn": lambda items: min(_alike(items)),
    ".max list dyn": lambda items: max(_alike(items)),
    ".sum list dyn": _sum,
    **{f".includes {whole} {part} bool": _includes for part in _SCALARS for whole in (part, "list")},
    # `translation.py` replaces `substring`, `indexOf` and `lastIndexOf` with these.
    ".between string int string": _between,
    ".between string int int string": _between,
    **{f".firstPosition {types} int": lambda *both: min(_positions(*both), default=-1) for types in _SEARCHES},
    **{f".lastPosition {types} int": lambda *both: max(_positions(*both), default=-1) for types in _SEARCHES},
    ".firstPosition string string int int": lambda text, part, at: text.find(part, _offset_in(text, at)),
    ".lastPosition string string int int": lambda text, part, at: text.rfind(part, 0, _offset_in(text, at) + len(part)),
}
