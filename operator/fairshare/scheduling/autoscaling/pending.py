"""Which gated pods an autoscaler should see.

Autoscalers add nodes for pods that have the condition Unschedulable, gated or not. So a backlog gets that condition and
keeps its gates: it gets all its nodes at once, and still stays out of the scheduler's queue.
"""

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field

from fairshare.cluster.gangs.index import Gang
from fairshare.cluster.pods.pod_sets import PodSet, PodSetKey
from fairshare.cluster.records import Pod
from fairshare.scheduling import durations
from fairshare.scheduling.autoscaling.budget import Budget
from fairshare.scheduling.autoscaling.kept import placeholders_for_teams
from fairshare.scheduling.autoscaling.placeholders import (
    MOST_PLACEHOLDERS,
    Placeholders,
    is_stood_in_for,
    placeholders_of,
)
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.extender.gates import UNGATED, placed_pods
from fairshare.scheduling.history import History
from fairshare.scheduling.placement.nodes import slots
from fairshare.scheduling.queues.backlog import place
from fairshare.scheduling.queues.queue import gang_place
from fairshare.scheduling.rules import Rules
from fairshare.shares.limits import has_a_maximum


@dataclass
class Pending:
    show: list[Pod] = field(default_factory=list)  # gated pods that should have the condition, and lack it
    hide: list[Pod] = field(default_factory=list)  # gated pods that have the condition, and should not
    placeholders: list[Placeholders] = field(default_factory=list)  # all the placeholder pods that should exist


def pending_for_autoscalers(decision: Decision, history: History, rules: Rules, now: float) -> Pending:
    state, chooser, pending = decision.nodes.state, _Chooser(decision, history, rules, now), Pending()
    chooser.choose()
    for tenant in sorted(state.gated.keys() & state.weights.keys()):
        unbounded = tenant not in chooser.bounded
        for pod in state.gated[tenant].values():
            is_shown = pod.uid in chooser.shown or (
                unbounded and not (pod.blocked or pod.terminating or state.gangs.holds(pod))
            )
            if is_shown != pod.unschedulable and pod.uid not in chooser.starting:
                (pending.show if is_shown else pending.hide).append(pod)
    pending.placeholders = chooser.placeholders + list(placeholders_for_teams(decision) if rules.placeholders else ())
    return pending


