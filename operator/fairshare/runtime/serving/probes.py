"""Answers the probe pods of `fairshare check --probe`, by refusing them with a message that the command recognizes."""

from collections.abc import Callable, Iterable

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from fairshare import names
from fairshare.runtime.serving.server import json_response, read_body, read_json, refusing, review_response

HEARD = "fairshare: the probe arrived"
HEARD_BY_STANDBY = "fairshare: the probe stopped at a standby"
HEARD_BY_GATEKEEPER = "fairshare: the probe reached the gatekeeper"
FOR_ROUTING = "routing"  # the annotation's value on a probe of the admission policies or the gatekeeper
_MARK = names.PROBE_ANNOTATION.encode()


class _Metadata(msgspec.Struct):
    namespace: str = ""
    annotations: dict[str, str] | None = None

    @property
    def is_probe(self) -> bool:
        return names.PROBE_ANNOTATION in (self.annotations or ())

    @property
    def is_for_routing(self) -> bool:
        return (self.annotations or {}).get(names.PROBE_ANNOTATION) == FOR_ROUTING


class _Pod(msgspec.Struct):
    metadata: _Metadata


class _Request(msgspec.Struct, rename="camel"):
    uid: str
    object: _Pod
    dry_run: bool = False


class _Review(msgspec.Struct):
    request: _Request


class _Call(msgspec.Struct, rename="pascal"):
    pod: _Pod
    node_names: list[str]


_REVIEW = msgspec.json.Decoder(_Review)
_CALL = msgspec.json.Decoder(_Call)


async def refuse_routing_probe(request: web.Request) -> web.Response | None:
    """The gatekeeper's refusal of a routing probe, which the operator's webhook lets through. None for other pods."""
    if _MARK not in await read_body(request):
        return None
    review = (await read_json(request, _REVIEW)).request
    if review.dry_run and review.object.metadata.is_for_routing:
        return review_response(review.uid, refusing(HEARD_BY_GATEKEEPER))
    return None


class Probes:
    """Only a dry run, or a pod in our own `namespace`, counts as a probe, so no tenant's pod is refused as one."""

    def __init__(self, namespace: str, leads: Callable[[], bool]) -> None:
        self._namespace = namespace
        self._leads = leads

    def around(self, routes: Iterable[web.RouteDef]) -> list[web.RouteDef]:
        return [web.route(route.method, route.path, self._wrap(route.path, route.handler)) for route in routes]

    def _wrap(self, path: str, handler: Handler) -> Handler:
        refuse = {"/route": self._refuse_admission, "/filter": self._refuse_nodes}.get(path)
        if refuse is None:
            return handler

        async def answer(request: web.Request) -> web.StreamResponse:
            refusal = await refuse(request) if _MARK in await read_body(request) else None
            return await handler(request) if refusal is None else refusal

        return answer

    async def _refuse_admission(self, request: web.Request) -> web.Response | None:
        review = (await read_json(request, _REVIEW)).request
        if not (review.dry_run and review.object.metadata.is_probe):
            return None
        return review_response(review.uid, {} if review.object.metadata.is_for_routing else refusing(HEARD))

    async def _refuse_nodes(self, request: web.Request) -> web.Response | None:
        call = await read_json(request, _CALL)
        if not (call.pod.metadata.is_probe and call.pod.metadata.namespace == self._namespace):
            return None
        reason = HEARD if self._leads() else HEARD_BY_STANDBY
        return json_response({"NodeNames": [], "FailedAndUnresolvableNodes": dict.fromkeys(call.node_names, reason)})
