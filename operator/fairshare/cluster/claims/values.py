"""Kubernetes' quantities and versions in CEL. Each is bytes in one spelling, so that `==` compares values."""

import re
from collections.abc import Callable
from functools import partial

from fairshare.cluster.quantity import Quantity, parse_signed
from fairshare.errors import InputError

_SCALARS = ("string", "int", "bool", "bytes")
_VERSION = re.compile(r"(\d{1,20})\.(\d{1,20})\.(\d{1,20})(?:-([\w.-]{1,64}))?(?:\+[\w.-]+)?", re.ASCII)
_LOOSE_VERSION = re.compile(r"v?0*(\d+)(?:\.0*(\d+))?(?:\.0*(\d+))?(.*)", re.ASCII)


def quantity(written: Quantity, name: str = "quantity") -> bytes:
    return b"q%d" % parse_signed(name, written)


def version(written: str, normalize: bool = False) -> bytes:
    if normalize and (loose := _LOOSE_VERSION.fullmatch(written)):
        written = "{}.{}.{}{}".format(*loose.groups("0"))
    if not (match := _VERSION.fullmatch(written)):
        raise InputError(f"{written[:40]!r} is not a version; write it like 1.2.3")
    return "v{}.{}.{}-{}".format(*match.groups("")).encode()


def _thousandths(value: bytes | int) -> int:
    return value * 1000 if isinstance(value, int) else int(value.removeprefix(b"q"))


def _order(value: bytes) -> tuple[object, ...]:
    if value.startswith(b"q"):
        return (_thousandths(value),)
    numbers, _, prerelease = value[1:].decode().partition("-")
    parts = [(0, int(part), "") if part.isdigit() else (1, 0, part) for part in prerelease.split(".")]
    return *map(int, numbers.split(".")), not prerelease, parts


def _compare(one: bytes, other: bytes) -> int:
    if one[:1] != other[:1]:
        raise InputError("a quantity cannot be compared with a version")
    return (_order(one) > _order(other)) - (_order(one) < _order(other))


def _can(read: Callable[..., bytes]) -> Callable[..., bool]:
    def can(*written: object) -> bool:
        try:
            return bool(read(*written))
        except InputError:
            return False

    return can


def _add(one: bytes, other: bytes | int, sign: int) -> bytes:
    return b"q%d" % (_thousandths(one) + sign * _thousandths(other))


def _includes(whole: object, part: object) -> bool:
    return part in whole if isinstance(whole, list) else whole == part


# By signature. Those that start with a dot are called on their first argument.
FUNCTIONS: dict[str, Callable[..., object]] = {
    "quantity string bytes": quantity,
    "isQuantity string bool": _can(quantity),
    "semver string bytes": version,
    "semver string bool bytes": version,
    "isSemver string bool": _can(version),
    "isSemver string bool bool": _can(version),
    ".compareTo bytes bytes int": _compare,
    ".isGreaterThan bytes bytes bool": lambda one, other: _compare(one, other) > 0,
    ".isLessThan bytes bytes bool": lambda one, other: _compare(one, other) < 0,
    **{f".add bytes {other} bytes": partial(_add, sign=1) for other in ("bytes", "int")},
    **{f".sub bytes {other} bytes": partial(_add, sign=-1) for other in ("bytes", "int")},
    "sign bytes int": lambda value: _compare(value, b"q0"),
    ".isInteger bytes bool": lambda value: _thousandths(value) % 1000 == 0,
    ".asInteger bytes int": lambda value: _thousandths(value) // 1000,
    ".asApproximateFloat bytes double": lambda value: _thousandths(value) / 1000,
    ".major bytes int": lambda value: _order(value)[0],
    ".minor bytes int": lambda value: _order(value)[1],
    ".patch bytes int": lambda value: _order(value)[2],
    **{f".includes {whole} {part} bool": _includes for part in _SCALARS for whole in (part, "list")},
}
