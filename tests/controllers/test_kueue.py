"""Kueue admits work by a quota that is larger than the nodes, and we start it."""

import pytest
import yaml

from fairshare.cli.main import main
from tests.controllers.gangs import ALL, expect_whole, template
from tests.localcluster import kueue, objects
from tests.localcluster.gangs import marked

QUEUED = {kueue.QUEUE_LABEL: "queue"}


@pytest.fixture(scope="module", autouse=True)
def _kueue(cluster):
    with kueue.running(cluster, frameworks=("batch/job", "pod")):
        kueue.create(cluster, "ResourceFlavor", "any", {})
        flavors = [{"name": "any", "resources": [{"name": "cpu", "nominalQuota": 100}]}]
        groups = [{"coveredResources": ["cpu"], "flavors": flavors}]
        kueue.create(cluster, "ClusterQueue", "all", {"namespaceSelector": {}, "resourceGroups": groups})
        yield


@pytest.fixture
def namespace(world):
    name = world.namespace("a")
    world.add_nodes(world.node("some", cpu=2))
    kueue.create(world.cluster, "LocalQueue", "queue", {"clusterQueue": "all"}, name)
    return name


def job(labels, annotations, pods=3):
    return objects.job("work", template(), pods, pods) | {
        "metadata": {"name": "work", "labels": labels, "annotations": annotations}
    }


def test_a_pod_group_starts_whole(world, namespace):
    labels = QUEUED | {"kueue.x-k8s.io/pod-group-name": "group"}
    for _ in range(3):
        pod = marked(objects.pod(restartPolicy="Never"), {"kueue.x-k8s.io/pod-group-total-count": "3"}, labels)
        gates = world.api.create("pods", pod, namespace)["spec"]["schedulingGates"]
        assert {"name": "kueue.x-k8s.io/admission"} in gates
    expect_whole(world, namespace, 3, cpu=1)


@pytest.mark.parametrize("labels", [QUEUED, {}], ids=["still-queued", "moved-over"])
def test_an_annotated_job_starts_whole(world, namespace, labels):
    assert world.api.create("jobs", job(labels, ALL), namespace)["spec"]["suspend"] == bool(labels)
    expect_whole(world, namespace, 3, cpu=1)


def test_its_queues_are_imported_as_teams_that_can_be_applied(cluster, namespace, tmp_path, capsys):
    assert main(["import", "--from=kueue", f"--kubeconfig={cluster.kubeconfig}"]) == 0
    output = capsys.readouterr()
    (spec,) = (team["spec"] for team in yaml.safe_load_all(output.out))
    assert namespace in spec["namespaceSelector"]["matchExpressions"][0]["values"]
    assert spec["minimum"] == spec["maximum"] == [{"resources": {"cpu": 100}}]
    assert "left out" not in output.err and "unknown" not in output.err  # such as the defaults that Kueue fills in
    (tmp_path / "teams.yaml").write_text(output.out)
    cluster.kubectl("apply", "--dry-run=server", "-f", tmp_path / "teams.yaml")
