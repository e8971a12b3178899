"""When a gang needs a quorum and when it has started, from objects as the API server sends them."""

import random
from collections import Counter
from datetime import UTC, datetime
from itertools import count

import msgspec
import pytest

from fairshare.cluster.gangs.index import EXPECTING_SECONDS, RETRY_PATIENCE_SECONDS
from fairshare.cluster.parsing.pod_groups import PodGroupObject, read_pod_group
from fairshare.cluster.state import ClusterState
from fairshare.kube import sources
from fairshare.runtime.watching.view import View

SIZE, GANG, TOPOLOGY = (f"fairshare.sched/gang{suffix}" for suffix in ("-size", "", "-topology"))
SOURCES = {source.kind: source for source in (sources.PODS, *sources.CONTROLLERS, sources.POD_GROUPS[-1])}


class Cluster:
    """With `forgets`, the operator starts afresh before every look at it."""

    def __init__(self, forgets=False, seed=0):
        self.objects, self.now, self.serial = {}, 1000, count()
        self.forgets, self.rng = forgets, random.Random(seed)
        self.restart()

    def restart(self):
        self.state = ClusterState(weights={"a": 1})
        self.view = View(self.state, lambda uid: None)
        self.state.gangs.begin_list()
        for obj in self.rng.sample(list(self.objects.values()), len(self.objects)):
            self.put(obj)
        self.state.gangs.end_list()

    def put(self, obj):
        source = SOURCES[obj["kind"]]
        self.objects[obj["metadata"]["uid"]] = obj
        self.view.apply(source, obj["metadata"]["uid"], source.read(msgspec.convert(obj, source.object_type)))
        return obj

    def delete(self, *objects):
        for obj in objects:
            del self.objects[obj["metadata"]["uid"]]
            self.view.apply(SOURCES[obj["kind"]], obj["metadata"]["uid"], None)

    def wait(self, seconds=1):
        self.now += seconds
        return datetime.fromtimestamp(self.now, UTC).isoformat()

    def create(self, kind, name, spec, status=None, **metadata):
        metadata |= {"name": name, "namespace": "a", "uid": f"u{next(self.serial)}", "creationTimestamp": self.wait(0)}
        return self.put({"kind": kind, "metadata": metadata, "spec": spec, "status": status or {}})

    def controller(self, kind, name, annotations, status=None, labels=None, cpu=1, **spec):
        template = {"metadata": {"annotations": annotations, "labels": labels}, "spec": spec_of(cpu)}
        return self.create(kind, name, spec | {"template": template}, status, generation=1)

    def revision(self, revision, annotations, replicas=4, cpu=1):
        labels, status = {"pod-template-hash": revision}, {"replicas": replicas}
        return self.controller("ReplicaSet", f"web-{revision}", annotations, status, labels, cpu, replicas=replicas)

    def update(self, obj, status=None, **spec):
        obj["spec"] |= spec
        obj["status"] |= status or {}
        obj["metadata"]["generation"] += bool(spec)
        self.put(obj)

    def bare(self, pods, size=3, cpu=1, **annotations):
        annotations = annotations or {GANG: "g", SIZE: str(size)}
        return [self.create("Pod", f"p{next(self.serial)}", spec_of(cpu), annotations=annotations) for _ in range(pods)]

    def pods_of(self, owner, pods):
        template = owner["spec"]["template"]
        owners = [{"kind": owner["kind"], "name": owner["metadata"]["name"], "controller": True}]
        metadata = template["metadata"] | {"ownerReferences": owners}
        return [self.create("Pod", f"p{next(self.serial)}", dict(template["spec"]), **metadata) for _ in range(pods)]

    def run(self, pods):
        started = self.wait()
        for pod in pods:
            pod["spec"]["nodeName"], pod["status"] = "n", {"phase": "Running", "startTime": started}
            self.put(pod)
        return pods

    def finish(self, pods, phase="Succeeded", after=1):
        ended = {"state": {"terminated": {"finishedAt": self.wait(after)}}}
        for pod in pods:
            pod["status"] |= {"phase": phase, "containerStatuses": [ended]}
            self.put(pod)

    def status(self, pod, after=0):
        if self.forgets:
            self.restart()
        self.now += after
        self.state.gangs.pass_time(self.now)
        self.state.snapshot()
        return self.state.gangs.of(self.state.pods[pod["metadata"]["uid"]]).status

    def phase(self, pod):
        return self.status(pod, RETRY_PATIENCE_SECONDS).phase


def spec_of(cpu):
    return {"containers": [{"resources": {"requests": {"cpu": str(cpu)}}}]}


@pytest.fixture(params=[False, True], ids=["watching", "restarting"])
def cluster(request):
    return Cluster(forgets=request.param)


