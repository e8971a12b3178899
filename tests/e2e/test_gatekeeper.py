"""No pod stays gated for want of an operator."""

import asyncio
import time
from types import SimpleNamespace

from fairshare.kube.api import Api, Credentials
from fairshare.runtime import timers
from fairshare.runtime.writing.writer import Writer
from fairshare.scheduling.extender.gates import UNGATED
from tests.e2e.checks import fairshare
from tests.e2e.gates import OURS, THEIRS, gated, gates
from tests.localcluster import objects
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

BACKLOG = 200


def test_the_whole_backlog_runs_after_every_operator_is_killed(world, local):
    world.add_nodes(world.node("only", cpu=20))
    a = world.namespace("a")
    first = world.pods(a, 20)
    world.expect_running({a: 20}, hold=0)
    short = objects.pod(run_for=0.2)
    ahead = world.pods(a, UNGATED, run_for=0.2)
    wait_for(lambda: gates(world.api.create("pods", short, a, dryRun="All")), "the line to be backed up")
    world.api.create("jobs", objects.job("backlog", short, BACKLOG, BACKLOG), a)
    expect(lambda: len(world.waiting_pods(a)), len(ahead) + BACKLOG, timeout=60, hold=0)

    for replica in local.replicas():
        replica.kill()
    killed = time.monotonic()
    assert len(gated(world, a)) > BACKLOG / 2
    (shared,) = world.pods(a, 1, cpu=0, schedulingGates=[THEIRS, OURS])
    for name in first:
        world.api.delete("pods", name, a)

    behind = len(gated(world, a))
    wait_for(lambda: len(gated(world, a)) < behind, "the first gate to be lifted", 60, interval=0.5)
    assert time.monotonic() - killed > timers.GATEKEEPER.patience / 2  # a standby would have had its chance
    expect(lambda: world.api.get("jobs", "backlog", a)["status"].get("succeeded"), BACKLOG, timeout=60, hold=0)
    assert gates(world.api.get("pods", shared, a)) == [THEIRS]


def test_one_command_lifts_every_gate_and_only_from_the_pod_that_was_meant(world, local):
    a = world.namespace("a", weight=None)
    local.leader().pause()
    (name,) = world.pods(a, 1, schedulerName="another", schedulingGates=[OURS])
    uid = world.api.get("pods", name, a)["metadata"]["uid"]

    async def lift(name, uid):
        async with Api(Credentials.load(str(local.kubeconfig), None)) as api:
            await Writer(api, lambda: True).lift_gate(SimpleNamespace(namespace=a, name=name, uid=uid))

    asyncio.run(lift("deleted", uid))
    asyncio.run(lift(name, "of-an-earlier-pod"))
    assert gated(world, a) == [name]
    assert fairshare(local, "gatekeeper", "--once").returncode == 0
    assert gates(world.api.get("pods", name, a)) == []
    asyncio.run(lift(name, uid))
    assert gates(world.api.get("pods", name, a)) == []
