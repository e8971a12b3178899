import asyncio
import pickle
import random

import msgspec
import pytest

from fairshare.cluster.dra.listing import Listing
from fairshare.cluster.dra.resolver import DraResolver
from fairshare.cluster.dra.resource_records import ClaimRecord
from fairshare.cluster.objects.core_v1 import PodObject
from fairshare.cluster.pods.pod_sets import pod_set_key
from fairshare.cluster.state import ClusterState, key_of
from fairshare.kube import sources
from fairshare.quotas.quota_resources import overcounted
from fairshare.runtime.watching.view import View
from fairshare.shares.history.sampling import sampling
from fairshare.shares.plan import assigning, make_plan
from tests.cluster.dra import objects as dra
from tests.cluster.dra.objects import GPUS, option, read
from tests.dumps import GPU, namespace, node, pods

CLUSTER = [namespace("a"), dra.device_class(), node("n"), dra.resource_slice("n", dra.devices(4, "H100"))]


def layered(*objects):
    state = ClusterState()
    resolver = DraResolver(state)
    for obj in objects:
        resolver.put(read(obj))
    list(resolver.catching_up())
    return state, resolver


def devices_of(pod):
    return dict(pod.shape.request).get(GPUS, 0)


def any_object(chance):
    pick, name = chance.choice, f"x{chance.randrange(3)}"
    request = pick([option(), option("H100", count=2), option(count="All"), [option("H100"), option(of="x0")]])
    request = pick([request, request, option(where=f"device.attributes['{dra.DRIVER}'].uuid < 'GPU-8'")])
    where = pick([None, "x0", "x1"])
    match pick(["class", "rule", "slice", "slice", "node", "template", "claim", "claim", "pod", "pod", "pod", "quota"]):
        case "class":
            return dra.device_class(
                pick([dra.DRIVER, "x0"]),
                pick([None, dra.is_model("A100"), dra.is_model("A100", "T4"), dra.is_model("H100", "T4")]),
                **pick([{}, {"extendedResourceName": GPU}]),
            )
        case "rule":
            return dra.taint_rule(name, **pick([{"pool": "x0"}, {"device": "h100-0"}]))
        case "slice":
            odd = pick([{}, {}, {}, {"allowMultipleAllocations": True}])
            listed = dra.devices(chance.randrange(3), "H100", **odd) + dra.devices(chance.randrange(2), "A100")
            listed += dra.devices(chance.randrange(2), "T4")
            return dra.resource_slice(where or "x0", listed, name, pick([1, 2]), pick([1, 1, 2]))
        case "node":
            return node(name, gpus=pick([0, 0, 2]))
        case "template":
            return dra.template("a", request, name=name)
        case "claim":
            asked, got = "r0/o0" if isinstance(request, list) else "r0", pick([(), ["h100-0"], ["a100-0", "h100-1"]])
            return dra.claim(
                "a", name, request, node=where or "x0", got=got, request=asked, consumer=pick(["pods", "vms"])
            )
        case "quota":
            status = {"hard": {GPUS: "2"}, "used": {GPUS: pick("02")}}
            return {"kind": "ResourceQuota", "metadata": {"name": "theirs", "namespace": "a"}, "status": status}
    spec = pick([dra.by_claim(name), dra.by_template(name), {"gpus": 1}, {}])
    made = pick([{}, {"resourceClaimStatuses": [{"name": "gpu", "resourceClaimName": name}]}])
    return pods("a", 1, f"p{chance.randrange(6)}", nodeName=where, **spec)[0] | {"status": made}


@pytest.mark.parametrize("seed", range(40))
def test_any_history_gives_what_a_fresh_list_would_and_leaves_nothing_behind(seed):
    chance, live = random.Random(seed), {}
    state, resolver = layered(namespace("a"))
    for step in range(150):
        if live and chance.random() < 0.2:
            kind, key = gone = chance.choice(list(live))
            del live[gone]
            resolver.remove(kind, key)
        else:
            record = read(any_object(chance))
            live[type(record), record.key if isinstance(record, ClaimRecord) else key_of(record)] = record
            resolver.put(record)
        for _ in zip(range(chance.randrange(4)), resolver.catching_up(), strict=False):
            pass
        if step % 15 == 14:
            list(resolver.catching_up())
            fresh, expected = Listing(chance.sample(list(live.values()), len(live))), ClusterState()
            for record in fresh.records:
                expected.put(record)
            assert (state.pods, state.nodes) == (expected.pods, expected.nodes)
            assert state.complaints.keys() == fresh.complaints.keys()
    for kind, key in live:
        resolver.remove(kind, key)
    list(resolver.catching_up())
    parts = (
        resolver,
        resolver._devices,
        resolver._devices.identifiers,
        resolver._claim_index,
        resolver._claim_index.users,
        resolver._warnings,
    )
    kept = {name for part in parts for name, value in vars(part).items() if isinstance(value, dict | set) and value}
    assert kept == {"_setters"}


def test_a_pod_keeps_its_pod_set_from_admission_until_it_is_bound_and_its_shape_after():
    (pod,) = pods("a", 1, **dra.by_template())
    state, resolver = layered(*CLUSTER, dra.template("a", option("H100")))
    asked = resolver.asked(read(pod))
    assert devices_of(asked) == 1
    pod["status"] = {"resourceClaimStatuses": [{"name": "gpu", "resourceClaimName": "made"}]}
    for obj in (
        pod,
        dra.claim("a", "made", option("H100")),
        dra.claim("a", "made", option("H100"), node="n", got=["h100-0"]),
    ):
        resolver.put(read(obj))
        list(resolver.catching_up())
        assert pod_set_key(state.pods[asked.uid]) == pod_set_key(asked)
    resolver.put(read(pod | {"spec": pod["spec"] | {"nodeName": "n"}}))
    assert state.pods[asked.uid].shape == asked.shape


