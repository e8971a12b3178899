"""How a namespace's gangs stand, as the plan knows them."""

from collections import Counter
from collections.abc import Iterator
from typing import Literal

from msgspec import Struct

from fairshare.cluster.snapshot import HeldGangs, Tenant
from fairshare.shares.plan import Plan

State = Literal["Incomplete", "TooLarge", "Waiting", "Starting"]


class GangState(Struct, frozen=True):
    name: str  # of one of them
    gangs: int  # that stand alike
    state: State
    message: str


def state_of(held: HeldGangs, plan: Plan) -> GangState:
    members = sum(pods for _, pods in held.kind[0])
    state: State
    if held.phase == "Starting":
        state, text = "Starting", f"is partly started: {held.lack or f'{members} more must start'}"
    elif held.lack:
        state, text = "Incomplete", f"is incomplete: {held.lack}"
    elif why := plan.demand.unfit.get(held.kind):
        state, text = "TooLarge", f"can never fit: it {why}"
    else:
        state, text = "Waiting", f"waits for room for all its {members} members"
    others = f" (like {held.count - 1} more)" if held.count > 1 else ""
    return GangState(held.name, held.count, state, f"gang {held.name}{others} {text}")


def states_of(tenant: Tenant, plan: Plan) -> Iterator[GangState]:
    return (state_of(held, plan) for held in tenant.gangs)


def gang_counts(tenant: Tenant, plan: Plan) -> dict[str, int]:
    counts = Counter({"Running": tenant.started_gangs})
    for each in states_of(tenant, plan):
        counts[each.state] += each.gangs
    return dict(+counts)


def smallest_gang(tenant: Tenant, plan: Plan) -> int | None:
    """The members of its smallest gang that waits for room, unless a single pod waits too."""
    singles = sum(each.waiting for each in tenant.workloads) - sum(n for held in tenant.gangs for _, n in held.waiting)
    sizes = [sum(n for _, n in held.kind[0]) for held in tenant.gangs if state_of(held, plan).state == "Waiting"]
    return None if singles > 0 else min(sizes, default=None)
