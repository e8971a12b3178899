import asyncio
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from fairshare import names
from fairshare.kube.lease import lease_path
from fairshare.kube.release.admission_params import annotations_for, params_path
from fairshare.runtime.serving import fallback
from fairshare.runtime.serving.probes import FOR_ROUTING, HEARD_BY_GATEKEEPER
from tests.faults.clock import EPOCH
from tests.runtime.stand_ins import FakeApi, pod_json, review_of, verdict_of
from tests.runtime.virtual_time import play

ROUTED = {"/spec/schedulerName": "fairshare"}


@pytest.fixture
def verdict(monkeypatch):
    """Asks the gatekeeper so many seconds after the scheduler last renewed its Lease."""

    @asynccontextmanager
    async def serve(routes, *_):
        handlers.extend(route.handler for route in routes)
        yield

    async def ask(pod, *, managed=("a",), all_pods=False, seconds=2, **fields):
        api, lease = FakeApi(), {"holderIdentity": "s", "renewTime": datetime.fromtimestamp(EPOCH, UTC)}
        api.objects[lease_path("home", "fairshare-scheduler")] = {"spec": lease}
        api.objects[params_path("home", "fairshare")] = {"metadata": {"annotations": annotations_for(managed, ())}}
        async with fallback.FallbackRouter(api, "home", "fairshare", all_pods=all_pods).serving(None, "", 0):
            await asyncio.sleep(seconds)
            return verdict_of(await handlers[-1](review_of(pod, **fields)))

    handlers, certificates = [], SimpleNamespace(webhook=None, step=lambda: asyncio.sleep(0))
    monkeypatch.setattr(fallback, "serve", serve)
    monkeypatch.setattr(fallback, "Certificates", lambda *_: certificates)
    return lambda pod, **options: play(ask(pod, **options))


def test_pods_of_managed_namespaces_are_routed_while_the_scheduler_lives(verdict):
    assert [verdict(pod_json("a")), verdict(pod_json("b")), verdict(pod_json("a"), seconds=16)] == [ROUTED, {}, {}]


def test_all_pods_are_routed_only_once_some_namespace_is_managed(verdict):
    assert [verdict(pod_json("b"), all_pods=True, managed=managed) for managed in (["a"], [])] == [ROUTED, {}]


def test_only_the_dry_run_of_a_routing_probe_is_refused(verdict):
    probe = pod_json(annotations={names.PROBE_ANNOTATION: FOR_ROUTING})
    assert [verdict(probe, dryRun=True), verdict(probe)] == [HEARD_BY_GATEKEEPER, ROUTED]
