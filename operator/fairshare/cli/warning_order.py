"""Sorts warnings by topic, the most important first, so that many on one topic never hide those on another."""

import re
from collections.abc import Iterable, Iterator
from itertools import groupby

from fairshare import names

_ANY_OTHER = ""  # any other warning, such as a gap in the input; these do not repeat
# How the warnings of each topic start.
_TOPICS = (
    "there are no nodes",
    "--weight names",
    "no namespace has a weight",
    _ANY_OTHER,
    rf"namespace \S+: {re.escape(names.WEIGHT_ANNOTATION)}",
    r"team \S+: ",
    rf"namespace \S+: ({re.escape(names.TEAM_ANNOTATION)}|the selectors|(its |the )?(minimum|maximum))",
    r"namespace \S+: pod ",  # a pod that can run nowhere
    r"pod \S+ .*runs outside any share",
    r"node \S+: ",  # a wrong annotation
    r"namespace \S+: ",  # approximations
    "left out an unreadable object",
    "skipped ",
)
_SHOWN, _OTHERS_SHOWN = 3, 20


def in_order(warnings: Iterable[str]) -> list[str]:
    return sorted(warnings, key=_rank)


def folded(warnings: Iterable[str]) -> Iterator[str]:
    """In order, with the first few of each topic and a count of the rest."""
    for rank, group in groupby(in_order(warnings), _rank):
        alike = list(group)
        shown = _OTHERS_SHOWN if _TOPICS[rank] == _ANY_OTHER else _SHOWN
        if len(alike) > shown + 1:
            alike[shown:] = [f"and {len(alike) - shown} more like these, which -o yaml lists"]
        yield from alike


def _rank(warning: str) -> int:
    ranks = (rank for rank, start in enumerate(_TOPICS) if start != _ANY_OTHER and re.match(start, warning))
    return next(ranks, _TOPICS.index(_ANY_OTHER))
