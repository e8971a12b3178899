"""Lifts our gate from every pod that has it."""

import asyncio
import sys
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from msgspec import Struct

from fairshare import names
from fairshare.kube import gate
from fairshare.kube.api import Api, ApiError
from fairshare.runtime import timers

PODS_AT_ONCE = 8
_FAILURES_IN_A_ROW = 3
_UNBOUND = {"fieldSelector": "spec.nodeName="}


class _Metadata(Struct, rename="camel"):
    namespace: str
    name: str
    uid: str
    creation_timestamp: datetime


class _Gate(Struct):
    name: str


class _Spec(Struct, rename="camel"):
    priority: int = 0
    scheduling_gates: list[_Gate] = []


class _Pod(Struct):
    metadata: _Metadata
    spec: _Spec


class GatedPod(NamedTuple):
    namespace: str
    name: str
    uid: str
    priority: int
    created: float


@dataclass
class LiftResult:
    lifted: int = 0
    failed: dict[str, str] = field(default_factory=dict)  # NAMESPACE/POD -> why
    worth_repeating: bool = False  # at least one failure may be temporary


async def list_gated(api: Api) -> list[GatedPod]:
    """Lists the pods that have our gate. No field selector matches gates, so this filters all unbound pods."""
    found = []
    async for page in api.pages("/api/v1/pods", _Pod, params=_UNBOUND):
        for pod in page.items:
            if any(each.name == names.QUEUE_GATE for each in pod.spec.scheduling_gates):
                meta, created = pod.metadata, pod.metadata.creation_timestamp.timestamp()
                found.append(GatedPod(sys.intern(meta.namespace), meta.name, meta.uid, pod.spec.priority, created))
    return found


def in_order(pods: Iterable[GatedPod]) -> list[GatedPod]:
    """Sorts pods by priority. Within a priority, namespaces take turns, each with its oldest pod first."""
    turns: Counter[tuple[str, int]] = Counter()

    def place(pod: GatedPod) -> tuple[int, int]:
        turns[pod.namespace, pod.priority] += 1
        return -pod.priority, turns[pod.namespace, pod.priority]

    return sorted(sorted(pods, key=lambda pod: pod.created), key=place)


async def lift_gates(api: Api, wanted: Callable[[], bool] = lambda: True) -> LiftResult:
    """Tries once to lift each pod's gate, and stops early if `wanted` turns false. Only a failed list raises."""
    result = LiftResult()
    failures: Counter[str] = Counter()
    put_off: list[GatedPod] = []

    def unless_failing(pods: list[GatedPod]) -> Iterator[GatedPod]:
        """Leaves failing namespaces until last, so that one whose webhook hangs cannot tie up every worker."""
        for pod in pods:
            if failures[pod.namespace] < _FAILURES_IN_A_ROW:
                yield pod
            else:
                put_off.append(pod)
        yield from put_off

    async def work() -> None:
        for pod in queue:
            if not wanted():
                return
            try:
                lifted = await _lift(api, pod)
            except ApiError as error:
                failures[pod.namespace] += 1
                result.failed[f"{pod.namespace}/{pod.name}"] = str(error)
                result.worth_repeating |= _is_worth_retrying(error)
                await asyncio.sleep(min(error.retry_after or 0, timers.GATEKEEPER.longest_retry))
            else:
                failures[pod.namespace] = 0
                result.lifted += lifted

    queue = unless_failing(in_order(await list_gated(api)))
    await asyncio.gather(*(work() for _ in range(PODS_AT_ONCE)))
    return result


async def lift_with_retries(api: Api, attempts: int = 6) -> LiftResult:
    """Tries several times, so that a command which runs only once gets past a busy or restarting API server."""
    lifted = 0
    for failures in range(attempts - 1):
        try:
            result = await lift_gates(api)
        except ApiError as error:
            if not _is_worth_retrying(error):
                raise
        else:
            if not result.worth_repeating:
                break
            lifted += result.lifted
        await asyncio.sleep(min(timers.GATEKEEPER.retry * 2**failures, timers.GATEKEEPER.longest_retry))
    else:
        result = await lift_gates(api)
    result.lifted += lifted
    return result


async def _lift(api: Api, pod: GatedPod) -> bool:
    """False if the pod is gone."""
    path, patch = f"/api/v1/namespaces/{pod.namespace}/pods/{pod.name}", gate.lifting_patch(pod.uid)
    try:
        await api.request("PATCH", path, body=patch, content_type=gate.STRATEGIC_PATCH, timeout=timers.GATEKEEPER.patch)
    except ApiError as error:
        if not gate.is_gone(error):
            raise
        return False
    return True


def _is_worth_retrying(error: ApiError) -> bool:
    return error.is_temporary or error.status in (409, 410)
