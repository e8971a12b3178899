"""Exponential back-off, kept separately for each key."""

import math
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, field
from typing import Generic, TypeVar

_Key = TypeVar("_Key", bound=Hashable)


@dataclass
class BackOffs(Generic[_Key]):
    first: float  # seconds
    longest: float
    _by_key: dict[_Key, tuple[float, int]] = field(default_factory=dict)  # until when, and how many times so far

    def __len__(self) -> int:
        return len(self._by_key)

    def start(self, key: _Key, now: float, seconds: float | None = None) -> None:
        times = self.times(key)
        doubled = min(self.first * 2 ** min(times, 16), self.longest)
        self._by_key[key] = now + (doubled if seconds is None else seconds), times + 1

    def holds(self, key: _Key, now: float) -> bool:
        return key in self._by_key and now < self._by_key[key][0]

    def in_force(self, now: float) -> Iterator[_Key]:
        return (key for key, (until, _) in self._by_key.items() if now < until)

    def times(self, key: _Key) -> int:
        return self._by_key[key][1] if key in self._by_key else 0

    def end(self, early: Callable[[_Key], bool]) -> None:
        self._by_key |= {key: (-math.inf, times) for key, (_, times) in self._by_key.items() if early(key)}

    def forget(self, key: _Key) -> None:
        self._by_key.pop(key, None)

    def keep(self, matters: Callable[[_Key], bool]) -> None:
        self._by_key = {key: each for key, each in self._by_key.items() if matters(key)}