@pytest.mark.parametrize("failed_stays", [False, True])
def test_the_last_member_is_retried_without_a_quorum_and_the_next_run_needs_one(cluster, failed_stays):
    for _ in range(3):
        pods = cluster.bare(1)
        assert cluster.phase(pods[0]) == "Incomplete"
        pods += cluster.bare(2)
        assert cluster.phase(pods[0]) == "Waiting"
        cluster.finish(cluster.run(pods)[:2])
        last = pods[2:]
        for _ in range(2):
            cluster.finish(last, "Failed")
            cluster.delete(*() if failed_stays else last)
            last = cluster.bare(1)
            assert cluster.status(last[0]).phase == "Incomplete"  # it may be the first of a new run
            assert cluster.phase(last[0]) == "Degraded"
            assert cluster.phase(cluster.run(last)[0]) == "Degraded"
        cluster.finish(last)


def test_more_pods_than_an_unfinished_run_lacks_are_a_new_run(cluster):
    pods = cluster.run(cluster.bare(3))
    cluster.finish(pods[:2])
    cluster.finish(pods[2:], "Failed")
    assert cluster.phase(cluster.bare(2)[0]) == "Incomplete"
    assert cluster.phase(cluster.bare(1)[0]) == "Waiting"


def test_a_gang_that_failed_whole_needs_a_new_quorum(cluster):
    cluster.finish(cluster.run(cluster.bare(3)), "Failed")
    assert cluster.phase(cluster.bare(2)[0]) == "Incomplete"


def test_members_beyond_the_size_run_and_are_retried_after_the_others_have_succeeded(cluster):
    pods = cluster.bare(4)
    cluster.finish(cluster.run(pods[:3]))
    assert cluster.status(pods[3]).phase == "Degraded"
    cluster.finish(cluster.run(pods[3:]), "Failed")
    assert cluster.phase(cluster.bare(1)[0]) == "Degraded"


def test_a_member_is_left_over_even_if_the_others_ran_for_less_than_a_second():
    cluster = Cluster()
    pods = cluster.bare(4)
    cluster.now -= 1
    cluster.finish(cluster.run(pods[:3]), after=0)
    assert cluster.status(pods[3]).phase == "Degraded"


@pytest.mark.parametrize(
    ("spec", "status", "phase"),
    [
        ({"completions": 4}, {"failedIndexes": "0,2-3"}, "Degraded"),
        ({"completions": 4}, {"succeeded": 2, "failedIndexes": "1"}, "Degraded"),
        ({"completions": 9}, {"succeeded": 8}, "Degraded"),
        ({}, {"succeeded": 3}, "Degraded"),
        ({"completions": 9}, {"succeeded": 4}, "Incomplete"),
        ({"completions": 4}, {"failed": 4}, "Incomplete"),
    ],
)
def test_a_job_needs_a_quorum_only_while_it_wants_that_many_pods(cluster, spec, status, phase):
    job = cluster.controller("Job", "train", {SIZE: "4"}, status | {"active": 1}, parallelism=4, **spec)
    assert cluster.phase(cluster.pods_of(job, 1)[0]) == phase


def test_a_job_that_is_made_again_does_not_join_the_last_ones_pods(cluster):
    job = cluster.controller("Job", "train", {SIZE: "2"}, parallelism=2)
    old = cluster.run(cluster.pods_of(job, 2))
    cluster.delete(job)
    new = cluster.pods_of(cluster.controller("Job", "train", {SIZE: "2"}, parallelism=2), 2)
    assert cluster.phase(new[0]) == "Incomplete"
    cluster.delete(*old)
    assert cluster.phase(new[0]) == "Waiting"


@pytest.mark.parametrize("replaced", [False, True])
@pytest.mark.parametrize("kind", ["Job", "ReplicaSet", "StatefulSet", "PyTorchJob", None])
def test_a_gang_that_lost_a_member_is_never_taken_for_a_partial_start(cluster, kind, replaced):
    known = kind if kind in SOURCES else "Job"
    spec = {"parallelism": 6, "replicas": 6, "podManagementPolicy": "Parallel"}
    owner = cluster.controller(known, "train", {SIZE: "4"}, **spec)
    if kind != known:
        cluster.delete(owner)
    make = (lambda pods: cluster.pods_of(owner | {"kind": kind}, pods)) if kind else lambda pods: cluster.bare(pods, 4)
    pods = make(6)
    cluster.delete(cluster.run(pods[:4])[3])
    make(replaced)
    if kind == known:
        cluster.update(owner, {"active": 5 + replaced, "replicas": 5 + replaced, "failed": 1})
    assert cluster.phase(pods[0]) == "Degraded"


