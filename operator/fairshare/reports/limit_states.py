"""Minimums and maximums, as reports show them."""

from collections.abc import Iterable
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from fairshare.cluster.named_bounds import NamedBound, Side
from fairshare.cluster.objects.accelerators import is_accelerator
from fairshare.cluster.objects.quantity import in_base_units
from fairshare.reports.amounts import as_quantity
from fairshare.shares.limits import pools_under
from fairshare.shares.plan import SLACK, Plan


class LimitState(Struct, frozen=True, rename="camel", omit_defaults=True):
    owner: str  # such as "team vision"
    type: Side | Literal["owns"]
    resource: str
    amount: float  # in cores, bytes or devices
    binds: bool
    node_selector: dict[str, str] = {}
    granted: float | None = None  # set if a minimum cannot be met in full: the part that can
    unlent: float | None = None  # how much of it is never lent

    @property
    def nodes(self) -> str:
        return ",".join(map("=".join, self.node_selector.items()))

    @property
    def quantity(self) -> str:
        amounts = [self.amount] if self.granted is None else [self.amount, self.granted]
        return "->".join(as_quantity(self.resource, amount) for amount in amounts)

    def __str__(self) -> str:
        where = f" on nodes with {self.nodes}" if self.nodes else ""
        return f"{'ownership' if self.type == 'owns' else self.type} of {self.quantity} {self.resource}{where}"


def limit_state(bound: NamedBound, plan: Plan) -> LimitState:
    outcome, resource = plan.limits[bound], bound.resource
    if bound.owned:
        resource, amount = _most_telling(bound, plan)
        unlent = None if bound.lend else amount
        return LimitState(str(bound.owner), "owns", resource, amount, outcome.binds, dict(bound.selector), None, unlent)
    granted = float(f"{in_base_units(resource, outcome.amount):.6g}") if outcome.shrunk else None
    amount = in_base_units(resource, bound.amount)
    kept = (each.bound for each in plan.demand.kept if not each.lend)
    unlent = next((in_base_units(resource, b.amount) for b in kept if replace(b, amount=bound.amount) == bound), None)
    selector = dict(bound.selector)
    return LimitState(str(bound.owner), bound.side, resource, amount, outcome.binds, selector, granted, unlent)


def _most_telling(bound: NamedBound, plan: Plan) -> tuple[str, float]:
    """What owned nodes offer of their first accelerator, or else of CPU."""
    offered = dict(zip(plan.demand.resources, pools_under(plan.demand, bound) @ plan.demand.capacity, strict=True))
    resource = next((name for name, amount in offered.items() if amount and is_accelerator(name)), "cpu")
    return resource, in_base_units(resource, int(offered.get(resource, 0)))


def unmet(minimum: NamedBound, used: float, plan: Plan) -> float:
    """How much of a minimum is asked for but not running."""
    demand, tree = plan.demand, plan.demand.tree
    share, pools = plan.share[:, :, demand.resources.index(minimum.resource)], pools_under(demand, minimum)
    owner = tree.index[minimum.owner]
    asked = tree.summed(share @ pools)[owner] if owner < tree.teams else share[owner - tree.teams] @ pools
    due = min(plan.limits[minimum].amount, float(asked))
    return due - used if used < due * (1 - SLACK) else 0


def limits_of(namespace: str, plan: Plan) -> list[LimitState]:
    """The namespace's own minimums and maximums, and those of its teams that currently affect its share."""
    index = plan.tenant_index[namespace]
    tenant = plan.demand.tenants[index]

    def binds_it(bound: NamedBound) -> bool:
        asks = bound.resource in tenant.running or bound.resource in tenant.waiting
        return plan.limits[bound].binds and asks and (bound.side == "minimum" or bool(plan.unsatisfied[index]))

    return [limit_state(bound, plan) for bound in tenant.bounds if bound.owner.kind == "Namespace" or binds_it(bound)]


def binding(limits: Iterable[LimitState]) -> LimitState | None:
    return next((limit for limit in limits if limit.binds), None)


def effective_weight(plan: Plan, index: int) -> float | None:
    """The weight of the team or namespace at `index` after past use has lowered it. None if it has no past use."""
    tree = plan.demand.tree
    return float(f"{tree.effective[index]:.3g}") if tree.past[index] else None
