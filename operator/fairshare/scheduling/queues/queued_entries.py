"""How much of its tenant's share is left for each entry in one cycle, where reservations count as running pods."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.pods.pod_sets import PodSetKey
from fairshare.cluster.pools.demand import Floats, Mask
from fairshare.cluster.records import Shape
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.queues.entry import Entry, EntryKey
from fairshare.scheduling.reservation import Held
from fairshare.shares.limits import bounds_on, use_of
from fairshare.shares.plan import SLACK


@dataclass(frozen=True, slots=True)
class Minimum:
    """The unmet minimums that an entry would count towards."""

    met_at: float  # the value of `QueuedEntry.own` at which they are all met
    pools: Mask  # where they count
    bounds: frozenset[NamedBound]


@dataclass(slots=True, eq=False)
class QueuedEntry:
    entry: Entry
    waiting: int  # how many of the entry's copies have no reservation yet
    own: float  # `own` and `wider` are how much of the share is in use, as `Entitlement.spent` returns them
    wider: float
    planned: Floats  # [pools]
    unmet: float  # the sum of `planned`
    minimum: Minimum | None = None
    user: "QueuedEntry | None" = None  # how much of its user's share is left for it
    # The remaining fields are filled in from the history, and by the cycle.
    held: Sequence[Held] = ()  # its reservations of the last cycle that this one has yet to renew
    deficit: float = 0.0  # for how many seconds its tenant is owed the running of such an entry
    # The deficit is large enough to reserve room for an entry that is only partly within the share.
    has_turn: bool = False
    started: bool = False  # some members of its gang have nodes
    may_borrow: bool = False  # its start lets other pods end, and its tenant has no such pod beyond its share yet
    yields: bool = False  # an older gang of its tenant needs the share
    off_plan: bool = False  # its only room is in a pool that the plan gives to others
    closed: bool = False  # this cycle will not try it again

    @property
    def used(self) -> float:
        return max(self.own, self.wider)

    @property
    def left(self) -> float:
        """How many more such entries are within the share."""
        return self.entry.entitlement.left(self.own, self.wider, self.unmet) / self.entry.size

    @property
    def part(self) -> float:
        """The fraction of the tenant's share that is in use, over all the pools that its pods compete in."""
        entitlement = self.entry.entitlement
        return 1 - (entitlement.share - self.wider) / max(entitlement.wider_share, SLACK)

    @property
    def within_share(self) -> bool:
        return self.left > 1 - SLACK

    @property
    def shut_out(self) -> bool:
        """Whether the entry is only partly within the share, and its tenant runs less than the entry requests."""
        running = self.part * self.entry.entitlement.wider_share
        return SLACK < self.left < 1 - SLACK and running < self.entry.size - SLACK

    @property
    def below_minimum(self) -> bool:
        return self.minimum is not None and self.own < self.minimum.met_at - SLACK

    @property
    def claims_minimum(self) -> bool:
        """Whether the plan has a place for it where an unmet minimum counts."""
        if not (self.minimum and self.below_minimum):
            return False
        return bool(np.maximum(self.planned, 0) @ self.minimum.pools > self.entry.size - 1 + SLACK)

    @property
    def due(self) -> bool:
        """Whether the entry is owed room: it is within the share, or the plan places it under an unmet minimum.

        A minimum on particular nodes is owed there even when the tenant's whole share already runs on other nodes.
        """
        return not self.yields and (self.within_share or self.claims_minimum)

    @property
    def due_to_user(self) -> bool:
        """Whether the namespace's other users owe it room: it is within its user's share, or it is that user's turn."""
        user = self.user
        return user is not None and not self.yields and (user.within_share or (user.shut_out and user.has_turn))

    @property
    def lent(self) -> bool:
        return self.may_borrow and not self.within_share


