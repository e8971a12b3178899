"""Each waiting pod's expected and latest start, or why it is unknown."""

import math
from collections.abc import Iterable
from functools import cached_property

from fairshare.cluster.records import Pod
from fairshare.reports.explaining.hints import OperatorSettings
from fairshare.reports.start_times.forecast import HANDOVER, Forecast, forecast, has_an_end
from fairshare.reports.start_times.latest import latest_starts
from fairshare.reports.start_times.start import Outlook, as_time
from fairshare.reports.waits import UNPLACEABLE
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.history import History
from fairshare.scheduling.queues.entry import EntryKey, entry_key


class StartTimes:
    """Answers for any of `pods`. It looks ahead only when asked, and only as far as they need."""

    def __init__(self, decision: Decision, history: History, settings: OperatorSettings, pods: Iterable[Pod]) -> None:
        self._decision, self._history, self._settings = decision, history, settings
        self._state = decision.nodes.state
        self._wanted = {pod.uid for pod in pods if not (pod.node or pod.terminating)}

    def of(self, pod: Pod, reason: str) -> Outlook:
        """`reason` is why the pod waits, as reports give it."""
        state, settings = self._state, self._settings
        if pod.uid not in self._wanted or reason in (*UNPLACEABLE, "Unmanaged"):
            return Outlook(why_unknown="free room would not start it")
        if reason == "Startable":
            return Outlook(settings.now)
        if settings.enforcement != "full" or pod.scheduler != state.scheduler:
            return Outlook(why_unknown="fairshare does not place it")
        pod = state.pods[pod.uid]
        expected = self._forecast.starts.get(pod.uid)
        if (latest := self._latest.get(entry_key(pod, state))) is not None:
            # The forecast may have stopped short of that time, or stepped over it.
            return Outlook(min(latest - HANDOVER, math.inf if expected is None else expected), latest)
        return Outlook(why_unknown=self._why_unknown) if expected is None else Outlook(expected)

    @cached_property
    def _forecast(self) -> Forecast:
        settings, pods = self._settings, self._state.pods.values()
        has_room = bool(self._decision.ready or self._decision.uncontested)
        if not any(has_an_end(pod, settings.now) if pod.node else has_room and _has_a_limit(pod) for pod in pods):
            return Forecast({}, math.inf)
        return forecast(self._decision, self._history, settings.rules, settings.alpha, settings.now, self._wanted)

    @cached_property
    def _latest(self) -> dict[EntryKey, float]:
        return dict(latest_starts(self._decision, self._settings.rules, self._settings.now))

    @cached_property
    def _why_unknown(self) -> str:
        if (until := self._forecast.until) < math.inf:
            return f"it is not before {as_time(until)}, and the forecast goes no further"
        now, pods = self._settings.now, self._state.pods.values()
        overdue = any(pod.node and pod.ends < now and not has_an_end(pod, now) for pod in pods)
        return "it waits for pods that have no run-time limit" + ", or should have ended already" * overdue


def _has_a_limit(pod: Pod) -> bool:
    return pod.ends_if_started(0) < math.inf