def test_no_pod_of_a_shared_claim_gets_past_the_share_for_free():
    sharing = pods("a", 3, **dra.by_claim("one"))
    state, resolver = layered(*CLUSTER, dra.claim("a", "one", option()), *sharing)
    assert sorted(map(devices_of, state.pods.values())) == [0, 0, 1]
    assert [devices_of(resolver.asked(read(pod))) for pod in sharing] == [1, 1, 1]
    resolver.put(read(dra.claim("a", "one", option(), node="n", got=["h100-0"])))
    assert [devices_of(resolver.asked(read(pod))) for pod in sharing] == [0, 0, 0]


def test_a_pod_that_cannot_start_does_not_pay_for_a_shared_claim():
    gated = pods("a", 1, "first", schedulingGates=[{"name": "theirs"}], **dra.by_claim("one"))
    state, _ = layered(
        *CLUSTER, dra.claim("a", "one", option()), *gated, *pods("a", 1, "second", **dra.by_claim("one"))
    )
    assert [pod.name for pod in state.pods.values() if devices_of(pod)] == ["second-0"]


def test_the_charge_for_a_shared_claim_passes_on_and_only_its_last_pod_is_worth_evicting():
    held = dra.claim("a", "one", option(), node="n", got=["h100-0"])
    state, resolver = layered(*CLUSTER, held, *pods("a", 3, nodeName="n", **dra.by_claim("one")))
    for left in (3, 2, 1):
        (payer,) = filter(devices_of, state.pods.values())
        assert (payer.reclaimable is False) == (left > 1)
        resolver.remove(type(payer), payer.uid)
        list(resolver.catching_up())


def test_a_pod_is_still_charged_while_its_driver_restarts():
    held = dra.claim("a", "one", option(count=2), node="n", got=["h100-0", "h100-1"])
    state, _ = layered(*CLUSTER[:-1], held, *pods("a", 1, nodeName="n", **dra.by_claim("one")))
    assert state.totals("a").running()[GPUS] == 2


def test_a_replica_that_is_yet_to_be_made_has_its_templates_devices():
    (pod,) = pods("a", 1, **dra.by_template())
    job = {"kind": "Job", "metadata": {"name": "job", "namespace": "a"}, "spec": {"template": {"spec": pod["spec"]}}}
    state, _ = layered(job, *CLUSTER, pod, dra.template("a", option(count=2)))
    assert [devices_of(each) for each in (*state.controllers.values(), *state.pods.values())] == [2, 2]


def test_a_quota_gets_room_for_how_kubernetes_counts_claims():
    every = option(count="All")
    held = dra.claim("a", "one", every, node="n", got=[f"h100-{n}" for n in range(4)])
    running, waiting = pods("a", 1, "run", nodeName="n", **dra.by_claim("one")), pods("a", 5, **dra.by_template())
    state, _ = layered(*CLUSTER, held, dra.template("a", every), *running, *waiting)
    assert overcounted(state.totals("a")) == {GPUS: 2 * (32 - 4)}


def test_nodes_share_one_inventory_in_the_solvers_process_too():
    state, _ = layered(*CLUSTER, node("m"), dra.resource_slice("m", dra.devices(4, "H100")))
    one, other = (pickle.loads(pickle.dumps(each)) for each in state.nodes.values())
    assert one.devices is other.devices is not None


def whole_view():
    view = View(ClusterState(), lambda _: None)
    for source in sources.ALL:
        view.not_served(source)

    def watch(obj):
        source = next(source for source in sources.ALL if source.kind == obj["kind"])
        view.apply(source, obj["metadata"]["name"], read(obj))

    return view, watch


def test_a_change_that_bears_on_many_pods_is_spread_out_and_nothing_acts_meanwhile():
    async def play():
        view, watch = whole_view()
        for obj in (*CLUSTER[:1], *CLUSTER[2:], dra.template("a", option()), *pods("a", 300, **dra.by_template())):
            watch(obj)
        await asyncio.sleep(0.05)
        watch(dra.device_class())
        assert not view.current
        while not view.current:
            await asyncio.sleep(0)
        assert view.state.totals("a").waiting[GPUS] == 300

    asyncio.run(asyncio.wait_for(play(), 10))


def test_the_scheduler_waits_a_moment_for_a_claim_that_the_watch_has_yet_to_show():
    async def play():
        view, watch = whole_view()
        for obj in CLUSTER:
            watch(obj)
        (pod,) = pods("a", 1, **dra.by_claim("late"))
        pod["metadata"]["resourceVersion"] = "7"
        obj = msgspec.convert(pod, PodObject)
        assert devices_of(await view.pod_of(obj)) == 0
        asyncio.get_running_loop().call_soon(watch, dra.claim("a", "late", option()))
        assert devices_of(await view.pod_of(obj)) == 1

    asyncio.run(play())


def test_use_is_recorded_by_model():
    held = dra.claim("a", "one", option(count=2), node="n", got=["h100-0", "h100-1"])
    state, _ = layered(*CLUSTER, held, *pods("a", 3, nodeName="n", **dra.by_claim("one")))
    plan = make_plan(state.snapshot())
    list(assigning(plan, state))
    *_, rates = sampling(plan, state)
    assert rates.amounts.values[0, rates.amounts.columns.index((GPUS, "H100")), 0] == 2
