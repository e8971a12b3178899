"""How long finished pods ran, and from that when a like pod may be expected to end. An estimate is never a promise."""

import math
from array import array
from bisect import bisect_left
from collections.abc import Iterator
from typing import Any
from zlib import crc32

from fairshare.cluster.parsing.finished import FinishedPod, Likeness, likeness_of
from fairshare.cluster.records import Pod

RUNS_KEPT = 32  # of like pods: those that ended last
# Beyond these, whichever has gone longest without a finish is forgotten.
MOST_KINDS = 32  # in a namespace, so that none can crowd out the others
MOST_NAMESPACES = 2048
FEWEST_RUNS = 3  # for an estimate
_LEEWAY = 1.1  # a pod that has run up to this many times as long as a finished one may still be like it


class RunTimes:
    """Remembers the latest run times of each kind of pod. It outlives the pods, which are often deleted at once."""

    def __init__(self) -> None:
        # By namespace and kind, three numbers for each run: when it ended, a checksum that tells it from others, and
        # its seconds. An array is small and quick to pickle. It is replaced and never changed, so copies share it.
        self._runs: dict[str, dict[Likeness, array[float]]] = {}

    def __len__(self) -> int:
        """How many namespaces have had a pod finish."""
        return len(self._runs)

    def __deepcopy__(self, memo: object) -> "RunTimes":
        other = RunTimes()
        other._runs = {namespace: kinds.copy() for namespace, kinds in self._runs.items()}
        return other

    def add(self, pod: FinishedPod) -> None:
        """Records a run. A pod that is seen again counts once, and so do a gang's members that ran side by side."""
        if pod.likeness is None:
            return
        run = pod.ended, float(crc32((pod.gang or pod.uid).encode())), pod.seconds
        kinds = self._runs[pod.namespace] = self._runs.pop(pod.namespace, {})
        for key in _widening(pod.likeness):
            known = kinds.pop(key, None) or array("d")
            latest = sorted({*zip(known[::3], known[1::3], known[2::3], strict=True), run})[-RUNS_KEPT:]
            kinds[key] = array("d", [number for each in latest for number in each])
        _keep_last(kinds, MOST_KINDS)
        _keep_last(self._runs, MOST_NAMESPACES)

    def forget(self, namespace: str) -> None:
        self._runs.pop(namespace, None)

    def expected_end(self, pod: Pod, now: float, quantile: float = 0.5) -> float:
        """When a bound pod should leave its node, or a waiting one if it started now; `inf` if nothing tells.

        That is a quantile of the like pods that ran at least as long as this one has, or its limit if that is sooner.
        """
        started = now if pod.started is None else pod.started
        limit = min(pod.ends, pod.ends_if_started(now)) if pod.started is None else pod.ends
        if pod.per_node or (kinds := self._runs.get(pod.namespace)) is None:
            return limit
        for key in _widening(likeness_of(pod)):
            runs = sorted(kinds[key][2::3]) if key in kinds else []
            if len(runs) >= FEWEST_RUNS and (longer := runs[bisect_left(runs, (now - started) / _LEEWAY) :]):
                at = quantile * (len(longer) - 1)
                seconds = longer[int(at)] + at % 1 * (longer[math.ceil(at)] - longer[int(at)])
                return min(max(started + seconds, now), limit)
        return limit


def _widening(likeness: Likeness) -> Iterator[Likeness]:
    """Pods with the same requests tell most. Failing those, any of the namespace's with that kind of controller."""
    yield likeness
    yield Likeness(likeness.namespace, likeness.owner_kind, ())


def _keep_last(items: dict[Any, Any], most: int) -> None:
    while len(items) > most:
        del items[next(iter(items))]
