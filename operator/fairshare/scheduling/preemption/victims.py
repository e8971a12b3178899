"""The victims that make room for an entry at the least loss."""

import heapq
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, islice
from typing import NamedTuple

import numpy as np

from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.pools.demand import Mask
from fairshare.cluster.records import Amounts, Pod
from fairshare.scheduling import durations
from fairshare.scheduling.placement.capacity import FreeCapacity
from fairshare.scheduling.placement.nodes import UNKNOWN, Indexes, covers
from fairshare.scheduling.placement.request import PodSetRequest
from fairshare.scheduling.preemption.departures import Departures
from fairshare.scheduling.preemption.eviction import Cause, Eviction
from fairshare.scheduling.preemption.policy import Policy

NODES_COMPARED = 64
_MOST_MISSES = 128  # nodes on which no victims are found, before a search gives up
_MOST_UNDER_A_MAXIMUM = 256  # candidate victims considered, plus one for each pod to place
_TIMES_COUNTED = {Cause.LOWER_PRIORITY: 1, Cause.BORROWED: 1, Cause.PARTLY_BORROWED: 2, Cause.MOVABLE: 3}  # else 4

Groups = list[list[Eviction]]  # each group evicts one pod and the pods that end with it


class _Cost(NamedTuple):
    ends_others: bool
    off_minimum: bool  # room made there would leave the minimum unmet, and call for a second eviction
    reserved: bool  # another entry waits for that node
    priority: int  # the highest priority among the victims
    lost: float  # the victims' lost work: run time times size, weighted by cause


