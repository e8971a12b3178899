"""A bid: a line, measured against its namespace's share."""

import math
from operator import itemgetter

import numpy as np
from msgspec import Struct

from fairshare.cluster.bounds import Bound
from fairshare.cluster.demand import Floats, Mask
from fairshare.cluster.gang_status import GangStatus
from fairshare.cluster.gangs import GangId
from fairshare.cluster.pod_sets import PodSet, PodSetKey
from fairshare.cluster.records import Pod
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.shares.entitlement import Entitlement
from fairshare.shares.plan import SLACK

# A level orders a bid among the others: the lower, the sooner.
#   below 0           its next pod is due, and goes towards a minimum that is not met
#   below 1           its next pod is within the share: the part of that in use; a tenth of it for a namespace that
#                     asks for less than it could have, and less still for a large pod, which soon finds no room
#   1                 it is beyond the share, and takes what a team-mate has ceased to ask for
#   1 to BORROWING    only part of the pod is, or its only room is in a pool that the plan gives to others:
#                     by that same part, which what it is owed lowers
#   from BORROWING    none of it is
BORROWING = 1.001
_WHOLE_SHARE_SECONDS = 600.0  # owed, which lower a level as much as running nothing does


class Party(Struct, frozen=True):
    """A gang that has yet to start, as one entry in line."""

    id: GangId
    status: GangStatus
    lead: PodSetKey  # the line that weighs most, whose bid speaks for all


class Guarantee(Struct, frozen=True):
    """The minimums that are not met, of those that a line's pods can go towards."""

    until: float  # they are met when the bid's `own` is this
    pools: Mask  # where they count
    bounds: frozenset[Bound]


class Bid(Struct):
    """A deal works on copies, in which seats count as running pods."""

    line: PodSet
    key: PodSetKey
    first: Pod
    waiting: int  # pods without a seat
    entitlement: Entitlement
    request: Floats  # [resources]
    pools: Mask  # that it may use
    nodes: Mask | None  # if it may use only some in those pools
    planned: Floats  # [pools] how many more of these pods the plan puts there
    own: float  # pods' worth of the share that is spent, as `Entitlement.spent` has it
    wider: float
    unmet: float  # the sum of `planned`
    large: bool  # it needs half a node or more, where smaller pods run
    frees_room: bool  # its start lets pods of its namespace end: a rollout's surge, or a driver's executor
    may_borrow: bool = False  # so it is lent a seat, unless its namespace still has the last one
    owed: float = 0.0  # as `Past` has it
    off_plan: bool = False
    guarantee: Guarantee | None = None
    inherited: int = 0  # pods beyond its share that its team has share for
    party: Party | None = None
    size: float = 1.0  # of its next entry, in such pods: for a gang's lead, the whole gang
    mends: bool = False  # it replaces members of a running gang
    behind: bool = False  # an older gang of its namespace needs the share
    gathering: bool = False  # its gang has seats on room that is not free yet

    @property
    def used(self) -> float:
        return max(self.own, self.wider)

    @property
    def left(self) -> float:
        """How many more entries are within the share."""
        return self.entitlement.left(self.own, self.wider, self.unmet) / self.size

    @property
    def planned_request(self) -> Floats:
        """[resources] a claim with `All` or `firstAvailable` may be planned for more than its least."""
        return np.maximum(self.request, self.entitlement.request)

    @property
    def leads(self) -> bool:
        return self.party is not None and self.party.lead == self.key

    @property
    def within_share(self) -> bool:
        return self.left > 1 - SLACK

    @property
    def part(self) -> float:
        """Of the namespace's share that is in use, over all pools that its pods compete in."""
        return 1 - (self.entitlement.share - self.wider) / max(self.entitlement.wider_share, SLACK)

    @property
    def shut_out(self) -> bool:
        """Whether its pod is partly within a share of which the namespace runs less than that pod."""
        return SLACK < self.left < 1 - SLACK and self.part * self.entitlement.wider_share < 1 - SLACK

    @property
    def below_minimum(self) -> bool:
        return self.guarantee is not None and self.own < self.guarantee.until - SLACK

    @property
    def claims_minimum(self) -> bool:
        """Whether the plan has a place for its next entry where an unmet minimum counts."""
        if not (self.guarantee and self.below_minimum):
            return False
        return bool(np.maximum(self.planned, 0) @ self.guarantee.pools > self.size - 1 + SLACK)

    @property
    def due(self) -> bool:
        """A minimum on some nodes is still due there when the whole share runs on others."""
        return self.within_share or self.claims_minimum

    @property
    def due_pools(self) -> Mask:
        """[pools] where room may be kept or made for it."""
        only_by_minimum = self.claims_minimum and not self.within_share
        return self.pools & self.guarantee.pools if self.guarantee and only_by_minimum else self.pools

    @property
    def lent(self) -> bool:
        return self.may_borrow and not self.within_share

    @property
    def level(self) -> float:
        share, left = self.entitlement.share, self.left
        if self.gathering or self.behind:
            return max(self.part, BORROWING) if self.behind else 0.0
        if self.due and not self.off_plan:
            if self.below_minimum:
                return min(self.part - 1, -SLACK)
            return self.part * (1e-3 if self.large or self.mends else 0.1 if self.entitlement.assured else 1)
        if self.lent:  # it gives the room back as soon as it has it
            return 0.0
        if self.inherited and left + self.inherited > 1 - SLACK:
            return 1.0
        if left > SLACK:
            owed = (self.owed + min(left, 1)) / _WHOLE_SHARE_SECONDS
            return 1 + (BORROWING - 1) * (0.5 + math.atan(self.part - owed) / math.pi)
        return max((share + (0.5 - left) * self.size) / max(share, 1e-9), BORROWING)

    def count(self, key: PodSetKey, request: Floats, pool: int, room: NodeTable, pods: int) -> None:
        """Pods of its namespace, from the line `key`, come to have room in a pool."""
        entitlement, name = self.entitlement, room.pool_names[pool]
        column = room.resources.index(entitlement.resource)
        if name in entitlement.wider_pools:
            worth = pods * float(request[column]) / entitlement.amount
            self.wider += worth
            self.own += worth * (name in entitlement.pools)
        if key.shape == self.key.shape:
            self.planned = self.planned.copy()
            worth = pods * float(request[column] / self.planned_request[column])  # a claim's size goes by its node
            self.planned[pool] -= worth
            self.unmet -= worth


