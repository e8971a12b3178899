"""The status of a Team object, and when it is worth a write."""

from collections.abc import Sequence

from fairshare.cluster.snapshot import Complaint
from fairshare.reports.amounts import as_quantities
from fairshare.reports.limit_states import LimitState, binding
from fairshare.reports.statuses.fair_share_status import (
    CommonStatus,
    StatusCondition,
    Summary,
    in_quantities,
    stamped,
    totals_differ,
)
from fairshare.reports.team_report import TeamReport

_LONGEST_MESSAGE = 1000


class TeamStatus(CommonStatus, frozen=True):
    namespaces: int
    limits: list[LimitState]
    parent: str | None = None


def team_status(team: TeamReport, complaints: Sequence[Complaint], last: TeamStatus | None, stamp: str) -> TeamStatus:
    resource, bound = team.resource, binding(team.limits)
    share, running, waiting = as_quantities(resource, team.share, team.running, team.waiting)
    valid = StatusCondition("Valid", "True", "Valid", "Every field is in force.", "")
    if complaints:
        message = " ".join(complaint.message for complaint in complaints)[:_LONGEST_MESSAGE]
        valid = StatusCondition("Valid", "False", complaints[0].reason, message, "")
    return TeamStatus(
        weight=team.weight,
        parent=team.parent,
        namespaces=team.namespaces,
        summary=Summary(resource, share, running, waiting, limit=str(bound) if bound else None),
        share=in_quantities(team.share),
        running=in_quantities(team.running),
        waiting=in_quantities(team.waiting),
        limits=team.limits,
        conditions=stamped([valid], last, stamp),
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
    return (old.namespaces, old.limits) != (new.namespaces, new.limits) or totals_differ(old, new)
