"""The cluster's gangs, kept up to date as their members come and go."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

from fairshare import names
from fairshare.cluster.controllers import Controller
from fairshare.cluster.gang_roles import can_go_on
from fairshare.cluster.gang_status import GangStatus, status_of, waiting_shapes
from fairshare.cluster.marks import LARGEST_GANG
from fairshare.cluster.pod_groups import PodGroup
from fairshare.cluster.pod_sets import age
from fairshare.cluster.records import Mark, Pod
from fairshare.cluster.snapshot import Complaint
from fairshare.cluster.totals import add_count

GangId = tuple[str, str]  # namespace and name

SIZE_PATIENCE_SECONDS = 5.0  # a PodGroup may be made, or be seen, a little after its pods
EXPECTING_SECONDS = 300.0  # from a first pod's start
_LOOSE = GangStatus()


@dataclass(slots=True, eq=False)
class Gang:
    id: GangId
    members: dict[str, Pod] = field(default_factory=dict)  # by uid; none is being deleted
    marks: dict[Mark, int] = field(default_factory=dict)
    bound: int = 0
    ran: set[str] = field(default_factory=set)  # bound since there was last none, until they are as many as its size
    whole: bool = False  # which they have been
    patient: bool = True  # for its size to be told
    expecting: bool = True  # its first pod to make the others
    group: PodGroup | None = None
    remaining: int = LARGEST_GANG  # what its Job still wants at once
    _status: GangStatus | None = None

    @property
    def sizes(self) -> set[int]:
        said = {mark.size for mark in self.marks if mark.size is not None}
        return said or ({self.group.size} if self.group else set())

    @property
    def unsized(self) -> bool:
        return not self.sizes and not all(mark.implied or mark.fault for mark in self.marks)

    @property
    def fault(self) -> str:
        """Why its pods are taken for ordinary ones, though they say otherwise."""
        if fault := min((mark.fault for mark in self.marks if mark.fault), default=""):
            return fault
        if len(sizes := self.sizes) > 1:
            return f"its members disagree on its size: {min(sizes)} and {max(sizes)}"
        if len(topologies := {mark.topology for mark in self.marks} - {""}) > 1:
            return f"its members disagree on its topology: {min(topologies)} and {max(topologies)}"
        if sizes and not 0 < min(sizes) <= LARGEST_GANG:
            return f"its PodGroup has the size {min(sizes)}: write a whole number from 1 to {LARGEST_GANG}"
        if self.unsized and not self.patient:
            group = max(mark.group for mark in self.marks)
            return (
                f"it has no PodGroup of {group}"
                if group
                else f"no member says its size, as {names.GANG_SIZE_ANNOTATION} does"
            )
        return ""

    @property
    def status(self) -> GangStatus:
        if self._status is None:
            self._status = self._current_status()
        return self._status

    def survives_without(self, lost: Collection[Pod]) -> bool:
        """Whether its other running members can go on without these."""
        gone = {pod.uid: pod for pod in lost if pod.node and pod.uid in self.members}
        if not gone or self.status.size <= 1:
            return True
        staying = [pod for pod in self.members.values() if pod.node and pod.uid not in gone]
        return can_go_on(staying, gone.values(), self.status.size, self.group.tasks if self.group else {})

    def complaint(self, last: Complaint | None) -> Complaint | None:
        """On one member, which stays the same while the fault does."""
        if not (fault := self.fault):
            return None
        message = f"Gang {self.id[1]}: {fault}. Its pods are scheduled one by one."
        if last and last.message == message:
            return last
        pod = next((pod for pod in self.members.values() if pod.gang and pod.gang.fault), None)
        pod = pod or next(reversed(self.members.values()))
        return Complaint("Pod", pod.name, "InvalidGang", message, pod.namespace, pod.uid)

    def changed(self) -> None:
        self._status = None
        if not self.bound:
            self.ran, self.whole, self.expecting = set(), False, True
        elif not self.whole and self.sizes and len(self.ran) >= min(*self.sizes, self.remaining):
            self.ran, self.whole = set(), True

    def _current_status(self) -> GangStatus:
        members = self.members.values()
        if self.fault or not (self.sizes or (self.unsized and not self.bound)):
            return _LOOSE
        if not self.sizes:
            return GangStatus(
                "Incomplete",
                oldest=min(members, key=age),
                waiting_shapes=waiting_shapes(members),
                lack="its size is not known yet",
            )
        size, topology = min(*self.sizes, self.remaining), max(mark.topology for mark in self.marks)
        if size == 1:
            return _LOOSE
        if self.whole or not self.expecting:
            node = next(pod.node for pod in members if pod.node)
            return GangStatus(
                "Mending" if self.bound < size else "Loose", size, topology, self.bound, len(members), node
            )
        native = any(mark.group == names.NATIVE_GROUPS for mark in self.marks)
        return status_of(members, size, topology, gone=len(self.ran) - self.bound, native=native)


class Gangs:
    """`changed` is told of each gang that may stand otherwise than before."""

    def __init__(self, schedulers: tuple[str, ...], changed: Callable[[Gang], None]) -> None:
        self.by_namespace: dict[str, dict[str, Gang]] = {}
        self.unsettled: dict[GangId, Gang] = {}  # those that have no size yet, or that run and have not been whole
        self.schedulers = schedulers
        self._changed = changed
        self._groups: dict[tuple[GangId, str], PodGroup] = {}  # by the API group of the PodGroup
        self._remaining: dict[tuple[str, str | None], int] = {}  # by namespace and Job

    def get(self, gang: GangId) -> Gang | None:
        return self.by_namespace.get(gang[0], {}).get(gang[1])

    def of(self, pod: Pod) -> Gang | None:
        return self.get((pod.namespace, pod.gang.name)) if pod.gang and pod.scheduler in self.schedulers else None

    def within(self, namespace: str) -> Iterator[Gang]:
        return iter(self.by_namespace.get(namespace, {}).values())

    def holds(self, pod: Pod) -> bool:
        """Whether the pod may start only with others. The watch need not have shown it."""
        mark = pod.gang
        if mark is None or mark.fault or pod.scheduler not in self.schedulers:
            return False
        gang = self.of(pod)
        return gang.status.held if gang else not mark.implied and mark.size != 1

    def replace_pod(self, old: Pod | None, new: Pod | None) -> None:
        left, joined = self._count(old, -1), self._count(new, 1)
        for gang in dict.fromkeys(filter(None, (left, joined))):
            self._review(gang)

    def replace_group(self, group: PodGroup, *, exists: bool) -> None:
        key = (group.namespace, group.name), group.group
        if exists:
            self._groups[key] = group
        else:
            self._groups.pop(key, None)
        if gang := self.get(key[0]):
            self._review(gang)

    def replace_job(self, job: Controller, remaining: int | None) -> None:
        key = job.namespace, job.name
        if self._remaining.get(key) != remaining:
            self._remaining.pop(key, None)
            self._remaining |= {key: remaining} if remaining else {}
            for gang in list(self.within(job.namespace)):
                if next(iter(gang.members.values())).owner_name == job.name:
                    self._review(gang)

    def pass_time(self, now: float) -> None:
        """Stops waiting for sizes, and for the pods that first pods were to make."""
        for gang in list(self.unsettled.values()):
            members = gang.members.values()
            if gang.unsized:
                gang.patient = now < min(pod.created for pod in members) + SIZE_PATIENCE_SECONDS
            elif gang.status.exist < gang.status.size:
                started = [pod.started for pod in members if pod.started is not None and pod.gang and pod.gang.first]
                gang.expecting = not started or now < min(started) + EXPECTING_SECONDS
            if not (gang.expecting and (gang.patient or not gang.unsized)):
                self._review(gang)

    def _count(self, pod: Pod | None, sign: int) -> Gang | None:
        if pod is None or pod.gang is None or pod.terminating or pod.scheduler not in self.schedulers:
            return None
        gangs, name = self.by_namespace.setdefault(pod.namespace, {}), pod.gang.name
        gang = gangs.get(name) or gangs.setdefault(name, Gang((pod.namespace, name)))
        add_count(gang.marks, pod.gang, sign)
        gang.bound += sign * bool(pod.node)
        if sign < 0:
            del gang.members[pod.uid]
            if not gang.sizes:  # so that it does not grow for ever
                gang.ran.discard(pod.uid)
            return gang
        gang.members[pod.uid] = pod
        if pod.node and not gang.whole:
            gang.ran.add(pod.uid)
        return gang

    def _review(self, gang: Gang) -> None:
        namespace, name = gang.id
        if member := next(iter(gang.members.values()), None):
            gang.group = self._groups.get((gang.id, max(mark.group for mark in gang.marks)))
            gang.remaining = LARGEST_GANG
            if (remaining := self._remaining.get((namespace, member.owner_name))) and all(
                pod.owner_name == member.owner_name for pod in gang.members.values()
            ):
                gang.remaining = remaining
        else:
            del self.by_namespace[namespace][name]
            if not self.by_namespace[namespace]:
                del self.by_namespace[namespace]
        gang.changed()
        starting = gang.bound and gang.sizes and gang.expecting and not gang.whole
        if starting or (gang.unsized and gang.patient):
            self.unsettled[gang.id] = gang
        else:
            self.unsettled.pop(gang.id, None)
        self._changed(gang)
