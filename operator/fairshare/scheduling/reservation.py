"""A reservation: room on named nodes for an entry."""

import math
from collections import Counter
from dataclasses import dataclass, field
from enum import Enum

from fairshare.cluster.named_bounds import NamedBound
from fairshare.scheduling.entry import Entry
from fairshare.scheduling.placement.assignment import Assignment
from fairshare.scheduling.preemption.eviction import Eviction


class State(Enum):
    READY = "Ready"  # its room is free
    WAITING = "Waiting"  # for pods to end
    EVICTING = "Evicting"  # for pods that were evicted for it to go


@dataclass(frozen=True, slots=True)
class Held:
    """What a cycle knows of a reservation from earlier ones."""

    nodes: tuple[str, ...]
    since: float
    evicted: bool = False  # pods have been evicted for it
    preempting: str = ""  # the scheduler chose those itself: the uid of the pod that it has nominated for the node
    ready: bool = False
    chosen: float = -math.inf  # when its nodes last were


@dataclass(slots=True, eq=False)
class Reservation:
    entry: Entry
    state: State
    nodes: Assignment  # empty while it waits for room under a maximum, since other teams can use the nodes meanwhile
    maximums: Counter[NamedBound] = field(default_factory=Counter)  # what it holds of those instead
    victims: tuple[Eviction, ...] = ()  # that this cycle chose
    start: float | None = None  # by when it will have its room, if the limits of running pods say
    chosen: float | None = None  # when its nodes were, if not in this cycle
    held: Held | None = None  # None if the next cycle is free to give the room to another
    lent: bool = False  # it is beyond the share, but its start lets pods of its tenant end

    def on_nodes(self) -> list[int]:
        return [node for nodes in self.nodes.values() for node in nodes]
