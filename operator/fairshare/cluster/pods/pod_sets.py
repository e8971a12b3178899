"""A pod set: a namespace's waiting pods that can take each other's place, oldest first."""

from bisect import bisect_left, insort
from dataclasses import dataclass, field
from operator import attrgetter

from msgspec import Struct

from fairshare.cluster.matching.labels import FROM_NAME, label_of, matches
from fairshare.cluster.matching.node_filters import holds
from fairshare.cluster.pods.counts import add_count
from fairshare.cluster.records import Constraints, Labels, Pod, Requirement, Shape, Term

age = attrgetter("created", "name", "uid")


class PodSetKey(Struct, frozen=True, cache_hash=True):
    namespace: str
    priority: int
    shape: Shape
    constraints: Constraints
    scheduler: str
    revision: str | None  # the pods' ReplicaSet, since only a rollout's new pods may borrow capacity
    gang: str = ""
    task: str = ""  # the pods' task in their gang
    selected: tuple[bool, ...] = ()  # for each of its own terms, whether the pod has the labels that it selects
    user: str = ""
    evictable: bool = True  # owned nodes are lent only to such pods; a gang is judged by its oldest


def pod_set_key(pod: Pod) -> PodSetKey:
    revision = pod.owner_name if pod.owner_kind == "ReplicaSet" else None
    gang, task = (pod.gang.name, pod.gang.task) if pod.gang else ("", "")
    selected = tuple(matches(term, pod) for term in pod.constraints.terms) if pod.constraints.terms else ()
    evictable = bool(gang) or (pod.is_replaced and pod.reclaimable is not False)
    return PodSetKey(
        pod.namespace,
        pod.priority,
        pod.shape,
        pod.constraints,
        pod.scheduler,
        revision,
        gang,
        task,
        selected,
        pod.user,
        evictable,
    )


@dataclass(slots=True, eq=False)
class PodSet:
    key: PodSetKey
    open: list[Pod] = field(default_factory=list)  # pods without our scheduling gate
    gated: list[Pod] = field(default_factory=list)  # behind our scheduling gate
    failed: int = 0  # how many of the open pods the scheduler has tried and failed to place
    _records: dict[Labels, int] = field(default_factory=dict)  # how many pods have each record of labels
    # how many records have each label; the value None stands for any value
    _labels: dict[tuple[str, str | None], int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.open) + len(self.gated)

    @property
    def first(self) -> Pod:
        return min(self.open[0], self.gated[0], key=age) if self.open and self.gated else (self.open or self.gated)[0]

    def ahead_of(self, pod: Pod) -> int:
        return sum(bisect_left(pods, age(pod), key=age) for pods in (self.open, self.gated))

    def is_divided_by(self, term: Term) -> bool:
        """Whether some of its pods may have the labels that the term selects, while others do not."""
        return 0 < min(map(self._part_meeting, term.selector), default=0) < 1

    def count(self, pod: Pod, sign: int) -> None:
        pods = self.gated if pod.gated else self.open
        self.failed += sign * (pod.unschedulable and not pod.gated)
        self._count_labels(pod.labels, sign)
        if sign > 0:
            insort(pods, pod, key=age)
        else:
            del pods[bisect_left(pods, age(pod), key=age)]

    def _count_labels(self, labels: Labels, sign: int) -> None:
        was_known = labels in self._records
        add_count(self._records, labels, sign)
        if was_known != (labels in self._records):
            for key, value in labels:
                add_count(self._labels, (key, value), sign)
                add_count(self._labels, (key, None), sign)

    def _part_meeting(self, requirement: Requirement) -> float:
        """0 if none of its pods meets the requirement, and 1 if all do."""
        key = requirement.key
        if (key, FROM_NAME) in self._labels:
            return sum(holds(requirement, label_of(pod, key)) for pod in (*self.open, *self.gated)) / len(self)
        values = requirement.values if requirement.operator in ("In", "NotIn") else (None,)
        having = sum(self._labels.get((key, value), 0) for value in values) / len(self._records)
        return having if requirement.operator in ("In", "Exists") else 1 - having
