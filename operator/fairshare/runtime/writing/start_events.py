"""Posts an Event with its place and start on a gated pod, about which kube-scheduler says nothing."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, zip_longest

from fairshare.cluster.pods.pod_sets import pod_set_key
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.reports.start_times.start import Outlook, PublishedStart
from fairshare.runtime import timers
from fairshare.runtime.pacing import Pacer
from fairshare.runtime.writing.writer import Writer, logging_refusal
from fairshare.scheduling.queues.backlog import place

REASON = "ExpectedStart"


class StartEvents:
    """Each step posts one Event at most."""

    def __init__(self, state: ClusterState, writer: Writer) -> None:
        self._state, self._writer = state, writer
        self._unchecked: Iterator[PublishedStart] = iter(())
        self._told: dict[str, tuple[Outlook, float]] = {}  # by uid, with when
        self._posted: dict[str, float] = {}  # by namespace: when it last got an Event

    def show_starts(self, starts: Mapping[str, Sequence[PublishedStart]]) -> None:
        """Namespaces take turns, so that a long queue in one does not keep Events from the others."""
        self._posted = {namespace: at for namespace, at in self._posted.items() if namespace in starts}
        self._told = {uid: told for uid, told in self._told.items() if self._gated(uid)}
        in_turn = sorted(starts, key=lambda namespace: self._posted.get(namespace, -math.inf))
        self._unchecked = filter(None, chain.from_iterable(zip_longest(*(starts[each] for each in in_turn))))

    async def step(self) -> None:
        pacer = Pacer()
        while self._writer.permitted() and (start := next(self._unchecked, None)):
            now = time.time()
            if (pod := self._gated(start.uid)) and self._is_due(pod, outlook := start.as_of(now), now):
                self._told[pod.uid], self._posted[pod.namespace] = (outlook, now), now
                about = {"kind": "Pod", "namespace": pod.namespace, "name": pod.name, "uid": pod.uid}
                message = f"{self._place_of(pod, start.gang)} {outlook.in_words(None)}"
                with logging_refusal("starts", f"Pod {pod.namespace}/{pod.name}"):
                    await self._writer.event(about, "Normal", REASON, message)
                return
            await pacer.checkpoint()

    def _gated(self, uid: str) -> Pod | None:
        return pod if (pod := self._state.pods.get(uid)) and pod.gated and not pod.terminating else None

    def _is_due(self, pod: Pod, outlook: Outlook, now: float) -> bool:
        before, at = self._told.get(pod.uid, (Outlook(), -math.inf))
        has_expired = outlook.expected is not None and now >= at + timers.STARTS.event_expires
        return has_expired or (now >= at + timers.STARTS.event_again and outlook.is_news(before, now))

    def _place_of(self, pod: Pod, gang: str | None) -> str:
        """Within its namespace only, since a place in the whole order would tell how many others wait."""
        if gang:
            held = (each.status.oldest for each in self._state.gangs.within(pod.namespace) if each.status.held)
            places = [place(oldest) for oldest in held if oldest]
            position = sum(each < place(pod) for each in places) + 1
            return f"Its gang {gang} is number {position} of {len(places)} that wait in its namespace."
        like = self._state.totals(pod.namespace).pod_sets.get(pod_set_key(pod))
        position, length = (like.ahead_of(pod) + 1, len(like)) if like else (1, 1)
        return f"It is number {position} of {length} identical pods that wait in its namespace."
