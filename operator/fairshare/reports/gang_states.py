"""The state of a namespace's gangs, as the plan knows it."""

from collections import Counter
from collections.abc import Iterator
from typing import Literal

from msgspec import Struct

from fairshare.cluster.records import GangKind
from fairshare.cluster.snapshot import HeldGangs, Tenant
from fairshare.shares.plan import Plan

GangStateName = Literal["Incomplete", "TooLarge", "Waiting", "Starting"]


class GangState(Struct, frozen=True):
    name: str  # the name of one of the gangs
    gangs: int  # how many gangs are in this same state
    state: GangStateName
    message: str


def why_stuck(phase: str, lack: str, kind: GangKind, plan: Plan) -> str:
    """What keeps a gang out of its queue, if anything does."""
    if lack:
        return f"is {'partly started' if phase == 'Starting' else 'incomplete'}: {lack}"
    why = plan.demand.unfit.get(kind)
    return f"can never fit: it {why}" if why and phase != "Starting" else ""


def gang_state(held: HeldGangs, plan: Plan) -> GangState:
    members, text = sum(pods for _, pods in held.kind[0]), why_stuck(held.phase, held.lack, held.kind, plan)
    state: GangStateName
    if held.phase == "Starting":
        state, text = "Starting", text or f"is partly started: {members} more must start"
    elif text:
        state = "Incomplete" if held.lack else "TooLarge"
    else:
        state, text = "Waiting", f"waits for room for all its {members} members"
    return GangState(held.name, held.count, state, f"{gangs_named(held.name, held.count)} {text}")


def gangs_named(name: str, count: int) -> str:
    return f"gang {name}" + f" (like {count - 1} more)" * (count > 1)


def gang_states(tenant: Tenant, plan: Plan) -> Iterator[GangState]:
    return (gang_state(held, plan) for held in tenant.gangs)


def gang_counts(tenant: Tenant, plan: Plan) -> dict[str, int]:
    counts = Counter({"Running": tenant.started_gangs})
    for each in gang_states(tenant, plan):
        counts[each.state] += each.gangs
    return dict(+counts)


def smallest_gang(tenant: Tenant, plan: Plan) -> int | None:
    """The size of the tenant's smallest gang that waits for room. None if there is none, or a single pod waits too."""
    singles = sum(each.waiting for each in tenant.workloads) - sum(n for held in tenant.gangs for _, n in held.waiting)
    sizes = [sum(n for _, n in held.kind[0]) for held in tenant.gangs if gang_state(held, plan).state == "Waiting"]
    return None if singles > 0 else min(sizes, default=None)
