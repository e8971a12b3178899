"""A reading of the cluster as it would be at another time, or with other weights for its teams."""

import dataclasses
from collections.abc import Iterable, Mapping
from difflib import get_close_matches

from msgspec.structs import replace

from fairshare.cli.inputs.reading import Reading
from fairshare.cluster.records import Namespace
from fairshare.cluster.teams.team_objects import Team
from fairshare.errors import InputError


def at_time(reading: Reading, time: float) -> Reading:
    """Gives each Team the minimums and maximums that are in force at that time. Pods and nodes stay as they are."""
    records = [each.at(time) if isinstance(each, Team) else each for each in reading.records]
    return dataclasses.replace(reading, records=records)


def split_weights(reading: Reading, weights: Iterable[tuple[str, float]]) -> tuple[dict[str, float], dict[str, float]]:
    """Sorts the values of `--weight` into namespaces' and teams'. A bare name that both have is the namespace's."""
    teams = _team_names(reading)
    namespaces = {
        each.name if isinstance(each, Namespace) else getattr(each, "namespace", "") for each in reading.records
    }
    of_namespaces, of_teams = {}, {}
    for name, weight in weights:
        team = name.removeprefix("team/")
        if team == name and (name in namespaces or name not in teams):
            of_namespaces[name.removeprefix("namespace/")] = weight
        elif team in teams:
            of_teams[team] = weight
        else:
            mend = "".join(f"; did you mean {close}?" for close in get_close_matches(team, teams, n=1))
            raise InputError(f"--weight names the team {team}, which was not found{mend}")
    return of_namespaces, of_teams


def with_team_weights(reading: Reading, weights: Mapping[str, float]) -> Reading:
    objects = {each.name: each for each in reading.records if isinstance(each, Team)}
    objects |= {name: replace(objects.get(name) or Team(name), weight=weight) for name, weight in weights.items()}
    others = (each for each in reading.records if not isinstance(each, Team))
    return dataclasses.replace(reading, records=[*objects.values(), *others])


def _team_names(reading: Reading) -> set[str]:
    """A team that a namespace or another team names exists without an object."""
    names = {name for each in reading.records if isinstance(each, Team) for name in (each.name, each.parent) if name}
    return names | {each.team.strip() for each in reading.records if isinstance(each, Namespace) and each.team}
