"""Odd objects among sound ones, through all that the operator computes from them."""

import asyncio
import json
import time
from types import SimpleNamespace

import msgspec
from prometheus_client import generate_latest

from fairshare.cli.inputs.reading import KINDS
from fairshare.cluster.state import ClusterState
from fairshare.kube import sources
from fairshare.kube.decoding import see
from fairshare.quotas.headroom_quota import HeadroomQuota
from fairshare.quotas.share_quota import ShareQuota
from fairshare.reports.plan_report import plan_as_data
from fairshare.reports.statuses.team_status import team_status
from fairshare.reports.team_report import team_reports
from fairshare.runtime.metrics import ClusterCollector
from fairshare.runtime.watching.view import View
from tests.cluster.dra import objects as dra
from tests.localcluster import objects
from tests.reports.views import explained, in_fair_share
from tests.runtime.serving.page_scenes import page_of
from tests.scheduling.world import World

OWN = "example.com/own"  # only the bystander's node has it, and only its pod asks for it


def _sound():
    for name in ("one", "two"):
        yield "Node", objects.node(name, gpus=2, labels={"zone": "a"})
    own = objects.node("own", taint="own")
    own["status"]["allocatable"][OWN] = "1"
    yield "Node", own
    for name in ("a", "b", "bystander"):
        yield "Namespace", {"metadata": {"name": name, "annotations": {objects.WEIGHT: "1"}}}
    for each in (
        dra.device_class(),
        dra.resource_slice("one", dra.devices(2, "A100")),
        dra.template("a", dra.option()),
    ):
        yield each["kind"], each
    ours = {"name": "fairshare", "namespace": "a", "uid": "q", "labels": {"app.kubernetes.io/managed-by": "fairshare"}}
    full = {"requests.cpu": "1"}  # so that the pods that controllers lack are demand
    yield "ResourceQuota", {"metadata": ours, "spec": {"hard": full}, "status": {"hard": full, "used": full}}
    owners = [{"kind": "ReplicaSet", "name": "sound", "controller": True}]
    for number, details in enumerate([{"nodeName": "one", "cpu": 3}, {"gpus": 1}, dra.by_template(), {"cpu": 6}] * 2):
        metadata = {
            "namespace": "ab"[number // 4],
            "name": f"p{number}",
            "uid": f"p{number}",
            "ownerReferences": owners,
        }
        yield "Pod", objects.pod(schedulerName="fairshare", **details) | {"metadata": metadata}
    pod = objects.pod(cpu=0, schedulerName="fairshare", tolerate="own")
    pod["spec"]["containers"][0]["resources"]["requests"][OWN] = "1"
    yield "Pod", pod | {"metadata": {"namespace": "bystander", "name": "own", "uid": "own"}}


def play(accepted, namespace):
    """Takes what `accepted_objects` gave for this namespace. Returns the seeds of those that could not be read."""
    return asyncio.run(_play(accepted, namespace))


async def _play(accepted, namespace):
    world = World([])
    view = View(world.state, world.history.settle)
    sound = [(KINDS[kind], see(KINDS[kind], json.dumps(body).encode())) for kind, body in _sound()]
    odd, unreadable = [], []
    for seed, source, text in accepted:
        text = text.replace(namespace.encode(), b"a" if seed % 3 else b"b")
        if source is sources.PODS and seed // 3 % 2:  # as the scheduler would bind it
            text = text.replace(b'"spec":{', b'"spec":{"nodeName":"two",', 1)
        odd.append((source, see(source, text)))
        unreadable += [seed] if odd[-1][1].fault else []
    for source, seen in (*sound, *odd):
        view.apply(source, seen.key, seen.record)  # `observe` would forgive a fault of the state's
    await _catch_up()
    await _use(world, view)

    for source, seen in (*odd, *sound):
        view.apply(source, seen.key, None)
    for pod in list(world.state.pods.values()):  # with those that replaced evicted ones
        view.apply(sources.PODS, pod.uid, None)
    untouched = View(ClusterState(), lambda _: None)
    for each in (view, untouched):
        for source, seen in sound:
            each.apply(source, seen.key, seen.record)
        await _catch_up()
    ours, theirs = world.state.snapshot(), untouched.state.snapshot()
    assert (ours.node_infos, _amounts(ours)) == (theirs.node_infos, _amounts(theirs)), "they left something behind"
    return unreadable


def _amounts(snapshot):
    return {name: (tenant.running, tenant.waiting) for name, tenant in snapshot.tenants.items()}


async def _catch_up():
    await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})


async def _use(world, view):
    state = world.state
    world.now, world.pods = time.time(), dict(state.pods)
    world.reclaiming().replan()
    decision, plan = world.cycle(evicting=True), world.plan
    assert plan.total_share[plan.tenant_index["bystander"], plan.demand.resources.index(OWN)] > 0.99
    assert world.would_allow(state.pods["own"], ["own"]) == ["own"]

    for name, weight in state.weights.items():
        in_fair_share(world, name)
        totals, quota = state.totals(name), HeadroomQuota(plan, 1.0)
        used = totals.our_quota.used if totals.our_quota else {}
        quota.hard({}, quota.need(name, weight, totals), used, may_lower=True)
        ShareQuota(plan).hard(name, totals, {}, may_lower=True)
    msgspec.json.encode([plan_as_data(plan), [team_status(each, [], None, "now") for each in team_reports(plan)]])
    for pod in world.pods.values():
        msgspec.json.encode(explained(world, pod))
    collector = ClusterCollector(state.snapshot, lambda: plan, view.staleness, view.unreadable)
    list(collector.looking(state, decision))
    generate_latest(collector)
    assert (await page_of(world).serve(SimpleNamespace(query={}))).status == 200
    world.run(2)
