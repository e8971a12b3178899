"""Each pool from now on: what runs and until when, what is reserved and for whom, and planned maintenance."""

import math
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from fairshare.cluster.objects.quantity import in_base_units
from fairshare.cluster.records import Shape
from fairshare.reports.amounts import fullest
from fairshare.scheduling.decision import Decision
from fairshare.scheduling.queues.entry import Entry
from fairshare.scheduling.reservation import Reservation, State


@dataclass(slots=True)
class Running:
    """A namespace's pods in one pool. Arrays hold them, as there may be 150,000 in all."""

    ends: "array[float]" = field(default_factory=lambda: array("d"))  # [pods] `inf` where no end is known
    amounts: "array[float]" = field(default_factory=lambda: array("d"))  # [pods]


@dataclass(slots=True)
class Reserved:
    """The room in one pool for those of an entry's pods that have the same start."""

    namespace: str
    name: str  # of the oldest pod, or of the gang
    is_gang: bool
    evicting: bool
    start: float  # when the room will be free at the latest; `inf` if pods' ends do not tell
    end: float  # when its pods would have ended, from that start; `inf` if that is not known
    pods: int = 0
    amount: float = 0


@dataclass(slots=True)
class Maintenance:
    """The nodes of one pool whose maintenance begins at the same time."""

    nodes: list[str] = field(default_factory=list)
    outlasting: int = 0  # how many pods there may still run then


@dataclass(frozen=True, slots=True)
class PoolTimeline:
    pool: str
    resource: str  # the fullest; all amounts are of this, in cores, bytes or devices
    running: dict[str, Running]  # by namespace, managed or not; without DaemonSets' and static pods
    reserved: list[Reserved]  # in the cycle's order
    maintenance: dict[float, Maintenance]  # by when it begins


def pool_timelines(decision: Decision) -> Iterator[PoolTimeline | None]:
    """Yields each pool's timeline, and None after each small step. The state may change between steps."""
    nodes, plan = decision.nodes, decision.nodes.plan
    timelines = []
    for index, (pool, capacity) in enumerate(zip(plan.demand.pools, plan.demand.capacity, strict=True)):
        resource = fullest(nodes.resources, plan.share[:, index].sum(axis=0), capacity)
        timelines.append(PoolTimeline(pool.name, resource, {}, [], {}))
        yield None
    yield from _add_reserved(timelines, decision)
    for timeline, pool in zip(timelines, plan.demand.pools, strict=True):
        amounts: dict[Shape, float] = {}
        for info in pool.node_infos:
            _add_node(timeline, info.node.name, decision, amounts)
            yield None
        yield timeline


def _add_node(timeline: PoolTimeline, name: str, decision: Decision, amounts: dict[Shape, float]) -> None:
    """`amounts` remembers how much of the pool's resource each shape asks for."""
    pods = [pod for pod in decision.nodes.state.pods_on(name) if not pod.per_node]
    for pod in pods:
        if (amount := amounts.get(pod.shape)) is None:
            asked = dict(pod.shape.request).get(timeline.resource, 0)
            amount = amounts[pod.shape] = in_base_units(timeline.resource, asked)
        if (running := timeline.running.get(pod.namespace)) is None:
            running = timeline.running[pod.namespace] = Running()
        running.ends.append(pod.ends)
        running.amounts.append(amount)
    if (begins := decision.nodes.maintenance.get(name)) is not None:
        maintenance = timeline.maintenance.setdefault(begins, Maintenance())
        maintenance.nodes.append(name)
        maintenance.outlasting += sum(pod.ends > begins for pod in pods)


def _add_reserved(timelines: list[PoolTimeline], decision: Decision) -> Iterator[None]:
    """READY room is left out, since its pods are about to be bound."""
    nodes = decision.nodes
    found: dict[tuple[Entry, State, float | None], dict[int, Reserved]] = defaultdict(dict)  # then by pool
    for reservation in [each for each in decision.reservations if each.state is not State.READY]:
        by_pool = found[reservation.entry, reservation.state, reservation.start]
        whole = _reserved(reservation, decision)
        for key, places in reservation.nodes.items():
            for node, count in Counter(places).items():
                timeline = timelines[pool := int(nodes.pool[node])]
                if pool not in by_pool:
                    by_pool[pool] = replace(whole)
                    timeline.reserved.append(by_pool[pool])
                asked = decision.spare.devices.request(key.shape, node)[nodes.resources.index(timeline.resource)]
                by_pool[pool].pods += count
                by_pool[pool].amount += count * in_base_units(timeline.resource, float(asked))
                yield None


def _reserved(reservation: Reservation, decision: Decision) -> Reserved:
    entry, start, end = reservation.entry, math.inf, math.inf
    if reservation.start is not None:
        start = max(reservation.start, decision.timeline.now)
        end = max(decision.timeline.end_of(pods.pod, start) for pods in entry.pod_sets)
    return Reserved(entry.tenant, entry.name, bool(entry.gang), reservation.state is State.EVICTING, start, end)
