"""Whether the chart's scheduler runs, going by its Lease."""

import math
import time
from datetime import datetime

from fairshare.runtime.api import Api
from fairshare.runtime.leading.lease import read_lease

_LATE_SECONDS = 6.0  # it renews every 2 s


class SchedulerPulse:
    def __init__(self, api: Api, lease_path: str) -> None:
        self._api = api
        self._path = lease_path
        self._renewed: datetime | None = None
        self._heard = -math.inf
        self._lease_seconds = 0

    @property
    def alive(self) -> bool:
        """A pod's scheduler cannot be changed later, so pods are routed only while this holds."""
        return time.monotonic() < self._heard + self._lease_seconds

    @property
    def steady(self) -> bool:
        """Whether it has not missed its last renewals, though the Lease may still be its own."""
        return time.monotonic() < self._heard + _LATE_SECONDS

    async def step(self) -> None:
        lease = (await read_lease(self._api, self._path)).spec
        if not (lease.holder_identity and lease.renew_time):
            self._heard = -math.inf
        elif lease.renew_time != self._renewed:
            # Clocks differ, so the scheduler's own is believed only until we have seen a renewal.
            age = 0.0 if self._renewed else max(0.0, time.time() - lease.renew_time.timestamp())
            self._heard, self._lease_seconds = time.monotonic() - age, lease.lease_duration_seconds
        self._renewed = lease.renew_time
