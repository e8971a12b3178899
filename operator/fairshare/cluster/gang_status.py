"""Where a gang stands: who is there, and who must have room for it to start."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from fairshare.cluster.pod_sets import PodSetKey, age, pod_set_key
from fairshare.cluster.records import Kind, Mark, Members, Pod, Shape, Ties

# Loose       its pods are ordinary ones: it has started, or is no gang after all
# Incomplete  too few members could start
# Waiting     none runs, and enough could
# Starting    some run, and the rest of those that it starts with do not
# Mending     it has started, and has lost members
Phase = Literal["Loose", "Incomplete", "Waiting", "Starting", "Mending"]

_MADE_TOGETHER_SECONDS = 5.0


class GangStatus(Struct, frozen=True):
    phase: Phase = "Loose"
    size: int = 0
    topology: str = ""
    bound: int = 0
    exist: int = 0
    node: str | None = None  # where a member runs
    wanted: dict[PodSetKey, int] = {}  # pods of each line that must all have seats; empty while too few could start
    examples: dict[PodSetKey, Pod] = {}  # one of each of those lines, made up for pods that are yet to be made
    kind: Kind = ((), "")
    waiting_shapes: Members = ()  # all that would count as demand, were they ordinary pods
    oldest: Pod | None = None  # of those that wait
    lack: str = ""  # why too few could start
    native: bool = False  # the scheduler may know it as a gang too

    @property
    def held(self) -> bool:
        """Whether its members may start only together."""
        return self.phase in ("Incomplete", "Waiting", "Starting")


def status_of(members: Collection[Pod], size: int, topology: str, *, gone: int, native: bool) -> GangStatus:
    """Of a gang that has not been seen whole. `gone` members have run and ended."""
    bound = [pod for pod in members if pod.node]
    waiting = sorted((pod for pod in members if not pod.node), key=age)
    able = [pod for pod in waiting if not pod.blocked]
    first = next((pod for pod in (*bound, *able) if pod.gang and pod.gang.first), None)
    oldest = waiting[0] if waiting else first
    status = GangStatus("Starting" if bound else "Waiting", size, topology, len(bound), len(members), oldest=oldest)
    status = replace(
        status, node=bound[0].node if bound else None, waiting_shapes=waiting_shapes(waiting), native=native
    )
    if bound and not first and _has_run_whole(bound, waiting, size):
        return replace(status, phase="Mending")

    needed = size - len(bound) - gone * bool(first)
    quorum = _quorum(able, {pod.shape for pod in bound}, needed)
    if first and len(quorum) < needed and len(able) == len(waiting):
        quorum += [_unmade(first, members)] * (needed - len(quorum))
    if len(quorum) < needed:
        lack = f"{len(members)} of {size} exist"
        if blocked := next((pod for pod in waiting if pod.blocked and (first or len(members) >= size)), None):
            lack = f"member {blocked.name} cannot start, as {blocked.blocked}"
        return replace(status, phase="Starting" if bound else "Incomplete", lack=lack)
    keys = list(map(pod_set_key, quorum))
    examples = dict(zip(reversed(keys), reversed(quorum), strict=True))
    return replace(status, wanted=dict(Counter(keys)), examples=examples, kind=(_by_shape(quorum), topology))


def waiting_shapes(members: Iterable[Pod]) -> Members:
    return _by_shape(pod for pod in members if not (pod.node or pod.blocked))


def _by_shape(pods: Iterable[Pod]) -> Members:
    return tuple(sorted(Counter(pod.shape for pod in pods).items()))


def _has_run_whole(bound: list[Pod], waiting: list[Pod], size: int) -> bool:
    """A new leader has not seen it start. But replacements are made later than the pods that they join."""
    began = min((pod.started for pod in bound if pod.started is not None), default=float("inf"))
    return len(bound) + sum(pod.created <= began + _MADE_TOGETHER_SECONDS for pod in waiting) < size


def _quorum(able: list[Pod], running: set[Shape], needed: int) -> list[Pod]:
    """One of each shape, so that a launcher is never the one left over; then the oldest."""
    one_each = {pod.shape: pod for pod in reversed(able) if pod.shape not in running}
    return sorted(able, key=lambda pod: one_each.get(pod.shape) is not pod)[: max(needed, 0)]


def _unmade(first: Pod, members: Iterable[Pod]) -> Pod:
    """Like the first of them that exists; else as the first pod says, or like itself."""
    assert first.gang
    like = next((pod for pod in members if pod.gang and not pod.gang.first), None)
    shape = like.shape if like else Shape(first.gang.makes or first.shape.request, first.shape.placement)
    # No scheduler will ask about it, which also keeps it out of every real line.
    return replace(first, shape=shape, node=None, scheduler="", ties=Ties(), gang=Mark(first.gang.name))