@pytest.mark.parametrize("kind", ["Job", "ReplicaSet"])
def test_a_partial_start_is_known_if_its_controller_has_lost_nothing(cluster, kind):
    owner = cluster.controller(kind, "train", {SIZE: "4"}, {"active": 6, "replicas": 6}, parallelism=6, replicas=6)
    assert cluster.phase(cluster.run(cluster.pods_of(owner, 6)[:3])[0]) == "Starting"


def test_a_partial_start_of_bare_pods_is_known_until_the_watch_has_a_gap():
    cluster = Cluster()
    pods = cluster.run(cluster.bare(4)[:2])
    assert cluster.phase(pods[0]) == "Starting"
    cluster.state.gangs.begin_list()
    cluster.state.gangs.end_list()
    assert cluster.phase(pods[0]) == "Degraded"


@pytest.mark.parametrize("before", [{SIZE: "4"}, {SIZE: "3"}, {SIZE: "4", GANG: "old"}, {}])
@pytest.mark.parametrize(("surge", "unavailable"), [(1, 0), (0, 1), (1, 1), (4, 1), (0, 3)])
def test_a_rollout_needs_no_quorum(cluster, before, surge, unavailable):
    old, new = cluster.run(cluster.pods_of(cluster.revision("one", before), 4)), []
    revision = cluster.revision("two", {SIZE: "4"})
    cluster.wait()
    while len(new) < 4:
        while old and len(old) + len(new) > 4 - unavailable:
            cluster.delete(old.pop())
        made = cluster.pods_of(revision, min(4 - len(new), 4 + surge - len(old) - len(new)))
        assert not cluster.status(made[0]).held
        new += cluster.run(made)
    cluster.delete(*old)
    assert (cluster.phase(new[0]), cluster.state.complaints) == ("Independent", {})


def test_a_rollout_keeps_to_the_gangs_topology(cluster):
    marks = {SIZE: "4", TOPOLOGY: "rack"}
    cluster.run(cluster.pods_of(cluster.revision("one", marks), 4))
    status = cluster.status(cluster.pods_of(cluster.revision("two", marks), 1)[0])
    assert (status.phase, status.topology, status.node) == ("Degraded", "rack", "n")


@pytest.mark.parametrize(("cpu", "quorum"), [(1, {1000: 4}), (99, {1000: 2})])
def test_a_rollout_of_a_gang_that_waits_does_not_wait_for_pods_that_it_mends(cluster, cpu, quorum):
    cluster.pods_of(cluster.revision("one", {SIZE: "4"}, 3, cpu), 3)
    cluster.wait()
    status = cluster.status(cluster.pods_of(cluster.revision("two", {SIZE: "4"}, 2), 2)[0])
    assert (status.phase, {dict(shape.request)["cpu"]: pods for shape, pods in status.kind[0]}) == ("Waiting", quorum)


def test_gangs_that_share_a_statefulset_each_need_a_quorum(cluster):
    leaders = cluster.controller("StatefulSet", "lws", {}, replicas=2, podManagementPolicy="Parallel")
    for group in "xy":
        leaders["spec"]["template"]["metadata"]["annotations"] = {GANG: group, SIZE: "2"}
        pods = cluster.pods_of(leaders, 1) + cluster.bare(1, **{GANG: group, SIZE: "2"})
        leaders["spec"]["template"]["metadata"]["annotations"] = {}
        assert cluster.phase(pods[0]) == "Waiting"
        cluster.run(pods)


def test_an_ordered_statefulset_starts_when_there_is_room_for_the_pods_to_come(cluster):
    owner = cluster.controller("StatefulSet", "db", {SIZE: "3"}, replicas=3)
    for made in range(3):
        pods = cluster.pods_of(owner, 1)
        status = cluster.status(pods[0])
        if not (made and cluster.forgets):
            assert Counter(bool(key.scheduler) for key in Counter(status.wanted).elements()) == Counter(
                {True: 1, False: 2 - made}
            )
        assert not status.lack
        cluster.run(pods)
    cluster.delete(*pods)
    assert cluster.phase(cluster.pods_of(owner, 1)[0]) == "Degraded"


def test_room_is_not_kept_for_ever_for_an_ordered_statefulset(cluster):
    (pod,) = cluster.run(cluster.pods_of(cluster.controller("StatefulSet", "db", {SIZE: "3"}, replicas=3), 1))
    assert cluster.phase(pod) == "Starting"
    assert cluster.status(pod, EXPECTING_SECONDS).phase == "Degraded"


def test_a_gang_that_was_scaled_below_its_size_needs_no_quorum_until_it_is_scaled_up():
    cluster = Cluster()
    owner = cluster.revision("one", {SIZE: "4"})
    pods = cluster.run(cluster.pods_of(owner, 4))
    cluster.update(owner, replicas=2)
    cluster.delete(*pods)
    (pod,) = cluster.pods_of(owner, 1)
    assert cluster.phase(pod) == "Degraded"
    for replicas in (4, 2):
        cluster.update(owner, replicas=replicas)
        assert cluster.phase(pod) == "Incomplete"


