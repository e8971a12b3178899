"""A gang's status: its phase, which members exist, and which must all fit for it to start."""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from fairshare.cluster.gangs.roles import task_of
from fairshare.cluster.gangs.stand_ins import awaits_others, stand_ins_for
from fairshare.cluster.pods.pod_sets import PodSetKey, age, pod_set_key
from fairshare.cluster.records import GangKind, Members, Pod, Shape

# Independent its pods are ordinary ones: it has started, or is no gang after all
# Incomplete  too few members could start
# Waiting     none runs, and enough could
# Starting    some run, and the rest of those that it starts with do not
# Degraded    it has started, and has lost members
Phase = Literal["Independent", "Incomplete", "Waiting", "Starting", "Degraded"]


class GangStatus(Struct, frozen=True):
    phase: Phase = "Independent"
    size: int = 0
    topology: str = ""
    bound: int = 0
    exist: int = 0
    node: str | None = None  # where a member runs, if one does
    wanted: dict[PodSetKey, int] = {}  # how many pods of each pod set must fit at once; empty if too few can start
    examples: dict[PodSetKey, Pod] = {}  # one pod of each of those sets; a stand-in if none is created yet
    kind: GangKind = ((), "")
    waiting_shapes: Members = ()  # the waiting members that would count as demand if they were ordinary pods
    oldest: Pod | None = None  # the oldest waiting member
    lack: str = ""  # why too few could start
    native: bool = False  # it uses Kubernetes' own PodGroup, so kube-scheduler may treat it as a gang too

    @property
    def held(self) -> bool:
        """Whether its members may start only together."""
        return self.phase in ("Incomplete", "Waiting", "Starting")


def status_of(
    members: Collection[Pod], needs: GangStatus, *, tasks: Mapping[str, int], first: Pod | None, gone: int
) -> GangStatus:
    """The status of a gang that has not started.

    `needs` has its size and topology. `gone` is how many members have run and ended. `first` is the member that must
    run before the others are created.
    """
    size, topology = needs.size, needs.topology
    bound = [pod for pod in members if pod.node]
    waiting = sorted((pod for pod in members if not pod.node), key=age)
    able = [pod for pod in waiting if not pod.blocked]
    status = replace(
        needs,
        phase="Starting" if bound else "Waiting",
        bound=len(bound),
        exist=len(members),
        node=bound[0].node if bound else None,
        oldest=waiting[0] if waiting else first,
        waiting_shapes=waiting_shapes(waiting),
    )

    needed = size - len(bound) - gone * bool(first)
    by_task = Counter(tasks) - Counter(map(task_of, bound))
    quorum = _quorum(able, {pod.shape for pod in bound}, needed, by_task)
    short_tasks = by_task - Counter(map(task_of, quorum))
    if first and len(quorum) < needed and len(able) == len(waiting) and not awaits_others(first, len(members) + gone):
        quorum += stand_ins_for(first, members, needed - len(quorum))
    elif len(quorum) < needed or short_tasks:
        lack, enough = f"{len(members)} of {size} exist", len(members) >= size
        if enough and short_tasks:
            task = min(short_tasks)
            lack = f"{sum(task_of(pod) == task for pod in members)} of {tasks[task]} exist for its task {task}"
            waiting = [pod for pod in waiting if task_of(pod) == task]
        if blocked := next((pod for pod in waiting if pod.blocked and (first or enough)), None):
            lack = f"member {blocked.name} cannot start, as {blocked.blocked}"
        return replace(status, phase="Starting" if bound else "Incomplete", lack=lack)
    keys = list(map(pod_set_key, quorum))
    examples = dict(zip(reversed(keys), reversed(quorum), strict=True))
    return replace(status, wanted=dict(Counter(keys)), examples=examples, kind=(_by_shape(quorum), topology))


def waiting_shapes(members: Iterable[Pod]) -> Members:
    return _by_shape(pod for pod in members if not (pod.node or pod.blocked))


def _by_shape(pods: Iterable[Pod]) -> Members:
    return tuple(sorted(Counter(pod.shape for pod in pods).items()))


def _quorum(able: list[Pod], running: set[Shape], needed: int, by_task: Counter[str]) -> list[Pod]:
    """Chooses the waiting members that the gang starts with.

    First come those that each task needs. Next comes one pod of each missing shape, so that a launcher is never left
    out. The oldest pods fill the rest.
    """
    chosen: list[Pod] = []
    others: list[Pod] = []
    lacking = by_task.copy()
    for pod in able:
        (chosen if lacking[task_of(pod)] > 0 else others).append(pod)
        lacking[task_of(pod)] -= 1
    present = running | {pod.shape for pod in chosen}
    one_each = {pod.shape: pod for pod in reversed(others) if pod.shape not in present}
    others.sort(key=lambda pod: one_each.get(pod.shape) is not pod)
    return chosen + others[: max(needed - len(chosen), 0)]
