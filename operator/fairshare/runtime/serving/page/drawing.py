"""Renders a `Survey` of the cluster as HTML. Each table has a bounded number of rows, however large the cluster."""

import difflib
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from importlib.resources import files
from typing import Generic, TypeVar

import jinja2

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.teams.users import user_title
from fairshare.reports.amounts import as_quantity, by_importance, counted
from fairshare.reports.namespace_report import NamespaceReport, NamespaceReporter, PoolPart, PoolUse
from fairshare.reports.order_tables import EntryRow, ReservedNode
from fairshare.reports.resampled_usage import ResampledUsage
from fairshare.reports.team_report import TeamReport, team_reports
from fairshare.reports.timelines import PoolTimeline
from fairshare.runtime.serving.page.charts import Chart, Segment, chart_of, gauge_of, stack_of
from fairshare.runtime.serving.page.lanes import TICKS, lanes_of
from fairshare.runtime.serving.page.query import SPANS, Query
from fairshare.scheduling.preemption.eviction import Eviction
from fairshare.shares.history.series import Series

SCRIPT = files("fairshare.runtime.serving.page").joinpath("page.js").read_text()
REFRESH_SECONDS = 30
ROWS = 50
_LARGE_CHARTS = 6
_TIMELINES = 6
_LANES = 4  # of each kind in a timeline, unless it is the only one shown
_COLOURS = 10
_URGENCY = {"BelowShare": 0, "Blocked": 1, "AboveShare": 2, "AtShare": 3, "Satisfied": 4, "Idle": 5}

_Row = TypeVar("_Row")


def _duration(seconds: float) -> str:
    unit, size = next((each for each in (("d", 86400), ("h", 3600), ("min", 60)) if seconds >= 2 * each[1]), ("s", 1))
    return f"{max(seconds, 0) / size:.0f} {unit}"


_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("fairshare.runtime.serving.page", "."),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_templates.globals.update(counted=counted, gauge_of=gauge_of, script=SCRIPT, ticks=TICKS, user_title=user_title)
_templates.filters["quantity"] = lambda figures, resource: as_quantity(resource, figures.get(resource, 0))
_templates.filters["utc"] = lambda at, form="%Y-%m-%d %H:%M:%S UTC": datetime.fromtimestamp(at, UTC).strftime(form)
_templates.filters["duration"] = _duration


@dataclass(frozen=True)
class Survey:
    """What the page shows of the cluster at one moment. It never changes, so a thread may read it."""

    now: float
    enforcement: str
    current: bool
    reporter: NamespaceReporter
    everyone: list[NamespaceReport]
    order: list[EntryRow] | None  # None where fairshare does not order pods
    reserved: list[ReservedNode]
    timelines: dict[str, PoolTimeline]  # by pool
    usage: Series
    trouble: str  # why the usage history could not be read, if it could not
    evictions: list[Eviction]

    @cached_property
    def teams(self) -> list[TeamReport]:
        return team_reports(self.reporter.plan)

    @cached_property
    def colours(self) -> dict[str, int]:
        return {report.name: index % _COLOURS for index, report in enumerate(self.everyone)}

    @cached_property
    def pools(self) -> list[PoolUse]:
        return sorted(self.reporter.pool_uses(self.everyone), key=lambda use: (not use.share, -use.nodes, use.pool))

    @cached_property
    def parts(self) -> dict[str, list[tuple[str, PoolPart]]]:
        by_pool = defaultdict(list)
        for report in self.everyone:
            for part in report.pools:
                by_pool[part.pool].append((report.name, part))
        return by_pool

    def stacks(self, use: PoolUse, sought: set[str]) -> dict[str, list[Segment]]:
        return {
            column: stack_of(use, self.parts[use.pool], column, self.colours, sought) for column in ("share", "running")
        }


@dataclass(frozen=True)
class Rows(Generic[_Row]):
    shown: Sequence[_Row]
    more: int


def _first(rows: Sequence[_Row], rank: Callable[[_Row], int] = lambda _: 0) -> Rows[_Row]:
    """Keeps the `ROWS` rows of lowest rank, in their original order, and counts the rest."""
    kept = sorted(sorted(range(len(rows)), key=lambda index: rank(rows[index]))[:ROWS])
    return Rows([rows[index] for index in kept], len(rows) - len(kept))


