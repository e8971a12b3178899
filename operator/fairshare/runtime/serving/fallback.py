"""The gatekeeper's webhook, for clusters without MutatingAdmissionPolicies.

It sets `schedulerName` on the pods that the operator's webhook has not routed.
"""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path

import msgspec
from aiohttp import web

from fairshare.kube.api import Api
from fairshare.kube.lease import lease_path
from fairshare.kube.release.admission_params import read_managed
from fairshare.kube.release.webhook_configuration import read_ca_bundle
from fairshare.runtime import timers
from fairshare.runtime.leading.scheduler_lease import SchedulerLease
from fairshare.runtime.listening import serve
from fairshare.runtime.pacing import repeat
from fairshare.runtime.serving.probes import refuse_routing_probe
from fairshare.runtime.serving.server import patching, read_json, review_response, routing_to
from fairshare.runtime.serving.tls.reloading import Certificates


class _Request(msgspec.Struct):
    uid: str
    namespace: str


class _Review(msgspec.Struct):
    request: _Request


_REVIEW = msgspec.json.Decoder(_Review)


class FallbackRouter:
    """Needs no authentication, since a call changes no state. The API server calls it only for routable pods."""

    def __init__(self, api: Api, namespace: str, name: str, *, all_pods: bool) -> None:
        self._api, self._namespace, self._name, self._all_pods = api, namespace, name, all_pods
        self._scheduler_lease = SchedulerLease(
            api, lease_path(namespace, f"{name}-scheduler"), timers.LEASES.scheduler_hand_over
        )
        self._managed: set[str] = set()

    @asynccontextmanager
    async def serving(self, tls_dir: Path, addresses: str, port: int) -> AsyncIterator[None]:
        certificates = Certificates(tls_dir, partial(read_ca_bundle, self._api, self._name))
        steps = {
            "scheduler": self._scheduler_lease.step,
            "admission": self._read_managed,
            "certificates": certificates.step,
        }
        async with serve([web.post("/route", self._route)], addresses, port, certificates.webhook):
            tasks = [asyncio.create_task(repeat(name, step, timers.PAUSES.reread)) for name, step in steps.items()]
            try:
                yield
            finally:
                for task in tasks:
                    task.cancel()

    async def _read_managed(self) -> None:
        self._managed = await read_managed(self._api, self._namespace, self._name)

    async def _route(self, request: web.Request) -> web.Response:
        if (refusal := await refuse_routing_probe(request)) is not None:
            return refusal
        review = (await read_json(request, _REVIEW)).request
        is_ours = bool(self._managed) if self._all_pods else review.namespace in self._managed
        changes = [routing_to(self._name)] if is_ours and self._scheduler_lease.alive else []
        return review_response(review.uid, patching(changes))
