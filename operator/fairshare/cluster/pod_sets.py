"""A pod set: a namespace's waiting pods that can take each other's place, oldest first."""

from bisect import bisect_left, insort
from dataclasses import dataclass, field
from operator import attrgetter

from msgspec import Struct

from fairshare.cluster.records import Pod, Shape, Ties

age = attrgetter("created", "name", "uid")


class PodSetKey(Struct, frozen=True, cache_hash=True):
    namespace: str
    priority: int
    shape: Shape
    ties: Ties
    scheduler: str
    revision: str | None  # its ReplicaSet, since only a rollout's new pods are lent room
    gang: str = ""
    task: str = ""  # in its gang


def pod_set_key(pod: Pod) -> PodSetKey:
    revision = pod.owner_name if pod.owner_kind == "ReplicaSet" else None
    gang, task = (pod.gang.name, pod.gang.task) if pod.gang else ("", "")
    return PodSetKey(pod.namespace, pod.priority, pod.shape, pod.ties, pod.scheduler, revision, gang, task)


@dataclass(slots=True, eq=False)
class PodSet:
    key: PodSetKey
    open: list[Pod] = field(default_factory=list)  # the scheduler has them
    gated: list[Pod] = field(default_factory=list)  # behind our scheduling gate
    failed: int = 0  # of the open ones, those that the scheduler has tried

    def __len__(self) -> int:
        return len(self.open) + len(self.gated)

    @property
    def first(self) -> Pod:
        return min(self.open[0], self.gated[0], key=age) if self.open and self.gated else (self.open or self.gated)[0]

    def ahead_of(self, pod: Pod) -> int:
        return sum(bisect_left(pods, age(pod), key=age) for pods in (self.open, self.gated))

    def count(self, pod: Pod, sign: int) -> None:
        pods = self.gated if pod.gated else self.open
        self.failed += sign * pod.unschedulable
        if sign > 0:
            insort(pods, pod, key=age)
        else:
            del pods[bisect_left(pods, age(pod), key=age)]
