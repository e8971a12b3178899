"""What the controllers of a gang's members want, and what else they run."""

from collections.abc import Mapping

from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.parsing.gang_declarations import workload_of
from fairshare.cluster.parsing.gang_specs import OwnerId
from fairshare.cluster.pods.counts import add_count_in
from fairshare.cluster.records import Pod

_Counts = dict[OwnerId, dict[str, int]]  # pod counts by gang name; "" for pods in no gang
_COUNTING_NO_FAILURES = frozenset({"ReplicaSet", "ReplicationController", "StatefulSet", "CloneSet", "StrimziPodSet"})


def owner_of(pod: Pod) -> str:
    """KIND/NAME of the pod's controller, or "" if it has none."""
    return f"{pod.owner_kind}/{pod.owner_name}" if pod.owner_kind else ""


def rolled_out_by(pod: Pod) -> str:
    """KIND/NAME of what would replace the pod in a rollout, if anything would."""
    if pod.owner_kind in ("ReplicaSet", "StatefulSet"):
        return workload_of(pod.owner_kind, pod.owner_name, pod.labels)
    return ""


class GangOwners:
    """Tracks the controllers of gang members.

    Gangs are identified by name. An `owners` argument is a gang's member count for each controller, keyed by
    `owner_of`.
    """

    def __init__(self) -> None:
        self._controllers: dict[OwnerId, Controller] = {}
        self._scaled_down: set[OwnerId] = set()  # controllers scaled below their gang's size after it started
        self._members: _Counts = {}  # the gang members of each controller and each Deployment
        self._running: _Counts = {}  # the bound pods of each Deployment and StatefulSet

    def gangs_of(self, controller: Controller) -> list[str]:
        return list(self._members.get(controller.id, ()))

    def only_controller(self, namespace: str, owners: Mapping[str, int]) -> Controller | None:
        return self._controllers.get((namespace, next(iter(owners)))) if len(owners) == 1 else None

    def replace_for_free(self, namespace: str, owners: Mapping[str, int]) -> bool:
        """Whether every owner replaces an evicted pod without counting it as a failure."""

        def does(owner: str) -> bool:
            job = self._controllers.get((namespace, owner))
            return owner.partition("/")[0] in _COUNTING_NO_FAILURES or bool(job and job.ignores_evictions)

        return all(map(does, owners))

    def wanted(self, namespace: str, owners: Mapping[str, int]) -> int:
        """How many pods the owners want at once. An owner that we have no record of counts its existing members."""
        known = ((self._controllers.get((namespace, owner)), members) for owner, members in owners.items())
        return sum(controller.wanted if controller else members for controller, members in known)

    def have_shrunk(self, namespace: str, owners: Mapping[str, int]) -> bool:
        """Whether an owner is a Job with pods that have finished for good, or was scaled down while its gang ran."""
        keys = (key for owner in owners if (key := (namespace, owner)) in self._controllers)
        return any(self._controllers[key].remaining or key in self._scaled_down for key in keys)

    def runs_another_revision(self, namespace: str, workload: str, gang: str) -> bool:
        """Whether the workload runs pods outside the gang, as it does in a rollout that adds or renames the gang."""
        running = self._running.get((namespace, workload), {})
        controller = self._controllers.get((namespace, workload))
        if workload.startswith("StatefulSet/") and not (controller and controller.gang == gang):
            return "" in running  # a LeaderWorkerSet's StatefulSet holds every gang's leader, so others are normal
        return any(other != gang for other in running)

    def put(self, controller: Controller, started_sizes: list[int]) -> None:
        """Stores the controller, and notes whether it was scaled down below the size of a gang.

        `started_sizes` are the sizes of its gangs that are running and have started.
        """
        key = controller.id
        old, self._controllers[key] = self._controllers.get(key), controller
        if old is None or old.uid != controller.uid or controller.wanted > old.wanted:
            self._scaled_down.discard(key)
        elif any(controller.wanted < size <= old.wanted for size in started_sizes):
            self._scaled_down.add(key)

    def remove(self, controller: Controller) -> None:
        key = controller.id
        # Compare uids: a list may already have shown a newer controller of the same name.
        if key in self._controllers and self._controllers[key].uid == controller.uid:
            del self._controllers[key]
            self._scaled_down.discard(key)

    def count_member(self, pod: Pod, gang: str, sign: int) -> None:
        for owner in {owner_of(pod), rolled_out_by(pod)} - {""}:
            add_count_in(self._members, (pod.namespace, owner), gang, sign)

    def count_running(self, pod: Pod, sign: int) -> list[str]:
        """Counts a bound pod, in a gang or not. Returns the gangs whose `runs_another_revision` may have changed."""
        if not pod.node or pod.terminating or not (workload := rolled_out_by(pod)):
            return []
        key, gang = (pod.namespace, workload), pod.gang.name if pod.gang else ""
        add_count_in(self._running, key, gang, sign)
        first_or_last = self._running.get(key, {}).get(gang, 0) == (1 if sign > 0 else 0)
        return list(self._members.get(key, ())) if first_or_last else []
