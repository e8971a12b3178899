"""Tracks pods that the webhook has admitted and the watch may not show yet, so that the quota has room for them."""

import math
import time
from collections import Counter, deque
from collections.abc import Iterator
from contextlib import contextmanager

from fairshare.cluster.records import Request

_UNSEEN_SECONDS = 2.0  # how long an admitted pod is counted; counting it twice only enlarges the quota a little
# The time from our webhook until quota admission has charged the pod. Writing the ResourceQuota in between can make
# that charge fail.
_IN_FLIGHT_SECONDS = 0.15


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
        while self._admitted and self._admitted[0][0] < time.monotonic() - _UNSEEN_SECONDS:
            self._requests[self._admitted.popleft()[1]] -= 1
        self._requests = +self._requests
        return self._requests

    @property
    def in_flight(self) -> bool:
        return time.monotonic() < (self._admitted[-1][0] if self._admitted else -math.inf) + _IN_FLIGHT_SECONDS
