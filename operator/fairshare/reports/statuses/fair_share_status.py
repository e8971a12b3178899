"""The status of a namespace's FairShare object, and when it is worth a write."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from fairshare.cluster.objects.quantity import parse_thousandths
from fairshare.cluster.objects.times import seconds_of
from fairshare.cluster.snapshot import Complaint
from fairshare.errors import InputError
from fairshare.reports.amounts import Figures, as_quantities, as_quantity
from fairshare.reports.limit_states import LimitState, binding
from fairshare.reports.namespace_report import LimitedBy, NamespaceReport, PoolPart, ShareState
from fairshare.reports.queues import Queue
from fairshare.reports.start_times.start import PublishedStart, has_news
from fairshare.reports.user_report import UserReport
from fairshare.reports.waits import UNPLACEABLE

TOLERANCE = 0.05  # a change by less than this fraction of an amount is not worth a write
PAUSE_SECONDS = (1.0, 40.0)  # the pause between writes of one object: when quiet, and under constant change
_POOLS_SHOWN = 20
_USERS_SHOWN = 100
_LONGEST_MESSAGE = 500

Quantities = dict[str, str]


class _StatusFields(Struct, frozen=True, rename="camel", omit_defaults=True):
    pass


class Summary(_StatusFields, frozen=True):
    """The amounts of the main resource, as plain fields, since a printer column cannot pick a map key per object."""

    resource: str
    share: str
    running: str
    waiting: str
    floor: str | None = None
    limit: str | None = None


class PoolStatus(_StatusFields, frozen=True):
    pool: str
    nodes: int
    share: Quantities
    running: Quantities


class UserStatus(_StatusFields, frozen=True):
    name: str
    share: Quantities
    running: Quantities
    waiting: Quantities
    maximum: Quantities = {}


class StatusCondition(_StatusFields, frozen=True):
    type: str
    status: Literal["True", "False"]
    reason: str
    message: str
    last_transition_time: str


class CommonStatus(_StatusFields, frozen=True):
    """The fields that the statuses of a FairShare and a Team both have."""

    weight: float
    summary: Summary
    share: Quantities
    running: Quantities
    waiting: Quantities
    conditions: list[StatusCondition]
    last_update_time: str


class FairShareStatus(CommonStatus, frozen=True):
    state: ShareState
    pools: list[PoolStatus]
    queues: list[Queue]
    floor: Quantities | None = None
    limited_by: LimitedBy | None = None
    team: str | None = None
    limits: list[LimitState] = []
    starts: list[PublishedStart] = []
    users: list[UserStatus] = []


@dataclass
class WritePace:
    """The pause after a write doubles while changes keep coming, and quiet time shortens it again."""

    written: float = float("-inf")
    pause: float = 0.0

    def allows(self, now: float) -> bool:
        return now >= self.written + self.pause

    def note_write(self, now: float) -> None:
        quiet = max(now - self.written - self.pause, 0)
        self.pause = min(max(2 * self.pause + 1 - quiet / 2, PAUSE_SECONDS[0]), PAUSE_SECONDS[1])
        self.written = now


def fair_share_status(
    report: NamespaceReport,
    complaint: Complaint | None,
    last: FairShareStatus | None,
    stamp: str,
    starts: Sequence[PublishedStart] = (),
) -> FairShareStatus:
    resource, floor, bound = report.resource, report.floor, binding(report.limits)
    share, running, waiting = as_quantities(resource, report.share, report.running, report.waiting)
    least = None if floor is None else as_quantity(resource, floor.get(resource, 0))
    largest = sorted(report.pools, key=lambda part: -round(part.share.get("pods", 0) + part.running.get("pods", 0)))
    queues = [replace(queue, message=queue.message[:_LONGEST_MESSAGE]) for queue in report.queues]
    return FairShareStatus(
        weight=report.weight,
        state=report.state,
        summary=Summary(resource, share, running, waiting, least, f"{bound.owner}'s {bound}" if bound else None),
        floor=None if floor is None else in_quantities(floor),
        share=in_quantities(report.share),
        running=in_quantities(report.running),
        waiting=in_quantities(report.waiting),
        limited_by=report.limited_by,
        pools=[
            PoolStatus(part.pool, part.nodes, in_quantities(part.share), in_quantities(part.running))
            for part in largest[:_POOLS_SHOWN]
        ],
        queues=queues,
        conditions=stamped([_share_met(report), _pods_placeable(queues), _weight_valid(complaint)], last, stamp),
        last_update_time=stamp,
        team=report.team,
        limits=report.limits,
        starts=list(starts),
        users=[_user_status(user) for user in _busiest(report.users)],
    )


def _busiest(users: list[UserReport]) -> list[UserReport]:
    """Those who have the most pods, in the order of their names."""
    by_pods = sorted(users, key=lambda user: -user.running.get("pods", 0) - user.waiting.get("pods", 0))
    return sorted(by_pods[:_USERS_SHOWN], key=lambda user: user.name)


def _user_status(user: UserReport) -> UserStatus:
    return UserStatus(user.name, *map(in_quantities, (user.share, user.running, user.waiting, user.maximum)))


def stamped(conditions: list[StatusCondition], last: CommonStatus | None, stamp: str) -> list[StatusCondition]:
    """Gives each condition its transition time: the one in the `last` status if it has not changed, or else `stamp`."""
    since = {(each.type, each.status): each.last_transition_time for each in last.conditions} if last else {}
    return [replace(each, last_transition_time=since.get((each.type, each.status), stamp)) for each in conditions]


def report_from(namespace: str, status: FairShareStatus) -> NamespaceReport:
    """The inverse of `fair_share_status`, for users who may read only the FairShare object."""
    return NamespaceReport(
        name=namespace,
        weight=status.weight,
        state=status.state,
        resource=status.summary.resource,
        floor=None if status.floor is None else _figures(status.floor),
        share=_figures(status.share),
        running=_figures(status.running),
        waiting=_figures(status.waiting),
        limited_by=status.limited_by,
        pools=[PoolPart(each.pool, each.nodes, _figures(each.share), _figures(each.running)) for each in status.pools],
        queues=status.queues,
        team=status.team,
        limits=status.limits,
        users=[
            UserReport(u.name, _figures(u.share), _figures(u.running), _figures(u.waiting), _figures(u.maximum))
            for u in status.users
        ],
    )


def is_worth_writing(old: FairShareStatus, new: FairShareStatus) -> bool:
    """Whether a reader of the old status would be misled."""
    if _exact_parts(old) != _exact_parts(new):
        return True
    try:
        if (old.starts or new.starts) and has_news(old.starts, new.starts, seconds_of(new.last_update_time)):
            return True
        if totals_differ(old, new) or _differ(old.floor or {}, new.floor or {}, new.floor or {}):
            return True
        if any(totals_differ(*pair) for pair in zip(old.users, new.users, strict=True)):
            return True
        for column, whole in (("share", new.share), ("running", new.running)):
            was, now = ({each.pool: getattr(each, column) for each in status.pools} for status in (old, new))
            if any(_differ(was.get(pool, {}), now.get(pool, {}), whole) for pool in was | now):
                return True
    except InputError:  # someone has edited the status, and a quantity no longer parses
        return True
    return False


def _exact_parts(status: FairShareStatus) -> object:
    """The parts of a status in which any change is worth a write."""
    verdicts = [(condition.type, condition.status, condition.reason) for condition in status.conditions]
    causes = {queue.message for queue in status.queues if queue.reason in UNPLACEABLE}
    causes |= {condition.message for condition in status.conditions if condition.type == "WeightValid"}
    return (
        status.weight,
        status.state,
        status.limited_by,
        status.floor is None,
        verdicts,
        causes,
        status.team,
        status.limits,
        [(user.name, user.maximum) for user in status.users],
    )


def totals_differ(old: CommonStatus | UserStatus, new: CommonStatus | UserStatus) -> bool:
    pairs = (old.share, new.share), (old.running, new.running), (old.waiting, new.waiting)
    return any(_differ(before, after, after) for before, after in pairs)


def _differ(before: Quantities, after: Quantities, whole: Quantities) -> bool:
    """Whether some resource has changed by more than `TOLERANCE` of its amount in `whole`."""
    if before == after:
        return False
    was, now, scale = _figures(before), _figures(after), _figures(whole)
    return any(abs(was.get(r, 0) - now.get(r, 0)) > TOLERANCE * scale.get(r, 0) for r in was | now)


def _share_met(report: NamespaceReport) -> StatusCondition:
    messages = {
        "Idle": "The namespace has no pods.",
        "Satisfied": "No pod waits.",
        "BelowShare": "Pods wait for room that the share covers, in whole or in part.",
        "AtShare": "What is left of the share does not cover one more of the pods that wait.",
        "AboveShare": "The namespace runs more than its share.",
        "Blocked": "The pods that wait would not start with a larger weight.",
    }
    met: Literal["True", "False"] = "False" if report.state == "BelowShare" else "True"
    return StatusCondition("ShareMet", met, report.state, messages[report.state], "")


def _pods_placeable(queues: list[Queue]) -> StatusCondition:
    for queue in queues:
        if queue.reason in UNPLACEABLE:
            message = f"{queue.example or 'A pod'}: {queue.message}"
            return StatusCondition("PodsPlaceable", "False", queue.reason, message, "")
    return StatusCondition("PodsPlaceable", "True", "Placeable", "No pod waits for anything but room.", "")


def _weight_valid(complaint: Complaint | None) -> StatusCondition:
    if complaint:
        return StatusCondition("WeightValid", "False", complaint.reason, complaint.message, "")
    return StatusCondition("WeightValid", "True", "Valid", "The weight is in force.", "")


def in_quantities(figures: Figures) -> Quantities:
    return {resource: as_quantity(resource, figure) for resource, figure in figures.items()}


def _figures(quantities: Quantities) -> Figures:
    return {resource: parse_thousandths(resource, quantity) / 1000 for resource, quantity in quantities.items()}
