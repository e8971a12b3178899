"""Kubernetes' quantities and versions in CEL. Each is held as canonical bytes, so that `==` compares values."""

import re
from collections.abc import Callable
from functools import partial

from fairshare.cluster.objects.quantity import MAX_AMOUNT, Quantity, parse_signed, parse_thousandths
from fairshare.errors import InputError

# Neither tag is valid UTF-8, so `string()` fails on a quantity or a version, as it does in Kubernetes.
_QUANTITY_TAG, _VERSION_TAG = b"\xffq", b"\xffv"

_QUANTITY = re.compile(r"([+-]?)(\d*)\.?(\d*)([KMGTPE]i|[numkMGTPE]?|[eE][+-]?\d{1,9})", re.ASCII)
# Kubernetes' `isInteger` depends on the spelling: it is false for `1.5Gi` and `1000m`. This pattern matches the short
# spellings for which it is surely true.
_PLAIN_QUANTITY = re.compile(r"[+-]?(\d{1,15}|\d{1,5}([kMGT]|[KMG]i)|\d{1,2}Ti)", re.ASCII)
_LARGEST_PLAIN = 100 * 2**40
_NUMBER = r"(?:0|[1-9]\d*)"
_PRERELEASE = rf"(?:{_NUMBER}|\d*[A-Za-z-][0-9A-Za-z-]*)"
_BUILD = r"[0-9A-Za-z-]+"
_VERSION = re.compile(
    rf"({_NUMBER})\.({_NUMBER})\.({_NUMBER})(?:-({_PRERELEASE}(?:\.{_PRERELEASE})*))?(?:\+{_BUILD}(?:\.{_BUILD})*)?",
    re.ASCII,
)


def quantity(written: Quantity, name: str = "quantity") -> bytes:
    """The CEL value of a quantity in a device's capacity."""
    return _of_thousandths(parse_signed(name, written))


def version(written: str, normalize: bool = False) -> bytes:
    if not (match := _VERSION.fullmatch(_normalized(written) if normalize else written)):
        raise InputError(f"{written[:40]!r} is not a version; write it like 1.2.3")
    return _VERSION_TAG + "{}.{}.{}-{}".format(*match.groups("")).encode()


def succeeds(read: Callable[..., object]) -> Callable[..., bool]:
    def can(*written: object) -> bool:
        try:
            return bool(read(*written))
        except (InputError, ValueError):
            return False

    return can


def _normalized(written: str) -> str:
    """The version without a leading `v` or leading zeros, padded to three numbers."""
    parts = [re.sub(r"^0+(?=\d)", "", part) for part in written.removeprefix("v").split(".", 2)]
    parts = ["0" + part if re.match(r"\D.", part) else part for part in parts]
    return ".".join([*parts, "0", "0"][:3])


def _is_quantity(written: str) -> bool:
    match = _QUANTITY.fullmatch(written) if written else None
    if match and not (match[2] or match[3]):
        raise ValueError("Kubernetes takes some quantities without a digit")
    return bool(match)


def _written_quantity(written: str) -> bytes:
    if not (match := _QUANTITY.fullmatch(written)):
        raise ValueError("not a quantity")
    sign, whole, fraction, unit = match.groups()
    size = parse_thousandths("quantity", f"1{unit}")
    thousandths, rest = divmod(int(whole + fraction) * size, 10 ** len(fraction))
    if rest or re.match(r"[nu]|[eE]-", unit) or max(size, thousandths) >= MAX_AMOUNT * 1000:
        raise ValueError("too fine or too large to count in thousandths")
    return _of_thousandths(-thousandths if sign == "-" else thousandths)


def _plain_quantity(written: str) -> bytes:
    if not _PLAIN_QUANTITY.fullmatch(written):
        raise ValueError("Kubernetes may not take it for an integer")
    return _written_quantity(written)


def _of_thousandths(thousandths: int) -> bytes:
    return _QUANTITY_TAG + b"%d" % thousandths


def _thousandths(value: bytes | int) -> int:
    return value * 1000 if isinstance(value, int) else int(value.removeprefix(_QUANTITY_TAG))


def _is_integer(value: bytes) -> bool:
    whole, rest = divmod(_thousandths(value), 1000)
    if abs(whole) >= _LARGEST_PLAIN:
        raise ValueError("Kubernetes may hold it as a decimal")
    return not rest


def _as_integer(value: bytes) -> int:
    if not _is_integer(value):
        raise ValueError("not an integer")
    return _thousandths(value) // 1000


def _order(value: bytes) -> tuple[object, ...]:
    if value.startswith(_QUANTITY_TAG):
        return (_thousandths(value),)
    numbers, _, prerelease = value.removeprefix(_VERSION_TAG).decode().partition("-")
    parts = [(0, int(part), "") if part.isdigit() else (1, 0, part) for part in prerelease.split(".")]
    return *map(int, numbers.split(".")), not prerelease, parts


def _compare(one: bytes, other: bytes) -> int:
    if one[:2] != other[:2]:
        raise ValueError("a quantity cannot be compared with a version")
    return (_order(one) > _order(other)) - (_order(one) < _order(other))


def _add(one: bytes, other: bytes | int, sign: int) -> bytes:
    return _of_thousandths(_thousandths(one) + sign * _thousandths(other))


FUNCTIONS: dict[str, Callable[..., object]] = {
    "quantity string bytes": _written_quantity,
    "plainQuantity string bytes": _plain_quantity,  # `translation.py` uses it with `isInteger` and `asInteger`
    "isQuantity string bool": _is_quantity,
    "semver string bytes": version,
    "semver string bool bytes": version,
    "isSemver string bool": succeeds(version),
    "isSemver string bool bool": succeeds(version),
    ".compareTo bytes bytes int": _compare,
    ".isGreaterThan bytes bytes bool": lambda one, other: _compare(one, other) > 0,
    ".isLessThan bytes bytes bool": lambda one, other: _compare(one, other) < 0,
    **{f".add bytes {other} bytes": partial(_add, sign=1) for other in ("bytes", "int")},
    **{f".sub bytes {other} bytes": partial(_add, sign=-1) for other in ("bytes", "int")},
    "sign bytes int": lambda value: _compare(value, _of_thousandths(0)),
    ".isInteger bytes bool": _is_integer,
    ".asInteger bytes int": _as_integer,
    ".asApproximateFloat bytes double": lambda value: _thousandths(value) / 1000,
    ".major bytes int": lambda value: _order(value)[0],
    ".minor bytes int": lambda value: _order(value)[1],
    ".patch bytes int": lambda value: _order(value)[2],
}
