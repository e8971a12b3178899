"""Elects the one replica that writes to the cluster and answers kube-scheduler.

Each replica times the Lease on its own clock, so clock skew between machines does not matter.
"""

import logging
import math
import time
from collections.abc import Callable
from datetime import UTC, datetime

from yarl import URL

from fairshare import names
from fairshare.kube import timeouts
from fairshare.kube.api import Api, ApiError, ignoring
from fairshare.kube.lease import Lease, decode_lease, lease_path, read_lease
from fairshare.runtime import timers
from fairshare.runtime.pacing import Trigger
from fairshare.runtime.settings import Settings

URL_ANNOTATION = f"{names.GROUP}/extender"
DRAINS_ANNOTATION = f"{names.GROUP}/drains"

log = logging.getLogger(__name__)


class Leadership:
    """A replica takes or renews the Lease only while `able`, so a leader whose watches fail yields to a standby."""

    def __init__(
        self, settings: Settings, api: Api, able: Callable[[], bool], clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._settings = settings
        self._api = api
        self._able = able
        self._clock = clock
        self._path = lease_path(settings.namespace, settings.name)
        self._url = str(URL.build(scheme="https", host=settings.advertise_address, port=settings.extender_port))
        self._lease = Lease()
        self._expires = -math.inf  # when the Lease, as last seen, expires, whoever holds it
        self._lead_until = -math.inf
        self._due = -math.inf
        self._was_able = False
        self._observed_at = -math.inf
        self.drains = ""  # the leader's encoded reservations, which an annotation on the Lease passes to standbys
        self.term = 0  # how often this replica has come to lead
        # When this replica last became leader, and when the Lease was last renewed before that. Both are seconds since
        # the epoch, and are used only for the usage history.
        self.took_over = self.last_led = 0.0
        self.elected = Trigger()
        self.read_wanted = Trigger()
        self.was_read = Trigger()  # fires when the Lease has been read, and taken if it could be

    @property
    def leading(self) -> bool:
        """Checks the clock on every call, so that it is false as soon as the process resumes from a long pause."""
        return self._clock() < self._lead_until

    @property
    def standing_by(self) -> bool:
        """Whether a recent read shows another replica holding the Lease.

        If that leader stops answering, a standby takes over within seconds, so this replica may judge pods meanwhile.
        """
        held = self._lease.spec.holder_identity and URL_ANNOTATION in self._lease.metadata.annotations
        is_recent = self._clock() < min(self._observed_at, self._expires) + timers.LEASES.renew
        return bool(held) and not self._is_ours() and is_recent

    @property
    def leader_url(self) -> str | None:
        """The URL of the leader's extender, or None unless another replica leads."""
        if self._lease.spec.holder_identity in ("", self._settings.identity) or self._clock() >= self._expires:
            return None
        return self._lease.metadata.annotations.get(URL_ANNOTATION)

    def read_soon(self) -> None:
        """Has the Lease read again at once. Call it when there is a sign that the leader has changed."""
        self._due = -math.inf
        self.read_wanted.fire()

    async def step(self) -> float:
        """Reads or renews the Lease if that is due, and returns the seconds until the next step."""
        able, was_able = self._able(), self._was_able
        self._was_able = able
        if self._clock() >= self._due or able > was_able:
            await self._read_and_renew(able)
            self.was_read.fire()
        return self._due - self._clock()

    async def _read_and_renew(self, able: bool) -> None:
        self._due = self._clock() + timers.LEASES.read
        self._observe(await read_lease(self._api, self._path))
        if able and (self._is_ours() or self._clock() >= self._expires):
            sent, renewed = self._clock(), self._lease.spec.renew_time
            if await self._write(self._settings.identity):
                if not self.leading:
                    log.info("Leading, as %s", self._settings.identity)
                    self.term, self.took_over = self.term + 1, time.time()
                    self.last_led = renewed.timestamp() if renewed else 0.0
                    self.elected.fire()
                self._lead_until = sent + timers.LEASES.lead
                self._due = sent + timers.LEASES.renew

    async def release(self) -> None:
        """Let a standby take over at once. Call it when nothing else runs."""
        self._lead_until = -math.inf
        try:
            self._observe(await read_lease(self._api, self._path))
            if self._is_ours():
                await self._write("")
        except ApiError as error:
            log.warning("The Lease is left to expire: %s", error)

    def _is_ours(self) -> bool:
        return self._lease.spec.holder_identity == self._settings.identity

    def _observe(self, lease: Lease) -> None:
        before, self._lease, self._observed_at = self._lease, lease, self._clock()
        if not self.leading:
            self.drains = lease.metadata.annotations.get(DRAINS_ANNOTATION, "")
        if lease.spec.holder_identity:
            if lease.spec != before.spec:
                self._expires = self._clock() + lease.spec.lease_duration_seconds
        elif lease.metadata.resource_version or before.spec.holder_identity == self._settings.identity:
            # A released Lease, or our own deleted one, can be taken at once. If another replica's Lease was deleted, we
            # wait for it to expire, because that replica may still believe that it leads.
            self._expires = -math.inf
        if lease.spec.holder_identity not in ("", self._settings.identity):
            if self.leading:
                log.info("Standing by: %r leads", lease.spec.holder_identity)
            self._lead_until = -math.inf

    async def _write(self, holder: str) -> bool:
        """False if another replica wrote first."""
        version = self._lease.metadata.resource_version
        body = {
            "metadata": {
                "name": self._settings.name,
                "resourceVersion": version,
                "labels": {names.MANAGED_BY_LABEL: names.MANAGED_BY},
                "annotations": {URL_ANNOTATION: self._url, DRAINS_ANNOTATION: self.drains},
            },
            "spec": {
                "holderIdentity": holder,
                "leaseDurationSeconds": timers.LEASES.duration,
                "renewTime": datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ"),
            },
        }
        method, path = ("PUT", self._path) if version else ("POST", lease_path(self._settings.namespace))
        with ignoring(409):
            answer = await self._api.request(method, path, body=body, timeout=timeouts.REQUESTS.lease)
            self._observe(decode_lease(answer))
            return True
        return False
