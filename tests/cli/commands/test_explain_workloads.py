"""`explain` for a controller or a gang."""

import json

import pytest

from fairshare.cli.inputs import tenant
from fairshare.cli.main import main
from fairshare.reports.namespace_report import NamespaceReport
from fairshare.reports.queues import Queue
from tests.cli.commands.test_explain import BASE, H100, running
from tests.dumps import pods, runner

GANG, SIZE = "fairshare.sched/gang", "fairshare.sched/gang-size"
FULL = [*BASE, *running("b", 4)]


def owned(items, owner=None, **metadata):
    if owner:
        kind, name = owner.split("/")
        metadata["ownerReferences"] = [{"kind": kind, "name": name, "controller": True}]
    return [each | {"metadata": each["metadata"] | metadata} for each in items]


def controller(title, owner=None, annotations=None, condition=None, **spec):
    kind, name = title.split("/")
    status = {"conditions": [{"type": condition, "status": "True", "message": "because"}] if condition else []}
    metadata = {"name": name, "namespace": "a", "annotations": annotations}
    return owned([{"kind": kind, "metadata": metadata, "spec": spec, "status": status}], owner)[0]


def two(owner=None, **metadata):
    return owned(pods("a", 2, **H100), owner, **metadata)


@pytest.fixture
def explain(tmp_path, capsys):
    return runner(tmp_path, capsys, "explain")


@pytest.fixture
def answer(explain):
    return lambda items, *arguments: json.loads(explain(items, *arguments, "-o", "json").out)


WEB = two("ReplicaSet/web-5d8", labels={"pod-template-hash": "5d8"})
NAMING_JOB = controller("Job/j", annotations={GANG: "ring", SIZE: "2"}, template={"spec": {}})
DRIVER = pods("a", 1, "driver", nodeName="a100")
NAMES = [
    *((text, two("Job/j"), "Job/j") for text in ("job/j", "JOBS/j", "Job/j", "job.batch/j", "jobs.v1.batch/j")),
    *((text, WEB, "Deployment/web") for text in ("deploy/web", "deployments.apps/web")),
    ("rs/web-5d8", WEB, "ReplicaSet/web-5d8"),
    ("deploy/web", [*two("ReplicaSet/r"), controller("ReplicaSet/r", "Deployment/web")], "Deployment/web"),
    ("sts/db", two("StatefulSet/db"), "StatefulSet/db"),
    ("cj/night", two("Job/night-29979000"), "CronJob/night"),
    ("cronjob/night", [*two("Job/by-hand"), controller("Job/by-hand", "CronJob/night")], "CronJob/night"),
    ("jobset/s", two("Job/s-w-0", labels={"jobset.sigs.k8s.io/jobset-name": "s"}), "JobSet/s"),
    ("pytorchjobs.kubeflow.org/p", two("PyTorchJob/p"), "PyTorchJob/p"),
    ("sparkapp/s", [*owned(DRIVER, "SparkApplication/s"), *two("Pod/driver-0")], "SparkApplication/s"),
    *((text, two(annotations={GANG: "ring", SIZE: "2"}), "ring") for text in ("ring", "gang/ring")),
    ("ring", [*two("Job/j"), NAMING_JOB], "ring"),
    ("gang/wait-0", two(annotations={GANG: "wait-0", SIZE: "2"}), "wait-0"),
    ("Pod/driver-0", [*owned(DRIVER, annotations={SIZE: "3"}), *two("Pod/driver-0")], "Pod/driver-0"),
]


@pytest.mark.parametrize(("text", "items", "name"), NAMES)
def test_each_way_to_name_pods(answer, text, items, name):
    found = answer([*FULL, *items, *owned(pods("a", 1, "other", **H100), "Job/other")], text)
    assert found["workload"]["name"] == name
    assert sum(each["pods"] for each in found["workload"]["waiting"]) == 2
    assert found["pod"] == "wait-0"


def test_the_answer_is_that_of_its_oldest_pod_with_counts(answer):
    items = [*FULL, *two("Job/j"), *owned(pods("a", 1, "run", nodeName="a100"), "Job/j")]
    of_pod, of_job = answer(items, "wait-0"), answer(items, "job/j")
    assert "workload" not in of_pod
    assert of_job == of_pod | {
        "sentences": ["Job/j in namespace a has 2 waiting pods, and 1 placed.", *of_pod["sentences"]],
        "workload": {
            "name": "Job/j",
            "placed": 1,
            "waiting": [{"reason": "WithinShare", "pods": 2, "example": "wait-0"}],
        },
    }


@pytest.mark.parametrize("text", ["wait-0", "po/wait-0", "PODS/wait-0"])
def test_a_pod_comes_before_a_gang_of_its_name(answer, text):
    assert "workload" not in answer([*FULL, *two(annotations={GANG: "wait-0", SIZE: "2"})], text)


