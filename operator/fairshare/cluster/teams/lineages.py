"""Builds a tree from Team objects, even if their parents are missing, form a cycle or nest too deeply."""

from collections.abc import Collection, Iterator, Mapping

from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.snapshot import Branch, Complaint
from fairshare.cluster.teams.team_objects import Team

MOST_LEVELS = 8
_NAMED = 8  # the most teams of a cycle that a warning names


class Lineages:
    """The ancestors of each team.

    An invalid parent is repaired so that as few teams as possible become top-level teams, because each new one would
    reduce the other top-level teams' shares.
    """

    def __init__(self, teams: Mapping[str, Team]) -> None:
        self._teams = teams
        self._lineages: dict[str, tuple[str, ...]] = {}
        self._faults: dict[str, str] = {}
        for name in sorted(teams):
            self._trace(name)

    def lineage(self, name: str | None) -> tuple[str, ...]:
        """The team, its parent, and so on to the top."""
        return self._lineages.get(name, (name,)) if name else ()

    def bounds_over(self, name: str | None) -> tuple[NamedBound, ...]:
        return tuple(bound for each in self.lineage(name) if each in self._teams for bound in self._teams[each].bounds)

    def keeper(self, name: str) -> str | None:
        """The nearest team, from this one upwards, that has a namespace selector. It decides who may join."""
        teams = (self._teams[each] for each in self.lineage(name) if each in self._teams)
        return next((team.name for team in teams if team.selector is not None), None)

    def branches(self, joined: Collection[str]) -> dict[str, Branch]:
        """Every team in the tree. `joined` are the teams that namespaces belong to, which need no Team object."""
        found = {}
        for name in sorted({*self._lineages, *joined}):
            team, lineage = self._teams.get(name) or Team(name), self.lineage(name)
            found[name] = Branch(name, team.weight, lineage[1] if lineage[1:] else None, team.bounds)
        return found

    def complaints(self, joined: Collection[str]) -> Iterator[Complaint]:
        for name, team in sorted(self._teams.items()):
            problems = list(team.problems)
            if name in self._faults:
                problems.append(("InvalidParent", self._faults[name]))
            elif team.parent and team.parent not in self._teams and team.parent not in joined:
                message = f"its parent {team.parent} is missing, and counts as a team of weight 1 with no parent."
                problems.append(("InvalidParent", message))
            yield from (Complaint("Team", name, reason, message, uid=team.uid) for reason, message in problems)

    def _trace(self, start: str) -> None:
        path: dict[str, None] = {}
        name: str | None = start
        while name and name not in self._lineages and name not in path:
            path[name] = None
            name = self._teams[name].parent if name in self._teams else None
        if name in path:
            self._break_circle(list(path)[list(path).index(name) :])
            self._trace(start)
            return
        above = self.lineage(name)
        for name in reversed(path):
            if len(above) == MOST_LEVELS:
                above = above[1:]
                self._faults[name] = (
                    f"it is more than {MOST_LEVELS} levels deep, so it counts as a child of {above[0]}."
                )
            self._lineages[name] = above = (name, *above)

    def _break_circle(self, circle: list[str]) -> None:
        """Breaks a cycle of parents by making its oldest team top-level, as that one was most likely meant to be."""
        top = min(circle, key=lambda name: (self._teams[name].created, name))
        self._lineages[top] = (top,)
        shown = " -> ".join([*circle[:_NAMED], "..." if circle[_NAMED:] else circle[0]])
        self._faults |= dict.fromkeys(circle, f"parents form a circle ({shown}), so {top} counts as having none.")
