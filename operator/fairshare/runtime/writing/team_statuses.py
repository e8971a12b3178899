"""Keeps the status of each Team object."""

import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from fairshare.cluster.snapshot import Complaint
from fairshare.cluster.state import ClusterState
from fairshare.kube.sources import TEAMS
from fairshare.reports.statuses.fair_share_status import WritePace
from fairshare.reports.statuses.team_status import TeamStatus, has_moved, is_edited, team_status
from fairshare.reports.team_report import team_reports
from fairshare.runtime.pacing import Pacer
from fairshare.runtime.writing.writer import JSON_PATCH, Writer, logging_refusal, replacing, timestamp
from fairshare.shares.plan import Plan

_WRITES_AT_ONCE = 10


@dataclass
class _Written:
    status: TeamStatus | None = None
    pace: WritePace = field(default_factory=WritePace)


class TeamStatuses:
    """A new leader writes every Team's status once, and after that only those that have changed."""

    def __init__(self, state: ClusterState, writer: Writer, plan: Callable[[], Plan | None]) -> None:
        self._state, self._writer, self._plan = state, writer, plan
        self._written: dict[str, _Written] = {}  # by uid
        self._seen: Plan | None = None
        self._unwritten: dict[str, tuple[str, TeamStatus]] = {}  # by uid: its name, and what is yet to be written

    async def step(self) -> None:
        if not (self._writer.permitted() and self._state.teams and (plan := self._plan())):
            self._written, self._seen = {}, None
            return
        if plan is not self._seen:
            await self._find_changes(plan)
        now = time.monotonic()
        due = [uid for uid in self._unwritten if self._written[uid].pace.allows(now)]
        for uid in sorted(due, key=lambda uid: self._written[uid].pace.written)[:_WRITES_AT_ONCE]:
            self._written[uid].pace.note_write(now)
            if await self._write(uid, *self._unwritten[uid]):
                _, self._written[uid].status = self._unwritten.pop(uid)

    async def _find_changes(self, plan: Plan) -> None:
        self._seen, self._unwritten, pacer = plan, {}, Pacer()
        teams = dict(self._state.teams)
        self._written = {team.uid: self._written.get(team.uid) or _Written() for team in teams.values()}
        complaints: dict[str, list[Complaint]] = defaultdict(list)
        for complaint in plan.complaints:
            if complaint.kind == "Team":
                complaints[complaint.name].append(complaint)
        stamp = timestamp()
        for report in team_reports(plan):
            if team := teams.get(report.name):
                written = self._written[team.uid]
                last, status = written.status, team_status(report, complaints[team.name], written.status, stamp)
                if last and is_edited(last, status):
                    written.pace = WritePace()
                if not last or is_edited(last, status) or has_moved(last, status):
                    self._unwritten[team.uid] = team.name, status
            await pacer.checkpoint()

    async def _write(self, uid: str, name: str, status: TeamStatus) -> bool:
        with logging_refusal("teams", f"Team {name}"):
            patch = replacing("status", status, uid)
            return await self._writer.write("Team", "PATCH", f"{TEAMS.path}/{name}/status", patch, JSON_PATCH)
        return False