def draw(survey: Survey, query: Query) -> bytes:
    teams, found = _found(survey, query)
    names, pages = {each.name for each in found}, max(-(-len(found) // ROWS), 1)
    page = min(query.page, pages)
    listed = found[(page - 1) * ROWS : page * ROWS]
    tree = _first(teams, lambda team: team.level)

    everybody: list[TeamReport | NamespaceReport] = [*teams, *found]
    named = [each for each in everybody if query.names(_owner(each))]
    large = named or _largest(survey, teams, found, query)
    charted: list[TeamReport | NamespaceReport] = [*large, *tree.shown, *listed]
    resampled = ResampledUsage(survey.usage, list(dict.fromkeys(map(_owner, charted))), survey.now, query.seconds)

    def charts(each: TeamReport | NamespaceReport, most: int = 1) -> list[Chart]:
        by_resource = resampled.of(_owner(each))
        # An idle team's or namespace's main resource says nothing about what it used in the past.
        main = each.resource if each.share or each.waiting else None
        ranked = sorted(by_resource, key=lambda resource: (resource != main, by_importance(resource)))
        return [chart_of(resource, by_resource[resource], resampled.averaged_over > 0) for resource in ranked[:most]]

    members = defaultdict(list)
    for report in survey.everyone:
        members[report.team].append(report.name)
    used = {part.pool for each in found for part in each.pools}
    pools = _first([use for use in survey.pools if not query.q or use.pool in used])
    timelines = _timelines(survey, query, names, used)
    drawn = timelines[: 1 if query.pool in survey.timelines else _TIMELINES]
    lanes = ROWS if len(drawn) == 1 else _LANES
    queues = [(each.name, queue) for each in found for queue in each.queues]
    if survey.order is not None:
        queues = [each for each in queues if each[1].reason in ("NoNode", "Blocked")]
    html = _templates.get_template("page.html").render(
        survey=survey,
        query=query,
        spans=dict.fromkeys([*SPANS, query.span]),
        refresh_seconds=REFRESH_SECONDS,
        similar=_similar(survey, query) if query.q and not everybody else None,
        complaints=survey.reporter.plan.complaints,
        resampled=resampled,
        charts=charts,
        large=[(_owner(each), chart) for each in large for chart in charts(each, _LARGE_CHARTS if named else 1)],
        pools=pools,
        timelines=[lanes_of(each, survey.now, names if query.q else (), lanes) for each in drawn],
        other_timelines=_first(timelines[len(drawn) :]),
        sought=names,
        teams=tree,
        members=members,
        namespaces=listed,
        users=_first([(each, user) for each in listed for user in each.users], lambda row: not row[1].waiting),
        found=len(found),
        page=page,
        pages=pages,
        waiting=round(sum(each.waiting.get("pods", 0) for each in found)),
        order=_first(
            [entry for entry in survey.order or () if not query.q or entry.namespace in names],
            lambda entry: not entry.next_in,
        ),
        reserved=_first([node for node in survey.reserved if not query.q or node.namespace in names]),
        queues=_first(queues),
        evictions=[each for each in reversed(survey.evictions) if not query.q or _concerns(each, names)],
    )
    return html.encode(errors="replace")


def _found(survey: Survey, query: Query) -> tuple[list[TeamReport], list[NamespaceReport]]:
    """The teams and namespaces that match the query, everything below them, and the teams above them.

    The most urgent namespaces come first.
    """
    within: set[str | None] = set()
    for team in survey.teams:
        if team.parent in within or query.finds(_owner(team)):
            within.add(team.name)
    found = [each for each in survey.everyone if each.team in within or query.finds(_owner(each))]
    found.sort(key=lambda each: (not query.names(_owner(each)), _URGENCY[each.state], -each.share.get("pods", 0)))
    within |= {each.team for each in found}
    for team in reversed(survey.teams):
        if team.name in within:
            within.add(team.parent)
    return [team for team in survey.teams if team.name in within], found


def _timelines(survey: Survey, query: Query, names: set[str], used: set[str]) -> list[PoolTimeline]:
    """The pool that the query names, then those with reservations, with maintenance, with pods, and the rest.

    `names` are the namespaces that the query finds, and `used` their pools.
    """
    found = [
        each
        for each in (survey.timelines[use.pool] for use in survey.pools)
        if not query.q or each.pool in used or each.pool == query.pool or names & {r.namespace for r in each.reserved}
    ]
    return sorted(found, key=lambda e: (e.pool != query.pool, not e.reserved, not e.maintenance, not e.running))


def _similar(survey: Survey, query: Query) -> list[Owner]:
    """The teams and namespaces that may have been meant by a query that finds none."""
    everybody: list[TeamReport | NamespaceReport] = [*survey.teams, *survey.everyone]
    names = difflib.get_close_matches(query.q.lower().rpartition("/")[2], {each.name for each in everybody})
    return [_owner(each) for name in names for each in everybody if each.name == name]


def _largest(
    survey: Survey, teams: list[TeamReport], found: list[NamespaceReport], query: Query
) -> list[TeamReport | NamespaceReport]:
    """Picks the teams and namespaces that get large charts.

    These are the largest that match the query or, without one, the largest at the top level. If the top level is a
    single team, its children are used instead.
    """
    placed: list[tuple[str | None, TeamReport | NamespaceReport]] = [(team.parent, team) for team in teams]
    placed += [(each.team, each) for each in found]
    chosen = [each for above, each in placed if (query.finds(_owner(each)) if query.q else above is None)]
    while not query.q and len(chosen) == 1 and isinstance(only := chosen[0], TeamReport) and only.namespaces:
        chosen = [each for above, each in placed if above == only.name]
    capacity = defaultdict[str, float](float)
    for use in survey.pools:
        for resource, amount in use.capacity.items():
            capacity[resource] += amount

    def part(each: TeamReport | NamespaceReport) -> float:
        amount = max(each.share.get(each.resource, 0), each.running.get(each.resource, 0))
        return amount / capacity[each.resource] if capacity[each.resource] else 0

    return sorted(chosen, key=part, reverse=True)[:_LARGE_CHARTS]


def _owner(each: TeamReport | NamespaceReport) -> Owner:
    return Owner("Team" if isinstance(each, TeamReport) else "Namespace", each.name)


def _concerns(eviction: Eviction, namespaces: set[str]) -> bool:
    return any(pod and pod.namespace in namespaces for pod in (eviction.victim, eviction.beneficiary))
