"""Gangs as other systems mark them, on pods shaped as those systems' controllers make them."""

import time

import pytest

from tests.localcluster import objects
from tests.localcluster.gangs import GANG, SIZE, marked
from tests.localcluster.processes import wait_for
from tests.localcluster.reclaim import Case
from tests.localcluster.world import expect

CRDS = "apis/apiextensions.k8s.io/v1/customresourcedefinitions"
PLUGINS, VOLCANO, NATIVE = "scheduling.x-k8s.io/v1alpha1", "scheduling.volcano.sh/v1beta1", "scheduling.k8s.io/v1beta1"
LWS = "leaderworkerset.sigs.k8s.io"
TASK = "volcano.sh/task-spec"


def owned_by(kind, name, version="example.com/v1"):
    return {"ownerReferences": [{"apiVersion": version, "kind": kind, "name": name, "uid": name, "controller": True}]}


def members(system, case):
    """A launcher or head with no GPU, and two workers; or three alike."""
    head, worker = objects.pod(select=case.select), objects.pod(gpus=1, select=case.select)

    def three(annotations=None, labels=None, owners=({}, {}, {})):
        return [marked(pod, annotations, labels, **o) for pod, o in zip((head, worker, worker), owners, strict=True)]

    jobs = [owned_by("Job", name) for name in ("set-launcher-0", "set-workers-0", "set-workers-0")]
    ray = [owned_by("RayCluster", "ray")] * 3
    if system == "leaderworkerset":
        owners = [owned_by("StatefulSet", name) for name in ("set", "set-0", "set-0")]
        pods = three({f"{LWS}/size": "3"}, {f"{LWS}/group-key": "5f1c"}, owners)
        pods[0]["spec"] = worker["spec"] | {"containers": objects.pod(gpus=0)["spec"]["containers"]}
        pods = [marked(pod, labels={f"{LWS}/worker-index": str(index)}) for index, pod in enumerate(pods)]
        return pods[::-1]  # a leader that is alone would start, and keep room for pods like itself
    return {
        "jobset": three({GANG: "set", SIZE: "3"}, {"jobset.sigs.k8s.io/jobset-name": "set"}, jobs),
        "kuberay": three({SIZE: "3"}, {"ray.io/cluster": "ray"}, ray),
        "kueue": three({"kueue.x-k8s.io/pod-group-total-count": "3"}, {"kueue.x-k8s.io/pod-group-name": "group"}),
        "koordinator": three(
            {f"gang.scheduling.koordinator.sh/{k}": v for k, v in (("name", "g"), ("min-available", "3"))}
        ),
        "trainer": three(None, {"scheduling.x-k8s.io/pod-group": "group"}, jobs),
        "kuberay-volcano": three({"scheduling.k8s.io/group-name": "group"}, {"ray.io/cluster": "ray"}, ray),
    }[system]


def pod_group(world, namespace, version, spec):
    body = {"apiVersion": version, "kind": "PodGroup", "metadata": {"name": "group"}, "spec": spec}
    world.api.request("POST", f"apis/{version}/namespaces/{namespace}/podgroups", body)


@pytest.fixture
def pod_group_kinds(world):
    yield from with_pod_group_kinds(world.api)


def with_pod_group_kinds(api):
    """They are defined while the operator runs, and then removed."""
    names = []
    for group, version in (each.split("/") for each in (PLUGINS, VOLCANO)):
        schema = {"openAPIV3Schema": {"type": "object", "x-kubernetes-preserve-unknown-fields": True}}
        versions = [{"name": version, "served": True, "storage": True, "schema": schema}]
        spec = {"group": group, "scope": "Namespaced", "names": {"plural": "podgroups", "kind": "PodGroup"}}
        names.append(f"podgroups.{group}")
        api.request("POST", CRDS, {"metadata": {"name": names[-1]}, "spec": spec | {"versions": versions}})
    yield
    for name in names:
        api.request("DELETE", f"{CRDS}/{name}")


