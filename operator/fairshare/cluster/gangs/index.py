"""The cluster's gangs, kept up to date as their members come and go.

A gang needs a quorum to start. It has then started until none of its members runs. After that it needs a new quorum,
unless the pods that wait only finish the run or the rollout that was under way.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field

from fairshare import names
from fairshare.cluster.gangs.owner_counts import GangOwners, owner_of, rolled_out_by
from fairshare.cluster.gangs.phases import GangStatus, status_of, waiting_shapes
from fairshare.cluster.gangs.roles import can_go_on
from fairshare.cluster.gangs.starts import is_surely_partial, made_together
from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.parsing.finished import FinishedPod, last_run
from fairshare.cluster.parsing.gang_declarations import LARGEST_GANG
from fairshare.cluster.parsing.pod_groups import PodGroup
from fairshare.cluster.pods.counts import add_count, store, store_in
from fairshare.cluster.pods.pod_sets import age
from fairshare.cluster.records import GangDeclaration, Pod
from fairshare.cluster.snapshot import Complaint

GangId = tuple[str, str]  # namespace and name

SIZE_PATIENCE_SECONDS = 5.0  # how long to wait for a gang's size: a PodGroup may appear shortly after its pods
RETRY_PATIENCE_SECONDS = 5.0  # the first pod of a new run looks like a retry until the others are made
EXPECTING_SECONDS = 300.0  # how long after a first pod starts we wait for it to create the other members
_INDEPENDENT = GangStatus()


@dataclass(slots=True, eq=False)
class Gang:
    id: GangId
    members: dict[str, Pod] = field(default_factory=dict)  # by uid; terminating pods are left out
    declarations: dict[GangDeclaration, int] = field(default_factory=dict)
    owners: dict[str, int] = field(default_factory=dict)  # members by KIND/NAME of their controller; "" for bare pods
    workloads: dict[str, int] = field(default_factory=dict)  # members by Deployment or StatefulSet; "" for any others
    bound: int = 0

    # What we have observed of the gang's current run.
    watched: bool = False  # we have watched its pods without a gap since before the first one was bound
    ran: set[str] = field(default_factory=set)  # uids of the members bound so far; emptied once the gang has started
    started: bool = False
    at_last_success: set[str] = field(default_factory=set)  # uids of the members when the last running one succeeded
    patient: bool = True  # we are still waiting for a member or a PodGroup to give the gang's size
    quiet: bool = False  # no member has been made for a while

    # What other objects say of it.
    group: PodGroup | None = None
    controller: Controller | None = None  # if all its members have the same one
    expected: int = 0  # the larger of its member count and the number of pods that its controllers want
    finished: Collection[FinishedPod] = ()
    continues: bool = False  # its controller is part of the way through a run or a rollout
    replaceable: bool = False  # its controllers replace an evicted member, and do not count that as a failure

    _status: GangStatus | None = None

    @property
    def current_declarations(self) -> Collection[GangDeclaration]:
        """The declarations that apply. If a rollout changes the template's, only the newest pod's counts."""
        if len(self.declarations) > 1 and self._is_one_workload:
            newest = max(self.members.values(), key=age)
            return [newest.gang] if newest.gang else []
        return self.declarations

    @property
    def sizes(self) -> set[int]:
        if joined := self._joined:
            return {sum(joined.values())}
        declared_sizes = {declared.size for declared in self.current_declarations if declared.size is not None}
        return declared_sizes or ({self.group.size} if self.group else set())

    @property
    def unsized(self) -> bool:
        return not self.sizes and not all(declared.implied or declared.fault for declared in self.declarations)

    @property
    def fault(self) -> str:
        """Why the gang is invalid, so that its pods are scheduled one by one. Empty if it is valid."""
        if fault := min((declared.fault for declared in self.current_declarations if declared.fault), default=""):
            return fault
        if len(sizes := self.sizes) > 1:
            return f"its members disagree on its size: {min(sizes)} and {max(sizes)}"
        if len(topologies := {declared.topology for declared in self.current_declarations} - {""}) > 1:
            return f"its members disagree on its topology: {min(topologies)} and {max(topologies)}"
        if sizes and not 0 < min(sizes) <= LARGEST_GANG:
            return f"its PodGroup has the size {min(sizes)}: write a whole number from 1 to {LARGEST_GANG}"
        if self.unsized and not self.patient:
            group = max(declared.group for declared in self.declarations)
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

    @property
    def first(self) -> Pod | None:
        """The member that must run before the others are made."""
        members, controller = self.members.values(), self.controller
        if controller and controller.ordered and controller.wanted >= min(self.sizes, default=0):
            return min(members, key=age)
        firsts = (pod for pod in members if pod.gang and pod.gang.first and not pod.blocked)
        return min(firsts, key=lambda pod: (not pod.node, age(pod)), default=None)

    def survives_without(self, lost: Collection[Pod]) -> bool:
        """Whether its other running members can go on without these."""
        gone = {pod.uid: pod for pod in lost if pod.node and pod.uid in self.members}
        if not gone or self.status.size <= 1:
            return True
        staying = [pod for pod in self.members.values() if pod.node and pod.uid not in gone]
        return can_go_on(staying, gone.values(), self.status.size, self._tasks)

    def complaint(self, last: Complaint | None) -> Complaint | None:
        """The warning about an invalid gang, if any. It stays on the same member while the fault is unchanged."""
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
            self.ran, self.started = set(), False
        elif self.started or (self.sizes and len(self.ran) >= min(self.sizes)):
            self.ran, self.started = set(), True

    @property
    def _tasks(self) -> dict[str, int]:
        return self._joined or (self.group.tasks if self.group and self.sizes == {self.group.size} else {})

    @property
    def _joined(self) -> dict[str, int]:
        """The size of each task, for a gang whose members give only their own task's size.

        A task that has no member yet is taken to need one.
        """
        declarations = [declared for declared in self.declarations if declared.tasks]
        return (
            dict.fromkeys(declarations[0].tasks, 1) | {declared.task: declared.size or 1 for declared in declarations}
            if declarations
            else {}
        )

    @property
    def _is_one_workload(self) -> bool:
        return len(self.workloads) == 1 and "" not in self.workloads

    @property
    def _has_several_revisions(self) -> bool:
        return self._is_one_workload and len(self.owners) > 1

    def _current_status(self) -> GangStatus:
        members: Collection[Pod] = self.members.values()
        if self.fault or not (self.sizes or (self.unsized and not self.bound)):
            return _INDEPENDENT
        if not self.sizes:
            return GangStatus(
                "Incomplete",
                oldest=min(members, key=age),
                waiting_shapes=waiting_shapes(members),
                lack="its size is not known yet",
            )
        size, topology = min(self.sizes), max(declared.topology for declared in self.current_declarations)
        if size == 1:
            return _INDEPENDENT
        if self._has_pods_of_an_earlier_job():
            lack = "pods of an earlier Job of its name have yet to be deleted"
            oldest = min((pod for pod in members if not pod.node), key=age)
            return GangStatus("Incomplete", size, oldest=oldest, waiting_shapes=waiting_shapes(members), lack=lack)
        if self.started or self.continues or (self._may_have_started(size) if self.bound else self._resumes(size)):
            return self._status_once_started(size, topology)

        if self._has_several_revisions and len({(pod.shape, bool(pod.blocked)) for pod in members}) > 1:
            # Of the waiting pods, count only the newest revision's. The rollout may be replacing pods that can never
            # start, and it creates more pods only once its new ones run.
            newest = max(members, key=age)
            members = [pod for pod in members if pod.node or pod.owner_name == newest.owner_name]
            if all(pod.node for pod in members):
                return self._status_once_started(size, topology)
            size = min(size, len(members))
        native = any(declared.group == names.NATIVE_GROUPS for declared in self.declarations)
        needs = GangStatus(size=size, topology=topology, native=native)
        return status_of(members, needs, tasks=self._tasks, first=self.first, gone=len(self.ran) - self.bound)

    def _has_pods_of_an_earlier_job(self) -> bool:
        """Whether some members belong to an earlier Job of the same name, and some member still waits.

        A Job can be recreated before the garbage collector has removed the previous one's pods.
        """
        job = self.controller
        if job is None or job.kind != "Job" or self.bound == len(self.members):
            return False
        return any(pod.created < job.created for pod in self.members.values())

    def _status_once_started(self, size: int, topology: str) -> GangStatus:
        node = next((pod.node for pod in self.members.values() if pod.node), None)
        # A rollout's new pods will replace members, so they too must keep to the gang's topology.
        degraded = self.bound < size or bool(topology and self._has_several_revisions)
        return GangStatus(
            "Degraded" if degraded else "Independent", size, topology, self.bound, len(self.members), node
        )

    def _may_have_started(self, size: int) -> bool:
        """Whether a gang with some running members may have started in full while we were not watching.

        In doubt the answer is yes, because undoing a partial start evicts pods and destroys their work.
        """
        if self.watched:
            return False
        if first := self.first:
            # A first pod that runs alone and has yet to create the others has not started the gang. It is safe to say
            # so: capacity is then reserved for the others, and nothing is evicted.
            return not (first.node and self.bound == 1 and len(self.members) < size)
        # If members cannot be replaced for free, a partial start is never undone by eviction. So weaker evidence is
        # enough to call it partial: the only effect is that the missing members are scheduled first.
        if (
            not (self.replaceable or self.finished)
            and len(self.members) == size
            and made_together(self.members.values())
        ):
            return False
        return not is_surely_partial(self.members.values(), size, self.controller)

    def _resumes(self, size: int) -> bool:
        """Whether the waiting pods only finish an earlier run in which some members succeeded.

        Such pods need no new quorum. This is asked only of a gang with no running member.
        """
        if self.expected >= size:
            return False
        if not self.at_last_success.isdisjoint(self.members):
            return True
        if not any(member.succeeded for member in self.finished):
            return False
        run = last_run(self.finished, size)
        if any(pod.created < run.ended for pod in self.members.values()):
            return True
        return self.quiet and self.expected <= run.retries and not self.first


class Gangs:
    """The index of all gangs. It calls `changed` with each gang whose status may have changed."""

    def __init__(self, schedulers: tuple[str, ...], changed: Callable[[Gang], None]) -> None:
        self.by_namespace: dict[str, dict[str, Gang]] = {}
        self.unsettled: dict[GangId, Gang] = {}  # gangs that run but have not started, or that wait for a timeout
        self.schedulers = schedulers
        self._changed = changed
        self._groups: dict[tuple[GangId, str], PodGroup] = {}  # by the API group of the PodGroup
        self._finished: dict[GangId, dict[str, FinishedPod]] = {}  # by uid
        self._owners = GangOwners()
        self._listing = False
        self._listed = False

    def get(self, gang: GangId) -> Gang | None:
        return self.by_namespace.get(gang[0], {}).get(gang[1])

    def of(self, pod: Pod) -> Gang | None:
        return self.get((pod.namespace, pod.gang.name)) if pod.gang and pod.scheduler in self.schedulers else None

    def within(self, namespace: str) -> Iterator[Gang]:
        return iter(self.by_namespace.get(namespace, {}).values())

    def holds(self, pod: Pod) -> bool:
        """Whether the pod may start only together with its gang. Works for a pod that the watch has not shown yet."""
        declared = pod.gang
        if declared is None or declared.fault or pod.scheduler not in self.schedulers:
            return False
        gang = self.of(pod)
        return gang.status.held if gang else not declared.implied and (declared.size != 1 or bool(declared.tasks))

    def begin_list(self) -> None:
        """Called when a list of pods begins. They will arrive in any order, and we may have missed changes to them."""
        self._listing = True
        for gang in list(self.unsettled.values()):
            gang.watched = False
            self._review(gang)

    def end_list(self) -> None:
        """Called when the list of pods is complete. From here on, the watch delivers every change in order."""
        self._listing, self._listed = False, True

    def replace_pod(self, old: Pod | None, new: Pod | None) -> None:
        before = self.of(new) if new else None
        starts = bool(new and new.node and not (before and before.bound))
        needs_no_quorum = bool(starts and before and before.status.phase == "Degraded")
        left, joined = self._count(old, -1), self._count(new, 1)
        if joined and starts:
            joined.started = needs_no_quorum
            seen_binding = self._listed if old is None else not old.node
            joined.watched = seen_binding and not self._listing
        if joined and old is None:
            joined.quiet = False
        affected = [left, joined]
        for pod, sign in ((new, 1), (old, -1)):
            if pod:
                affected += (self.get((pod.namespace, name)) for name in self._owners.count_running(pod, sign))
        for gang in dict.fromkeys(filter(None, affected)):
            self._review(gang)

    def replace_finished(self, old: FinishedPod | None, new: FinishedPod | None) -> None:
        """Records or forgets a finished member. Call it before the member's Pod record is removed."""
        if old:
            store_in(self._finished, (old.namespace, old.gang), old.uid, None)
        if new:
            store_in(self._finished, (new.namespace, new.gang), new.uid, new)
        for member in filter(None, (old, new)):
            if gang := self.get((member.namespace, member.gang)):
                if member is new and new.succeeded and gang.bound == 1 and new.uid in gang.members:
                    gang.at_last_success = set(gang.members)
                self._review(gang)

    def replace_group(self, group: PodGroup, *, exists: bool) -> None:
        store(self._groups, ((group.namespace, group.name), group.group), group if exists else None)
        if gang := self.get((group.namespace, group.name)):
            self._review(gang)

    def replace_controller(self, controller: Controller, *, exists: bool) -> None:
        gangs = [self.by_namespace[controller.namespace][name] for name in self._owners.gangs_of(controller)]
        if exists:
            self._owners.put(controller, [gang.status.size for gang in gangs if gang.bound and not gang.status.held])
        else:
            self._owners.remove(controller)
        for gang in gangs:
            self._review(gang)

    def pass_time(self, now: float) -> None:
        """Applies the timeouts: for a gang's size, for the rest of a new run, and for a first pod's later members."""
        for gang in list(self.unsettled.values()):
            members, before = gang.members.values(), (gang.patient, gang.quiet, gang.started)
            if gang.unsized:
                gang.patient = now < min(pod.created for pod in members) + SIZE_PATIENCE_SECONDS
            elif not gang.bound:
                gang.quiet = now >= max(pod.created for pod in members) + RETRY_PATIENCE_SECONDS
            elif gang.status.exist < gang.status.size and (first := gang.first) and first.started is not None:
                gang.started = now >= first.started + EXPECTING_SECONDS
            if (gang.patient, gang.quiet, gang.started) != before:
                self._review(gang)

    def _count(self, pod: Pod | None, sign: int) -> Gang | None:
        if pod is None or pod.gang is None or pod.terminating or pod.scheduler not in self.schedulers:
            return None
        gangs, name = self.by_namespace.setdefault(pod.namespace, {}), pod.gang.name
        gang = gangs.get(name) or gangs.setdefault(name, Gang((pod.namespace, name)))
        add_count(gang.declarations, pod.gang, sign)
        add_count(gang.owners, owner_of(pod), sign)
        add_count(gang.workloads, rolled_out_by(pod), sign)
        self._owners.count_member(pod, name, sign)
        gang.bound += sign * bool(pod.node)
        if sign < 0:
            del gang.members[pod.uid]
            if not gang.sizes:  # a gang without a size never starts, so `ran` would grow for ever
                gang.ran.discard(pod.uid)
            return gang
        gang.members[pod.uid] = pod
        if pod.node and not gang.started:
            gang.ran.add(pod.uid)
        return gang

    def _continues(self, gang: Gang) -> bool:
        """Whether the gang's controller is partway through a run or a rollout, or was scaled down.

        It will not create enough pods for a new quorum, so the remaining ones must start without one.
        """
        namespace, name = gang.id
        owners, size = self._owners, min(gang.sizes, default=0)
        if owners.have_shrunk(namespace, gang.owners) and owners.wanted(namespace, gang.owners) < size:
            return True
        return len(gang.workloads) == 1 and owners.runs_another_revision(namespace, next(iter(gang.workloads)), name)

    def _review(self, gang: Gang) -> None:
        namespace, name = gang.id
        if gang.members:
            gang.group = self._groups.get((gang.id, max(declared.group for declared in gang.declarations)))
            gang.controller = self._owners.only_controller(namespace, gang.owners)
            gang.finished = self._finished.get(gang.id, {}).values()
            gang.expected = max(len(gang.members), self._owners.wanted(namespace, gang.owners))
            gang.continues = self._continues(gang)
            gang.replaceable = self._owners.replace_for_free(namespace, gang.owners)
        else:
            store_in(self.by_namespace, namespace, name, None)
        gang.changed()
        starting = gang.bound and gang.sizes and not gang.started
        may_be_retry = gang.members and gang.finished and not (gang.bound or gang.quiet)
        is_unsettled = starting or may_be_retry or (gang.unsized and gang.patient)
        store(self.unsettled, gang.id, gang if is_unsettled else None)
        self._changed(gang)
