"""Parses a price, as the operator's arguments give it."""

import re
from contextlib import suppress

from fairshare.errors import InputError

_NAME = re.compile(r"[A-Za-z0-9][-._/A-Za-z0-9]{0,316}")


def parse_price(text: str) -> tuple[str, float]:
    name, _, number = text.partition("=")
    with suppress(ValueError):
        if _NAME.fullmatch(name) and 0 <= float(number) <= 1e12:
            return name, float(number)
    raise InputError(f"{text[:80]!r} is not a resource or model and its price for an hour, such as cpu=0.04 or H100=3")
