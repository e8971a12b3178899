"""Whether the chart's scheduler runs, going by its Lease."""

import math
import time
from datetime import datetime

from fairshare.kube.api import Api
from fairshare.kube.lease import read_lease
from fairshare.runtime import timers


class SchedulerLease:
    """A scheduler that releases its Lease counts as alive for `hand_over` more seconds, while a standby takes over."""

    def __init__(self, api: Api, lease_path: str, hand_over: float = 0.0) -> None:
        self._api = api
        self._path = lease_path
        self._renewed: datetime | None = None
        self._heard = -math.inf
        self._hand_over = hand_over
        self._alive_until = -math.inf

    @property
    def alive(self) -> bool:
        """Pods are routed to our scheduler only while this is true, because `schedulerName` cannot be changed later."""
        return time.monotonic() < self._alive_until

    @property
    def steady(self) -> bool:
        """Whether the scheduler has renewed its Lease on time. This turns false before the Lease expires."""
        return time.monotonic() < self._heard + timers.LEASES.scheduler_late

    async def step(self) -> None:
        found = await read_lease(self._api, self._path)
        lease, now = found.spec, time.monotonic()
        if not (lease.holder_identity and lease.renew_time):
            # A released Lease may get a new holder. A deleted one will not: `fairshare hand-back` deletes it.
            patience = self._hand_over if found.metadata.resource_version else 0.0
            self._heard, self._alive_until = -math.inf, min(self._alive_until, now + patience)
        elif lease.renew_time != self._renewed:
            # The scheduler's clock may differ from ours, so its `renewTime` is trusted only on the first read. Later
            # renewals are timed by when we see them.
            age = 0.0 if self._renewed else max(0.0, time.time() - lease.renew_time.timestamp())
            self._heard = now - age
            self._alive_until = self._heard + lease.lease_duration_seconds
        self._renewed = lease.renew_time
