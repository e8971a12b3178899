import asyncio

import msgspec
import pytest

from fairshare.cluster.parsing.core_kinds import read_namespace
from fairshare.cluster.state import ClusterState
from fairshare.install.probe_pods import probe_all
from fairshare.kube.api import ApiError
from fairshare.kube.release.installation import OperatorPod
from fairshare.kube.release.webhook_configuration import configuration_path
from fairshare.kube.sources import NAMESPACES
from fairshare.names import DEFAULT_SCHEDULER, PROBE_ANNOTATION, WEIGHT_ANNOTATION
from fairshare.runtime.serving.probes import FOR_ROUTING, HEARD, HEARD_BY_GATEKEEPER, HEARD_BY_STANDBY
from tests.dumps import operator

PODS = "/api/v1/namespaces/home/pods"
WEBHOOK = {"clientConfig": {"caBundle": "Y2E=", "service": {"path": f"/route/{'a' * 24}"}}}


def unschedulable(message):
    return {"status": {"conditions": [{"type": "PodScheduled", "message": message}]}}


@pytest.fixture
def probe(api):
    """Probes an installation in which everything works, unless an argument says otherwise."""

    def run(webhook=True, routing=True, scheduled=None, gatekeeper=False, managed=True):
        def admit(pod):
            if pod["metadata"]["annotations"][PROBE_ANNOTATION] == FOR_ROUTING:
                if routing and gatekeeper:
                    raise ApiError(HEARD_BY_GATEKEEPER, 400)
                pod["spec"]["schedulerName"] = "fairshare" if routing else DEFAULT_SCHEDULER
            elif webhook and "schedulerName" not in pod["spec"]:
                raise ApiError(HEARD, 400)

        api.admit = admit
        outcome = unschedulable(HEARD) if scheduled is None else scheduled
        api.on_pause = lambda: api.objects[f"{PODS}/fairshare-probe"].update(outcome)
        api.objects[f"{PODS}/operator"] = operator(home="home")
        api.objects[configuration_path("fairshare")] = {"webhooks": [WEBHOOK] * (1 + gatekeeper)}
        state, annotations = ClusterState(), {WEIGHT_ANNOTATION: "1"} if managed else {}
        namespace = {"metadata": {"name": "a", "annotations": annotations}}
        state.put(read_namespace(msgspec.convert(namespace, NAMESPACES.object_type)))
        findings = asyncio.run(probe_all(api, msgspec.convert(operator(home="home"), OperatorPod), state))
        assert f"{PODS}/fairshare-probe" not in api.objects
        return {each.check: each.passed for each in findings}

    return run


@pytest.mark.parametrize("gatekeeper", [False, True])
@pytest.mark.parametrize("routing", [False, True])
def test_routing_is_probed_whoever_does_it(probe, gatekeeper, routing):
    assert probe(gatekeeper=gatekeeper, routing=routing) == {"webhook": True, "routing": routing, "extender": True}


@pytest.mark.parametrize("gatekeeper", [False, True])
def test_before_any_namespace_is_managed_only_the_gatekeepers_routing_can_be_probed(probe, gatekeeper):
    assert ("routing" in probe(gatekeeper=gatekeeper, managed=False)) == gatekeeper


def test_a_webhook_that_is_not_reached_fails_alone(probe):
    assert probe(webhook=False) == {"webhook": False, "extender": True}


@pytest.mark.parametrize(
    ("scheduled", "passed"),
    [
        ({"spec": {"nodeName": "n"}}, False),
        (unschedulable(HEARD_BY_STANDBY), False),
        (unschedulable("no nodes available"), None),
        ({}, False),
    ],
)
def test_the_extender_passes_only_if_the_leader_refuses_the_probe(probe, scheduled, passed):
    assert probe(scheduled=scheduled)["extender"] is passed
