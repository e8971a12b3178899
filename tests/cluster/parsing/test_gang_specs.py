"""Gangs that an owner of pods describes, from objects as the API server sends them."""

import asyncio
import random
import time
from datetime import UTC, datetime

import msgspec
import pytest

from fairshare.cluster.gangs.index import SIZE_PATIENCE_SECONDS
from fairshare.cluster.objects.core_v1 import PodObject
from fairshare.cluster.state import ClusterState
from fairshare.kube import sources
from fairshare.kube.decoding import see
from fairshare.runtime.watching.view import View

SIZE, GANG, TOPOLOGY = (f"fairshare.sched/gang{suffix}" for suffix in ("-size", "", "-topology"))
ALL = {SIZE: "all"}
LWS, JOB_SET = "leaderworkerset.sigs.k8s.io", "jobset.sigs.k8s.io"
SOURCES = {source.kind: source for source in (sources.PODS, *sources.CONTROLLERS, *sources.OWNERS)}
SOURCES["PodGroup"] = sources.POD_GROUPS[-1]


def thing(kind, name, spec, annotations=None, status=None, **metadata):
    metadata |= {"name": name, "namespace": "a", "uid": f"{kind}-{name}", "annotations": annotations}
    return {"kind": kind, "metadata": metadata | {"resourceVersion": "1"}, "spec": spec, "status": status or {}}


def template(cpu=1, **spec):
    return {"spec": {"containers": [{"resources": {"requests": {"cpu": str(cpu)}}}]} | spec}


def pod(name, owner, annotations=None, labels=None, created=0, **spec):
    kind, _, owner_name = owner.partition("/")
    version = f"{SOURCES[kind].group}/{SOURCES[kind].version}".lstrip("/")
    owners = [
        {"apiVersion": version, "kind": kind, "name": owner_name, "uid": f"{kind}-{owner_name}", "controller": True}
    ]
    stamp = datetime.fromtimestamp(created, UTC).isoformat()
    metadata = {"labels": labels, "ownerReferences": owners, "creationTimestamp": stamp}
    return thing("Pod", name, template(**spec)["spec"], annotations, **metadata)


def job(annotations=ALL, **spec):
    return thing("Job", "j", {"template": template(), "parallelism": 3} | spec, annotations, {"active": 3})


def job_pods(count=3, **details):
    return [pod(f"j-{index}", "Job/j", **details) for index in range(count)]


def replicated(name, replicas, pods, cpu=1, **after):
    depends = [{"name": other, "status": status} for other, status in after.items()]
    spec = {"parallelism": pods, "template": template(cpu)}
    return {"name": name, "replicas": replicas, "template": {"spec": spec}, "dependsOn": depends}


def set_pods(role, replicas, pods, annotations=None):
    labels = {f"{JOB_SET}/jobset-name": "s", f"{JOB_SET}/replicatedjob-name": role}
    index = "batch.kubernetes.io/job-completion-index"
    places = ((each, number) for each in range(replicas) for number in range(pods))
    return [pod(f"s-{role}-{j}-{n}-x", f"Job/s-{role}-{j}", annotations, labels | {index: str(n)}) for j, n in places]


def leader(annotations=None, **spec):
    labels = {f"{LWS}/name": "s", f"{LWS}/group-key": "key", f"{LWS}/worker-index": "0", f"{LWS}/group-index": "0"}
    return pod("s-0", "StatefulSet/s", {f"{LWS}/size": "3"} | (annotations or {}), labels, **spec)


def driver(annotations=None):
    return pod("d", "SparkApplication/s", annotations, {"spark-role": "driver"})


def show(view, *objects, deleted=False):
    for obj in objects:
        source = SOURCES[obj["kind"]]
        seen = see(source, msgspec.json.encode(obj))
        assert not seen.fault
        view.observe(source, seen, deleted=deleted)
    return view


def watching(*objects):
    return show(View(ClusterState(weights={"a": 1}), lambda _: None), *objects)


