"""Readers of flags' values, for argparse."""

import argparse
import math
import re
from collections.abc import Callable

from fairshare import names
from fairshare.cluster.objects.annotations import parse_alpha, parse_duration, parse_time, parse_weight
from fairshare.errors import InputError


def alpha(text: str) -> float:
    return _parsed(parse_alpha, text)


def duration(text: str) -> float:
    return _parsed(parse_duration, text)


def time(text: str) -> float:
    return _parsed(parse_time, text)


def weight(text: str) -> tuple[str, float]:
    namespace, equals, number = text.partition("=")
    if not (namespace and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not a name and a weight, such as team-a=2")
    return namespace, _parsed(parse_weight, number)


def between(least: float, most: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not least <= value <= most:
            raise argparse.ArgumentTypeError(f"{text!r} is not a number from {least:g} to {most:g}")
        return value

    return number


def whole(least: int, most: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not (text.isdecimal() and len(text) < 20 and least <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from {least} to {most}")
        return int(text)

    return number


def of_pool(read: Callable[[str], float], meaning: str) -> Callable[[str], tuple[str, float]]:
    def pair(text: str) -> tuple[str, float]:
        pool, _, number = text.rpartition("=")  # split at the last "=", since a pool's name may contain one
        if not pool.strip():
            raise argparse.ArgumentTypeError(f"{text!r} is not a pool and {meaning}")
        return pool.strip(), read(number.strip())

    return pair


def gang_sizes(text: str) -> tuple[int, ...]:
    return tuple(sorted({whole(2, 1000)(size.strip()) for size in text.split(",")}))


def _parsed(parse: Callable[[str], float], text: str) -> float:
    try:
        return parse(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def namespace_name(text: str) -> str:
    if not re.fullmatch(r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?", text):
        raise argparse.ArgumentTypeError(f"{text!r} is not a namespace's name")
    return text


def installation_name(text: str) -> str:
    if text == names.DEFAULT_SCHEDULER or not re.fullmatch(r"[a-z0-9]([-.a-z0-9]*[a-z0-9])?", text):
        raise argparse.ArgumentTypeError(f"{text!r} cannot be the name of an installation")
    return text
