import pytest

from fairshare.names import CHECKED_ANNOTATION, SCHEDULER_NOTE, WEBHOOK_NOTE
from tests.localcluster import objects
from tests.localcluster.cluster import NAMESPACE, RELEASE
from tests.localcluster.gangs import SIZE, marked
from tests.localcluster.parking import webhook_of
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

DEFAULT = "default-scheduler"


def test_only_ordinary_pods_are_routed(world):
    (node,) = world.add_nodes(world.node("only"))
    managed, unmanaged = world.namespace("managed"), world.namespace("unmanaged", weight=None)
    world.wait_for_quota(managed)
    assert world.scheduler_for(managed) == RELEASE
    assert world.scheduler_for(managed, objects.pod(schedulerName=DEFAULT)) == RELEASE
    assert world.scheduler_for(managed, objects.pod(schedulerName="gke.io/optimize-utilization-scheduler")) == RELEASE
    assert world.scheduler_for(managed, objects.pod(schedulerName="another")) == "another"
    assert world.scheduler_for(managed, objects.pod(nodeName=node)) == DEFAULT
    expect(lambda: world.scheduler_for(unmanaged), RELEASE, hold=0)
    world.api.create("daemonsets", objects.controller("agent", objects.pod()), managed)
    expect(lambda: [pod["spec"]["schedulerName"] for pod in world.running_pods(managed)], [DEFAULT])


def test_a_pod_keeps_the_scheduler_that_another_webhook_gives_it(world, local):
    namespaces = world.namespace("managed"), world.namespace("unmanaged", weight=None)
    with webhook_of(local, "hami", namespaces):
        expect(lambda: [world.scheduler_for(each, objects.pod(gpus=1)) for each in namespaces], ["hami"] * 2, hold=0)
        expect(lambda: [world.scheduler_for(each) for each in namespaces], [RELEASE] * 2, hold=0)
        taken = world.api.create("pods", objects.pod(gpus=1), namespaces[0])
        assert ("annotations" in taken["metadata"], "schedulingGates" in taken["spec"]) == (False, False)


@pytest.mark.needs_minor(36)
def test_the_webhook_is_called_only_for_a_pod_that_may_need_it(world, local):
    world.add_nodes(world.node("only", cpu=1))
    quiet, capped, busy = world.namespace("quiet"), world.namespace("capped", maximum="cpu=9"), world.namespace("busy")
    world.pods(busy, 1, cpu=2)

    def calls():
        lines = local.api.request("GET", "metrics").text.splitlines()
        ours = (line for line in lines if line.startswith("apiserver_admission_webhook_request_total"))
        return sum(int(line.rpartition(" ")[2]) for line in ours if "route.pods.fairshare.sched" in line)

    def checked():
        said = local.api.get("serviceaccounts", f"{RELEASE}-admission", NAMESPACE)["metadata"]["annotations"]
        return {quiet, capped, busy} & set(said[CHECKED_ANNOTATION].split(","))

    expect(checked, {capped, busy}, hold=0)
    plain = objects.pod()
    pods = {
        "plain": (quiet, plain),
        "under a maximum": (capped, plain),
        "behind others": (busy, plain),
        "with a device": (quiet, objects.pod(gpus=1)),
        "of a gang": (quiet, marked(plain, {SIZE: "2"})),
        "of Kueue's gang": (quiet, marked(plain, labels={"kueue.x-k8s.io/pod-group-name": "g"})),
        "for another scheduler": (quiet, objects.pod(schedulerName="another")),
        "that asks to be skipped": (capped, marked(plain, {WEBHOOK_NOTE: "skip", SCHEDULER_NOTE: "true"})),
    }

    def called():
        found = {}
        for name, (namespace, pod) in pods.items():
            before = calls()
            stored = world.api.create("pods", pod, namespace, dryRun="All")
            assert {WEBHOOK_NOTE, SCHEDULER_NOTE}.isdisjoint(stored["metadata"].get("annotations", ())), name
            assert stored["spec"]["schedulerName"] == pod["spec"].get("schedulerName", RELEASE), name
            found[name] = calls() - before
        return found

    expect(called, dict.fromkeys(pods, 1) | {"plain": 0}, hold=0)


def test_a_weight_on_a_system_namespace_does_nothing(world):
    system = ("kube-system", "kube-public", NAMESPACE)
    try:
        for namespace in system:
            world.set_weight(namespace, 1)
        world.add_nodes(world.node("only"))
        world.wait_for_quota(world.namespace("later"))  # so the operator has seen the earlier weights too
        assert world.scheduler_for("kube-system") == DEFAULT
        assert [world.quota(namespace) for namespace in system] == [None] * 3
    finally:
        for namespace in system:
            world.set_weight(namespace, None)


def test_pods_start_while_the_scheduler_is_down(world, local):
    world.add_nodes(world.node("only"))
    a = world.namespace("a")
    (scheduler,) = local.replicas("scheduler")
    scheduler.stop()
    try:
        wait_for(lambda: world.scheduler_for(a) == DEFAULT, "routing to stop", 40)
        world.pods(a, 1)
        world.expect_running({a: 1}, hold=0)
    finally:
        scheduler.start()
    world.wait_until_routed(a)
