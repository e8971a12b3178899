"""What the controllers of a gang's members want, and what else they run."""

from collections.abc import Mapping

from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.parsing.marks import workload_of
from fairshare.cluster.pods.totals import add_count
from fairshare.cluster.records import Pod

_OwnerId = tuple[str, str]  # namespace and KIND/NAME
_Counts = dict[_OwnerId, dict[str, int]]  # pods by the name of their gang; "" for those that have none
_COUNTING_NO_FAILURES = frozenset({"ReplicaSet", "ReplicationController", "StatefulSet", "CloneSet", "StrimziPodSet"})


def owner_of(pod: Pod) -> str:
    """KIND/NAME of its controller, if it has one."""
    return f"{pod.owner_kind}/{pod.owner_name}" if pod.owner_kind else ""


def rolled_out_by(pod: Pod) -> str:
    """KIND/NAME of what would replace the pod in a rollout, if anything would."""
    if pod.owner_kind in ("ReplicaSet", "StatefulSet"):
        return workload_of(pod.owner_kind, pod.owner_name, pod.labels)
    return ""


class GangOwners:
    """Gangs are known here by name. `owners` are a gang's members, counted by `owner_of`."""

    def __init__(self) -> None:
        self._controllers: dict[_OwnerId, Controller] = {}
        self._scaled_down: set[_OwnerId] = set()  # below the size of their gang, after it had started
        self._members: _Counts = {}  # of each controller and each Deployment
        self._running: _Counts = {}  # the bound pods of each Deployment and StatefulSet

    def gangs_of(self, controller: Controller) -> list[str]:
        return list(self._members.get(_id_of(controller), ()))

    def only_controller(self, namespace: str, owners: Mapping[str, int]) -> Controller | None:
        return self._controllers.get((namespace, next(iter(owners)))) if len(owners) == 1 else None

    def replace_for_free(self, namespace: str, owners: Mapping[str, int]) -> bool:
        """Whether every one of them replaces an evicted pod, and counts no failure for it."""

        def does(owner: str) -> bool:
            job = self._controllers.get((namespace, owner))
            return owner.partition("/")[0] in _COUNTING_NO_FAILURES or bool(job and job.ignores_evictions)

        return all(map(does, owners))

    def wanted(self, namespace: str, owners: Mapping[str, int]) -> int:
        """The pods that the controllers want at once. Of any other owner, those that exist."""
        known = ((self._controllers.get((namespace, owner)), members) for owner, members in owners.items())
        return sum(controller.wanted if controller else members for controller, members in known)

    def have_shrunk(self, namespace: str, owners: Mapping[str, int]) -> bool:
        """Whether one of them is a Job of which pods have finished for good, or was scaled down as its gang ran."""
        keys = (key for owner in owners if (key := (namespace, owner)) in self._controllers)
        return any(self._controllers[key].remaining or key in self._scaled_down for key in keys)

    def runs_another_revision(self, namespace: str, workload: str, gang: str) -> bool:
        """Whether the workload runs pods outside the gang, as it does in a rollout that adds or renames the gang."""
        running = self._running.get((namespace, workload), {})
        controller = self._controllers.get((namespace, workload))
        if workload.startswith("StatefulSet/") and not (controller and controller.gang == gang):
            return "" in running  # a LeaderWorkerSet's holds the leader of every gang
        return any(other != gang for other in running)

    def put(self, controller: Controller, started_sizes: list[int]) -> None:
        """`started_sizes` are those of its gangs that run and have started."""
        key = _id_of(controller)
        old, self._controllers[key] = self._controllers.get(key), controller
        if old is None or old.uid != controller.uid or controller.wanted > old.wanted:
            self._scaled_down.discard(key)
        elif any(controller.wanted < size <= old.wanted for size in started_sizes):
            self._scaled_down.add(key)

    def remove(self, controller: Controller) -> None:
        key = _id_of(controller)
        # A list may have shown its successor of the same name already.
        if key in self._controllers and self._controllers[key].uid == controller.uid:
            del self._controllers[key]
            self._scaled_down.discard(key)

    def count_member(self, pod: Pod, gang: str, sign: int) -> None:
        for owner in {owner_of(pod), rolled_out_by(pod)} - {""}:
            _count(self._members, (pod.namespace, owner), gang, sign)

    def count_running(self, pod: Pod, sign: int) -> list[str]:
        """Of any pod. Returns the gangs for which `runs_another_revision` may have changed."""
        if not pod.node or pod.terminating or not (workload := rolled_out_by(pod)):
            return []
        key = pod.namespace, workload
        running = _count(self._running, key, pod.gang.name if pod.gang else "", sign)
        first_or_last = running == (1 if sign > 0 else 0)
        return list(self._members.get(key, ())) if first_or_last else []


def _id_of(controller: Controller) -> _OwnerId:
    return controller.namespace, f"{controller.kind}/{controller.name}"


def _count(table: _Counts, owner: _OwnerId, gang: str, sign: int) -> int:
    """Returns the new count."""
    counts = table.setdefault(owner, {})
    add_count(counts, gang, sign)
    if not counts:
        del table[owner]
    return counts.get(gang, 0)