def bid_of(line: PodSet, first: Pod, room: NodeTable) -> Bid:
    key, totals = line.key, room.state.totals(first.namespace)
    entitlement = room.entitlement(key.namespace, key.shape)
    tally = totals.tallies.get(totals.merger.workload_of(key.shape) or key.shape)
    planned = entitlement.planned
    if tally and tally.running:
        planned = planned - np.array([tally.running.get(pool, 0) for pool in room.pool_names])
    nodes = room.allowed(key.shape.placement) if entitlement.approximate else None
    frees_room = key.ties.child or totals.is_surge(first.owner_kind, first.owner_name)
    gang = room.state.gangs.of(first)
    if mends := gang is not None and gang.status.phase == "Mending":
        assert gang
        nodes = within_domain(gang.status, room, nodes)
    request, spent = room.request(key.shape), entitlement.spent(totals)
    return Bid(
        line,
        key,
        first,
        len(line),
        entitlement,
        request,
        entitlement.eligible,
        nodes,
        planned,
        *spent,
        float(planned.sum()),
        room.is_large(request, entitlement.eligible),
        frees_room or mends,
        mends=mends,
    )


def within_domain(status: GangStatus, room: NodeTable, nodes: Mask | None = None) -> Mask | None:
    """Of those nodes, the ones in the rack or zone where the gang runs."""
    if not status.topology or (node := room.index.get(status.node or "")) is None:
        return nodes
    domains = room.domains(status.topology)
    near: Mask = (domains == domains[node]) | (not domains[node])
    return near if nodes is None else near & nodes


def next_of(bids: list[Bid]) -> Bid:
    """Whose turn it is in one namespace, given its open bids by priority and age.

    Lines that spend the same share go by priority. Of those within it, the one with least choice is first.
    """
    if len(bids) == 1:
        return bids[0]
    if mending := next((bid for bid in bids if bid.mends), None):
        return mending
    higher: dict[str, int] = {}  # resource -> the pools, as bits, of lines with a higher priority
    seen: dict[str, int] = {}
    contenders, priority = [], None
    for bid in bids:
        if bid.key.priority != priority:
            higher, priority = dict(seen), bid.key.priority
        resource, pools = bid.entitlement.resource, int.from_bytes(bid.pools.tobytes())
        if bid.lent or not pools & higher.get(resource, 0):
            contenders.append((bid.level, pools, bid))
        seen[resource] = seen.get(resource, 0) | pools
    lowest, pools, first = min(contenders, key=itemgetter(0))
    if not pools or lowest >= 1 or first.lent or first.large:
        return first
    resource = first.entitlement.resource
    alike = (
        each for each in contenders if each[0] < 1 and each[1] & pools and each[2].entitlement.resource == resource
    )
    return min(alike, key=lambda each: each[1].bit_count())[2]
