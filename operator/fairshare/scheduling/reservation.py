"""A reservation: room on named nodes for an entry."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from enum import Enum

from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.pods.pod_sets import PodSetKey
from fairshare.scheduling.placement.assignment import Assignment
from fairshare.scheduling.preemption.eviction import Eviction
from fairshare.scheduling.queues.entry import Entry


class State(Enum):
    READY = "Ready"  # its room is free
    WAITING = "Waiting"  # it waits for running pods to end
    EVICTING = "Evicting"  # it waits for the pods that were evicted for it to terminate


@dataclass(frozen=True, slots=True)
class Held:
    """The part of a reservation that is carried from one cycle to the next."""

    nodes: dict[str, float]  # each with the time since which it is reserved for the entry
    since: float  # when the reservation was first made, on whichever nodes
    evicted: bool = False  # pods have been evicted for it
    preempting: str = ""  # if kube-scheduler chose the victims itself, the uid of the pod that it nominated
    ready: bool = False
    chosen: float = -math.inf  # when its nodes were last chosen
    start: float = math.inf  # the start that run-time limits have made certain; later cycles keep to it
    # Its place in the last cycle's order, if pods have limits. A start counts on those behind it staying behind.
    rank: int = 0
    members: dict[PodSetKey, list[str]] = field(default_factory=dict)  # for a gang, if pods have limits: its places

    def without(self, key: PodSetKey, node: str) -> "Held":
        """The same reservation, after a member has used up a place on that node."""
        if node not in (places := list(self.members.get(key, ()))):
            return self
        places.remove(node)
        return replace(self, members=self.members | {key: places})


@dataclass(slots=True, eq=False)
class Reservation:
    entry: Entry
    state: State
    nodes: Assignment  # empty while it waits for room under a maximum, since other teams can use the nodes meanwhile
    # What it reserves under maximums when it has no nodes.
    maximums: Counter[NamedBound] = field(default_factory=Counter)
    victims: tuple[Eviction, ...] = ()  # that this cycle chose
    # The latest time at which its room will be free. None if pods' ends do not tell, or if it may time out before then.
    start: float | None = None
    chosen: float | None = None  # when its nodes were chosen, if that was in an earlier cycle
    held: Held | None = None  # None if the next cycle is free to give the room to another
    lent: bool = False  # the entry is beyond the share, but its start lets other pods of its tenant end

    def on_nodes(self) -> list[int]:
        return [node for nodes in self.nodes.values() for node in nodes]
