"""Why a gang has not started. It runs a cycle as the operator would."""

from fairshare.cluster.gangs import Gang
from fairshare.cluster.quantity import format_rounded
from fairshare.cluster.state import ClusterState
from fairshare.reports.line import with_room
from fairshare.scheduling.entry import entry_of_gang
from fairshare.scheduling.history import History
from fairshare.scheduling.refusal import Reason, refusal_of
from fairshare.scheduling.rules import Rules
from fairshare.scheduling.scheduler import Scheduler
from fairshare.shares.plan import SLACK, Plan

_HOLDS_NOTHING = "Until then it holds no room and claims no share."


def gang_outcome(gang: Gang, state: ClusterState, plan: Plan, now: float) -> tuple[str, str, str]:
    """A reason, the cause as a clause, and what would let it start."""
    status, name = gang.status, f"its gang {gang.id[1]}"
    running = f"{status.bound} of its {status.size} members run already. " if status.bound else ""
    if status.lack:
        mend = f"{running}It can start once enough members exist and could start. {_HOLDS_NOTHING * (not running)}"
        return "Blocked", f"{name} is incomplete: {status.lack}", mend.strip()
    mend = f"It starts when nodes that suit it join, or when you change what it asks for. {_HOLDS_NOTHING}"
    if not status.bound and (why := plan.demand.unfit.get(status.kind)):
        return "NoNode", f"{name} can never fit: it {why}", mend

    decision = Scheduler(state, plan, History(), Rules()).cycle(now)
    entry = decision.entries.get(gang.id) or entry_of_gang(gang, decision.nodes)
    refusal, members = refusal_of(entry, decision), entry.pods
    reservation = next(decision.reservations_of(gang.id), None)
    if refusal is None:
        mend = "If it stays pending, read its members' events: the scheduler may know of other constraints."
        return (
            "Startable",
            f"{name} has room for all {members} members, and the scheduler has not placed them yet",
            running + mend,
        )
    if refusal.reason is Reason.NO_NODE and not status.bound:
        rules = "rules on neighbours, shapes or a maximum"
        return "NoNode", f"{name} does not fit even if every other pod ends, because of its members' {rules}", mend
    if bound := refusal.bound:
        mend = f"{running}It can start when pods under that maximum end, or when it is raised."
        return "AtMaximum", f"{name} needs more than is left of {bound.owner}'s {bound}", mend

    entitlement = entry.entitlement
    needs, used, share = (
        format_rounded(entitlement.resource, pods * entitlement.amount)
        for pods in (entry.size, max(entry.spent), entitlement.share)
    )
    where = f" in one {status.topology}" if status.topology else ""
    cause = f"{name} needs room for {members} members at once{where}"
    cause += f", and {with_room(reservation, decision)} have it" if reservation else ""
    use = f"{running}It needs {needs} {entitlement.resource}, "
    use += f"and namespace {gang.id[0]} uses {used} of its share of {share}."
    if entry.left > 1 - SLACK:
        return "WithinShare", cause, f"{use} So room is gathered for it as other pods end."
    if entry.left > SLACK:
        return "BeyondShare", cause, f"{use} It gets turns, for about {entry.left:.0%} of the time."
    return "BeyondShare", cause, f"{use} It can start when pods of its own namespace end, or when others want less."
