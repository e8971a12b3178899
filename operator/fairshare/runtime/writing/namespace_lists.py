"""Keeps up to date the lists of namespaces that the admission policies and the gatekeeper read."""

import math
import time

from fairshare.cluster.records import Namespace
from fairshare.cluster.state import ClusterState
from fairshare.kube.release.admission_params import annotations_for, params_path
from fairshare.runtime import timers
from fairshare.runtime.pacing import Pacer
from fairshare.runtime.settings import Settings
from fairshare.runtime.writing.writer import MERGE_PATCH, Writer
from fairshare.scheduling.extender.gates import needs_webhook
from fairshare.scheduling.extender.other_schedulers import live_managed

_NAMESPACES_A_SECOND = 10_000


class NamespaceLists:
    def __init__(self, settings: Settings, state: ClusterState, writer: Writer) -> None:
        self._settings, self._state, self._writer = settings, state, writer
        self._checked_until: dict[str, float] = {}
        self._written: dict[str, str] = {}
        self._looked_at = self._written_at = -math.inf

    async def step(self) -> float | None:
        state, now = self._state, time.monotonic()
        if not self._writer.permitted():
            self._written = {}  # another replica may lead meanwhile
            return None
        if (rest := self._looked_at + len(state.weights) / _NAMESPACES_A_SECOND - now) > 0:
            return rest
        self._looked_at, pacer = now, Pacer()
        # The list is cut off if it is too long, so namespaces that only a Team selects go first. Admission can
        # recognize the others by their own annotations.
        managed = sorted(live_managed(state), key=lambda name: (_is_annotated(state.namespaces[name]), name))
        for name in managed:
            if needs_webhook(name, state):
                self._checked_until[name] = now + timers.WRITES.list_linger
            await pacer.checkpoint()
        self._checked_until = {name: until for name, until in self._checked_until.items() if until > now}
        # Unless all pods are routed, the webhook is called for every namespace (None), because only it knows which pods
        # of unmanaged namespaces must be routed.
        checked = None if managed and not self._settings.route_all_pods else self._checked_until
        wanted = annotations_for(managed, checked)
        if wanted != self._written or now >= self._written_at + timers.WRITES.list_rewrite:
            path, patch = (
                params_path(self._settings.namespace, self._settings.name),
                {"metadata": {"annotations": wanted}},
            )
            if await self._writer.send("ServiceAccount", "PATCH", path, patch, MERGE_PATCH) is not None:
                self._written, self._written_at = wanted, now
        return None


def _is_annotated(namespace: Namespace) -> bool:
    return bool(namespace.weight or namespace.team or namespace.minimum or namespace.maximum)
