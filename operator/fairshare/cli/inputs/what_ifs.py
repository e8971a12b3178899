"""A reading of the cluster as it would be at another time."""

import dataclasses

from fairshare.cli.inputs.reading import Reading
from fairshare.cluster.teams.team_objects import Team


def at_time(reading: Reading, time: float) -> Reading:
    """Gives each Team the minimums and maximums that are in force at that time. Pods and nodes stay as they are."""
    records = [each.at(time) if isinstance(each, Team) else each for each in reading.records]
    return dataclasses.replace(reading, records=records)
