"""Which team each namespace belongs to, and which minimums and maximums apply to it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property

from msgspec import Struct

from fairshare import names
from fairshare.cluster.named_bounds import NamedBound, read_annotations
from fairshare.cluster.objects.annotations import is_team_name
from fairshare.cluster.pods.counts import store
from fairshare.cluster.records import Namespace
from fairshare.cluster.snapshot import Complaint, TeamNode
from fairshare.cluster.teams.parents import valid_paths
from fairshare.cluster.teams.team_objects import Team


class TeamMember(Struct, frozen=True):
    team: str | None = None
    bounds: tuple[NamedBound, ...] = ()  # the namespace's own bounds, then its team's, and so on to the top
    problems: tuple[tuple[str, str], ...] = ()  # reasons and messages
    teams: tuple[str, ...] = ()  # its team, and so on to the top


_NOBODY = TeamMember()


class Membership:
    """Assigns namespaces to teams.

    A Team's namespace selector takes precedence over the team annotation, so that someone who may annotate a namespace
    cannot use that to join or leave a team that has a selector.
    """

    def __init__(self, namespaces: Mapping[str, Namespace], excluded: frozenset[str]) -> None:
        self._namespaces, self._excluded = namespaces, excluded
        self.teams: dict[str, Team] = {}
        self.changing: dict[str, Team] = {}  # the teams that have a `from` or an `until` still to come
        self.keeping: dict[str, Team] = {}  # the teams that own nodes, or have room kept for them
        self.members: dict[str, TeamMember] = {}  # the namespaces that a team or a bound makes managed
        self.under: dict[NamedBound, set[str]] = {}  # the namespaces whose pods count towards each bound
        self._selected: dict[str, set[str]] = {}  # by namespace, the teams that select it

    def of(self, namespace: str) -> TeamMember:
        return self.members.get(namespace, _NOBODY)

    def set_team(self, name: str, team: Team | None) -> list[str]:
        """Stores the Team, or removes it if None. Returns the namespaces whose membership changed as a result."""
        store(self.teams, name, team)
        store(self.changing, name, team if team and team.next_change < math.inf else None)
        store(self.keeping, name, team if team and (team.kept or team.owns) else None)
        vars(self).pop("_repaired", None)
        for namespace, selected in self._selected.items():
            selected.discard(name)
            if team and team.selects(self._namespaces[namespace]):
                selected.add(name)
        return [namespace for namespace in self._selected if self._settle(namespace)]

    def follow(self, name: str) -> None:
        """Updates the namespace's membership after it was added, changed or deleted."""
        if (namespace := self._namespaces.get(name)) and name not in self._excluded:
            self._selected[name] = {team.name for team in self.teams.values() if team.selects(namespace)}
        else:
            self._selected.pop(name, None)
        self._settle(name)

    def team_nodes(self) -> dict[str, TeamNode]:
        """Every team, with its repaired parent. A team that a namespace or another team names needs no Team object."""
        nodes = {}
        for name in sorted({*self._repaired[0], *self._joined()}):
            team, path = self.teams.get(name) or Team(name), self._path(name)
            nodes[name] = TeamNode(name, team.weight, path[1] if path[1:] else None, team.kept, team.created)
        return nodes

    def complaints(self) -> Iterator[Complaint]:
        (_, faults), joined = self._repaired, self._joined()
        for name, team in sorted(self.teams.items()):
            problems = list(team.problems)
            if name in faults:
                problems.append(("InvalidParent", faults[name]))
            elif team.parent and team.parent not in self.teams and team.parent not in joined:
                message = f"its parent {team.parent} is missing, and counts as a team of weight 1 with no parent."
                problems.append(("InvalidParent", message))
            yield from (Complaint("Team", name, reason, message, uid=team.uid) for reason, message in problems)
        for name, member in self.members.items():
            yield from (Complaint("Namespace", name, reason, message) for reason, message in member.problems)

    @cached_property
    def _repaired(self) -> tuple[dict[str, tuple[str, ...]], dict[str, str]]:
        return valid_paths(self.teams)

    def _path(self, team: str | None) -> tuple[str, ...]:
        return self._repaired[0].get(team, (team,)) if team else ()

    def _objects_on_path(self, team: str | None) -> list[Team]:
        return [self.teams[name] for name in self._path(team) if name in self.teams]

    def _joined(self) -> set[str]:
        return {member.team for member in self.members.values() if member.team}

    def _settle(self, name: str) -> bool:
        old, new = self.members.get(name), self._member(self._namespaces[name]) if name in self._selected else None
        if old == new:
            return False
        for bound in self.members.pop(name, _NOBODY).bounds:
            self.under[bound].discard(name)
            if not self.under[bound]:
                del self.under[bound]
        if new:
            self.members[name] = new
            for bound in new.bounds:
                self.under.setdefault(bound, set()).add(name)
        return True

    def _member(self, namespace: Namespace) -> TeamMember | None:
        if not (self._selected[namespace.name] or opts_in(namespace)):
            return None
        bounds, faults = read_annotations(namespace.name, namespace.minimum, namespace.maximum)
        problems = [("InvalidLimit", fault) for fault in faults]
        team = self._team_of(namespace, problems)
        inherited = (bound for each in self._objects_on_path(team) for bound in (*each.bounds, *each.owns))
        return TeamMember(team, (*bounds, *inherited), tuple(problems), self._path(team))

    def _team_of(self, namespace: Namespace, problems: list[tuple[str, str]]) -> str | None:
        selected = self._selected[namespace.name]
        lowest = selected - {above for name in selected for above in self._path(name)[1:]}
        # If several teams select the namespace, the oldest wins, so that a new team cannot take it from an existing
        # one.
        chosen = min(lowest, key=lambda name: (self.teams[name].created, name), default=None)
        if len(lowest) > 1:
            rivals = " and ".join(sorted(lowest)[:3])
            problems.append(("AmbiguousTeam", f"the selectors of teams {rivals} match it. It belongs to {chosen}."))
        if not (named := (namespace.team or "").strip()) or named in self._path(chosen):
            return chosen
        # The nearest team with a selector, from the named one upwards, decides who may join.
        keeper = next((team.name for team in self._objects_on_path(named) if team.selector is not None), None)
        if not is_team_name(named):
            why = f"{named[:40]!r} cannot be a team's name; use lower-case letters, digits and hyphens"
        elif keeper == chosen:
            return named
        elif keeper and keeper not in selected:
            why = f"it cannot join {named}, since the selector of team {keeper} does not match it"
        else:
            why = f"it cannot join {named}, since a selector puts it in another team"
        message = f"{names.TEAM_ANNOTATION}: {why}. It belongs to {chosen or 'no team'}."
        problems.append(("InvalidTeam", message))
        return chosen


def opts_in(namespace: Namespace) -> bool:
    return bool(namespace.team or namespace.minimum or namespace.maximum)


def opted_in(records: Sequence[object], *, by_selector: bool = True) -> set[str]:
    """The names of the namespaces in `records` that are managed, unless they are excluded."""
    teams = [each for each in records if isinstance(each, Team) and by_selector]
    namespaces = (each for each in records if isinstance(each, Namespace))
    return {n.name for n in namespaces if n.weight is not None or opts_in(n) or any(t.selects(n) for t in teams)}
