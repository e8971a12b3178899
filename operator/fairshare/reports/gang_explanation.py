"""Why a gang has not started. It deals the seats as the operator would."""

from fairshare.cluster.gangs import Gang
from fairshare.cluster.quantity import format_rounded
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.capped import maximum_in_the_way
from fairshare.scheduling.entries import gang_bids
from fairshare.scheduling.gang_deal import could_ever_fit
from fairshare.scheduling.memory import Memory, Rules
from fairshare.scheduling.usher import Usher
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

    usher = Usher(state, plan, Memory(), Rules())
    seats = usher.deal(now)
    seating = seats.gangs.get(gang.id)
    bids = list(gang_bids(gang, usher.room))
    lead, members = next(bid for bid in bids if bid.leads), sum(status.wanted.values())
    if seating and not seating.lacking:
        mend = "If it stays pending, read its members' events: the scheduler may know of other constraints."
        return (
            "Startable",
            f"{name} has room for all {members} members, and the scheduler has not placed them yet",
            running + mend,
        )
    if not (seating or status.bound or could_ever_fit(bids, usher.room)):
        rules = "rules on neighbours, shapes or a maximum"
        return "NoNode", f"{name} does not fit even if every other pod ends, because of its members' {rules}", mend
    unseated = None if seating else seats.bids.get(lead.key)
    if unseated and (bound := maximum_in_the_way(seats, unseated, seats.ceilings.open_pools(unseated))):
        mend = f"{running}It can start when pods under that maximum end, or when it is raised."
        return "AtMaximum", f"{name} needs more than is left of {bound.owner}'s {bound}", mend

    entitlement = lead.entitlement
    needs, used, share = (
        format_rounded(entitlement.resource, pods * entitlement.amount)
        for pods in (lead.size, lead.used, entitlement.share)
    )
    where = f" in one {status.topology}" if status.topology else ""
    cause = f"{name} needs room for {members} members at once{where}"
    cause += f", and {members - seating.lacking} have it" if seating else ""
    use = f"{running}It needs {needs} {entitlement.resource}, "
    use += f"and namespace {gang.id[0]} uses {used} of its share of {share}."
    if lead.within_share:
        return "WithinShare", cause, f"{use} So room is gathered for it as other pods end."
    if lead.left > SLACK:
        return "BeyondShare", cause, f"{use} It gets turns, for about {lead.left:.0%} of the time."
    return "BeyondShare", cause, f"{use} It can start when pods of its own namespace end, or when others want less."
