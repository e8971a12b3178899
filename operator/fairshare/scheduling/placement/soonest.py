"""The nodes where an entry can start soonest, if the room that comes free there is kept for it."""

import math
from collections.abc import Iterable

import numpy as np

from fairshare.cluster.pools.demand import Floats, Mask
from fairshare.cluster.records import Pod
from fairshare.scheduling import durations
from fairshare.scheduling.placement.assignment import Assignment, Wanted, assign_making_room, domains
from fairshare.scheduling.placement.capacity import FreeCapacity
from fairshare.scheduling.placement.nodes import Indexes
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.scheduling.placement.scoring import leaves_minimums_free
from fairshare.shares.plan import SLACK

_NODES_COMPARED = 64  # how many places are compared in detail, beyond the number needed
_IDLE_WEIGHT = 0.5
_OFF_PLAN = 3.0  # the factor on the expected wait in a pool where the plan puts none of these pods


def assign_soonest(
    wanted: Wanted, soon: FreeCapacity, leaving: Floats, members: Iterable[Pod], now: float, by: float = math.inf
) -> Assignment | None:
    """Chooses the nodes on which to wait for room.

    `soon` already includes `leaving`, the room of terminating pods. The `members` of the entry's own gang will not end,
    so their room is not counted on. `by` is the start that the entry has been given, if any.
    """
    nodes, timeline = soon.nodes, soon.timeline
    assert timeline
    running = nodes.offered - nodes.free - leaving
    for pod in members:
        if pod.node in nodes.index:
            running[:, nodes.index[pod.node]] -= nodes.request(pod.shape)
    timeline.add_expected(running, wanted.pod_sets[0].key)

    def in_domain(domain: Mask) -> Assignment | None:
        waiting = _Waiting(wanted, running.copy(), leaving, now, by)
        return assign_making_room(wanted, domain, soon.copy(), waiting.make_room)

    found = filter(None, map(in_domain, domains(wanted, soon, soon.amounts + running)))
    if not timeline.has_limits:
        return next(found, None)
    if len(options := list(found)) < 2:
        return next(iter(options), None)
    spare = soon.copy()
    spare.amounts -= leaving
    return min(options, key=lambda assignment: start_of(assignment, spare))


