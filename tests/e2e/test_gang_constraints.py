"""A gang starts wherever the scheduler would start its pods, and says why where it cannot."""

import json
import re

import pytest

from fairshare.cli.main import main
from tests.e2e.devices import Devices
from tests.e2e.side_by_side import own_case, side_by_side
from tests.e2e.workloads import HOSTNAME, offer_halves, required, submit
from tests.localcluster import objects
from tests.localcluster.processes import wait_for
from tests.localcluster.reclaim import Case
from tests.localcluster.world import expect

ZONE = "topology.kubernetes.io/zone"
NOT_IN_Z = {"nodeSelectorTerms": [{"matchExpressions": [{"key": ZONE, "operator": "NotIn", "values": ["z"]}]}]}
# How the third zone is closed: by its node, or by the pod's spec.
CLOSED_ZONE = {
    "taint": ({"taint": "closed"}, {}),
    "cordon": ({"cordoned": True}, {}),
    "node affinity": ({}, {"affinity": {"nodeAffinity": {"requiredDuringSchedulingIgnoredDuringExecution": NOT_IN_Z}}}),
}
POD_NAME, POD_INDEX = "statefulset.kubernetes.io/pod-name", "apps.kubernetes.io/pod-index"


@pytest.mark.parametrize("closed_by", CLOSED_ZONE)
@side_by_side
def test_a_gang_spreads_over_the_open_zones_as_plain_pods_do(world, closed_by):
    of_node, of_pod = CLOSED_ZONE[closed_by]
    x, y, z = ({"gpus": 8, "labels": {ZONE: zone}} for zone in "xyz")
    case = own_case(world, x, y, z | of_node)
    if closed_by == "cordon":
        wait_for(lambda: world.api.get("nodes", case.nodes[2])["spec"].get("taints"), "the cordon's taint")
    spread = {
        "labelSelector": {"matchLabels": {"app": "train"}},
        "topologyKey": ZONE,
        "maxSkew": 1,
        "whenUnsatisfiable": "DoNotSchedule",
        "nodeTaintsPolicy": "Honor",
    }
    spec = {"topologySpreadConstraints": [spread]} | of_pod
    case.deploy(case.b, 4, "train", gpus=1, **spec)
    expect(lambda: world.running_by(ZONE, case.b), {"x": 2, "y": 2}, hold=0)
    submit(case, case.a, "train", 4, **spec)
    expect(lambda: world.running_by(ZONE, case.a), {"x": 2, "y": 2}, hold=0)


@pytest.mark.parametrize(
    ("kind", "label", "value", "beside"),
    [
        ("podAffinity", POD_NAME, "store-1", "store-1"),
        ("podAffinity", POD_INDEX, "1", "store-1"),
        ("podAntiAffinity", POD_NAME, "store-0", "store-1"),
        ("podAntiAffinity", POD_NAME, "store-1", "store-0"),
    ],
)
@side_by_side
def test_a_gang_finds_a_pod_by_a_label_that_only_that_pod_has(world, kind, label, value, beside):
    case = own_case(world, {"gpus": 4}, {"gpus": 4})
    store = objects.pod(select=case.select, **required("podAntiAffinity", {"app": "store"}))
    world.api.create("statefulsets", objects.controller("store", store, replicas=2), case.a)
    case.expect(2, 0)
    (other,) = set(case.nodes) - {node := world.api.get("pods", beside, case.a)["spec"]["nodeName"]}
    submit(case, case.a, "train", 3, **required(kind, {label: value}))
    expect(lambda: world.running_by(HOSTNAME, case.a), {node: 4, other: 1}, hold=0)


@pytest.mark.needs_minor(36)
@side_by_side
def test_a_gang_starts_on_partitionable_devices(world):
    case = own_case(world, {"cpu": 8})
    with Devices(world) as devices:
        claim = offer_halves(devices, case, case.a, listed=2)
        submit(case, case.a, "train", 2, gpus=0, **claim)
        expect(lambda: (world.running(case.a), devices.held(case.a)), ((2,), {"HALF": 2}))


def test_every_report_says_that_a_cordon_keeps_a_gang_from_fitting(world, capsys):
    full, empty = (Case(world, name, *[{"gpus": 4}] * 3) for name in ("full", "empty"))
    world.pods(full.b, 3, gpus=4, select=full.select)
    full.expect(0, 3)
    for case in (full, empty):
        for node in case.nodes[1:]:
            world.cordon(node)
        submit(case, case.a, "train", 2, gpus=4)
        wait_for(lambda case=case: len(world.waiting_pods(case.a)) == 2, "the Job's pods")

    def printed(*arguments):
        assert main([*arguments, "-o", "json", f"--kubeconfig={world.cluster.kubeconfig}"]) == 0
        return json.loads(capsys.readouterr().out)

    def answers(namespace):
        """Of each report: its reasons and its words."""
        explained = printed("explain", world.waiting_pods(namespace)[0]["metadata"]["name"], "-n", namespace)
        (standing,) = printed("status", "-n", namespace)["namespaces"]
        stored = (world.api.get("fairshares", "fairshare", namespace) or {}).get("status", {})
        return {"explain": [(explained["reason"], " ".join(explained["sentences"]))]} | {
            report: [(queue["reason"], queue["message"]) for queue in status.get("queues", ())]
            for report, status in (("status", standing), ("FairShare", stored))
        }

    def blames_the_cordon(said):
        return bool(said) and all(
            reason == "NoNode" and "cordon" in words and re.search(r"(not|never) fit", words) for reason, words in said
        )

    def dissenting(namespace):
        return {report: said for report, said in answers(namespace).items() if not blames_the_cordon(said)}

    expect(lambda: (dissenting(full.a), dissenting(empty.a)), ({}, {}), hold=0)
    world.cordon(empty.nodes[1], cordoned=False)
    empty.expect(2, 0)
