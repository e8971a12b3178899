"""Markers that stand in for the unreadable parts of a file, so that a reader which does not need them can go on."""

from dataclasses import dataclass
from typing import Any

from fairshare.errors import InputError


@dataclass(frozen=True)
class Flaw:
    """Stands for a value that cannot be read."""

    problem: str
    values: tuple[Any, ...] = ()  # for a repeated key, all the values that it was given

    @classmethod
    def repeated(cls, problem: str, earlier: Any, later: Any) -> "Flaw":
        return cls(
            problem, (*earlier.values, later) if isinstance(earlier, Flaw) and earlier.values else (earlier, later)
        )

    def __str__(self) -> str:
        return "?"


@dataclass(frozen=True)
class Unparsed:
    """Stands for a whole document that cannot be parsed."""

    problem: str
    text: str


class FlawedFile(InputError):
    def __init__(self, message: str, documents: list[Any]) -> None:
        super().__init__(message)
        self.documents = documents


def first_flaw(value: Any) -> Flaw | Unparsed | None:
    if isinstance(value, dict | list):
        return next(filter(None, map(first_flaw, value.values() if isinstance(value, dict) else value)), None)
    return value if isinstance(value, Flaw | Unparsed) else None
