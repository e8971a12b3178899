"""Repairs the parents that Team objects name, if they form a cycle or nest too deeply."""

from collections.abc import Mapping

from fairshare.cluster.teams.team_objects import Team

MOST_LEVELS = 8
_NAMED = 8  # the most teams of a cycle that a warning names


def valid_paths(teams: Mapping[str, Team]) -> tuple[dict[str, tuple[str, ...]], dict[str, str]]:
    """Returns each team's path (itself, its parent, and so on to the top), and what is wrong with any team's parent.

    As few teams as possible become top-level teams, because each new one would reduce the other top-level teams'
    shares. A parent that has no Team object gets a path too.
    """
    paths: dict[str, tuple[str, ...]] = {}
    faults: dict[str, str] = {}
    for start in sorted(teams):
        while start not in paths:
            climbed: dict[str, None] = {}
            name: str | None = start
            while name and name not in paths and name not in climbed:
                climbed[name] = None
                name = teams[name].parent if name in teams else None
            if name in climbed:
                # The oldest team of a cycle was most likely meant to be at the top. Put it there, and climb again.
                cycle = list(climbed)[list(climbed).index(name) :]
                top = min(cycle, key=lambda each: (teams[each].created, each))
                paths[top] = (top,)
                shown = " -> ".join([*cycle[:_NAMED], "..." if cycle[_NAMED:] else cycle[0]])
                faults |= dict.fromkeys(cycle, f"parents form a circle ({shown}), so {top} counts as having none.")
                continue
            above = paths[name] if name else ()
            for name in reversed(climbed):
                if len(above) == MOST_LEVELS:
                    above = above[1:]
                    faults[name] = f"it is more than {MOST_LEVELS} levels deep, so it counts as a child of {above[0]}."
                paths[name] = above = (name, *above)
    return paths, faults
