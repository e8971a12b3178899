"""The latest starts that are certain.

The cycle keeps a reservation's start against every entry that is behind it in the order. So what is checked here is
that the operator has that reservation, and that nothing can come ahead of it, whatever other namespaces submit.
"""

from collections.abc import Iterator
from itertools import chain

from fairshare.cluster.records import Pod
from fairshare.reports.start_times.ends import is_stuck
from fairshare.reports.start_times.start import HANDOVER
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.scheduling.queues.entry import Entry, EntryKey
from fairshare.scheduling.reservation import Reservation, State
from fairshare.scheduling.rules import Rules
from fairshare.shares.plan import SLACK


def latest_starts(decision: Decision, rules: Rules, now: float) -> Iterator[tuple[EntryKey, float]]:
    # With `hold`, a reservation times out. With reclaim, an entry that pods are evicted for goes ahead of it.
    if rules.hold is not None or rules.reclaim:
        return
    for entry in dict.fromkeys(each.entry for each in decision.reservations if each.start is not None):
        waiting = [each for each in decision.reservations_of(entry.key) if each.state is not State.READY]
        starts = [each.start for each in waiting if each.start is not None]
        if len(starts) < len(waiting) or not _covers_all_its_pods(entry, decision):
            continue
        rivals = [each for each in decision.entries.values() if each is not entry and each.pools @ entry.pools]
        is_made = all(_is_the_operators(each, now) for each in waiting) or _has_no_choice(entry, rivals, decision)
        start = max(*starts, now)
        if not (is_made and _needs_only_room(entry, decision) and _meets_no_date(entry, decision, start + HANDOVER)):
            continue
        if _has_firm_ends(waiting, decision, now) and not _may_be_overtaken(entry, rivals, decision):
            yield entry.key, start + HANDOVER


def _covers_all_its_pods(entry: Entry, decision: Decision) -> bool:
    """kube-scheduler may give room to any of several like pods. A gang may have more members than it starts with."""
    if entry.gang:
        return entry.pods == entry.gang.exist - entry.gang.bound
    return decision.queued.of(entry).waiting == 0


def _is_the_operators(reservation: Reservation, now: float) -> bool:
    """Whether it had all its nodes before our own cycle."""
    return reservation.held is not None and all(since < now for since in reservation.held.nodes.values())


def _has_no_choice(entry: Entry, rivals: list[Entry], decision: Decision) -> bool:
    """Whether the operator's cycle must reserve as ours did: the entry is due, and no other could reserve room."""
    smallest = decision.nodes.plan.smallest[entry.pools].min(axis=0)
    return entry.left > entry.count - SLACK and not any(each.gang or (each.request > smallest).any() for each in rivals)


def _needs_only_room(entry: Entry, decision: Decision) -> bool:
    """Whether the room is enough. With a maximum, affinity or a volume, more has to be right when the time comes."""
    return not any(
        pods.unknown
        or pods.key.constraints.terms
        or pods.key.constraints.volumes
        or not pods.is_made
        or decision.spare.maximums.over(pods.pod)
        or _meets_kept_room(pods, decision)
        for pods in entry.pod_sets
    )


def _meets_kept_room(pods: PodSetRequest, decision: Decision) -> bool:
    withheld = decision.spare.withheld(pods)
    return withheld is not None and bool(withheld[:, pods.pools[decision.nodes.pool]].any())


def _meets_no_date(entry: Entry, decision: Decision, latest: float) -> bool:
    """Whether it can start that late, despite its Job's deadline, its nodes' maintenance, and Teams' dates."""
    nodes, pods = decision.nodes, [each.pod for each in entry.pod_sets]
    if any(pod.constraints.job_ends - pod.grace <= latest for pod in pods):
        return False
    # A pod is kept from starting by a date that it would outlast.
    end = max(decision.timeline.end_of(pod, latest) for pod in pods)
    reserved = (nodes.names[node] for each in decision.reservations_of(entry.key) for node in each.on_nodes())
    dates = [nodes.maintenance[name] for name in reserved if name in nodes.maintenance]
    dates += [team.next_change for team in nodes.state.membership.changing.values()]
    return all(date > end for date in dates)


def _has_firm_ends(waiting: list[Reservation], decision: Decision, now: float) -> bool:
    """Whether the pods that the starts count on must leave in time.

    A pod that is stuck may never leave, and a tenant can raise or remove its Job's deadline.
    """
    nodes = decision.nodes
    for reservation in waiting:
        start = reservation.start or now
        for node in set(reservation.on_nodes()):
            ready = (each for each in decision.on_node.get(node, ()) if each.state is State.READY)
            coming = (pods.pod for each in ready for pods in each.entry.pod_sets)
            for pod in chain(nodes.state.pods_on(nodes.names[node]), coming):
                if is_stuck(pod, now) or _ends_only_by_its_job(pod, start, now):
                    return False
    return True


def _ends_only_by_its_job(pod: Pod, by: float, now: float) -> bool:
    own_end = (now if pod.started is None else pod.started) + pod.constraints.run_time
    return not pod.terminating and pod.constraints.job_ends <= by < own_end


def _may_be_overtaken(entry: Entry, rivals: list[Entry], decision: Decision) -> bool:
    nodes, priority = decision.nodes, entry.first.priority
    minimums = (bound for bound, under in nodes.state.membership.under.items() if under - {entry.tenant})
    if any(bound.side == "minimum" and nodes.pools_under(bound) @ entry.pools for bound in minimums):
        return True
    if any(each.first.priority > priority or each.nominated or (each.gang and each.gang.bound) for each in rivals):
        return True
    if any(each.state is State.EVICTING and each.entry in rivals for each in decision.reservations):
        return True
    # A pod that preempts one of a lower priority goes ahead.
    running = (pod for name in nodes.names[entry.pools[nodes.pool]] for pod in nodes.state.pods_on(name))
    return any(pod.priority < priority and not pod.per_node for pod in running)
