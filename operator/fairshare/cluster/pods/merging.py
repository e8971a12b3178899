"""Limits how many workloads one namespace adds to the allocation problem, however many pod shapes it has."""

import math

from fairshare.cluster.pods.counts import add_count
from fairshare.cluster.records import Shape

MOST_EXACT = 128
MOST_WORKLOADS = 160
_STEPS_PER_DOUBLING = 4  # so a request is understated by 16% at most


class Merger:
    """Maps each pod shape to a workload, and keeps that mapping for as long as the shape has pods.

    Beyond MOST_EXACT workloads, requests are rounded down so that similar shapes share a workload. Rounding up could
    make a pod seem to fit nowhere. Beyond MOST_WORKLOADS, a shape that matches no existing workload is left out.
    """

    __slots__ = ("_merged", "_pods")

    def __init__(self) -> None:
        # workload and pod count of each rounded or left-out shape
        self._merged: dict[Shape, tuple[Shape | None, int]] = {}
        self._pods: dict[Shape, int] = {}  # the number of pods in each workload

    def workload_of(self, shape: Shape) -> Shape | None:
        if self._merged and shape in self._merged:
            return self._merged[shape][0]
        if len(self._pods) < MOST_EXACT or shape in self._pods:
            return shape
        rounded = Shape(tuple((resource, _round_down(amount)) for resource, amount in shape.request), shape.placement)
        return rounded if len(self._pods) < MOST_WORKLOADS or rounded in self._pods else None

    def count(self, shape: Shape, sign: int) -> Shape | None:
        """Adds or subtracts a pod of this shape. Returns its workload, or None if it is left out."""
        workload = self.workload_of(shape)
        if workload is not shape and workload != shape:
            if pods := self._merged.get(shape, (None, 0))[1] + sign:
                self._merged[shape] = (workload, pods)
            else:
                del self._merged[shape]
        if workload is not None:
            add_count(self._pods, workload, sign)
        return workload


def _round_down(amount: int) -> int:
    if amount <= 16:  # small amounts, such as device counts, stay exact
        return amount
    step = math.floor(math.log2(amount) * _STEPS_PER_DOUBLING)
    # With `ceil`, rounding a result again leaves it unchanged.
    return min(amount, math.ceil(2 ** (step / _STEPS_PER_DOUBLING)))
