"""The scheduler extender's verbs. Nothing here solves, and nothing calls the API server."""

import asyncio
import time
from itertools import islice

import msgspec
import numpy as np
from aiohttp import web
from numpy.typing import NDArray

from fairshare.cluster.objects import PodObject
from fairshare.cluster.records import Pod
from fairshare.runtime import metrics
from fairshare.runtime.dealing import Dealing
from fairshare.runtime.pacing import hurry
from fairshare.runtime.serving.server import json_response, read_json
from fairshare.runtime.watching.sources import PODS
from fairshare.runtime.watching.view import PodReader
from fairshare.scheduling.answers import Answer, scores
from fairshare.scheduling.preemption import Proposals, review

_WATCH_PATIENCE_SECONDS = 0.1
_MOST_REASONS = 500  # the scheduler drops a node that is not allowed, with or without a reason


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
    """While `dealing` has no seats in force, every pod may go anywhere."""

    def __init__(self, dealing: Dealing, pod_of: PodReader) -> None:
        self._pod_of = pod_of
        self._dealing = dealing
        # The scheduler takes one pod at a time, and asks for its scores right after filtering it.
        self._last: tuple[str, Answer] = ("", Answer(()))

    def routes(self) -> list[web.RouteDef]:
        verbs = {"filter": self._filter, "prioritize": self._prioritize, "preempt": self._preempt}
        return [web.post(f"/{verb}", handler) for verb, handler in verbs.items()]

    async def _filter(self, request: web.Request) -> web.Response:
        started = time.perf_counter()
        args = await read_json(request, _ARGS)
        hurry()
        if not (args.pod.metadata.uid and args.pod.metadata.namespace):
            raise web.HTTPBadRequest(text="Pod.metadata needs a uid and a namespace")
        pod = await self._pod_of(args.pod)
        answer = await self._judge(pod, args.node_names) if isinstance(pod, Pod) else None
        metrics.FILTERED.labels(_result(answer)).inc()
        answer = answer or Answer(args.node_names)
        self._last = (PODS.key(args.pod), answer)
        reasons = dict(islice(answer.refused.items(), _MOST_REASONS))
        response = json_response({"NodeNames": answer.allowed, "FailedAndUnresolvableNodes": reasons})
        metrics.EXTENDER_SECONDS.labels("filter").observe(time.perf_counter() - started)
        return response

    async def _judge(self, pod: Pod, nodes: list[str]) -> Answer | None:
        dealing, patience = self._dealing, time.monotonic() + _WATCH_PATIENCE_SECONDS
        while usher := dealing.usher():
            answer = usher.answer(pod, nodes, now := time.time(), may_redirect=dealing.may_act())
            # Where deals are long, many pods have seats and are kept waiting; one that we misjudge is woken later.
            in_time = dealing.quick and time.monotonic() < patience
            if in_time and answer.may_change and dealing.hurry():
                continue
            if not (in_time and answer.unsure):
                usher.commit(pod, answer, now)
                return answer
            await asyncio.sleep(0.002)
        return None

    async def _prioritize(self, request: web.Request) -> web.Response:
        started = time.perf_counter()
        args = await read_json(request, _SCORE_ARGS)
        uid, answer = self._last
        scored = scores(answer) if uid == args.pod.metadata.uid else {}
        parts = (_host_priorities(names, score) for score, names in scored.items())
        response = web.Response(body=b"[%b]" % b",".join(parts), content_type="application/json")
        metrics.EXTENDER_SECONDS.labels("prioritize").observe(time.perf_counter() - started)
        return response

    async def _preempt(self, request: web.Request) -> web.Response:
        started = time.perf_counter()
        args = await read_json(request, _PREEMPT_ARGS)
        answer, pod = args.victims, await self._pod_of(args.pod)
        uid, last = self._last
        if uid == args.pod.metadata.uid and _result(last) == "redirected":  # it has free room elsewhere
            answer, self._last = {}, ("", Answer(()))
        elif isinstance(pod, Pod):
            proposals = {node: [victim.uid for victim in victims.pods or ()] for node, victims in answer.items()}
            answer = {
                node: _Victims(list(map(_Victim, uids)), answer[node].violations)
                for node, uids in (await self._review(pod, proposals)).items()
            }
        response = json_response({"NodeNameToMetaVictims": answer})
        metrics.EXTENDER_SECONDS.labels("preempt").observe(time.perf_counter() - started)
        return response

    async def _review(self, pod: Pod, proposals: Proposals) -> Proposals:
        for waited in (False, True):
            usher = self._dealing.usher()
            if usher is None or pod.namespace not in usher.state.weights:
                return proposals
            memory = usher.memory
            accepted = review(usher.seats, memory, pod, proposals, time.time())
            # Given a victim that it has already seen go, the scheduler discards our answer and preempts its own choice.
            replaced = any(uids != proposals[node] for node, uids in accepted.items())
            # After a veto it may not ask again for a minute, so that must not come of our lagging behind it.
            unseen = any(uid not in usher.state.pods for uids in proposals.values() for uid in uids)
            lagging = unseen or usher.stale or memory.taken or memory.preempting.keys() - {pod.uid}
            if waited or not (replaced or (lagging and not accepted)):
                break
            await asyncio.sleep(_WATCH_PATIENCE_SECONDS)
        if accepted:
            memory.preempting[pod.uid] = set(accepted)
        return accepted


def _result(answer: Answer | None) -> str:
    if answer is None:
        return "unjudged"
    return "allowed" if answer.allowed else "redirected" if answer.node else "refused"


def _host_priorities(names: NDArray[np.object_], score: int) -> bytes:
    """Several times faster than an object for each. The names are of real nodes, so none holds a quote."""
    tail = b'","Score":%d}' % score
    return b'{"Host":"%b%b' % (msgspec.json.encode(names.tolist())[2:-2].replace(b'","', tail + b',{"Host":"'), tail)