def gangs(view):
    """Of each: its phase, its size, and how many pods of each number of CPUs must have room."""
    return {
        gang.id[1]: (
            gang.status.phase,
            gang.status.size,
            {dict(shape.request)["cpu"] // 1000: count for shape, count in gang.status.kind[0]},
        )
        for gang in view.state.gangs.within("a")
    }


RAY = {"workerGroupSpecs": [{"replicas": 2, "minReplicas": 1, "numOfHosts": 2}, {"replicas": 5, "suspend": True}]}
SPARK = {"executor": {"instances": 2, "cores": 4}}
GROUP = {"scheduling.k8s.io/group-name": "g"}
UNLIKE = {"leaderWorkerTemplate": {"size": 3, "leaderTemplate": template(), "workerTemplate": template(4)}}
STAGED = {"replicatedJobs": [replicated("setup", 1, 1), replicated("node", 1, 3, setup="Complete")]}
KOORDINATOR = "gang.scheduling.koordinator.sh"


def joined(name, size):
    marks = {"name": name, "min-available": str(size), "groups": '["a/one", "a/two", "b/far"]'}
    return {f"{KOORDINATOR}/{key}": value for key, value in marks.items()}


CASES = {
    "a Job": ([job(), *job_pods()], {"Job/j": ("Waiting", 3, {1: 3})}),
    "a Job that lacks a pod": ([job(), *job_pods(2)], {"Job/j": ("Incomplete", 3, {})}),
    "a Job of few completions": ([job(completions=2), *job_pods(2)], {"Job/j": ("Waiting", 2, {1: 2})}),
    "a Job with a number": ([job({SIZE: "2"}), *job_pods()], {"Job/j": ("Waiting", 2, {1: 2})}),
    "a Job that is being resumed": ([job(suspend=True), *job_pods()], {"Job/j": ("Waiting", 3, {1: 3})}),
    "a Job with no annotation": ([job(None), *job_pods()], {}),
    "a template's own size": ([job(), *job_pods(annotations={SIZE: "2"})], {"Job/j": ("Waiting", 2, {1: 2})}),
    "a Deployment in a rollout": (
        [
            thing(
                "ReplicaSet", "r", {"template": template()}, ALL | {"deployment.kubernetes.io/desired-replicas": "4"}
            ),
            pod("r-0", "ReplicaSet/r"),
        ],
        {"ReplicaSet/r": ("Incomplete", 4, {})},
    ),
    "a JobSet": (
        [thing("JobSet", "s", {"replicatedJobs": [replicated("w", 2, 2)]}, ALL), *set_pods("w", 2, 2)],
        {"JobSet/s": ("Waiting", 4, {1: 4})},
    ),
    "a JobSet of which a Job has succeeded": (
        [
            thing(
                "JobSet",
                "s",
                {"replicatedJobs": [replicated("w", 2, 2)]},
                ALL,
                {"replicatedJobsStatus": [{"name": "w", "succeeded": 1}]},
            ),
            *set_pods("w", 1, 2),
        ],
        {"JobSet/s": ("Waiting", 2, {1: 2})},
    ),
    "a JobSet whose launcher comes later": (
        [
            thing("JobSet", "s", {"replicatedJobs": [replicated("w", 1, 2), replicated("l", 1, 1, 8, w="Ready")]}, ALL),
            *set_pods("w", 1, 2),
        ],
        {"JobSet/s": ("Waiting", 3, {1: 2, 8: 1})},
    ),
    "a JobSet with exclusive placement that lacks a leader": (
        [
            thing(
                "JobSet",
                "s",
                {"replicatedJobs": [replicated("w", 2, 3)]},
                ALL | {f"alpha.{JOB_SET}/exclusive-topology": "rack"},
            ),
            *set_pods("w", 1, 1),
        ],
        {"JobSet/s": ("Incomplete", 6, {})},
    ),
    "a PodGroup that counts an initializer": (
        [thing("JobSet", "s", STAGED), thing("PodGroup", "g", {"minMember": 4}), *set_pods("node", 1, 3, GROUP)],
        {"JobSet/s/node": ("Waiting", 3, {1: 3})},
    ),
    "a leader whose workers come when it is ready": (
        [thing("LeaderWorkerSet", "s", UNLIKE | {"startupPolicy": "LeaderReady"}), leader()],
        {"key": ("Waiting", 3, {1: 1, 4: 2})},
    ),
    "a leader with a PodGroup of one": (
        [thing("PodGroup", "s-0-x", {"minMember": 1}), leader({"scheduling.k8s.io/group-name": "s-0-x"})],
        {"key": ("Waiting", 3, {1: 3})},
    ),
    "a leader whose workers are about to be made": (
        [thing("LeaderWorkerSet", "s", UNLIKE), leader()],
        {"key": ("Incomplete", 3, {})},
    ),
    "a RayCluster": (
        [thing("RayCluster", "r", RAY, ALL), pod("h", "RayCluster/r")],
        {"RayCluster/r": ("Incomplete", 5, {})},
    ),
    "a RayCluster that scales itself": (
        [thing("RayCluster", "r", RAY | {"enableInTreeAutoscaling": True}, ALL), pod("h", "RayCluster/r")],
        {"RayCluster/r": ("Incomplete", 3, {})},
    ),
    "a SparkApplication": (
        [thing("SparkApplication", "s", SPARK, ALL), driver(), pod("e", "Pod/d", cpu=5)],
        {"Pod/d": ("Waiting", 3, {1: 1, 5: 2})},
    ),
    "a driver with a size": (
        [thing("SparkApplication", "s", SPARK), driver({SIZE: "3"})],
        {"Pod/d": ("Waiting", 3, {1: 1, 4: 2})},
    ),
    "a driver of countless executors": (
        [thing("SparkApplication", "s", {"executor": {"instances": 2**62, "cores": 4}}, {SIZE: "3"}), driver()],
        {"Pod/d": ("Waiting", 3, {1: 1, 4: 2})},
    ),
    "Spark's PodGroup of one": (
        [thing("SparkApplication", "s", SPARK), thing("PodGroup", "g", {"minMember": 1}), driver(GROUP)],
        {"g": ("Waiting", 3, {1: 1, 4: 2})},
    ),
    "a SparkApplication that asks for no gang": ([thing("SparkApplication", "s", SPARK), driver()], {}),
    "one of Koordinator's joined gangs": (job_pods(annotations=joined("one", 2)), {"one+two": ("Incomplete", 3, {})}),
    "both of them": (
        [*job_pods(annotations=joined("one", 2)), pod("p", "Job/k", joined("two", 1), cpu=2)],
        {"one+two": ("Waiting", 3, {1: 2, 2: 1})},
    ),
    "Kueue's annotation": (
        job_pods(annotations={"kueue.x-k8s.io/pod-group-name": "g", "kueue.x-k8s.io/pod-group-total-count": "3"}),
        {"g": ("Waiting", 3, {1: 3})},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_gangs_are_the_same_in_whatever_order_the_objects_come_and_nothing_outlasts_them(case):
    objects, expected = CASES[case]
    rng = random.Random(case)
    for _ in range(8):
        view = watching(*rng.sample(objects, len(objects)))
        assert gangs(view) == expected
        show(view, *rng.sample(objects, len(objects)), deleted=True)
        assert not any(vars(view.state.gang_specs).values())


def test_pods_keep_their_gang_when_its_owner_is_deleted_and_lose_it_with_the_annotation():
    view = watching(job(), *job_pods())
    show(view, job(), deleted=True)
    assert list(gangs(show(view, *job_pods(cpu=2)))) == ["Job/j"]
    assert gangs(watching(job(), *job_pods(), job(None))) == {}


@pytest.mark.parametrize(
    ("annotations", "fault"),
    [
        ({SIZE: "many"}, "'many' is not a size: write all, or a whole number"),
        ({GANG: "true"}, "write their size as a number"),
        ({TOPOLOGY: "no label"}, "is not the key of a node label"),
    ],
)
def test_an_owners_annotation_that_makes_no_sense_is_named(annotations, fault):
    (complaint,) = watching(job(annotations), *job_pods()).state.complaints.values()
    assert fault in complaint.message


def test_workers_get_the_tolerations_that_admission_gave_their_leader_and_not_those_of_its_template():
    own, added = ({"key": key, "operator": "Exists"} for key in ("own", "added"))
    group = {
        "size": 3,
        "leaderTemplate": template(tolerations=[own]),
        "workerTemplate": template(4, nodeSelector={"a": "b"}),
    }
    owner = thing("LeaderWorkerSet", "s", {"leaderWorkerTemplate": group, "startupPolicy": "LeaderReady"})
    (gang,) = watching(owner, leader(tolerations=[own, added])).state.gangs.within("a")
    (placement,) = (shape.placement for shape, count in gang.status.kind[0] if count == 2)
    assert (placement.selector, [each.key for each in placement.tolerations]) == ((("a", "b"),), ["added"])


@pytest.mark.parametrize(
    ("spec", "mebibytes"),
    [
        ({}, 1408),
        ({"executor": {"memory": "10g"}}, 11264),
        ({"type": "Python", "executor": {"memory": "2g"}}, 2867),
        ({"sparkConf": {"spark.executor.memory": "512m", "spark.executor.memoryOverhead": "100"}}, 612),
    ],
)
def test_an_executors_memory_has_sparks_overhead(spec, mebibytes):
    (gang,) = watching(thing("SparkApplication", "s", spec, ALL), driver()).state.gangs.within("a")
    assert [dict(shape.request)["memory"] >> 20 for shape, count in gang.status.kind[0] if count == 2] == [mebibytes]


@pytest.mark.parametrize(
    ("seen", "age", "held"),
    [([], 0, True), ([job(None)], 0, False), ([job()], 0, True), ([], SIZE_PATIENCE_SECONDS + 1, False)],
    ids=["owner-unseen", "no-gang", "gang", "owner-deleted"],
)
def test_a_new_pod_is_held_until_its_owner_has_been_seen(seen, age, held):
    view = watching(*seen)
    (asked,) = job_pods(1, created=time.time() - age)
    assert view.state.gangs.holds(asyncio.run(view.pod_of(msgspec.convert(asked, PodObject)))) == held