class _Waiting:
    def __init__(self, wanted: Wanted, running: Floats, leaving: Floats, now: float, by: float) -> None:
        self._wanted, self._running, self._now, self._by = wanted, running, now, by
        self._held = running + leaving  # [resources, nodes] all that pods which may end hold at first

    def make_room(self, pods: PodSetRequest, trial: FreeCapacity, domain: Mask, count: int) -> bool:
        """Frees room in `trial` for `count` pods, on the nodes where running pods should end soonest."""
        allowed, open_pools = trial.allowed(pods) & domain, trial.maximums.open_pools(pods.pod)
        among = np.flatnonzero(allowed if open_pools is None else allowed & open_pools[trial.nodes.pool])
        room = trial.amounts[:, among] + self._running[:, among]
        if (withheld := trial.withheld(pods)) is not None:
            room -= withheld[:, among]
        ever = trial.devices.slots(pods.key.shape, room, among)
        more = np.minimum(ever, count).astype(np.intp)
        if more.sum() < count:
            return False
        # A place is one pod's slot on a node: `node` says which node, and `nth` which slot there.
        node = np.repeat(among, more)
        nth = np.arange(len(node)) - np.repeat(more.cumsum() - more, more) + 1
        shape = pods.key.shape
        needed = trial.devices.needed(shape, node) + (nth - 1) * trial.devices.requests(shape, node)
        if withheld is not None:
            needed = needed + withheld[:, node]
        lack = np.maximum(needed - trial.amounts[:, node], 0) * (pods.request > 0)[:, None]
        for place in self._soonest(pods, node, lack, count, trial).tolist():
            added = np.maximum(needed[:, place] - trial.amounts[:, node[place]], 0) * (pods.request > 0)
            trial.amounts[:, node[place]] += added
            self._running[:, node[place]] -= added
        return True

    def _soonest(self, pods: PodSetRequest, node: Indexes, lack: Floats, count: int, trial: FreeCapacity) -> Indexes:
        """The `count` places with the shortest expected wait.

        Where limits tell when a place will be free, that is its wait. Elsewhere: if n pods end at random, the time
        until k of them have ended is about 1/n + ... + 1/(n-k+1) of a run. Estimates decide between equal waits.
        """
        nodes, wanted, timeline = trial.nodes, self._wanted, trial.timeline
        assert timeline
        planned = wanted.planned if pods is wanted.pod_sets[0] else pods.entitlement.planned
        factor = np.where((planned > SLACK) & leaves_minimums_free(pods, nodes), 1.0, _OFF_PLAN)[nodes.pool[node]]
        if wanted.previous is not None:
            factor *= np.where(wanted.previous[node], 0.99, 1.0)
        nearness = factor * (lack / np.maximum(pods.request, 1)[:, None]).sum(axis=0)
        places = np.argsort(nearness, kind="stable")[: count + _NODES_COMPARED]
        if timeline.has_limits:
            emptied_first = np.argsort(nodes.last_end[node], kind="stable")[: count + _NODES_COMPARED]
            was_there = np.flatnonzero(wanted.previous[node]) if wanted.previous is not None else places
            places = np.unique(np.concatenate([places, emptied_first, was_there]))
        holders = np.maximum(nodes.holders(node[places]), 1)
        part = np.minimum(lack[:, places] / np.maximum(self._running[:, node[places]], 1), 1)
        ending = np.ceil(part * holders - 1e-9)
        wait = np.log((holders + 0.5) / (holders - ending + 0.5)).max(axis=0)
        # A pod that has run for days is unlikely to end within the hour.
        wait *= np.maximum((self._now - nodes.first_start(node[places])) / durations.FORECAST.long_run, 1)
        # Between nodes with the same wait, prefer the one where the reservation keeps less room idle.
        idle = 1 - (lack[:, places] / np.maximum(pods.request, 1)[:, None]).max(axis=0).clip(max=1)
        # Exempt its current nodes, or the reservation would move as soon as room had collected there.
        is_current = np.zeros(len(places), dtype=bool) if wanted.previous is None else wanted.previous[node[places]]
        weight = factor[places] * (1 + _IDLE_WEIGHT * idle * ~is_current)
        to_free, free_at = self._to_free(node[places], lack[:, places]), np.full(len(places), np.inf)
        if timeline.has_limits:
            free_at = timeline.freed_by(node[places].tolist(), to_free, pods.key)
        by_limits = np.maximum(free_at - self._now, 0) / durations.FORECAST.long_run * factor[places]
        cost, expected = np.where(free_at < np.inf, by_limits, wait * weight), free_at.copy()
        # Estimates only break ties. They favour nodes with many short pods, which stand half idle while they drain.
        # They are slow to work out, so that is done only for the places that tie with the last one chosen.
        ranked = np.lexsort((cost, free_at > self._by))
        last = cost[ranked[count - 1]]
        is_tied = len(nodes.state.run_times) > 0 and last in cost[ranked[count:]]
        if is_tied and len(unknown := np.flatnonzero((free_at == np.inf) & (cost == last))):
            expected[unknown] = timeline.expected_by(node[places[unknown]].tolist(), to_free[:, unknown], pods.key)
        soonest: Indexes = places[np.lexsort((expected, cost, free_at > self._by))[:count]]
        return soonest

    def _to_free(self, node: Indexes, lack: Floats) -> Floats:
        """[resources, places] what lacks, the room of terminating pods, and what this search has counted on so far."""
        to_free: Floats = (lack + self._held[:, node] - self._running[:, node]) * (lack > 0)
        return to_free


def start_of(assignment: Assignment, spare: FreeCapacity) -> float:
    """The latest time at which the room for a new reservation will be free; `inf` if pods' ends do not tell."""
    assert spare.timeline
    needed: dict[int, Floats] = {}
    for key, nodes in assignment.items():
        for node in nodes:
            needed[node] = needed.get(node, 0) + spare.devices.request(key.shape, node)
    start = -math.inf
    for node, amounts in needed.items():
        lack = (amounts - spare.amounts[:, node]) * (amounts > 0)
        start = max(start, spare.timeline.freed_by([node], lack[:, None], next(iter(assignment))).item())
        if start == math.inf:
            break
    return start if start > -math.inf else math.inf