def test_each_reason_is_counted_as_its_pods_would_be_explained(answer):
    gated = pods("a", 1, "x-gated", schedulingGates=[{"name": "x/y"}], **H100)
    own = owned([*pods("a", 6, **H100), *gated, *pods("a", 2, "x-huge", cpu=9)], "Job/j")
    items = [*BASE, *running("b", 3), *own]
    reasons = [answer(items, each["metadata"]["name"], "-n", "a")["reason"] for each in own]
    found = answer(items, "job/j")
    assert {"Startable", "Blocked", "NoNode"} < set(reasons)
    assert {each["reason"]: each["pods"] for each in found["workload"]["waiting"]} == {
        reason: reasons.count(reason) for reason in reasons
    }
    assert found["pod"] == "wait-1"  # wait-0 is older, but can start
    assert "2 NoNode (such as x-huge-0)" in found["sentences"][1]
    assert "Pod a/x-huge-0 (9 cpu) waits: no node can run it." in found["sentences"]


@pytest.mark.parametrize(
    ("text", "items", "reason", "phrase"),
    [
        ("job/j", owned(DRIVER, "Job/j"), "Placed", "has no waiting pod, and 1 placed"),
        ("job/j", two("Job/j", deletionTimestamp="2020-01-01T00:00:00Z"), "NoPods", "2 being deleted"),
        ("job/j", [controller("Job/j")], "NoPods", "-n a --field-selector reason=FailedCreate"),
        ("job/j", [controller("Job/j", suspend=True)], "NoPods", "It is suspended"),
        ("job/j", [controller("Job/j", condition="Complete")], "NoPods", "It has completed."),
        ("job/j", [controller("Job/j", condition="Failed")], "NoPods", 'It has failed: "because"'),
        ("deploy/d", [controller("Deployment/d", replicas=0)], "NoPods", "scaled to 0"),
        ("deploy/d", [controller("Deployment/d", condition="ReplicaFailure")], "NoPods", 'reports: "because"'),
    ],
)
def test_no_pod_waits(answer, text, items, reason, phrase):
    found = answer([*BASE, *items], text)
    assert (found["reason"], found["pod"], found["workload"]["waiting"]) == (reason, None, [])
    assert phrase in " ".join(found["sentences"])


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [
        (["job/trian"], "the input has no Job trian; did you mean train?"),
        (["job/train", "-n", "c"], "namespace c has no Job train; try -n a"),
        (["job/train"], "2 namespaces have a job/train"),
        (["sts/train"], "no running or waiting pod of sts/train"),
        (["cronjob/run"], "no running or waiting pod of cronjob/run"),
    ],
)
def test_a_wrong_name_gets_the_mend(explain, arguments, mend):
    items = [*BASE, controller("Job/train"), *owned(pods("b", 1), "Job/train"), *two("Job/run-7")]
    assert mend in explain(items, *arguments, status=2).err


@pytest.fixture
def live(api, capsys):
    def run(text, status=0, **answers):
        api.answers.update(answers)
        assert main(["explain", text, "-n", "a", f"--kubeconfig={api.kubeconfig}"]) == status
        return "".join(capsys.readouterr())

    return run


def with_uids(items):
    return [each | {"metadata": each["metadata"] | {"uid": each["metadata"]["name"]}} for each in items]


def test_a_live_cron_job_is_followed_through_its_jobs(live):
    job = controller("Job/by-hand", "CronJob/night")
    said = live("cj/night", nodes=[BASE[:2]], pods=[with_uids(two("Job/by-hand"))], jobs=[[job], [job]])
    assert said.startswith("CronJob/night in namespace a has 2 waiting pods")


def test_a_tenant_finds_a_gang_that_its_job_names_and_reads_only_its_namespace(live, api):
    answers = {"pods": [with_uids(two("Job/j"))], "jobs": [[NAMING_JOB]], "jobsets": [403], "rayclusters": [404]}
    said = live("ring", nodes=[403], ring=[404], fairshare=[404], **answers)
    assert said.startswith("Gang ring in namespace a has 2 waiting pods")
    assert [path for path in api.asked if "/namespaces/a/" not in path] == ["/api/v1/nodes"]


@pytest.mark.parametrize(
    ("answers", "status", "phrase"),
    [
        ({"deployments": [[controller("Deployment/d", replicas=0)]]}, 0, "scaled to 0"),
        ({}, 2, "namespace a has no Deployment d"),
        ({"deployments": [403]}, 2, "has no running or waiting pod of deploy/d"),
        ({"pods": [403]}, 1, "not allowed"),
    ],
)
def test_a_tenant_is_told_only_what_could_be_seen(live, answers, status, phrase):
    assert phrase in live("deploy/d", status, nodes=[403], fairshare=[404], **answers)


def test_a_tenant_needs_no_list_for_one_pod(live):
    assert live("wait-0", nodes=[403], fairshare=[404], pods=[403], **{"wait-0": [two()[0]]}).startswith("Pod a/wait-0")


def test_a_tenant_gets_the_example_of_a_gang_whose_owner_it_cannot_read(live, monkeypatch):
    queue = Queue(2, "wait-1", "WithinShare", "gang ring waits", gang="ring")
    report = NamespaceReport("a", 1, "BelowShare", "cpu", None, {}, {}, {"pods": 2}, None, [], [queue])
    monkeypatch.setattr(tenant, "read_report", lambda *_: report)
    said = live("ring", nodes=[403], ring=[404], pods=[with_uids(two("Job/j"))])
    assert said.startswith("Pod a/wait-1")
    assert "below its share" in said