def test_gangs_that_are_marked_for_other_systems_start_whole(world, pod_group_kinds):
    systems = ("jobset", "kuberay", "kueue", "koordinator", "leaderworkerset", "trainer", "kuberay-volcano")
    defined = time.monotonic()
    cases = {system: Case(world, system, {"gpus": 1}) for system in systems}
    pod_group(world, cases["trainer"].a, PLUGINS, {"minMember": 3})
    pod_group(world, cases["kuberay-volcano"].a, VOLCANO, {"minMember": 3, "queue": "default"})
    tasks = Case(world, "tasks", {"gpus": 1})
    pod_group(world, tasks.a, VOLCANO, {"minMember": 4, "minTaskMember": {"worker": 2, "ps": 2}})
    time.sleep(max(0, defined + 2 - time.monotonic()))
    for system, case in cases.items():
        for pod in members(system, case):
            world.api.create("pods", pod, case.a)
    for task in ["worker"] * 6 + ["ps"] * 2:
        marks = {"scheduling.k8s.io/group-name": "group", TASK: task}
        world.api.create("pods", marked(objects.pod(gpus=1, select=tasks.select), marks, {TASK: task}), tasks.a)
    namespaces = [case.a for case in cases.values()]

    def too_large():
        return [world.cluster.metric("fairshare_gangs", namespace=name, state="TooLarge") for name in namespaces]

    expect(too_large, [1] * len(systems), hold=0)
    assert world.running(*namespaces) == (0,) * len(systems)
    world.add_nodes(*(world.node(f"{system}-more", gpus=1, labels=case.select) for system, case in cases.items()))
    world.expect_running(dict.fromkeys(namespaces, 3), hold=0)

    # Four of the eight fit, and the oldest four are all workers.
    expect(lambda: world.cluster.metric("fairshare_gangs", namespace=tasks.a, state="TooLarge"), 1, hold=0)
    world.add_nodes(world.node("tasks-more", gpus=3, labels=tasks.select))
    started = ["ps", "ps", "worker", "worker"]
    expect(lambda: sorted(pod["metadata"]["labels"][TASK] for pod in world.running_pods(tasks.a)), started)


@pytest.mark.needs_minor(37)
def test_the_schedulers_own_gangs_start_and_its_failed_trials_leak_no_room(world, reinstall):
    reinstall("--set=scheduler.featureGates.GenericWorkload=true")
    sound, doomed = Case(world, "sound", {"gpus": 2}, {"gpus": 2}), Case(world, "doomed", {"gpus": 4}, weights=(9, 1))
    claim = {"accessModes": ["ReadWriteOnce"], "storageClassName": "", "resources": {"requests": {"storage": "1Gi"}}}
    volume = {"capacity": {"storage": "1Gi"}, "accessModes": ["ReadWriteOnce"], "hostPath": {"path": "/data"}}
    elsewhere = {"matchExpressions": [{"key": "case", "operator": "In", "values": ["sound"]}]}
    volume |= {"nodeAffinity": {"required": {"nodeSelectorTerms": [elsewhere]}}}
    world.api.create("persistentvolumes", {"metadata": {"name": doomed.a}, "spec": volume})
    world.api.create(
        "persistentvolumeclaims", {"metadata": {"name": "data"}, "spec": claim | {"volumeName": doomed.a}}, doomed.a
    )
    wait_for(
        lambda: world.api.get("persistentvolumeclaims", "data", doomed.a)["status"]["phase"] == "Bound", "a volume"
    )
    mount = {"volumes": [{"name": "data", "persistentVolumeClaim": {"claimName": "data"}}]}
    for case in (sound, doomed):
        pod_group(world, case.a, NATIVE, {"schedulingPolicy": {"gang": {"minCount": 4}}})
        for index in range(4):
            extra = mount if case is doomed and index == 3 else {}
            world.pods(case.a, 1, gpus=1, select=case.select, schedulingGroup={"podGroupName": "group"}, **extra)
    sound.expect(4, 0)
    wait_for(lambda: world.events(doomed.a, "FailedScheduling"), "a trial to fail")
    doomed.deploy(doomed.b, 4, gpus=1)
    world.expect_running({doomed.a: 0, doomed.b: 4}, timeout=10)
    world.api.delete("persistentvolumes", doomed.a)
