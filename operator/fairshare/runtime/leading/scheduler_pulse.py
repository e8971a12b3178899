"""Whether the chart's scheduler runs, going by its Lease."""

import math
import time
from datetime import datetime

from fairshare.kube.api import Api
from fairshare.kube.lease import read_lease

_LATE_SECONDS = 6.0  # it renews every 2 s
HAND_OVER_SECONDS = 6.0  # a standby tries for the Lease every 2 to 4.4 s


class SchedulerPulse:
    """A scheduler that releases its Lease counts as alive for `hand_over` seconds more, for its successor's sake."""

    def __init__(self, api: Api, lease_path: str, hand_over: float = 0.0) -> None:
        self._api = api
        self._path = lease_path
        self._renewed: datetime | None = None
        self._heard = -math.inf
        self._hand_over = hand_over
        self._alive_until = -math.inf

    @property
    def alive(self) -> bool:
        """A pod's scheduler cannot be changed later, so pods are routed only while this holds."""
        return time.monotonic() < self._alive_until

    @property
    def steady(self) -> bool:
        """Whether it has not missed its last renewals, though the Lease may still be its own."""
        return time.monotonic() < self._heard + _LATE_SECONDS

    async def step(self) -> None:
        found = await read_lease(self._api, self._path)
        lease, now = found.spec, time.monotonic()
        if not (lease.holder_identity and lease.renew_time):
            # A hand-back deletes the Lease, to say that there will be no successor.
            patience = self._hand_over if found.metadata.resource_version else 0.0
            self._heard, self._alive_until = -math.inf, min(self._alive_until, now + patience)
        elif lease.renew_time != self._renewed:
            # Clocks differ, so the scheduler's own is believed only until we have seen a renewal.
            age = 0.0 if self._renewed else max(0.0, time.time() - lease.renew_time.timestamp())
            self._heard = now - age
            self._alive_until = self._heard + lease.lease_duration_seconds
        self._renewed = lease.renew_time
