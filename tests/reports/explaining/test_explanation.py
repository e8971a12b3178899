import msgspec
import pytest
from msgspec.structs import replace

from fairshare.cluster.named_bounds import Owner
from fairshare.cluster.owners.job_set import JobSetObject, read_job_set
from fairshare.cluster.parsing.gang_specs import GangSpec
from fairshare.cluster.records import Constraints, GangDeclaration, Namespace, OwnerRole
from fairshare.reports.explaining.tenant_explanation import explain_to_tenant
from fairshare.scheduling.history import History
from fairshare.scheduling.stored_reservations import read_reservations, write_reservations
from tests.cluster.parsing.test_gang_specs import ALL, replicated, thing
from tests.records import GPU, node, shape, team
from tests.reports.views import explained, in_fair_share, in_status
from tests.scheduling.test_gangs import ONE_GPU, apart, gang, gpus
from tests.scheduling.test_limits import world_of
from tests.scheduling.world import World


def said(world, pods):
    world.replan()
    explanation = explained(world, pods[0])
    return explanation.reason, " ".join(explanation.sentences)


def in_the_way(world, pods):
    return {each.name for each in explained(world, pods[0]).in_the_way}


def names(pods):
    return {pod.name for pod in pods}


def test_a_gang_that_waits_for_pods_under_its_maximum_names_the_maximum_and_those_pods():
    world = World(gpus(8), a=1, b=1)
    world.state.put(Namespace("a", weight="1", maximum=f"{GPU}=5"))
    own, _ = world.add("a", ONE_GPU, 3, node="n0"), world.add("b", ONE_GPU, node="n0")
    reason, text = said(world, members := gang(world, "a", 3))
    assert (reason, in_the_way(world, members)) == ("AtMaximum", names(own))
    assert f"needs more than is left of namespace a's maximum of 5 {GPU}" in text


def test_a_gang_that_is_larger_than_its_maximum_is_not_told_to_wait():
    world = World(gpus(8), a=1)
    world.state.put(Namespace("a", weight="1", maximum=f"{GPU}=2"))
    reason, text = said(world, gang(world, "a", 3))
    assert (reason, in_status(world, "a").state) == ("AtMaximum", "Blocked")
    assert text.endswith("It can start when that maximum is raised, or it asks for less.")


def test_a_gang_that_waits_for_others_pods_does_not_blame_its_maximum():
    world = World(gpus(8), a=1, b=1)
    world.state.put(Namespace("a", weight="1", maximum=f"{GPU}=5"))
    world.add("b", ONE_GPU, 7, node="n0")
    reason, text = said(world, gang(world, "a", 3))
    assert reason == "WithinShare"
    assert "needs room for 3 members at once, and 1 have it" in text


def test_a_gang_whose_members_repel_each_other_from_too_few_nodes_cannot_fit():
    world = World(gpus(4, 4), a=1)
    reason, text = said(world, gang(world, "a", 3, **apart()))
    assert (reason, in_fair_share(world, "a").queues[0].reason) == ("NoNode", "NoNode")
    assert "does not fit even if every other pod ends" in text


def test_a_gang_that_only_running_pods_repel_starts_when_those_end():
    world = World(gpus(4, 4), a=1)
    repellent = world.add("a", ONE_GPU, node="n0", **apart())
    world.add("a", ONE_GPU, node="n1")
    reason, text = said(world, members := gang(world, "a", 2, **apart()))
    assert (reason, in_the_way(world, members)) == ("Blocked", names(repellent))
    assert "anti-affinity" in text and "never" not in text and "every other pod" not in text
    world.finish(repellent[0])
    assert said(world, members)[0] == "Startable"


def test_a_pod_that_the_scheduler_found_repelled_is_blocked_in_every_report():
    world = World(gpus(4), a=1)
    repellent = world.add("a", ONE_GPU, node="n0", **apart())
    pods = world.add("a", ONE_GPU, 2, blocked="pod anti-affinity rules out its nodes", **apart())
    assert (said(world, pods)[0], in_the_way(world, pods)) == ("Blocked", names(repellent))
    assert [(queue.pods, queue.reason) for queue in in_status(world, "a").queues] == [(2, "Blocked")]


