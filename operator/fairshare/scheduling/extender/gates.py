"""Which new pods wait behind our scheduling gate, and which gates are lifted.

An extender cannot reorder the scheduler's queue, so that queue is kept short: a pod for each READY reservation, and a
few more, which the scheduler needs when room comes free.
"""

from collections import Counter
from collections.abc import Hashable, Iterator
from itertools import islice, zip_longest

from fairshare.cluster.objects.accelerators import is_accelerator
from fairshare.cluster.pods.pod_sets import PodSetKey, pod_set_key
from fairshare.cluster.records import GangKind, Pod
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.autoscaling.placeholders import is_stood_in_for
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.history import History
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.scheduling.queues.backlog import node_kind
from fairshare.scheduling.queues.entry import Entry
from fairshare.scheduling.queues.queue import gang_place
from fairshare.scheduling.rules import Rules
from fairshare.shares.limits import bounds_on, has_a_maximum, may_count

UNGATED = 4  # ungated pods per pod set, beyond its READY reservations
UNGATED_PER_KIND = 32  # the same, over all of a tenant's pod sets that need the same kind of node
MOST_UNGATED = 1000
MOST_UNGATED_SETS = 32  # once a tenant has this many waiting pod sets, all its new pods are gated
_AT_ONCE = 64  # gates lifted at once in one pod set
_GANG_KINDS_UNGATED = 8  # per tenant: kinds of gang of which one is ungated before it has room


def needs_webhook(namespace: str, state: ClusterState) -> bool:
    """Whether an ordinary new pod of a managed namespace may soon need a gate, or a larger quota."""
    totals = state.totals(namespace)
    quota, pod_sets = totals.our_quota, totals.pod_sets
    return (
        has_a_maximum(namespace, state)
        or namespace in state.gangs.by_namespace
        or len(pod_sets) >= MOST_UNGATED_SETS // 2
        or any(each.failed or each.gated for each in pod_sets.values())
        or (quota is not None and not all(map(is_accelerator, quota.hard)))
    )


def is_backed_up(pod: Pod, state: ClusterState) -> bool:
    if pod.namespace not in state.weights:
        return False
    pod_sets = state.totals(pod.namespace).pod_sets
    if state.gangs.holds(pod) or len(pod_sets) >= MOST_UNGATED_SETS:
        return True
    pod_set = pod_sets.get(pod_set_key(pod))
    # Do not gate a set that other pods block, as by anti-affinity. Such pods claim no share, and only kube-scheduler's
    # attempt at each pod shows whether it is blocked.
    return pod_set is not None and (bool(pod_set.gated) or (pod_set.failed >= UNGATED and not pod_set.first.blocked))


def is_under_a_maximum(pod: Pod, state: ClusterState) -> bool:
    """Whether a maximum may count the pod.

    Such a pod is always gated when it is created: a gate cannot be added later, and a burst of pods can arrive before
    the watch shows any of them.
    """
    bounds = bounds_on(pod.namespace, pod.shape.request, "maximum", state, pod.user)
    return any(may_count(bound, pod.shape.placement) for bound, _ in bounds)


def placed_pods(decision: Decision, history: History) -> Counter[PodSetKey]:
    """How many pods of each set are assumed or have a READY place. They stay in the set until seen bound."""
    placed = Counter(pod_set_key(each.pod) for each in history.assumed.values())
    placed.update({key: len(places) for key, places in decision.ready.items()})
    return placed


def gates_to_lift(decision: Decision, history: History, rules: Rules) -> Iterator[Pod]:
    """The pods to ungate, most urgent first. Pod sets take turns, and those with a READY reservation lead."""
    state, gates = decision.nodes.state, _Gates(decision, history, rules)
    turns = [(False, list(gated.values())) for tenant, gated in state.gated.items() if tenant not in state.weights]
    for entry in decision.entries.values():
        if not entry.gang and entry.tenant in state.gated:
            turns.append((entry.key not in decision.ready, gates.of_pods(entry)))
    for tenant in state.gated.keys() & state.weights.keys():
        turns += gates.of_gangs(tenant)
        if not rules.gate_backlogs:
            needless = (pod for pod in state.gated[tenant].values() if not is_under_a_maximum(pod, state))
            turns.append((True, list(islice(needless, MOST_UNGATED))))
    turns.sort(key=lambda turn: turn[0])
    in_turns = filter(None, (pod for turn in zip_longest(*(pods for _, pods in turns if pods)) for pod in turn))
    return in_turns if rules.gate_backlogs else iter({pod.uid: pod for pod in in_turns}.values())


class _Gates:
    def __init__(self, decision: Decision, history: History, rules: Rules) -> None:
        self._decision, self._state, self._history, self._rules = decision, decision.nodes.state, history, rules
        self._placed = placed_pods(decision, history)
        self._ungated: Counter[Hashable] = Counter()

    def of_pods(self, entry: Entry) -> list[Pod]:
        (pods,) = entry.pod_sets
        pod_set = pods.pod_set
        if entry.key in self._decision.uncontested:
            return pod_set.gated[:_AT_ONCE]
        placed = self._placed[pods.key]
        beyond = max(min(self._beyond(entry, pods), len(pod_set) - placed), 0)
        self._ungated[self._kind(entry, pods)] += beyond
        due, with_room = (min(max(count - len(pod_set.open), 0), _AT_ONCE) for count in (placed + beyond, placed))
        return pod_set.gated[:with_room] + list(filter(self._may_be_seen, pod_set.gated[with_room:due]))

    def of_gangs(self, tenant: str) -> Iterator[tuple[bool, list[Pod]]]:
        """The gang members to ungate, each list with whether its gang still lacks room.

        Besides gangs that have room, the first of each kind is ungated, so that kube-scheduler reports whether it fits.
        """
        state = self._state
        kinds, pod_sets = set[GangKind](), state.totals(tenant).pod_sets
        for gang in sorted((g for g in state.gangs.within(tenant) if g.status.wanted), key=gang_place):
            status = gang.status
            ready = any(key in self._placed for key in status.wanted)
            if not (ready or status.bound or (status.kind not in kinds and len(kinds) < _GANG_KINDS_UNGATED)):
                continue
            sets = ((pod_sets[key], count) for key, count in status.wanted.items() if key in pod_sets)
            gated = [pod for each, count in sets for pod in each.gated[: max(count - len(each.open), 0)]]
            if not ready:
                kinds.add(status.kind)
                if is_stood_in_for(gang, state, self._history, self._rules) or not all(map(self._may_be_seen, gated)):
                    continue
            yield not ready, gated

    def _may_be_seen(self, pod: Pod) -> bool:
        """Whether a pod without room may be ungated, which lets an autoscaler see it and add a node.

        Under a maximum, it may be only if it is already marked Unschedulable, so that the autoscaler sees it anyway.
        """
        return pod.unschedulable or not is_under_a_maximum(pod, self._state)

    def _beyond(self, entry: Entry, pods: PodSetRequest) -> int:
        """How many of the set's pods the scheduler should have, beyond those with a READY reservation."""
        # Double the number each time the set leaves room unused: later pods may be able to use what the first could
        # not.
        of_set = UNGATED << min(self._history.unused.times(pods.key), 10)
        return min(of_set, max(UNGATED_PER_KIND, of_set) - self._ungated[self._kind(entry, pods)], MOST_UNGATED)

    @staticmethod
    def _kind(entry: Entry, pods: PodSetRequest) -> Hashable:
        return entry.tenant, node_kind(pods.key.shape), bool(pods.pools.any())