class Victims:
    """One attempt to choose victims for one entry. `make_room` is the callback for `assign_making_room`."""

    def __init__(self, policy: Policy, gone: Departures) -> None:
        self._policy, self._nodes = policy, policy.decision.nodes
        self.gone = gone
        self.groups: Groups = []
        self.was_read = 0  # how many pods have been examined

    def make_room(self, pods: PodSetRequest, trial: FreeCapacity, domain: Mask, count: int) -> bool:
        had = len(self.groups)
        for bound, amount in trial.maximums.over(pods.pod):
            if self._nodes.pools_under(bound)[pods.pools].all() and not self._under(bound, amount * count, pods, trial):
                return False
        open_pools = trial.maximums.open_pools(pods.pod)
        allowed = trial.allowed(pods, by_affinity=False) & domain & covers(self._nodes.offered, pods.request)
        # Skip nodes that assumed pods have overcommitted, since the victims' room would go to those pods.
        allowed &= (self._policy.decision.free.amounts >= 0).all(axis=0)
        among = np.flatnonzero(allowed if open_pools is None else allowed & open_pools[self._nodes.pool])

        def fitting() -> float:
            return float(trial.slots(pods, np.flatnonzero(trial.fit(pods).possible & domain)).sum())

        nodes, misses = self._in_order(pods, among, trial), 0
        while fitting() < count and misses < _MOST_MISSES and (batch := list(islice(nodes, NODES_COMPARED))):
            options = [(found[0], node) for node in batch if (found := self.on_node(pods, node, trial))]
            heapq.heapify(options)
            misses += len(batch) - len(options)
            while options and fitting() < count:
                # Earlier victims have changed who is above a share, so the best option is worked out again.
                cost, node = heapq.heappop(options)
                if found := self.on_node(pods, node, trial):
                    if found[0] <= cost or not options or found[0] <= options[0][0]:
                        trial.amounts[:, node] = np.maximum(trial.amounts[:, node], 0)
                        self._accept(found[1], trial)
                    heapq.heappush(options, (found[0], node))
        return len(self.groups) > had and fitting() >= count

    def on_node(self, pods: PodSetRequest, node: int, trial: FreeCapacity) -> tuple[_Cost, Groups] | None:
        """The victims, and their cost, that let one more of the pods fit on the node."""
        nodes, name, at = self._nodes, self._nodes.names[node], np.array([node])
        free, shape = np.maximum(trial.amounts[:, at], 0), pods.key.shape
        if (withheld := trial.withheld(pods)) is not None:
            free = free - withheld[:, at]
        fitting = trial.devices.slots(shape, free, at)[0] if trial.fit(pods, at).possible[0] else 0
        lack = (trial.devices.needed(shape, at) + fitting * trial.devices.requests(shape, at) - free)[:, 0].tolist()
        asked = zip(nodes.resources, lack, trial.devices.needed(shape, at)[:, 0].tolist(), strict=True)
        lacking = {resource: int(amount) for resource, amount, needed in asked if amount > 0 and needed}
        repelled = (allowed := trial.affinity.allowed(pods.pod)) is not None and not allowed[node]
        in_conflict = trial.affinity.conflicts(pods.pod, name) if repelled else []
        if repelled and not in_conflict:
            return None
        self.was_read += len(running := list(nodes.state.pods_on(name))) + 1
        groups = self._choose(lacking, running, in_conflict, Cause.IN_THE_WAY)
        if not groups:
            return None
        if repelled or pods.key.constraints.terms:
            affinity = trial.affinity.copy()
            for eviction in chain(*groups):
                affinity.remove(eviction.victim)
            if (allowed := affinity.allowed(pods.pod)) is not None and not allowed[node]:
                return None
        return self._cost(groups, node, trial), groups

    def spare_the_needless(self, trial: FreeCapacity) -> None:
        """Drops victims that are no longer needed, as when a gang chosen later frees enough room on their node."""
        if any(each.key.constraints.terms for each in self._policy.queued.entry.pod_sets):
            return
        for group in reversed(self.groups[:-1]):
            pods = [eviction.victim for eviction in group]
            if not any(pod.gang or pod.constraints.terms for pod in pods) and trial.has_room_for(pods):
                self.groups.remove(group)
                for pod in pods:
                    trial.take(pod, self._nodes.index.get(pod.node or "", UNKNOWN))

    def _under(self, bound: NamedBound, needed: int, pods: PodSetRequest, trial: FreeCapacity) -> bool:
        """Chooses victims, among the pods that a maximum counts, until `needed` fits under it. False if it cannot."""
        left = trial.maximums.left(bound)
        if needed <= left:
            return True
        nodes, usable = self._nodes, trial.allowed(pods, by_affinity=False)
        running = (pod for pod in self._pods_of(nodes.state.under(bound)) if nodes.part_of(bound, [pod]))

        def preference(pod: Pod) -> tuple[bool, tuple[int, float]]:
            return not (pod.node in nodes.index and usable[nodes.index[pod.node]]), expendability(pod)

        allowed = (pod for pod in sorted(running, key=preference) if self._policy.cause([pod], self.gone) is not None)
        candidates = list(islice(allowed, _MOST_UNDER_A_MAXIMUM + pods.count))
        # Running pods may exceed the maximum, as after it was lowered. They must come down to it first.
        excess = max(-self._policy.decision.free.maximums.left(bound) - nodes.part_of(bound, self.gone), 0)
        lacking = {bound.resource: needed - max(left, 0) + excess}
        if not (groups := self._choose(lacking, candidates, [], Cause.OWN_LOWER_PRIORITY)):
            return False
        # Do not charge this entry for room that others have reserved and still wait for.
        trial.maximums.keep({bound: min(left + excess, 0)})
        self._accept(groups, trial)
        return True

    def _choose(self, lacking: Amounts, running: Iterable[Pod], forced: list[Pod], worst: Cause) -> Groups | None:
        """Chooses victims that free what is `lacking`.

        It first tries pods that take no others with them, and among those it tries the `IN_THE_WAY` ones last.
        """
        policy, gone = self._policy, self.gone
        causes = {pod.uid: (cause, pod) for pod in running if (cause := policy.cause([pod], gone)) is not None}
        ranked = sorted(
            causes.values(),
            key=lambda e: (max(e[0], Cause.OWN_LOWER_PRIORITY), e[1].priority, e[0], *expendability(e[1]), e[1].name),
        )
        candidates = [pod for cause, pod in ranked if cause <= worst and pod not in forced]
        for pod in forced:
            lacking = {
                r: left for r, amount in lacking.items() if (left := amount - dict(pod.shape.request).get(r, 0)) > 0
            }

        def allows(chosen: list[Pod], alone: bool, worst: Cause) -> bool:
            groups = policy.evictions([*forced, *chosen], gone)
            return groups is not None and all(
                group[0].cause <= worst and (len(group) == 1 or not alone) for group in groups
            )

        tries = dict.fromkeys([(True, min(worst, Cause.HAD_ITS_TURN)), (True, worst), (False, worst)])
        for alone, cause in tries if _could_free(lacking, candidates) else ():
            chosen = fewest(lacking, candidates, partial(allows, alone=alone, worst=cause))
            if chosen is not None and allows(chosen, alone, cause):
                return policy.evictions([*forced, *chosen], gone)
        return None

    def _accept(self, groups: Groups, trial: FreeCapacity) -> None:
        victims = [eviction.victim for eviction in chain(*groups)]
        self.groups += groups
        self.gone = self.gone.plus(victims)
        trial.release(victims)

    def _cost(self, groups: Groups, node: int, trial: FreeCapacity) -> _Cost:
        nodes, policy = self._nodes, self._policy
        size, minimum, lost = nodes.plan.demand.capacity.sum(axis=0).clip(min=1), policy.queued.minimum, 0.0
        for each in chain(*groups):
            age = policy.now - (each.victim.started or policy.now) + durations.EVICTION.restart_cost
            lost += age * (nodes.request(each.victim.shape) / size).max() * _TIMES_COUNTED.get(each.cause, 4)
        return _Cost(
            any(len(group) > 1 for group in groups),
            minimum is not None and not minimum.pools[nodes.pool[node]],
            bool((trial.amounts[:, node] < 0).any()),
            max(each.victim.priority for each in chain(*groups)),
            lost,
        )

    def _in_order(self, pods: PodSetRequest, among: Indexes, trial: FreeCapacity) -> Iterator[int]:
        """The order in which to search nodes for victims.

        Nodes with lower-priority pods of the entry's own tenant come first, then those that lack the least. Ties rotate
        over time, so that every node is searched eventually.
        """
        nodes, policy, entry = self._nodes, self._policy, self._policy.queued.entry
        lower = (pod for pod in self._pods_of([entry.tenant] * policy.preempts) if pod.priority < pods.key.priority)
        own = nodes.mask([pod.node or "" for pod in lower])
        among = np.roll(among, -int(policy.now) * NODES_COMPARED)
        asked = pods.request > 0
        lack = (
            np.maximum(pods.request[asked, None] - trial.amounts[asked][:, among], 0) / pods.request[asked, None]
        ).sum(axis=0)
        yield from among[np.lexsort((lack.round(1), ~own[among]))].tolist()

    def _pods_of(self, tenants: Iterable[str]) -> Iterator[Pod]:
        state = self._nodes.state
        return (pod for tenant in tenants for pod in state.totals(tenant).pods.values() if pod.node)


