"""The scheduler extender's verbs. Nothing here solves, and nothing calls the API server."""

import asyncio
import time
from collections.abc import Callable, Mapping, Sequence
from itertools import islice

import msgspec
import numpy as np
from aiohttp import web
from numpy.typing import NDArray

from fairshare.cluster.objects import PodObject
from fairshare.cluster.records import Pod
from fairshare.runtime import metrics
from fairshare.runtime.pacing import hurry
from fairshare.runtime.serving.server import json_response, read_json
from fairshare.runtime.watching.sources import PODS
from fairshare.seating.ledger import Ledger, Verdict
from fairshare.seating.nominations import Nominations
from fairshare.seating.preemption import review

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
    """`ledger` gives None while we cannot judge, and then every pod may go anywhere.

    `nominations` gives None while we cannot write them.
    """

    def __init__(self, ledger: Callable[[], Ledger | None], nominations: Callable[[], Nominations | None]) -> None:
        self._ledger = ledger
        self._nominations = nominations
        # The scheduler takes one pod at a time, and asks for its scores right after filtering it.
        self._last: tuple[str, Verdict] = ("", Verdict(()))

    def routes(self) -> list[web.RouteDef]:
        verbs = {"filter": self._filter, "prioritize": self._prioritize, "preempt": self._preempt}
        return [web.post(f"/{verb}", handler) for verb, handler in verbs.items()]

    async def _filter(self, request: web.Request) -> web.Response:
        started = time.perf_counter()
        args = await read_json(request, _ARGS)
        hurry()
        if not (args.pod.metadata.uid and args.pod.metadata.namespace):
            raise web.HTTPBadRequest(text="Pod.metadata needs a uid and a namespace")
        pod = PODS.read(args.pod)
        verdict = await self._judge(pod, args.node_names) if isinstance(pod, Pod) else None
        metrics.FILTERED.labels(_result(verdict)).inc()
        verdict = verdict or Verdict(args.node_names)
        self._last = (PODS.key(args.pod), verdict)
        reasons = dict(islice(verdict.refused.items(), _MOST_REASONS))
        response = json_response({"NodeNames": verdict.allowed, "FailedAndUnresolvableNodes": reasons})
        metrics.EXTENDER_SECONDS.labels("filter").observe(time.perf_counter() - started)
        return response

    async def _judge(self, pod: Pod, nodes: list[str]) -> Verdict | None:
        patience = time.monotonic() + _WATCH_PATIENCE_SECONDS
        while ledger := self._ledger():
            now = time.monotonic()
            verdict = ledger.judge(pod, nodes, now)
            if not verdict.ahead_of_watch or now > patience:
                if (nominations := self._nominations()) and (detour := nominations.detour(pod, nodes, verdict, now)):
                    return detour
                ledger.commit(pod, verdict, now)
                return verdict
            await asyncio.sleep(0.002)
        return None

    async def _prioritize(self, request: web.Request) -> web.Response:
        started = time.perf_counter()
        args = await read_json(request, _SCORE_ARGS)
        uid, verdict = self._last
        scored = verdict.preferred if uid == args.pod.metadata.uid else {}  # a node that is left out scores 0
        parts = (_host_priorities(names, score) for score, names in scored.items())
        response = web.Response(body=b"[%b]" % b",".join(parts), content_type="application/json")
        metrics.EXTENDER_SECONDS.labels("prioritize").observe(time.perf_counter() - started)
        return response

    async def _preempt(self, request: web.Request) -> web.Response:
        started = time.perf_counter()
        args = await read_json(request, _PREEMPT_ARGS)
        answer, pod = args.victims, PODS.read(args.pod)
        uid, verdict = self._last
        if uid == args.pod.metadata.uid and _result(verdict) == "redirected":  # it has free room elsewhere
            answer, self._last = {}, ("", Verdict(()))
        elif isinstance(pod, Pod):
            proposals = {node: [victim.uid for victim in victims.pods or ()] for node, victims in answer.items()}
            answer = {
                node: _Victims(list(map(_Victim, uids)), answer[node].violations)
                for node, uids in (await self._review(pod, proposals)).items()
            }
        response = json_response({"NodeNameToMetaVictims": answer})
        metrics.EXTENDER_SECONDS.labels("preempt").observe(time.perf_counter() - started)
        return response

    async def _review(self, pod: Pod, proposals: Mapping[str, Sequence[str]]) -> Mapping[str, Sequence[str]]:
        if (ledger := self._ledger()) is None:
            return proposals
        accepted = review(ledger, pod, proposals)
        if any(uids != proposals[node] for node, uids in accepted.items()):
            # Given a victim that it has already seen go, the scheduler discards our answer and preempts its own choice.
            await asyncio.sleep(_WATCH_PATIENCE_SECONDS)
            accepted = review(ledger, pod, proposals)
        if accepted:
            ledger.let_preempt(pod, set(accepted))
        return accepted


def _result(verdict: Verdict | None) -> str:
    if verdict is None:
        return "unjudged"
    return "allowed" if verdict.allowed else "redirected" if verdict.node else "refused"


def _host_priorities(names: NDArray[np.object_], score: int) -> bytes:
    """Several times faster than an object for each. The names are of real nodes, so none holds a quote."""
    tail = b'","Score":%d}' % score
    return b'{"Host":"%b%b' % (msgspec.json.encode(names.tolist())[2:-2].replace(b'","', tail + b',{"Host":"'), tail)
