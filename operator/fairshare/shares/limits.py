"""How the minimums and maximums came out in a plan, and which pods count towards each."""

import math
from collections.abc import Iterator

import numpy as np
from msgspec import Struct

from fairshare.allocation import Solution
from fairshare.cluster.matching.node_filters import holds
from fairshare.cluster.named_bounds import NamedBound, Side
from fairshare.cluster.pools.demand import Demand, Mask
from fairshare.cluster.pools.team_pools import workloads_under
from fairshare.cluster.records import Placement, Request, Requirement
from fairshare.cluster.snapshot import Complaint
from fairshare.cluster.state import ClusterState

_ALMOST = 1e-3  # of a pod


class LimitOutcome(Struct, frozen=True):
    amount: float  # the amount in force, which is less than was set if a minimum shrank
    binds: bool = False
    shrunk: bool = False


def outcomes_of(demand: Demand, solution: Solution) -> dict[NamedBound, LimitOutcome]:
    outcomes = {bound: LimitOutcome(bound.amount) for bound in demand.bounds}
    for index, bound in enumerate(demand.bounds_in_problem()):
        if bound.side == "maximum":
            outcomes[bound] = LimitOutcome(bound.amount, bool(solution.binding[index] > 0))
        else:
            granted = float(solution.granted[index])
            outcomes[bound] = LimitOutcome(granted, bool(solution.binding[index] < 0), bool(solution.shrunk[index]))
    for bound, pools in demand.owned.items():
        assert demand.on_owned is not None
        pods = float(workloads_under(demand.tree, bound.owner, demand.owner) @ demand.on_owned @ pools)
        outcomes[bound] = LimitOutcome(math.floor(pods + _ALMOST), binds=pods > _ALMOST)
    return outcomes


def complaints_about(demand: Demand, outcomes: dict[NamedBound, LimitOutcome]) -> Iterator[Complaint]:
    """Complaints about unused or shrunk limits. They have no changing numbers, or each plan would cause a new Event."""
    for bound, outcome in outcomes.items() if demand.pools else ():
        kind, name = bound.owner.kind, bound.owner.name
        if bound.owned and (lost := demand.selected[bound.selector] & ~demand.owned[bound]).any():
            rival = next(b for b, pools in demand.owned.items() if pools @ lost and b.owner != bound.owner)
            message = f"its {bound} leaves out the nodes that the older {rival.owner} owns."
            yield Complaint(kind, name, "OwnedByAnother", message)
        elif not capacity_under(demand, bound):
            yield Complaint(kind, name, "LimitUnused", f"its {bound} names what no node offers now.")
        elif outcome.shrunk:
            message = f"its {bound} cannot be met beside the other limits, so the minimums shrink in proportion."
            yield Complaint(kind, name, "MinimumShrunk", message)
    # An idle team's minimum never shrinks, so a mistyped amount would keep every node idle unnoticed.
    for bound in (each.bound for each in demand.kept if not (each.lend or each.bound.owned)):
        if 0 < capacity_under(demand, bound) < bound.amount:
            message = f"its {bound} is not lent, and is more than the nodes offer, so other teams get none of that."
            yield Complaint(bound.owner.kind, bound.owner.name, "MinimumShrunk", message)


def pools_under(demand: Demand, bound: NamedBound) -> Mask:
    """[pools] where a bound counts. If its selector is newer than the plan, any pool with a matching node does."""
    if bound in demand.owned:
        return demand.owned[bound]
    if bound.selector not in demand.selected:
        counts = [any(bound.counts_on(info.node) for info in pool.node_infos) for pool in demand.pools]
        return np.array(counts, dtype=bool)
    return demand.selected[bound.selector]


def capacity_under(demand: Demand, bound: NamedBound) -> float:
    if bound.resource not in demand.resources:
        return 0.0
    return float(demand.capacity[:, demand.resources.index(bound.resource)] @ pools_under(demand, bound))


def use_of(bound: NamedBound, state: ClusterState, demand: Demand) -> int:
    """What the placed pods under a bound ask for. Those on a node that the plan lacks count, to be safe."""
    outside = {demand.pools[index].name for index in np.flatnonzero(~pools_under(demand, bound)).tolist()}
    totals = map(state.totals, state.under(bound))
    by_pool = (item for each in totals for item in each.usage.get(bound.resource, {}).items())
    return sum(amount for pool, amount in by_pool if pool not in outside)


def waiting_to_bypass(bound: NamedBound, state: ClusterState) -> int:
    """What the pods under a bound that wait for another scheduler request.

    They already count towards a maximum, because nothing can stop them from starting later.
    """
    totals = map(state.totals, state.under(bound))
    waiting = (item for each in totals for item in each.bypassing.items() if may_count(bound, item[0].placement))
    return sum(dict(shape.request).get(bound.resource, 0) * pods for shape, pods in waiting)


def bounds_on(
    namespace: str, request: Request, side: Side, state: ClusterState, user: str = ""
) -> list[tuple[NamedBound, int]]:
    """The minimums or maximums that a request counts towards, each with the amount."""
    bounds = state.membership.of(namespace).bounds
    if not (bounds := state.user_maximums(user) + bounds if user else bounds):
        return []
    asked = dict(request)
    return [(bound, asked[bound.resource]) for bound in bounds if bound.side == side and bound.resource in asked]


def has_a_maximum(namespace: str, state: ClusterState) -> bool:
    """Whether a maximum applies to the namespace, to a team above it, or to each of its users."""
    rule = state.user_rules.get(namespace)
    return bool(rule and rule.maximums) or any(each.side == "maximum" for each in state.membership.of(namespace).bounds)


def may_count(bound: NamedBound, placement: Placement) -> bool:
    """False if the pod's own constraints rule out every node where the bound counts, even one that is yet to come."""
    labels = dict(bound.selector)
    if any(labels.get(key, value) != value for key, value in placement.selector):
        return False
    open_to = (all(holds(each, labels[each.key]) for each in term if each.key in labels) for term in placement.terms)
    return not placement.terms or any(open_to)


def must_count(bound: NamedBound, placement: Placement) -> bool:
    """Whether the pod's own constraints keep it to the nodes where the bound counts."""

    def is_required(key: str, value: str) -> bool:
        only = Requirement(key, "In", (value,))
        return (key, value) in placement.selector or bool(placement.terms and all(only in t for t in placement.terms))

    return all(is_required(*label) for label in bound.selector)
