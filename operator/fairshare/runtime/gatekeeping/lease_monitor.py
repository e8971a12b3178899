"""Tells from the operator's Lease whether a leader is managing the scheduling gates.

It times renewals on the local clock, so clock skew between machines does not matter.
"""

import math
import time
from collections.abc import Callable

from fairshare.kube.api import Api
from fairshare.kube.lease import LeaseSpec, lease_path, read_lease
from fairshare.kube.release.installation import list_operators
from fairshare.runtime import timers


class LeaseMonitor:
    def __init__(self, api: Api, namespace: str, name: str, clock: Callable[[], float] = time.monotonic) -> None:
        self._api = api
        self._namespace = namespace
        self._path = lease_path(namespace, name)
        self._clock = clock
        self._lease = LeaseSpec()
        self._read_at = -math.inf
        self._silence = 0.0
        self._holder = ""
        self._holder_has_queue = True

    @property
    def abandoned(self) -> bool:
        return self._silence >= timers.GATEKEEPER.patience

    @property
    def can_read(self) -> bool:
        """Whether it has lately been able to read the Lease."""
        return self._clock() < self._read_at + timers.GATEKEEPER.patience

    async def read(self) -> None:
        lease = (await read_lease(self._api, self._path)).spec
        if lease.holder_identity and lease != self._lease and await self._has_queue(lease.holder_identity):
            self._silence = 0.0
        elif self._read_at > -math.inf:
            self._silence += min(self._clock() - self._read_at, timers.GATEKEEPER.longest_gap)
        self._lease, self._read_at = lease, self._clock()

    async def _has_queue(self, holder: str) -> bool:
        """Whether the Lease's holder runs with the queue on, and so lifts gates.

        A leader in another mode also renews the Lease but lifts nothing. A holder
        that is not one of the operator's pods is assumed to have the queue on.
        """
        if holder != self._holder:
            pods = await list_operators(self._api, self._namespace)
            self._holder_has_queue = all(pod.installation().has_queue for pod in pods if pod.metadata.name == holder)
            self._holder = holder
        return self._holder_has_queue