class QueuedEntries:
    """Keeps each entry's `QueuedEntry` up to date during a cycle. `fill_in` fills in its fields from the history."""

    def __init__(self, nodes: NodeTable, fill_in: Callable[[QueuedEntry], None]) -> None:
        self._nodes, self._fill_in = nodes, fill_in
        self._queued: dict[str, dict[EntryKey, QueuedEntry]] = defaultdict(dict)  # by tenant
        self._counted: dict[str, list[tuple[Shape, Floats, int, int]]] = defaultdict(list)
        self._uses: dict[NamedBound, int] = {}
        self._team_use: dict[str, Floats] = {}  # by resource: [teams and tenants]

    def of(self, entry: Entry) -> QueuedEntry:
        """The entry's `QueuedEntry`. It is built on first use, since most entries take no part in most cycles."""
        if (queued := self._queued[entry.tenant].get(entry.key)) is None:
            queued = self._new(entry)
            queued.minimum = self._minimum_of(entry) if self._nodes.plan.limits else None
            queued.user = self._new(entry.of_user) if entry.of_user else None
            self._fill_in(queued)
        return queued

    def _new(self, entry: Entry) -> QueuedEntry:
        queued = QueuedEntry(entry, entry.count, *entry.spent, entry.planned, float(entry.planned.sum()))
        for counted in self._counted.get(entry.tenant, ()):
            self._add(queued, *counted)
        self._queued[entry.tenant][entry.key] = queued
        return queued

    def reserved(self, entry: Entry, *, lent: bool) -> None:
        """Records a reservation. A tenant may borrow beyond its share for only one entry per resource at a time."""
        self.of(entry).waiting -= 1
        for other in self._queued[entry.tenant].values() if lent else ():
            other.may_borrow &= other.entry.entitlement.resource != entry.entitlement.resource

    def count(self, key: PodSetKey, request: Floats, pool: int, pods: int) -> None:
        """Counts assumed or reserved pods in a pool against the share of their user, namespace and teams."""
        for tenant in filter(None, (key.namespace, key.user)):
            self._counted[tenant].append((key.shape, request, pool, pods))
            for queued in self._queued[tenant].values():
                self._add(queued, key.shape, request, pool, pods)
        for resource, use in self._team_use.items():
            use[self._teams_of(key.namespace)] += pods * request[self._nodes.resources.index(resource)]

    def above_minimum(self, bound: NamedBound) -> float:
        plan = self._nodes.plan
        if bound not in self._uses:
            self._uses[bound] = use_of(bound, self._nodes.state, plan.demand)
        return self._uses[bound] - (plan.limits[bound].amount if bound in plan.limits else 0)

    def team_parts(self, entry: Entry) -> list[float]:
        """The fraction of its share that each of the tenant's teams uses, top team first, counting half the entry."""
        if not (teams := self._teams_of(entry.tenant)):
            return []
        resource = entry.entitlement.resource
        column = self._nodes.resources.index(resource)
        if resource not in self._team_use:
            names = [tenant.name for tenant in self._nodes.plan.demand.tenants]
            running = (sum(self._nodes.state.totals(name).usage.get(resource, {}).values()) for name in names)
            counted = (sum(each[1][column] * each[3] for each in self._counted.get(name, ())) for name in names)
            use = np.fromiter(running, float) + np.fromiter(counted, float)
            self._team_use[resource] = self._nodes.plan.demand.tree.summed(use)
        parts = (self._team_use[resource][teams] + entry.amount / 2) / np.maximum(self._team_share[teams, column], 1e-9)
        return list(parts.tolist())

    @cached_property
    def _team_share(self) -> Floats:
        return self._nodes.plan.demand.tree.summed(self._nodes.plan.total_share)

    def _teams_of(self, tenant: str) -> list[int]:
        tree = self._nodes.plan.demand.tree
        index = self._nodes.plan.tenant_index.get(tenant) if tree.teams else None
        return [] if index is None else tree.above(tree.teams + index)[::-1]

    def _add(self, queued: QueuedEntry, shape: Shape, request: Floats, pool: int, pods: int) -> None:
        heaviest, name = queued.entry.pod_sets[0], self._nodes.pool_names[pool]
        entitlement = heaviest.entitlement
        if name not in entitlement.wider_pools:
            return
        worth = pods * float(request[self._nodes.resources.index(entitlement.resource)]) / entitlement.amount
        queued.wider += worth
        queued.own += worth * (name in entitlement.pools)
        if shape == heaviest.key.shape:
            queued.planned = queued.planned.copy()
            queued.planned[pool] -= worth
            queued.unmet -= worth

    def _minimum_of(self, entry: Entry) -> Minimum | None:
        nodes = self._nodes
        short = {
            bound: pods
            for bound, amount in bounds_on(entry.tenant, entry.pod_sets[0].key.shape.request, "minimum", nodes.state)
            if nodes.pools_under(bound) @ entry.pools
            and (pods := math.ceil(-self.above_minimum(bound) / amount - SLACK)) > 0
        }
        if not short:
            return None
        pools = np.logical_or.reduce([nodes.pools_under(bound) for bound in short])
        return Minimum(entry.spent[0] + max(short.values()), pools & entry.pools, frozenset(short))
