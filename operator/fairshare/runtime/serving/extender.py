"""The scheduler extender's HTTP verbs. They never compute shares, and never call the API server."""

import time
from collections.abc import Callable
from itertools import islice
from typing import TypeVar

import msgspec
import numpy as np
from aiohttp import web
from numpy.typing import NDArray

from fairshare.cluster.objects.core_v1 import PodObject
from fairshare.cluster.records import Pod
from fairshare.runtime import metrics, timers
from fairshare.runtime.cycles import Cycles
from fairshare.runtime.pacing import hurry, wait
from fairshare.runtime.serving.server import json_response, read_json
from fairshare.runtime.watching.view import View
from fairshare.scheduling.extender.adapter import Adapter
from fairshare.scheduling.extender.filter import Answer
from fairshare.scheduling.extender.scores import scores

_MOST_REASONS = 500  # the scheduler drops a node that is not allowed, with or without a reason

_Answer = TypeVar("_Answer")


class _Args(msgspec.Struct, rename="pascal"):
    pod: PodObject
    node_names: list[str]


class _ScoreArgs(msgspec.Struct, rename="pascal"):
    pod: PodObject


class _Victim(msgspec.Struct, rename={"uid": "UID"}, gc=False):
    uid: str


class _Victims(msgspec.Struct, rename={"pods": "Pods", "violations": "NumPDBViolations"}):
    pods: list[_Victim] | None = None
    violations: int = 0


class _PreemptArgs(msgspec.Struct, rename={"pod": "Pod", "victims": "NodeNameToMetaVictims"}):
    pod: PodObject
    victims: dict[str, _Victims]


_PREEMPT_ARGS = msgspec.json.Decoder(_PreemptArgs)
_ARGS = msgspec.json.Decoder(_Args)
_SCORE_ARGS = msgspec.json.Decoder(_ScoreArgs)


class Extender:
    """While no decision is in force, the extender allows every pod on every node that kube-scheduler offers."""

    def __init__(self, cycles: Cycles, view: View) -> None:
        self._view = view
        self._cycles = cycles
        # The last pod filtered, and its answer. One is enough: kube-scheduler takes one pod at a time, and calls
        # `prioritize` right after `filter`.
        self._last: tuple[Pod, Answer] | None = None

    def routes(self) -> list[web.RouteDef]:
        verbs = {"filter": self._filter, "prioritize": self._prioritize, "preempt": self._preempt}
        return [web.post(f"/{verb}", handler) for verb, handler in verbs.items()]

    async def _filter(self, request: web.Request) -> web.Response:
        started = time.perf_counter()
        args = await read_json(request, _ARGS)
        hurry()
        if not (args.pod.metadata.uid and args.pod.metadata.namespace):
            raise web.HTTPBadRequest(text="Pod.metadata needs a uid and a namespace")
        pod = await self._view.pod_of(args.pod)
        answer = None
        if isinstance(pod, Pod):
            answer = await self._ask(
                lambda adapter, patient: adapter.filter(pod, args.node_names, time.time(), patient=patient)
            )
        metrics.FILTERED.labels(_result(answer)).inc()
        self._last = (pod, answer) if pod and answer else None
        answer = answer or Answer(args.node_names)
        reasons = {name: f"fairshare: {refusal}" for name, refusal in islice(answer.refused.items(), _MOST_REASONS)}
        response = json_response({"NodeNames": answer.allowed, "FailedAndUnresolvableNodes": reasons})
        metrics.EXTENDER_SECONDS.labels("filter").observe(time.perf_counter() - started)
        return response

    async def _ask(self, question: Callable[[Adapter, bool], _Answer | None]) -> _Answer | None:
        """Asks the adapter, and for a short while asks again after each change.

        kube-scheduler often sees a change before our watch does.
        """
        patience = time.monotonic() + timers.WATCHES.lag
        while adapter := self._cycles.adapter():
            answer = question(adapter, time.monotonic() < patience)
            self._cycles.announce()
            if answer is not None:
                return answer
            changes = self._view.changed, self._cycles.decided
            await wait(patience - time.monotonic(), *changes, pause=timers.CALLS.between_tries)
        return None

    async def _prioritize(self, request: web.Request) -> web.Response:
        started = time.perf_counter()
        args = await read_json(request, _SCORE_ARGS)
        scored, last, scheduler = {}, self._last, self._cycles.scheduler()
        if last and scheduler and last[0].uid == args.pod.metadata.uid and last[0].namespace in scheduler.state.weights:
            scored = scores(scheduler.decision, last[0], last[1].allowed, last[1].node)
        parts = (_host_priorities(names, score) for score, names in scored.items())
        response = web.Response(body=b"[%b]" % b",".join(parts), content_type="application/json")
        metrics.EXTENDER_SECONDS.labels("prioritize").observe(time.perf_counter() - started)
        return response

    async def _preempt(self, request: web.Request) -> web.Response:
        started = time.perf_counter()
        args = await read_json(request, _PREEMPT_ARGS)
        answer, pod = args.victims, await self._view.pod_of(args.pod)
        if isinstance(pod, Pod):
            proposals = {node: [victim.uid for victim in victims.pods or ()] for node, victims in answer.items()}
            accepted = await self._ask(
                lambda adapter, patient: adapter.preempt(pod, proposals, time.time(), patient=patient)
            )
            answer = {
                node: _Victims(list(map(_Victim, uids)), answer[node].violations)
                for node, uids in (proposals if accepted is None else accepted).items()
            }
        response = json_response({"NodeNameToMetaVictims": answer})
        metrics.EXTENDER_SECONDS.labels("preempt").observe(time.perf_counter() - started)
        return response


def _result(answer: Answer | None) -> str:
    if answer is None:
        return "unjudged"
    return "allowed" if answer.allowed else "redirected" if answer.node else "refused"


def _host_priorities(names: NDArray[np.object_], score: int) -> bytes:
    """Encodes HostPriority entries by splicing bytes, several times faster than building an object for each.

    This is safe because the names are those of real nodes, which contain no quotes.
    """
    tail = b'","Score":%d}' % score
    return b'{"Host":"%b%b' % (msgspec.json.encode(names.tolist())[2:-2].replace(b'","', tail + b',{"Host":"'), tail)