class _Chooser:
    """Chooses which gang members, and which other pods of tenants with a maximum, an autoscaler sees."""

    def __init__(self, decision: Decision, history: History, rules: Rules, now: float) -> None:
        self._decision, self._history, self._rules, self._now = decision, history, rules, now
        self._state = state = decision.nodes.state
        self._placed = placed_pods(decision, history)
        self._budget = Budget(decision.nodes)
        self._placeholder_counts = Counter[str]()
        self.bounded = {name for name in (*state.membership.members, *state.user_rules) if has_a_maximum(name, state)}
        self.starting: set[str] = set()  # gated pods that have room, so that their gates are about to go
        self.shown: set[str] = set()
        self.placeholders: list[Placeholders] = []

    def choose(self) -> None:
        state = self._state
        gangs = [gang for each in state.gangs.by_namespace.values() for gang in each.values() if gang.status.wanted]
        gangs = sorted((gang for gang in gangs if gang.id[0] in state.weights), key=gang_place)
        pod_sets = [entry.pod_sets[0].pod_set for entry in self._decision.entries.values() if not entry.gang]
        pod_sets = sorted(filter(None, pod_sets), key=lambda each: place(each.first))

        # 1. Count the pods that are ungated, or are about to be.
        for pod_set in (*pod_sets, *(each for gang in gangs for each in self._pod_sets_of(gang))):
            placed = len(pod_set) if pod_set.key in self._decision.uncontested else self._placed[pod_set.key]
            starting = pod_set.gated[: max(placed - len(pod_set.open), 0)]
            self.starting.update(pod.uid for pod in starting)
            if pod_set.key.namespace in self.bounded:
                self._budget.take([(pod_set.first, len(pod_set.open) + len(starting))])

        # 2. Show a few pods of each kind, so that pods for which no node can be added do not use up a whole maximum.
        pod_sets = [each for each in pod_sets if each.gated and each.key.namespace in self.bounded]
        firsts: dict[Hashable, Gang] = {}
        for gang in gangs:
            firsts.setdefault((gang.id[0], gang.status.kind), gang)
        for gang in firsts.values():
            self._show_gang(gang, strict=False)
        for pod_set in pod_sets:
            self._show(pod_set, self._few(pod_set) + self._placed[pod_set.key] - len(pod_set.open), strict=False)

        # 3. Show the rest, as far as the maximums allow.
        for gang in gangs:
            if firsts[gang.id[0], gang.status.kind] is not gang:
                self._show_gang(gang, strict=True)
        for pod_set in pod_sets:
            self._show(pod_set, len(pod_set), strict=True)

    def _pod_sets_of(self, gang: Gang) -> Iterator[PodSet]:
        return filter(None, map(self._state.totals(gang.id[0]).pod_sets.get, gang.status.wanted))

    def _show(self, pod_set: PodSet, first: int, *, strict: bool) -> None:
        """Shows as many of the set's `first` gated pods as the maximums have room for."""
        pods = self._unseen(pod_set.gated[: max(first, 0)])
        if count := pods and self._budget.room_for([(pods[0], 1)], len(pods), strict=strict):
            self._budget.take([(pods[0], count)])
            self.shown.update(pod.uid for pod in pods[:count])

    def _unseen(self, pods: Iterable[Pod]) -> list[Pod]:
        return [pod for pod in pods if pod.uid not in self.shown and pod.uid not in self.starting]

    def _show_gang(self, gang: Gang, *, strict: bool) -> None:
        """Shows all the pods that the gang needs in order to start, or none of them."""
        state, status, tenant = self._state, gang.status, gang.id[0]
        if any(self._placed[key] for key in status.wanted):
            return
        pod_sets = {each.key: each for each in self._pod_sets_of(gang)}
        lacking = [(status.examples[key], count - _open(pod_sets, key)) for key, count in status.wanted.items()]
        if not self._budget.room_for(lacking, 1, strict=strict):
            return
        placeholders = placeholders_of(gang, state, self._history, self._rules)
        total = self._placeholder_counts[tenant] + sum(each.count for each in placeholders)
        missing = [(status.examples[key], n - len(pod_sets.get(key, ()))) for key, n in status.wanted.items()]
        if placeholders and total <= MOST_PLACEHOLDERS and self._budget.take_quota(missing):
            self._placeholder_counts[tenant] = total
            self.placeholders += placeholders
        self._budget.take(lacking)
        if is_stood_in_for(gang, state, self._history, self._rules):
            return
        for key, pod_set in pod_sets.items():
            self.shown.update(pod.uid for pod in pod_set.gated[: max(status.wanted[key] - len(pod_set.open), 0)])
            self._show(pod_set, len(pod_set), strict=True)  # members beyond the number that the gang needs to start

    def _few(self, pod_set: PodSet) -> int:
        """How many pods of the set to show in step 2.

        A maximum may count on only some nodes. Show as many pods as fit on the nodes lately added outside it, so that
        each scale-up can double those nodes.
        """
        nodes, pod = self._decision.nodes, pod_set.first
        if nodes.newest <= (since := max(pod.created, self._now - durations.FORECAST.scale_up)):
            return UNGATED
        _, request = self._decision.requests[pod_set.key]
        pools = request.pools.copy()
        for bound in self._budget.over(pod):
            pools &= ~nodes.pools_under(bound)
        joined = (nodes.created > since) & pools[nodes.pool]
        return max(UNGATED, int(slots(nodes.offered[:, joined], request.request).sum()))


def _open(pod_sets: dict[PodSetKey, PodSet], key: PodSetKey) -> int:
    return len(pod_sets[key].open) if key in pod_sets else 0
