"""Changing the mode of a live installation."""

import re
import time

import yaml

from tests.e2e.gates import OURS, gated
from tests.localcluster import objects
from tests.localcluster.cluster import NAMESPACE, RELEASE, ROOT
from tests.localcluster.contest import Contest
from tests.localcluster.processes import LOOPBACK, wait_for
from tests.localcluster.proxy import api_proxy
from tests.localcluster.world import expect

DEFAULT = "default-scheduler"


def schedulers(world, namespace):
    return [pod["spec"]["schedulerName"] for pod in world.waiting_pods(namespace)]


def ours(world, namespace):
    return [bool(world.api.get(kind, "fairshare", namespace)) for kind in ("resourcequotas", "limitranges")]


def test_every_change_of_mode_leaves_no_pod_stranded_and_observe_changes_nothing(world, local):
    def expect_mode(mode):
        expect(lambda: ours(world, light), [mode != "observe", mode == "quota"], hold=0)
        if mode == "full":
            world.wait_until_routed(light)
        else:
            assert RELEASE not in schedulers(world, queue)
            assert gated(world, queue) == gated(world, other) == []
        assert bool(world.api.get("deployments", f"{RELEASE}-gatekeeper", NAMESPACE)) == (mode == "full")

    def switch(mode):
        local.install(f"--set=enforcement={mode}")
        expect_mode(mode)

    def certificates():
        return world.api.get("secrets", f"{RELEASE}-tls", NAMESPACE)["data"]

    before = certificates()
    world.add_nodes(world.node("spare", cpu=4, labels={"pool": "spare"}))
    light, heavy, queue = world.namespace("light"), world.namespace("heavy", weight=3), world.namespace("queue")
    later = {"select": {"pool": "later"}}
    other = world.namespace("other", weight=None)
    bare = world.pods(queue, 4, **later)  # more than quota mode's quota would admit
    bare += world.pods(queue, 2, **later, schedulingGates=[OURS])
    world.backlog(queue, 2, **later)
    assert schedulers(world, queue) == [RELEASE] * 8

    with api_proxy(local, "--set=enforcement=quota") as proxy:
        expect_mode("quota")
        world.pods(other, 1, **later, schedulerName="another", schedulingGates=[OURS])  # only the hook can lift this
        switch("observe")

        began = time.monotonic()
        contest = Contest(world, light, heavy)
        assert schedulers(world, light) == [DEFAULT] * 4
        world.pods(heavy, 2, cpu=0.5, select={"pool": "spare"})
        world.expect_metric("fairshare_running", {heavy: 1})
        assert contest.run() == (4, 0)  # as without fairshare
        written = (each for each in proxy.writes(since=began) if f"/configmaps/{RELEASE}-history" not in each.path)
        assert {request.resource for request in written} <= {"fairshares", "usagerecords", "events"}

        switch("full")
        assert Contest(world, light, heavy).run() == (1, 3)
        bare += world.pods(queue, 1, **later)
        assert RELEASE in schedulers(world, queue)
        switch("observe")
        switch("quota")
    expect_mode("full")

    world.add_nodes(world.node("later", cpu=9, labels=later["select"]))
    world.expect_running({queue: 9}, timeout=30, hold=0)
    assert set(bare) < {pod["metadata"]["name"] for pod in world.running_pods(queue)}
    assert certificates() == before


def test_the_default_scheduler_enforces_shares_with_the_documented_configuration(world, local, reinstall, tmp_path):
    other = world.namespace("other", weight=None)
    world.pods(other, 1, schedulerName="another", schedulingGates=[OURS])
    reinstall("--set=scheduler.enabled=false")
    assert gated(world, other) == []
    assert not local.chart_pods("scheduler")
    local.write_scheduler_certificate(tmp_path)
    blocks = re.findall(r"```yaml\n(.*?)```", (ROOT / "docs" / "installing.md").read_text(), re.DOTALL)
    (text,) = (block for block in blocks if "KubeSchedulerConfiguration" in block)
    text = text.replace("CLUSTER_IP:8444", f"{LOOPBACK}:{local.settings['ports']['extender']}")
    text = text.replace("/etc/kubernetes/scheduler.conf", str(local.folder / "pki" / "scheduler.kubeconfig"))
    text = text.replace("/etc/kubernetes/fairshare", str(tmp_path))
    assert yaml.safe_load(text)["extenders"][0]["urlPrefix"].startswith(f"https://{LOOPBACK}:")
    (tmp_path / "config.yaml").write_text(text)

    def restart_scheduler(*flags):
        local.process("kube-scheduler").stop(grace=0)
        local.start("kube-scheduler", *flags)

    restart_scheduler(f"--config={tmp_path / 'config.yaml'}")
    try:
        light, heavy = world.namespace("light", routed=False), world.namespace("heavy", weight=3, routed=False)
        contest = Contest(world, light, heavy)
        assert world.scheduler_for(light, objects.pod(cpu=0)) == DEFAULT
        wait_for(lambda: world.events(heavy, "FailedScheduling"), "the scheduler to start")
        assert contest.run() == (1, 3)
    finally:
        restart_scheduler()
