"""Posts one Warning Event for each annotation or field that we cannot use, and each gang that stays partly started."""

import logging
import time
from collections.abc import Callable

from fairshare import names
from fairshare.cluster.snapshot import Complaint
from fairshare.cluster.state import ClusterState
from fairshare.runtime.writing.writer import Writer
from fairshare.scheduling.preemption.partial import kept_starts
from fairshare.scheduling.scheduler import Scheduler

log = logging.getLogger(__name__)


class WarningEvents:
    def __init__(self, state: ClusterState, writer: Writer, scheduler: Callable[[], Scheduler | None]) -> None:
        self._scheduler = scheduler
        self._state = state
        self._writer = writer
        self._posted: set[Complaint] = set()

    async def step(self) -> None:
        current = set(self._state.complaints.values())
        if scheduler := self._scheduler():
            current.update(scheduler.plan.complaints)
            current.update(kept_starts(self._state, scheduler.history, scheduler.rules.undo, time.time()))
        self._posted &= current
        for complaint in current - self._posted:
            if not self._writer.permitted():
                return
            self._posted.add(complaint)
            log.warning("%s %s: %s", complaint.kind, complaint.name, complaint.message)
            about = {"kind": complaint.kind, "name": complaint.name}
            about |= {"namespace": complaint.namespace} if complaint.namespace else {}
            about |= {"uid": complaint.uid} if complaint.uid else {}
            if complaint.kind == "Namespace":
                namespace = self._state.namespaces.get(complaint.name)
                if namespace is None or namespace.terminating:
                    continue
                # Post the Event inside the namespace, where its users can read it.
                about |= {"namespace": namespace.name, "uid": namespace.uid}
            elif complaint.kind == "Team" and (team := self._state.teams.get(complaint.name)):
                about |= {"apiVersion": f"{names.GROUP}/v1alpha1", "uid": team.uid}
            try:
                await self._writer.event(about, "Warning", complaint.reason, complaint.message)
            except BaseException:
                self._posted.discard(complaint)
                raise
