"""Bounds the workloads that one namespace can bring into the problem, however many pod shapes it has."""

import math

from fairshare.cluster.records import Shape

MOST_EXACT = 128
MOST_WORKLOADS = 160
_STEPS_PER_DOUBLING = 4  # so a request is understated by 16% at most


class Merger:
    """Gives each shape a workload, and keeps it for as long as the shape has pods.

    Past MOST_EXACT workloads, requests are rounded down so that like shapes fall together. Rounded up, a pod might
    seem to fit nowhere. Past MOST_WORKLOADS, a shape that falls together with none is left out.
    """

    __slots__ = ("_merged", "_pods")

    def __init__(self) -> None:
        self._merged: dict[Shape, tuple[Shape | None, int]] = {}  # only shapes that are not their own workload
        self._pods: dict[Shape, int] = {}  # by workload

    def workload_of(self, shape: Shape) -> Shape | None:
        if self._merged and shape in self._merged:
            return self._merged[shape][0]
        if len(self._pods) < MOST_EXACT or shape in self._pods:
            return shape
        rounded = Shape(tuple((resource, _round_down(amount)) for resource, amount in shape.request), shape.placement)
        return rounded if len(self._pods) < MOST_WORKLOADS or rounded in self._pods else None

    def count(self, shape: Shape, sign: int) -> Shape | None:
        """A pod comes or goes. Returns its workload."""
        workload = self.workload_of(shape)
        if workload is not shape and workload != shape:
            if pods := self._merged.get(shape, (None, 0))[1] + sign:
                self._merged[shape] = (workload, pods)
            else:
                del self._merged[shape]
        if workload is not None:
            if pods := self._pods.get(workload, 0) + sign:
                self._pods[workload] = pods
            else:
                del self._pods[workload]
        return workload


def _round_down(amount: int) -> int:
    if amount <= 16:  # devices
        return amount
    step = math.floor(math.log2(amount) * _STEPS_PER_DOUBLING)
    # Rounding up here makes every result round to itself.
    return min(amount, math.ceil(2 ** (step / _STEPS_PER_DOUBLING)))
