"""The numbers, times and names that users write in annotations and flags."""

import math
import re
from contextlib import suppress
from datetime import datetime

from fairshare.errors import InputError

WEIGHT_RANGE = (1e-6, 1e6)
ALPHA_RANGE = (0.01, 1e6)
_DECIMAL = re.compile(r"\+?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_LONGEST = 40
_SECONDS = {"s": 1, "m": 60, "h": 3600, "d": 86400, "w": 7 * 86400}
_SPAN = r"([0-9]+(?:\.[0-9]+)?)([smhdw])"
_TIME = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-9]{2}(\.[0-9]+)?(Z|[-+][0-9]{2}:[0-9]{2})")
_NAME = re.compile(r"[a-z0-9]([-.a-z0-9]{0,251}[a-z0-9])?")


def parse_weight(text: str) -> float:
    return _number(text, *WEIGHT_RANGE, "is not a weight: write a number from 0.000001 to 1000000, such as 2 or 1.5")


def parse_alpha(text: str) -> float:
    if text.strip().lower() in ("inf", ".inf", "+inf", "infinity"):
        return math.inf
    return _number(text, *ALPHA_RANGE, "is not an alpha: write a number from 0.01 to 1000000, or inf")


def parse_duration(text: str) -> float:
    """Parses a duration such as `1h30m` into seconds."""
    bare = text.strip()
    if len(bare) <= _LONGEST and re.fullmatch(f"({_SPAN})+", bare):
        seconds = sum(float(number) * _SECONDS[unit] for number, unit in re.findall(_SPAN, bare))
        if 1 <= seconds <= 3650 * _SECONDS["d"]:
            return seconds
    raise InputError(f"{text[:_LONGEST]!r} is not a time from 1s to 3650d: write it like 7d, 12h, 1h30m or 2w")


def parse_time(text: str) -> float:
    """Parses an RFC 3339 time into seconds since the epoch. It needs a zone, since ours may not be the writer's."""
    if _TIME.fullmatch(bare := text.strip().upper()):
        with suppress(ValueError):
            return datetime.fromisoformat(bare).timestamp()
    examples = "2027-01-05T08:00:00Z or 2027-01-05T09:00:00+01:00"
    raise InputError(f"{text[:_LONGEST]!r} is not a time with a zone: write it like {examples}")


def is_team_name(text: str) -> bool:
    """Whether a Team object could have this name."""
    return bool(_NAME.fullmatch(text))


def _number(text: str, least: float, most: float, complaint: str) -> float:
    bare = text.strip()
    if len(bare) <= _LONGEST and _DECIMAL.fullmatch(bare) and least <= float(bare) <= most:
        return float(bare)
    shown = text if len(text) <= _LONGEST else text[:_LONGEST] + "..."
    raise InputError(f"{shown!r} {complaint}")
