"""The room that is kept for teams, on named nodes, and how much of it each other pod must leave free.

Like a reservation's, its nodes are chosen again in each cycle. The team's own pods may use it, and so may any pod that
must end before the team needs it. Nodes that a team owns are kept only from pods that it could not take them back from,
unless it does not lend them at all.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from fairshare.cluster.named_bounds import Kept, NamedBound
from fairshare.cluster.pools.demand import Floats, Mask
from fairshare.cluster.pools.team_pools import per_unit
from fairshare.cluster.records import Pod
from fairshare.scheduling.placement.nodes import Indexes, NodeTable, covers
from fairshare.scheduling.placement.timeline import Timeline
from fairshare.scheduling.preemption.eviction import CRITICAL_PRIORITY

# How long before its `from` a minimum keeps off pods whose limit is too long, and pods with no limit. It is also the
# longest that its room can stand idle for want of shorter pods.
AHEAD_OF_LIMITS = 7 * 86400.0
AHEAD_OF_NO_LIMIT = 86400.0
_ROUNDING = 1e-9

Assumed = Sequence[tuple[Pod, int]]  # pods that the watch does not show yet, each with its node
KeptOn = Mapping[Kept, Mapping[str, float]]  # how much of each is kept on which nodes


@dataclass(frozen=True, slots=True, eq=False)
class _Hold:
    kept: Kept
    members: frozenset[str]  # the team's namespaces
    nodes: Indexes
    amounts: Floats  # [resources, its nodes]
    ending: Floats  # [resources, its nodes] what pods there will have given back by `kept.start`
    gathering: Mask | None  # [nodes] if too little is free: all those where the next room to come free is kept


class KeptRoom:
    def __init__(
        self, nodes: NodeTable, timeline: Timeline, free: Floats, assumed: Assumed, unseen: Floats, staying: KeptOn
    ) -> None:
        """free[resources, nodes] is beside the `assumed` pods. `unseen` of it is of pods that the watch still shows.

        Room is kept where `staying` says, as far as it is free there.
        """
        self._nodes, self._timeline, self._staying = nodes, timeline, staying
        self.on_nodes: dict[Kept, dict[str, float]] = {}  # when the cycle began
        self._holds: list[_Hold] = []
        self.unused: dict[Kept, float] = {}  # how much of each its team had not taken when the cycle began
        self._withheld: dict[tuple[tuple[int, ...], tuple[NamedBound, ...]], Floats] = {}  # by what applies
        self._owned = {bound: pools for bound, pools in nodes.plan.demand.owned.items() if pools.any()}
        self._not_lent: dict[tuple[str, bool], tuple[NamedBound, ...]] = {}
        self._members: dict[str, set[str]] = defaultdict(set)
        for namespace, member in nodes.state.membership.members.items():
            for team in member.teams:
                self._members[team].add(namespace)
        for kept, pools in nodes.plan.demand.kept.items():
            if len(pools) and kept.start - AHEAD_OF_LIMITS <= timeline.now < kept.released:
                self._hold(kept, pools, free, assumed, unseen)
        self._held_nodes = {node for hold in self._holds for node in hold.nodes.tolist()}

    def __bool__(self) -> bool:
        return bool(self._holds or self._owned)

    def copy(self) -> "KeptRoom":
        return copy(self)  # `count` replaces what it changes

    def withheld(self, pod: Pod) -> Floats | None:
        """[resources, nodes] how much of the free capacity the pod must leave; None if it may use it all."""
        against, not_lent = key = self._against(pod), self._not_lent_to(pod)
        if not (against or not_lent):
            return None
        if key not in self._withheld:
            withheld = self._withheld[key] = self._withheld_by(against)
            if not_lent:
                owned = np.any([self._owned[bound] for bound in not_lent], axis=0)[self._nodes.pool]
                withheld[:, owned] = self._nodes.offered[:, owned]
        return self._withheld[key]

    def everything(self) -> Floats:
        """[resources, nodes] at least what is withheld from any pod, on the nodes that are not `closed` to it."""
        amounts = self._sum(self._holds)
        for hold in (each for each in self._holds if each.gathering is not None):
            amounts[self._column(hold.kept), hold.gathering] = np.inf
        return amounts

    def closed(self, pod: Pod) -> Mask | None:
        """[nodes] where the pod would not fit beside the kept room even if every pod ended; None if nowhere."""
        if (withheld := self.withheld(pod)) is None:
            return None
        closed = self._blocks(pod, self._nodes.offered, withheld)
        return closed if closed.any() else None

    def in_the_way(self, pod: Pod, node: int, free: Floats) -> Kept | None:
        """The kept room that the pod would take, on a node that has free[resources]."""
        withheld = self.withheld(pod)
        if withheld is None or not self._blocks(pod, free[:, None], withheld[:, [node]])[0]:
            return None
        if owned := next((each for each in self._not_lent_to(pod) if self._owned[each][self._nodes.pool[node]]), None):
            return Kept(owned, -math.inf)
        holds = [self._holds[index] for index in self._against(pod)]
        there = (each for each in holds if node in each.nodes or (each.gathering is not None and each.gathering[node]))
        return next(there).kept

    def is_for(self, pod: Pod, nodes: Sequence[int]) -> bool:
        """Whether room is kept for the pod's team on one of the nodes."""
        own = (each for each in self._holds if pod.namespace in each.members)
        return any(each.amounts[self._column(each.kept), np.isin(each.nodes, nodes)].any() for each in own)

    def count(self, pod: Pod, node: int, request: Floats, end: float) -> None:
        """Follows a pod that takes request[resources] on a node until `end`. A negative request gives it back."""
        for index, hold in enumerate(self._holds if node in self._held_nodes else ()):
            if (is_short := end <= hold.kept.start) or pod.namespace in hold.members:
                if not (here := hold.nodes == node).any():
                    continue
                if is_short:
                    changed = replace(hold, ending=hold.ending + np.outer(request, here))
                else:
                    changed = replace(hold, amounts=np.maximum(hold.amounts - np.outer(request, here), 0))
                self._holds, self._withheld = [*self._holds[:index], changed, *self._holds[index + 1 :]], {}

    def _against(self, pod: Pod) -> tuple[int, ...]:
        end = self._timeline.end_of(pod)
        horizon = end if end < math.inf else self._timeline.now + AHEAD_OF_NO_LIMIT
        holds = enumerate(self._holds)
        return tuple(index for index, each in holds if horizon > each.kept.start and pod.namespace not in each.members)

    def _not_lent_to(self, pod: Pod) -> tuple[NamedBound, ...]:
        """Other teams' entries of `owns` whose nodes the pod may not borrow."""
        evictable = pod.is_replaced and pod.priority < CRITICAL_PRIORITY and not self._nodes.state.opted_out(pod)
        if (key := (pod.namespace, evictable)) not in self._not_lent:
            others = (each for each in self._owned if pod.namespace not in self._members[each.owner.name])
            self._not_lent[key] = tuple(each for each in others if not (each.lend and evictable))
        return self._not_lent[key]

    def _blocks(self, pod: Pod, free: Floats, withheld: Floats) -> Mask:
        return ~covers(np.where(withheld > 0, free - withheld, np.inf), self._nodes.request(pod.shape))

    def _withheld_by(self, against: tuple[int, ...]) -> Floats:
        holds, withheld = [self._holds[index] for index in against], np.zeros(self._nodes.offered.shape)
        on_node: dict[int, list[tuple[Kept, Floats]]] = defaultdict(list)
        for hold in holds:
            for node, amounts in zip(hold.nodes.tolist(), hold.amounts.T, strict=True):
                on_node[node].append((hold.kept, amounts))
        for hold in holds:
            start = hold.kept.start
            for node, ending in zip(hold.nodes.tolist(), hold.ending.T, strict=True):
                needed = sum(amounts for kept, amounts in on_node[node] if kept.start <= start < kept.until)
                withheld[:, node] = np.maximum(withheld[:, node], needed - ending)
            if hold.gathering is not None:
                # A team must not lose its own room to another that is still gathering.
                own = self._sum(each for each in self._holds if each not in holds).any(axis=0)
                column, nodes = self._column(hold.kept), hold.gathering & ~own
                withheld[column, nodes] = np.maximum(withheld[column, nodes], self._nodes.offered[column, nodes])
        return withheld

    def _hold(self, kept: Kept, pools: Indexes, free: Floats, assumed: Assumed, unseen: Floats) -> None:
        nodes, column, start = self._nodes, self._column(kept), kept.start
        if not (members := frozenset(self._members[kept.bound.owner.name])):
            return
        counts, earlier = nodes.pools_under(kept.bound)[nodes.pool], _in_force(self._holds, start)
        # What another team's pods give back may be kept for that team again.
        keeping = (each.bound.owner.name for each in nodes.plan.demand.kept if each.start <= start < each.until)
        others = frozenset[str]().union(*(self._members[team] for team in keeping)) - members
        ending, used = np.zeros(free.shape), self._use(kept, members) - unseen[column] @ counts
        if start > self._timeline.now:
            ending += nodes.ending_by(start, others)
            used -= (ending - nodes.ending_by(start, others | members))[column] @ counts
        used = max(used, 0)
        for pod, node in assumed:
            if self._timeline.end_of(pod) <= start:
                ending[:, node] += nodes.request(pod.shape) * (pod.namespace not in others)
            elif pod.namespace in members:
                used += nodes.request(pod.shape)[column] * counts[node]
        # Room that is already kept for the team, or for one below it, counts towards this.
        used += self._sum(each for each in earlier if each.members <= members)[column] @ counts
        if (lack := kept.bound.amount - used) <= 0:
            return
        self.unused[kept] = lack

        rank = np.full(len(nodes.pool_names), np.inf)
        rank[pools] = np.arange(len(pools))
        usable = np.isfinite(rank[nodes.pool]) & nodes.open
        usable &= ~nodes.mask([name for name, at in nodes.maintenance.items() if at <= max(start, self._timeline.now)])
        among, taken = np.flatnonzero(usable), self._sum(earlier)
        unit = per_unit(nodes.offered[:, among], nodes.resources, kept.bound.resource)
        room, most = np.maximum(free + ending - taken, 0)[:, among], (nodes.offered - taken)[column, among]
        whole = np.floor(np.where(unit > 0, room / np.maximum(unit, _ROUNDING), np.inf).min(axis=0) + _ROUNDING)
        # First take units that are free with all that belongs to them, then any that are free, then those in use.
        units = np.zeros(len(among))
        if staying := self._staying.get(kept):
            before = np.array([staying.get(name, 0.0) for name in nodes.names[among]])
            limits = [np.minimum(whole, before), whole, np.minimum(room[column], before), room[column], most]
        else:
            limits = [whole, room[column], most]
        for limit in limits:
            units += _fewest_nodes(lack - units.sum(), np.maximum(limit - units, 0), rank[nodes.pool[among]])
        chosen, gathering = units > 0, usable if room[column].sum() < lack else None
        self.on_nodes[kept] = dict(zip(nodes.names[among[chosen]].tolist(), units[chosen].tolist(), strict=True))
        amounts = np.floor((unit * units)[:, chosen] + _ROUNDING)
        self._holds.append(_Hold(kept, members, among[chosen], amounts, ending[:, among[chosen]], gathering))

    def _use(self, kept: Kept, members: Iterable[str]) -> float:
        nodes = self._nodes
        counts = dict(zip(nodes.pool_names, nodes.pools_under(kept.bound).tolist(), strict=True))
        by_pool = (nodes.state.totals(name).usage.get(kept.bound.resource, {}) for name in members)
        return sum(amount for each in by_pool for pool, amount in each.items() if counts.get(pool))

    def _column(self, kept: Kept) -> int:
        return self._nodes.resources.index(kept.bound.resource)

    def _sum(self, holds: Iterable[_Hold]) -> Floats:
        """[resources, nodes]"""
        total = np.zeros(self._nodes.offered.shape)
        for hold in holds:
            total[:, hold.nodes] += hold.amounts
        return total


def _in_force(holds: Iterable[_Hold], time: float) -> list[_Hold]:
    return [each for each in holds if each.kept.start <= time < each.kept.until]


def _fewest_nodes(amount: float, room: Floats, rank: Floats) -> Floats:
    """[nodes] how much of the amount each takes: pool by pool, the roomiest first, and the rest where it fits best.

    So the team's large pods fit in what is kept, and other nodes stay whole.
    """
    order = np.lexsort((-room, rank))
    taken = np.zeros(len(room))
    taken[order] = np.clip(amount - (room[order].cumsum() - room[order]), 0, room[order])
    if taken.any():
        last = order[np.flatnonzero(taken[order])[-1]]
        rest, taken[last] = taken[last], 0
        taken[np.where((taken == 0) & (room >= rest) & (rank == rank[last]), room, np.inf).argmin()] = rest
    return taken
