"""Tracks pods that the webhook has admitted and the watch may not show yet, so that the quota has room for them."""

import math
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager

from fairshare.cluster.records import Request
from fairshare.runtime import timers


class Arrivals:
    """The recently admitted pods of one namespace."""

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
        while self._admitted and self._admitted[0][0] < time.monotonic() - timers.QUOTAS.unseen:
            self._requests[self._admitted.popleft()[1]] -= 1
        self._requests = +self._requests
        return self._requests

    @property
    def in_flight(self) -> float:
        """The seconds until the last admitted pod has been charged to the quota, or 0 if it has been."""
        last = self._admitted[-1][0] if self._admitted else -math.inf
        return max(last + timers.QUOTAS.in_flight - time.monotonic(), 0)