def _could_free(lacking: Amounts, pods: Sequence[Pod]) -> bool:
    requests = [dict(pod.shape.request) for pod in pods]
    return all(sum(each.get(resource, 0) for each in requests) >= amount for resource, amount in lacking.items())


def fewest(lacking: Amounts, candidates: Sequence[Pod], allowed: Callable[[list[Pod]], bool]) -> list[Pod] | None:
    """The fewest candidates that free what is lacking, and among as few, the earliest. None if there is no way.

    The count is the least possible when one resource is lacking, and a greedy estimate otherwise.
    """
    frees = {pod.uid: dict(pod.shape.request) for pod in candidates}

    def left(pods: Iterable[Pod]) -> float:
        freed = [frees[pod.uid] for pod in pods]
        return sum(max(0, amount - sum(each.get(r, 0) for each in freed)) / amount for r, amount in lacking.items())

    chosen: list[Pod] = []
    others = list(candidates)
    while (remaining := left(chosen)) > 0:
        # Pods of one tenant, gang and shape are interchangeable, so only the earliest of each is tried.
        kinds = {(pod.user or pod.namespace, pod.gang, pod.shape): pod for pod in reversed(others)}.values()
        useful = [pod for pod in kinds if left([*chosen, pod]) < remaining and allowed([*chosen, pod])]
        if not useful:
            return None
        best = min(useful, key=lambda pod: (left([*chosen, pod]), others.index(pod)))
        chosen.append(best)
        others.remove(best)

    for pod in reversed(chosen.copy()):
        rest = [other for other in chosen if other is not pod]
        if left(rest) == 0:
            chosen = rest
            continue
        for earlier in candidates[: candidates.index(pod)]:
            if earlier not in chosen and left([*rest, earlier]) == 0 and allowed([*rest, earlier]):
                chosen = [*rest, earlier]
                break
    return chosen


def expendability(pod: Pod) -> tuple[int, float]:
    """Sorts the lowest priority first, and of those the youngest."""
    return pod.priority, -(pod.started or pod.created)
