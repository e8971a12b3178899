"""The status of a Team object, and when it is worth a write."""

from collections.abc import Sequence

from msgspec import Struct
from msgspec.structs import replace

from fairshare.cluster.snapshot import Complaint
from fairshare.reports.amounts import as_quantity
from fairshare.reports.limit_rows import LimitState, binding
from fairshare.reports.statuses.fair_share_status import Quantities, StatusCondition, Summary, differ, in_quantities
from fairshare.reports.team_rows import TeamStanding

_LONGEST_MESSAGE = 1000


class TeamStatus(Struct, frozen=True, rename="camel", omit_defaults=True):
    weight: float
    namespaces: int
    summary: Summary
    share: Quantities
    running: Quantities
    waiting: Quantities
    limits: list[LimitState]
    conditions: list[StatusCondition]
    last_update_time: str
    parent: str | None = None


def team_status(team: TeamStanding, complaints: Sequence[Complaint], last: TeamStatus | None, stamp: str) -> TeamStatus:
    resource, bound = team.resource, binding(team.limits)
    share, running, waiting = (
        as_quantity(resource, each.get(resource, 0)) for each in (team.share, team.running, team.waiting)
    )
    valid = StatusCondition("Valid", "True", "Valid", "Every field is in force.", stamp)
    if complaints:
        message = " ".join(complaint.message for complaint in complaints)[:_LONGEST_MESSAGE]
        valid = StatusCondition("Valid", "False", complaints[0].reason, message, stamp)
    if last and last.conditions[0].status == valid.status:
        valid = replace(valid, last_transition_time=last.conditions[0].last_transition_time)
    return TeamStatus(
        weight=team.weight,
        parent=team.parent,
        namespaces=team.namespaces,
        summary=Summary(resource, share, running, waiting, limit=str(bound) if bound else None),
        share=in_quantities(team.share),
        running=in_quantities(team.running),
        waiting=in_quantities(team.waiting),
        limits=team.limits,
        conditions=[valid],
        last_update_time=stamp,
    )


def is_edited(old: TeamStatus, new: TeamStatus) -> bool:
    """Whether someone has edited the Team, and so is probably watching its status."""
    was, now = (
        (each.weight, each.parent, each.conditions, [(limit.type, limit.amount) for limit in each.limits])
        for each in (old, new)
    )
    return was != now


def has_moved(old: TeamStatus, new: TeamStatus) -> bool:
    amounts = (old.share, new.share), (old.running, new.running), (old.waiting, new.waiting)
    return (old.namespaces, old.limits) != (new.namespaces, new.limits) or any(differ(a, b, b) for a, b in amounts)
