"""What waits, in order, for `fairshare queue`."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from heapq import merge
from itertools import islice

from msgspec import Struct

from fairshare.cluster.pods.pod_sets import age, pod_set_key
from fairshare.cluster.records import Pod
from fairshare.cluster.state import ClusterState
from fairshare.cluster.teams.users import short_name
from fairshare.reports.explaining.hints import OperatorSettings, history_after
from fairshare.reports.explaining.tenant_explanation import as_tenant_sees_it, start_for_tenant
from fairshare.reports.gang_states import why_stuck
from fairshare.reports.namespace_report import NamespaceReport
from fairshare.reports.start_times.start import Outlook, PublishedStart, Start
from fairshare.reports.start_times.start_times import StartTimes
from fairshare.reports.waits import UNPLACEABLE, Wait, Waits
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.queues.backlog import place


class QueueRow(Struct, frozen=True, omit_defaults=True):
    position: int
    namespace: str
    name: str  # of the gang, or of the oldest pod
    pods: int
    reason: str
    start: Start
    message: str
    user: str | None = None  # if its namespace is shared among users


class _Group(Struct, frozen=True):
    """A gang's waiting members, or like pods that wait for one reason."""

    pods: list[Pod]  # oldest first
    name: str
    reason: str
    message: str


def queue_rows(
    decision: Decision, settings: OperatorSettings, namespace: str | None, published: Iterable[PublishedStart] = ()
) -> list[QueueRow]:
    """Positions count every namespace's rows, even if only one `namespace` is shown."""
    waits, enforced = Waits(decision), settings.enforcement == "full"
    groups = [_group_of(wait, waits, enforced) for wait in sorted(waits.of_all(), key=lambda wait: wait.order)]
    groups = [group for group in groups if group.pods]
    groups += _outside_the_cycle(waits, {pod.uid for group in groups for pod in group.pods}, enforced)
    groups.sort(key=lambda group: group.reason in UNPLACEABLE)
    shown = [(at, group) for at, group in enumerate(groups, 1) if namespace in (None, group.pods[0].namespace)]
    for_room = (group.pods[0] for _, group in shown if group.reason not in UNPLACEABLE)
    starts = StartTimes(decision, history_after(decision), settings, for_room, published=published)
    return [_row(position, group, starts.of(group.pods[0], group.reason)) for position, group in shown]


def tenant_rows(
    state: ClusterState, report: NamespaceReport, starts: Sequence[PublishedStart], now: float
) -> list[QueueRow]:
    """The namespace's own queue, from its FairShare and a `state` that has only its own objects."""
    waiting = _waiting_in(state, report.name)
    seen = {pod.uid: as_tenant_sees_it(pod, report) for pod in waiting}
    groups = [
        _Group(pods, _gang_of(pods[0], state) or pods[0].name, *seen[pods[0].uid][:2])
        for pods in _grouped(waiting, lambda pod: _gang_of(pod, state) or (pod_set_key(pod), pod.blocked))
    ]
    groups.sort(key=lambda group: group.reason in UNPLACEABLE)
    uids = {each.uid for each in starts}
    named = [pod for pod in waiting if pod.uid in uids]
    return [_row(at, group, start_for_tenant(group.pods[0], starts, named, now)) for at, group in enumerate(groups, 1)]


def _row(position: int, group: _Group, outlook: Outlook) -> QueueRow:
    says_why = outlook.why_unknown and group.reason not in UNPLACEABLE
    message = group.message + (f"; start unknown: {outlook.why_unknown}" if says_why else "")
    first = group.pods[0]
    user = short_name(first.user) if first.user else None
    return QueueRow(position, first.namespace, group.name, len(group.pods), group.reason, outlook.start, message, user)


def _group_of(wait: Wait, waits: Waits, enforced: bool) -> _Group:
    entry = wait.entry
    if entry.gang and (gang := waits.decision.nodes.state.gangs.of(entry.first)):
        pods = sorted((pod for pod in gang.members.values() if not pod.node), key=age)
        return _Group(pods, entry.name, *_reason_of(wait, waits, enforced))
    pod_set = entry.pod_sets[0].pod_set
    pods = list(islice(merge(pod_set.open, pod_set.gated, key=age), wait.span.start, wait.span.stop))
    return _Group(pods, wait.example, *_reason_of(wait, waits, enforced))


def _reason_of(wait: Wait, waits: Waits, enforced: bool) -> tuple[str, str]:
    """A reason and a message. Reservations hold nobody back unless fairshare places the pods."""
    reason = wait.detail if wait.detail and (enforced or wait.detail != "Held") else wait.reason
    cause = f"{wait.due} {wait.cause}" if 0 < wait.due < len(wait.span) else wait.cause
    return reason, "; ".join(filter(None, (cause, waits.progress(wait) if enforced else "")))


def _outside_the_cycle(waits: Waits, listed: set[str], enforced: bool) -> Iterator[_Group]:
    """The pods that are blocked, can use no pool, or are further back in their queue than a cycle looks."""
    state, plan = waits.decision.nodes.state, waits.decision.nodes.plan
    for namespace in sorted(state.weights):
        rest = [pod for pod in _waiting_in(state, namespace) if pod.uid not in listed]
        of_kind: dict[Hashable, tuple[str, str]] = {}  # a thousand like gangs may wait, and judging one is slow
        for pods in _grouped(rest, lambda pod: _gang_of(pod, state) or (pod_set_key(pod), pod.blocked)):
            first, name = pods[0], _gang_of(pods[0], state)
            status = gang.status if name and (gang := state.gangs.of(first)) else None
            if status and (stuck := why_stuck(status.phase, status.lack, status.kind, plan)):
                yield _Group(pods, name, "Blocked" if status.lack else "NoNode", stuck)
            elif blocked := next((pod.blocked for pod in pods if pod.blocked), None):
                yield _Group(pods, name or first.name, "Blocked", f"cannot start while {blocked}")
            else:
                if (kind := status.kind if status else first.uid) not in of_kind:
                    of_kind[kind] = _reason_of(waits.of_pod(first), waits, enforced)
                yield _Group(pods, name or first.name, *of_kind[kind])


def _waiting_in(state: ClusterState, namespace: str) -> list[Pod]:
    pods = state.totals(namespace).pods.values()
    return sorted((pod for pod in pods if not (pod.node or pod.terminating or pod.per_node)), key=place)


def _gang_of(pod: Pod, state: ClusterState) -> str:
    return pod.gang.name if pod.gang and state.gangs.holds(pod) else ""


def _grouped(pods: Iterable[Pod], key: Callable[[Pod], Hashable]) -> Iterable[list[Pod]]:
    groups = defaultdict(list)
    for pod in pods:
        groups[key(pod)].append(pod)
    return groups.values()
