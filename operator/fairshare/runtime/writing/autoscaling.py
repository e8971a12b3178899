"""Marks as Unschedulable the gated pods and placeholders that autoscalers should add nodes for."""

import time
from functools import partial

from fairshare.cluster.state import ClusterState
from fairshare.runtime.settings import Settings
from fairshare.runtime.writing.placeholder_pods import PlaceholderPods
from fairshare.runtime.writing.pod_batches import PodBatches
from fairshare.runtime.writing.writer import Writer
from fairshare.scheduling.autoscaling.pending import pending_for_autoscalers
from fairshare.scheduling.scheduler import Scheduler


class Autoscaling:
    def __init__(self, settings: Settings, state: ClusterState, writer: Writer) -> None:
        self._state = state
        self.placeholders = PlaceholderPods(settings, state, writer)
        # Few at once, since pods that are starting need the API server more.
        self._hiding, self._showing = (
            PodBatches("autoscaling", partial(writer.set_unschedulable, value=value), at_once=2, per_step=256)
            for value in (False, True)
        )

    async def step(self, scheduler: Scheduler) -> None:
        existing = self.placeholders.existing().values()
        if not (self._state.gated or self._state.gangs.by_namespace or self._state.membership.keeping or existing):
            return
        pending = pending_for_autoscalers(scheduler.decision, scheduler.history, scheduler.rules, time.time())
        # Remove and hide pods first: those to be shown next may need the room that this frees under a maximum.
        removed = await self.placeholders.remove_others(pending.placeholders)
        if await self._hiding.send(pending.hide) or removed:
            return
        await self._showing.send([*(pod for pod in existing if not pod.unschedulable), *pending.show])
        await self.placeholders.create(pending.placeholders, scheduler.history)