def test_all_reports_name_the_cordon_that_leaves_a_gang_too_few_nodes():
    world = World(gpus(4, 4, 4), a=1, b=1)
    for name, each in list(world.state.nodes.items()):
        world.add("b", ONE_GPU, 4, node=name)
        world.state.put(replace(each, usable=name == "n0"))
    reason, text = said(world, members := gang(world, "a", 2, shape(1, gpu=4)))
    (listed,), (stored,) = in_status(world, "a").queues, in_fair_share(world, "a").queues
    to_tenant = explain_to_tenant(members[1], in_fair_share(world, "a"), "")
    assert {reason, listed.reason, stored.reason, to_tenant.reason} == {"NoNode"}
    assert "n1, n2 are cordoned" in listed.message
    assert all(listed.message in each for each in (text, stored.message, to_tenant.sentences[0]))


def test_a_tenant_is_told_of_the_gang_that_a_pods_owner_describes():
    world = World(gpus(4), a=1)
    world.add("a", ONE_GPU, 4, node="n0")
    world.add("a", ONE_GPU)
    members = world.add("a", ONE_GPU, 6, owner_kind="Job", owner_name="train")
    spec = GangSpec({("", False): GangDeclaration("Job/train", 6)})
    for pod in world.state.gang_specs.put(("a", "Job/train"), "uid", spec):
        world.state.put(pod)
    world.replan()
    to_tenant = explain_to_tenant(members[3], in_fair_share(world, "a"), "")
    assert to_tenant.reason == explained(world, members[3]).reason == "NoNode"


def with_a_staged_job_set(annotations, pods_by_role, mark=None):
    """A full cluster where a JobSet's second stage is too large. Returns the pods as a tenant reads them, by role."""
    world = World(gpus(4), a=1)
    world.add("a", ONE_GPU, 4, node="n0")
    world.add("a", ONE_GPU)
    first = [replicated("setup", 1, 1), replicated("cache", 1, 2)]
    second = [replicated(role, 1, 3, setup="Complete") for role in ("trainer", "server")]
    job_set = thing("JobSet", "s", {"replicatedJobs": first + second}, annotations)
    job_set["status"] = {"replicatedJobsStatus": [{"name": "setup", "succeeded": 1}]}
    world.state.gang_specs.put(("a", "JobSet/s"), "uid", read_job_set(msgspec.convert(job_set, JobSetObject)).gangs)
    pods = {
        role: world.add("a", ONE_GPU, count, gang=mark, owner_role=OwnerRole("JobSet/s", role, False))
        for role, count in pods_by_role.items()
    }
    world.replan()
    return world, pods


@pytest.mark.parametrize("role", ["trainer", "server"])
@pytest.mark.parametrize(
    ("annotations", "mark"),
    [(ALL, None), (None, GangDeclaration("g", group="scheduling.x-k8s.io"))],
    ids=["annotated", "in a PodGroup"],
)
def test_a_tenant_is_told_of_the_gang_of_a_job_sets_later_stage(annotations, mark, role):
    world, pods = with_a_staged_job_set(annotations, {"trainer": 3, "server": 3}, mark)
    to_tenant = explain_to_tenant(pods[role][-1], in_fair_share(world, "a"), "")
    assert to_tenant.reason == explained(world, pods[role][-1]).reason == "NoNode"
    assert "its gang JobSet/s/trainer can never fit" in to_tenant.sentences[0]


def test_a_tenant_is_not_given_the_reason_of_another_stage():
    world, pods = with_a_staged_job_set(ALL, {"cache": 2, "trainer": 3, "server": 3})
    stored = in_fair_share(world, "a")
    assert explain_to_tenant(pods["cache"][0], stored, "").reason == explained(world, pods["cache"][0]).reason
    assert explain_to_tenant(pods["trainer"][-1], stored, "").reason == "NoNode"
    unsure = explain_to_tenant(pods["server"][-1], stored, "")
    assert unsure.reason == "Unknown"
    assert "gang JobSet/s waits" in unsure.sentences[-1] and "gang JobSet/s/trainer can never" in unsure.sentences[-1]


