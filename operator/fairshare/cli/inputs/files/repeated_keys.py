"""Marks a key that appears twice in one mapping, where a parser would silently keep the later value.

It is not an error yet, because only the fields that fairshare reads matter. Whoever reads the field refuses it.
"""

from collections import Counter
from typing import Any


class RepeatedKey:
    """Stands in for the values of a key that appears twice."""

    def __repr__(self) -> str:
        return "(a repeated key)"


def mapping_of(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    mapping = dict(pairs)
    if len(mapping) < len(pairs):
        mapping |= {key: RepeatedKey() for key, count in Counter(key for key, _ in pairs).items() if count > 1}
    return mapping


def repeated_in(mapping: dict[str, Any]) -> list[str]:
    return [key for key, value in mapping.items() if isinstance(value, RepeatedKey)]