def test_a_quorum_has_the_least_of_each_task(cluster):
    def members(task, pods):
        return cluster.bare(pods, cpu=len(task), **{"scheduling.k8s.io/group-name": "g", "volcano.sh/task-spec": task})

    cluster.create("PodGroup", "g", {"minMember": 4, "minTaskMember": {"worker": 2, "ps": 2}})
    workers = members("worker", 6)
    members("ps", 1)
    assert cluster.status(workers[0]).lack == "1 of 2 exist for its task ps"
    members("ps", 1)
    status = cluster.status(workers[0])
    assert {status.examples[key].gang.task: pods for key, pods in status.wanted.items()} == {"worker": 2, "ps": 2}


@pytest.mark.parametrize(
    ("spec", "size", "tasks"), [({}, 5, True), ({"minMember": 6}, 6, True), ({"minMember": 2}, 2, False)]
)
def test_minimums_of_tasks_count_unless_they_exceed_the_size(spec, size, tasks):
    group = read_pod_group(msgspec.convert({"spec": spec | {"minTaskMember": {"x": 2, "y": 3}}}, PodGroupObject), "g")
    assert (group.size, bool(group.tasks)) == (size, tasks)


@pytest.mark.parametrize(("late", "phase"), [(0, "Starting"), (4, "Starting"), (5, "Degraded")])
def test_bare_pods_that_began_unseen_are_a_partial_start_if_they_were_made_together(late, phase):
    cluster = Cluster(forgets=True)
    cluster.run(cluster.bare(2))
    cluster.wait(late)
    assert cluster.phase(*cluster.bare(1)) == phase


def rule(action, condition="DisruptionTarget", **more):
    return {"action": action, "onPodConditions": [{"type": condition, **more}]}


ON_EXIT = {"action": "FailJob", "onExitCodes": {"operator": "NotIn", "values": [0]}}


@pytest.mark.parametrize(
    ("kind", "rules", "replaceable"),
    [
        ("ReplicaSet", None, True),
        ("StatefulSet", None, True),
        ("Job", None, False),
        ("Job", [rule("Ignore")], True),
        ("Job", [rule("Ignore", "Other"), rule("Ignore", status="True"), ON_EXIT], True),
        ("Job", [ON_EXIT, rule("Ignore")], False),
        ("Job", [rule("Count")], False),
        ("Job", [rule("Ignore", status="False")], False),
    ],
)
def test_only_a_controller_that_counts_no_failure_makes_a_gang_replaceable(kind, rules, replaceable):
    cluster, policy = Cluster(), {"podFailurePolicy": {"rules": rules}} if rules else {}
    owner = cluster.controller(kind, "train", {GANG: "g", SIZE: "3"}, replicas=2, parallelism=2, **policy)
    cluster.pods_of(owner, 2)
    assert cluster.state.gangs.get(("a", "g")).replaceable == replaceable
    cluster.bare(1)
    assert not cluster.state.gangs.get(("a", "g")).replaceable


@pytest.mark.parametrize("seed", range(100))
def test_in_any_order_a_run_is_never_undone_nor_stranded_and_nothing_is_left(seed):
    rng, cluster = random.Random(seed), Cluster(seed=seed)
    size = rng.randint(2, 5)
    for _ in range(3):
        waiting = cluster.bare(size - 1, size)
        assert cluster.phase(waiting[0]) == "Incomplete"
        running, waiting, succeeded = cluster.run(waiting + cluster.bare(1, size)), [], 0
        cluster.wait(5)  # a replacement that is made sooner looks like a member that never started
        while running or waiting:
            cluster.wait(rng.randint(1, 3))
            if rng.random() < 0.3:
                cluster.restart()
            if waiting and (not running or rng.random() < 0.5):
                whole = not (running or succeeded)
                assert cluster.phase(waiting[0]) == ("Waiting" if whole else "Degraded")
                running += cluster.run([waiting.pop() for _ in range(len(waiting) if whole else 1)])
                continue
            pod, end = running.pop(rng.randrange(len(running))), rng.choice(["Succeeded", "Failed", "deleted"])
            cluster.delete(pod) if end == "deleted" else cluster.finish([pod], end)
            succeeded += end == "Succeeded"
            waiting += cluster.bare(end != "Succeeded", size)
            assert not (running and cluster.status(running[0]).held)
    cluster.run(cluster.pods_of(cluster.revision("one", {SIZE: "2"}), 2))
    cluster.delete(*rng.sample(list(cluster.objects.values()), len(cluster.objects)))
    tables = vars(cluster.state.gangs) | vars(cluster.state.gangs._owners)
    assert not [name for name, table in tables.items() if isinstance(table, dict | set) and table]
    assert not any(cluster.state._records.values())