def test_the_pods_in_the_way_are_those_that_hold_what_it_lacks_on_its_reserved_node():
    world = World(gpus(4, 4), a=1, b=1)
    world.add("a", ONE_GPU, 4, node="n0"), world.add("a", shape(1), node="n1")
    few = world.add("a", ONE_GPU, 2, node="n1")
    _, text = said(world, large := world.add("b", shape(1, gpu=4)))
    assert in_the_way(world, large) == names(few)
    assert f"In its way: a/{min(names(few))} on n1" in text and "reserved for it on n1" in text


def test_a_pod_that_has_room_reserved_for_a_minimum_is_due_though_its_share_runs_elsewhere():
    nodes = [node("h100", 64, gpu=4, labels={"model": "H100"}), node("a100", 64, gpu=8, labels={"model": "A100"})]
    guaranteed = team("t", minimum=[{"resources": {GPU: 2}, "nodeSelector": {"model": "H100"}}])
    world = world_of(nodes, guaranteed, Namespace("a", team="t"), Namespace("b", weight="9"))
    (
        world.add("a", shape(1, gpu=2), 4, node="a100"),
        world.add("b", ONE_GPU, 4, node="h100"),
        world.add("b", ONE_GPU, 20),
    )
    reason, text = said(world, pods := world.add("a", shape(1, gpu=2)))
    assert (reason, explained(world, pods[0]).place.reserved_nodes) == ("WithinShare", ["h100"])
    assert "only a minimum covers this pod" in text


def test_a_command_sees_the_reservation_that_the_operator_has():
    """Both nodes are equally near, so a fresh cycle would take the first."""
    world = World(gpus(4, 4), a=1, b=1)
    first, _ = world.add("a", ONE_GPU, 4, node="n0"), world.add("a", ONE_GPU, 3, node="n1")
    large = world.add("b", shape(1, gpu=4))
    world.replan(), world.finish(first[0])
    stored = write_reservations(world.replan())
    for held, name in ((read_reservations(stored, world.state), "n1"), ({}, "n0")):
        world.scheduler.decision = world.scheduler.dry_run(History(held=held), world.now)
        assert explained(world, large[0]).place.reserved_nodes == [name]


@pytest.mark.parametrize(
    ("holders", "waiter", "promise"),
    [
        ({}, {}, "reclaim evicts pods for it"),
        ({"owner_kind": None}, {}, "will not help: no controller would replace the pods in its way"),
        ({"owner_kind": "Workflow"}, {}, "will not help: no controller would replace the pods in its way"),
        ({"reclaimable": False}, {}, "will not help: the pods in its way have opted out"),
        ({}, {"constraints": Constraints(may_preempt=False)}, "will not help: its preemptionPolicy is Never"),
        ({}, {"constraints": Constraints(unknown="it is odd")}, "will not help: it is odd, so it is not known to fit"),
        ({"owner_kind": None}, {"priority": 5}, "Pods of a lower priority are evicted for it"),
    ],
)
def test_an_eviction_is_promised_only_if_it_comes(holders, waiter, promise):
    world = World(gpus(4), a=1, b=1).reclaiming(grace=5, min_run_time=10)
    world.add("a", ONE_GPU, 4, node="n0", **holders)
    assert promise in said(world, world.add("b", ONE_GPU, **waiter))[1]
    assert bool(world.run(15).evictions) == ("will not help" not in promise)


@pytest.mark.parametrize(("owner", "helps"), [("Job", True), (None, False)])
def test_turning_reclaim_on_is_offered_only_if_it_would_help(owner, helps):
    world = World(gpus(4), a=1, b=1)
    world.add("a", ONE_GPU, 4, node="n0", owner_kind=owner)
    _, text = said(world, world.add("b", ONE_GPU))
    assert ("reclaim is off" in text, "With it on" in text) == (True, helps)


@pytest.mark.parametrize("past", [True, False])
def test_a_turn_by_eviction_is_promised_only_if_it_comes(past):
    world = World(gpus(4), a=1, b=1).reclaiming(grace=2)
    world.add("a", shape(1, gpu=4), node="n0")
    world.state.set_past({Owner("Namespace", "a"): 0.2} if past else {})
    reason, text = said(world, world.add("b", shape(1, gpu=4)))
    assert (reason, in_status(world, "b").state) == ("BeyondShare", "BelowShare")
    assert ("reclaim evicts" in text) == bool(world.run(20).evictions) == past


