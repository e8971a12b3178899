"""Pods that admission has seen and the watch may not have, which a quota must have room for."""

import math
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager

from fairshare.cluster.records import Request

_UNSEEN_SECONDS = 2.0  # counting a pod twice for this long only makes the quota a little larger
_IN_FLIGHT_SECONDS = 0.15  # from our webhook to the quota's own count, which a write in between can make fail


class Arrivals:
    """Of one namespace."""

    def __init__(self) -> None:
        self._requests: Counter[Request] = Counter()
        self._admitted: deque[tuple[float, Request]] = deque()

    @contextmanager
    def admitting(self, request: Request) -> Iterator[None]:
        self._requests[request] += 1
        try:
            yield
        finally:
            self._admitted.append((time.monotonic(), request))

    def requests(self) -> Counter[Request]:
        while self._admitted and self._admitted[0][0] < time.monotonic() - _UNSEEN_SECONDS:
            self._requests[self._admitted.popleft()[1]] -= 1
        self._requests = +self._requests
        return self._requests

    @property
    def in_flight(self) -> bool:
        return time.monotonic() < (self._admitted[-1][0] if self._admitted else -math.inf) + _IN_FLIGHT_SECONDS
