"""Each waiting pod's expected and latest start, or why it is unknown."""

import math
from collections.abc import Iterable
from functools import cached_property

from fairshare.cluster.records import Pod
from fairshare.reports.explaining.hints import OperatorSettings
from fairshare.reports.start_times.ends import end_of, is_stuck
from fairshare.reports.start_times.forecast import Forecast, forecast, spare_scheduler
from fairshare.reports.start_times.latest import latest_starts
from fairshare.reports.start_times.start import HANDOVER, Outlook, PublishedStart, as_time
from fairshare.reports.waits import UNPLACEABLE
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.history import History
from fairshare.scheduling.queues.entry import entry_key
from fairshare.scheduling.refusal import maximum_exceeded
from fairshare.scheduling.scheduler import Scheduler

NO_ENDS = "it waits for pods that have no run-time limit or estimate"
_NOT_FOR_ROOM = "free room would not start it"


class StartTimes:
    """Answers for any of `pods`. It looks ahead only when asked, and only as far as they need.

    An expected start that the operator has `published` is taken as it is, since only the operator knows whose turn it
    is, and how long deleted pods ran. A `spare` scheduler is one that the forecast may change, which saves a copy.
    """

    def __init__(
        self,
        decision: Decision,
        history: History,
        settings: OperatorSettings,
        pods: Iterable[Pod],
        *,
        published: Iterable[PublishedStart] = (),
        spare: Scheduler | None = None,
    ) -> None:
        self._decision, self._history, self._settings, self._spare = decision, history, settings, spare
        self._state = state = decision.nodes.state
        waiting = (state.pods[pod.uid] for pod in pods if pod.uid in state.pods and not (pod.node or pod.terminating))
        self._wanted = {pod.uid: entry_key(pod, state) for pod in waiting}
        self._latest = dict(latest_starts(decision, settings.rules, settings.now))
        self._published: dict[str, float] = {}  # by uid
        for start in published:
            if (pod := state.pods.get(start.uid)) and (expected := start.as_of(settings.now).expected) is not None:
                gang = state.gangs.of(pod) if state.gangs.holds(pod) else None
                self._published |= dict.fromkeys(gang.members if gang else [pod.uid], expected)

    def of(self, pod: Pod, reason: str = "") -> Outlook:
        """`reason` is why the pod waits, as reports give it."""
        settings = self._settings
        if pod.uid not in self._wanted or reason in (*UNPLACEABLE, "Unmanaged"):
            return Outlook(why_unknown=_NOT_FOR_ROOM)
        if reason == "Startable":
            return Outlook(settings.now)
        if settings.enforcement != "full" or pod.scheduler != self._state.scheduler:
            return Outlook(why_unknown="fairshare does not place it")
        expected = self._published.get(pod.uid) or self._forecast.starts.get(pod.uid)
        if (latest := self._latest.get(self._wanted[pod.uid])) is not None:
            # The forecast may have stopped short of that time, or stepped over it.
            return Outlook(min(latest - HANDOVER, math.inf if expected is None else expected), latest)
        return Outlook(why_unknown=self._why_unknown(pod)) if expected is None else Outlook(expected)

    @cached_property
    def _forecast(self) -> Forecast:
        decision, state, settings = self._decision, self._state, self._settings
        has_room = bool(decision.ready or decision.uncontested)
        ending = (end_of(pod, state, settings.now) < math.inf for pod in state.pods.values() if pod.node or has_room)
        if not (self._spare or state.membership.changing or any(ending)):
            return Forecast({}, math.inf)
        scheduler = self._spare or spare_scheduler(decision, self._history, settings.rules)
        return forecast(scheduler, settings.alpha, settings.now, self._wanted.keys() - self._published.keys())

    def _why_unknown(self, pod: Pod) -> str:
        forecast = self._forecast
        if pod.uid in forecast.given_up:
            return "its Job's deadline comes first"
        if forecast.until < math.inf:
            return f"it is not before {as_time(forecast.until)}, and the forecast goes no further"
        if (entry := self._decision.entries.get(self._wanted[pod.uid])) and maximum_exceeded(entry, self._decision):
            return _NOT_FOR_ROOM
        return NO_ENDS + self._other_causes

    @cached_property
    def _other_causes(self) -> str:
        """A `spare` scheduler's answers go to tenants, who must learn nothing of other namespaces' pods and nodes."""
        if self._spare:
            return ", or for a node"
        overdue = any(pod.node and is_stuck(pod, self._settings.now) for pod in self._state.pods.values())
        maintenance = bool(self._decision.nodes.maintenance)
        return ", or should have ended already" * overdue + ", or for a node's maintenance to be over" * maintenance
