"""Kubernetes quantities: read in any spelling, and printed as kubectl prints them."""

import re
from decimal import MAX_EMAX, MIN_EMIN, ROUND_CEILING, Context, Decimal
from functools import lru_cache

from fairshare.cluster.objects.accelerators import WHOLE_SUFFIX
from fairshare.errors import InputError

Quantity = str | int | float

MAX_AMOUNT = 2**63 - 1  # the scheduler counts in int64; anything larger fits nowhere either
WHOLE = 5_040_000  # one device of DRIVER/whole-devices; thousandths, sevenths and sixteenths of it are integers

_DECIMAL_SUFFIXES = {"n": -9, "u": -6, "m": -3, "": 0, "k": 3, "M": 6, "G": 9, "T": 12, "P": 15, "E": 18}
_BINARY_SUFFIXES = {"Ki": 2**10, "Mi": 2**20, "Gi": 2**30, "Ti": 2**40, "Pi": 2**50, "Ei": 2**60}
_SPELLING = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eE]([+-]?0*\d{1,19})|([KMGTPE]i|[numkMGTPE]?))", re.ASCII)
_ROUND_UP = Context(prec=80, rounding=ROUND_CEILING, Emax=MAX_EMAX, Emin=MIN_EMIN)
_MAX_EXPONENT = 10**7


def parse_amount(resource: str, value: Quantity) -> int:
    """The quantity in the scheduler's units, rounded up: millicores for `cpu`, whole units for the rest."""
    return from_thousandths(resource, parse_thousandths(resource, value))


def parse_thousandths(resource: str, value: Quantity) -> int:
    """The quantity as the API server stores it. The scheduler adds these up first and rounds once."""
    if (thousandths := parse_signed(resource, value)) < 0:
        raise InputError(f"{resource}: {str(value)[:40]!r} is negative")
    return thousandths


@lru_cache(maxsize=8192, typed=True)
def parse_signed(resource: str, value: Quantity) -> int:
    """The quantity in thousandths, with its sign. It is for fields in which the API server allows negative values."""
    match = _SPELLING.fullmatch(str(value).strip())
    if match is None:
        raise InputError(f"{resource}: {str(value)[:40]!r} is not a quantity; write it like 2, 500m or 1.5Gi")
    digits, exponent, suffix = match.groups()
    number = _ROUND_UP.multiply(Decimal(digits.lstrip("-")), _BINARY_SUFFIXES.get(suffix, 1))
    # Kubernetes keeps 32 bits of an exponent, so the scheduler takes 1e4294967296 for 1.
    power = (int(Decimal(exponent)) + 2**31) % 2**32 - 2**31 if exponent else _DECIMAL_SUFFIXES.get(suffix, 0)
    thousandths = _ROUND_UP.scaleb(number, max(-_MAX_EXPONENT, min(power + 3, _MAX_EXPONENT)))
    size = int(_ROUND_UP.to_integral_value(min(thousandths, Decimal(MAX_AMOUNT * 1000))))
    return -size if digits.startswith("-") else size


def from_thousandths(resource: str, thousandths: int) -> int:
    return min(-(-thousandths * units_in_one(resource) // 1000), MAX_AMOUNT)


def units_in_one(resource: str) -> int:
    """How many of the integers that we count in make one core, byte or device."""
    return 1000 if resource == "cpu" else WHOLE if resource.endswith(WHOLE_SUFFIX) else 1


def in_base_units(resource: str, amount: float) -> float:
    """An amount in cores, bytes or devices."""
    return amount / units_in_one(resource)


def is_bytes(resource: str) -> bool:
    return resource in ("memory", "ephemeral-storage", "storage") or resource.startswith("hugepages-")


def format_amount(resource: str, amount: float) -> str:
    """An amount as a valid quantity: `1500m`, `4Gi`, `2`.

    CPU and bytes are exact to the nearest millicore and byte. Other resources keep two decimals, since a share
    may be a fraction of a device.
    """
    whole = round(amount)
    if resource == "cpu":
        return f"{whole}m" if whole % 1000 else str(whole // 1000)
    if not is_bytes(resource):
        whole = round(amount := in_base_units(resource, amount))
        return str(whole) if abs(amount - whole) < 0.005 else f"{amount:.2f}".rstrip("0")
    units = _BINARY_SUFFIXES | {suffix: 10**power for suffix, power in _DECIMAL_SUFFIXES.items() if power >= 0}
    suffix = max((suffix for suffix, unit in units.items() if whole % unit == 0), key=units.__getitem__)
    return f"{whole // units[suffix]}{suffix}" if whole else "0"


def format_rounded(resource: str, amount: float) -> str:
    """An amount to about three digits, for people to read: `1.5`, `250m`, `3.73Gi`."""
    if resource == "cpu" and amount >= 1000:
        return _three_digits(amount / 1000)
    if is_bytes(resource):
        for suffix, unit in reversed(_BINARY_SUFFIXES.items()):
            if amount >= unit * 0.9999:
                return _three_digits(amount / unit) + suffix
    return format_amount(resource, amount)


def _three_digits(number: float) -> str:
    return f"{number:.3g}" if number < 100 else f"{number:.0f}"