@pytest.mark.parametrize("of_shape", [ONE_GPU, shape(1, gpu=3), shape(40, gpu=1)])
def test_a_tenant_that_holds_the_whole_cluster_is_offered_no_weight(of_shape):
    world = World(gpus(4), a=1, b=1)
    world.add("a", ONE_GPU, 4, node="n0"), world.add("b", shape(1), node="n0")
    _, text = said(world, world.add("a", of_shape, 3))
    assert "weight" not in text and "others" not in text and "pods of its own namespace end" in text


def test_others_are_not_blamed_for_room_that_its_own_namespace_is_about_to_fill():
    world = World(gpus(4), a=1, b=1)
    world.add("b", shape(1), node="n0")
    _, text = said(world, world.add("a", ONE_GPU, 5)[4:])
    assert text.endswith("It can start when pods of its own namespace end, or when nodes are added.")


def test_pods_that_are_about_to_fill_a_maximum_are_in_the_way():
    world = world_of(gpus(8), Namespace("a", weight="1", maximum=f"{GPU}=2"))
    world.add("a", shape(1))
    first, _, last = world.add("a", ONE_GPU, 3)
    assert (said(world, [last])[0], in_the_way(world, [last])) == ("AtMaximum", {first.name})


def to_tenant(world, pod):
    own = [each for each in world.pods.values() if each.namespace == pod.namespace]
    explanation = explain_to_tenant(world.pods[pod.uid], in_fair_share(world, pod.namespace), "", own)
    return explanation.reason, " ".join(explanation.sentences), names(explanation.in_the_way)


def test_a_tenant_is_told_of_a_resource_that_the_pod_asks_for_and_of_the_pools_that_have_it():
    world = World([node("gpus", 2, gpu=2, labels={"kind": "g"}), node("cpus", 8, labels={"kind": "c"})], a=1)
    trainers, others = world.add("a", shape(1, gpu=1), 9), world.add("a", shape(4, select={"kind": "c"}), 3)
    world.run(2)
    assert (
        f"runs 2 {GPU}, and has a share of 2, which lies in pool {world.state.pool_of['gpus']}."
        in to_tenant(world, trainers[2])[1]
    )
    assert "runs 10 cpu, and has a share of 10," in to_tenant(world, others[2])[1]


def with_a_maximum_for_each_user():
    return world_of(gpus(8), Namespace("a", weight="1", user_label="user", user_maximum=f"{GPU}=2"))


def test_a_user_at_its_maximum_is_not_told_of_another_users_maximum_or_pods():
    world = with_a_maximum_for_each_user()
    _, bobs = (world.add("a", ONE_GPU, 4, labels=(("user", user),)) for user in ("ann", "bob"))
    world.run(2)
    for pod in bobs[2:]:
        reason, text, obstacles = to_tenant(world, pod)
        assert (reason, obstacles, "a/ann" in text) == ("AtMaximum", names(bobs[:2]), False)


def test_a_tenant_is_not_told_that_a_pod_larger_than_its_maximum_waits_for_others_to_end():
    world = with_a_maximum_for_each_user()
    world.add("a", ONE_GPU, 3)
    large = world.add("a", shape(1, gpu=4), 2)
    world.run(2)
    for pod in large:
        _, text, obstacles = to_tenant(world, pod)
        assert "more than the whole of" in text and "maximum end" not in text and not obstacles


def test_room_that_is_reserved_under_a_users_maximum_is_in_the_way_and_other_users_pods_are_not():
    world = with_a_maximum_for_each_user()
    world.add("a", ONE_GPU, 2, node="n0", labels=(("user", "ann"),))
    world.weigh("b", 1)
    world.add("b", ONE_GPU, 9), world.add("b", ONE_GPU, 6, node="n0")
    first, second = world.add("a", shape(1, gpu=2), 2, labels=(("user", "bob"),))
    assert (said(world, [second])[0], in_the_way(world, [second])) == ("AtMaximum", {first.name})
    assert to_tenant(world, second)[::2] == ("AtMaximum", set())


def test_a_namespace_that_has_reserved_only_other_resources_is_not_blamed():
    world = World(gpus(4), a=1, b=1)
    world.add("b", shape(1))
    _, text = said(world, world.add("a", ONE_GPU, 5)[4:])
    assert "the free room is due to another pod of this namespace" in text
