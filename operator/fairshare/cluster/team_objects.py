"""A Team object, and the record that is kept of it."""

from msgspec import Struct, field

from fairshare.cluster.objects import Metadata


class TeamObject(Struct, rename="camel"):
    metadata: Metadata = field(default_factory=Metadata)


class Team(Struct, frozen=True):
    name: str
    uid: str = ""


def read_team(obj: TeamObject) -> Team:
    return Team(obj.metadata.name, obj.metadata.uid)
