import json
import subprocess
import sys

import pytest

from fairshare.install.hand_back.waiting_pods import SAVED_LABEL
from tests.e2e.checks import fairshare
from tests.e2e.gates import OURS, THEIRS, gated, gates
from tests.localcluster import objects
from tests.localcluster.cluster import NAMESPACE, RELEASE
from tests.localcluster.processes import clean_environment, wait_for
from tests.localcluster.world import expect

KEPT = (f"{RELEASE}-history", f"{RELEASE}-history-archive", *(f"{RELEASE}-history-month-{n}" for n in range(14)))
LATER = {"pool": "later"}
KINDS = (
    "resourcequotas",
    "limitranges",
    "fairshares",
    "mutatingwebhookconfigurations",
    "leases",
    "clusterroles",
    "clusterrolebindings",
    "roles",
    "rolebindings",
    "serviceaccounts",
    "configmaps",
    "secrets",
    "deployments",
    "jobs",
)


def hand_back(cluster, *arguments):
    command = [sys.executable, "-m", "fairshare", "hand-back", f"--kubeconfig={cluster.kubeconfig}", *arguments]
    return subprocess.run(command, capture_output=True, text=True, env=clean_environment(), timeout=120)


def cpu_hours(cluster, namespace):
    rows = json.loads(fairshare(cluster, "usage", "-n", namespace, "-o", "json").stdout)["usage"]
    return sum(row["used"] for row in rows if row["resource"] == "cpu")


def remains(api):
    names = ((kind, obj["metadata"]["name"]) for kind in KINDS for obj in api.list(kind))
    return [
        (kind, name) for kind, name in names if (RELEASE in name or name.startswith("saved-pod")) and name not in KEPT
    ]


def test_uninstalling_leaves_only_the_record_of_use_and_loses_nothing(world, cluster):
    api = world.api
    world.add_nodes(world.node("first", cpu=1))
    a, tight, odd = map(world.namespace, ("a", "tight", "odd"))
    world.pods(a, 1)
    world.expect_running({a: 1}, hold=0)
    (running,) = world.running_pods(a)
    pod = objects.pod(select=LATER, labels={"kept": "yes"})
    world.backlog(a, 2, select=LATER)
    api.create("statefulsets", objects.controller("store", objects.pod(select=LATER), replicas=1), a)
    job = objects.job("once", objects.pod(select=LATER), parallelism=2, completions=2)
    api.create("jobs", job | {"spec": job["spec"] | {"backoffLimit": 0}}, a)
    api.create("pods", pod | {"metadata": {"name": "bare", "labels": {"kept": "yes"}, "finalizers": ["a.b/c"]}}, a)
    owned = {
        "of-bare": "bare",
        "of-a-job": wait_for(lambda: api.list("pods", a, labelSelector="job-name"), "it")[0]["metadata"]["name"],
    }
    for name, owner in owned.items():  # as a Spark driver's
        reference = {
            "apiVersion": "v1",
            "kind": "Pod",
            "name": owner,
            "uid": api.get("pods", owner, a)["metadata"]["uid"],
        }
        for kind in ("configmaps", "serviceaccounts")[: 2 if owner == "bare" else 1]:
            api.create(kind, {"metadata": {"name": name, "ownerReferences": [reference]}}, a)
    api.create("resourcequotas", {"metadata": {"name": "admins"}, "spec": {"hard": {"pods": "1"}}}, tight)
    wait_for(lambda: api.get("resourcequotas", "admins", tight)["status"].get("used"), "the admin's quota")
    world.pods(tight, 1, select=LATER)

    # A pod that a run was cut short in recreating, one that could not be created today, and one that is pinned.
    (name,) = world.pods(odd, 1, select=LATER)
    lost = api.get("pods", name, odd)
    lost["spec"]["schedulingGates"] = [OURS, THEIRS]
    saved = {"name": f"saved-pod-{lost['metadata']['uid']}", "labels": {SAVED_LABEL: "true"}}
    api.create("configmaps", {"metadata": saved, "data": {"pod.json": json.dumps(lost)}}, NAMESPACE)
    api.delete("pods", name, odd)
    api.create("serviceaccounts", {"metadata": {"name": "brief"}}, odd)
    (orphan,) = world.pods(odd, 1, select=LATER, serviceAccountName="brief")
    api.delete("serviceaccounts", "brief", odd)
    world.backlog(odd, 1, "pinned", select=LATER, schedulerName=RELEASE)
    expect(lambda: [pod["spec"]["schedulerName"] for pod in world.waiting_pods(a)], [RELEASE] * 6, hold=0)
    world.go_around(a)
    wait_for(lambda: {"resourcequotas", "limitranges", "fairshares"} <= dict(remains(api)).keys(), "our objects")

    wrong = hand_back(cluster, "--uninstall", "-n", "default")
    assert (wrong.returncode, f"pass -n {NAMESPACE}" in wrong.stderr) == (2, True)
    try:
        with pytest.raises(RuntimeError, match=f"{RELEASE}-uninstall"):
            cluster.helm("uninstall", RELEASE)
        assert api.get("pods", orphan, odd)["spec"]["schedulerName"] == RELEASE
        assert gates(api.get("pods", name, odd)) == [THEIRS]
        api.patch("pods", name, {"spec": {"schedulingGates": None}}, odd)

        # No operator is left to lift these.
        for scheduler in (RELEASE, "default-scheduler"):
            world.pods(a, 1, select=LATER, schedulerName=scheduler, schedulingGates=[OURS])
        world.backlog(odd, 1, "gated", select=LATER, schedulerName=RELEASE, schedulingGates=[OURS])
        by_hand = hand_back(cluster, "--uninstall", "-n", NAMESPACE)
        assert by_hand.returncode == 1
        assert f"pod {odd}/{orphan}: a copy would be refused" in by_hand.stderr
        assert "names the scheduler in its template" in by_hand.stderr
        assert gated(world, a) == gated(world, odd) == []
        for deployment in ("pinned", "gated"):
            api.delete("deployments", deployment, odd)
        api.create("serviceaccounts", {"metadata": {"name": "brief"}}, odd)
        cluster.helm("uninstall", RELEASE)

        expect(lambda: remains(api), [], hold=1)
        for kind in ("validating", "mutating")[: 2 if cluster.minor >= 36 else 1]:
            assert RELEASE not in cluster.kubectl("get", f"{kind}admissionpolicies,{kind}admissionpolicybindings")
        world.add_nodes(world.node("later", cpu=16, labels=LATER))
        world.expect_running({a: 9, tight: 1, odd: 2}, hold=0)
        assert api.get("pods", running["metadata"]["name"], a)["metadata"]["uid"] == running["metadata"]["uid"]
        assert not api.get("jobs", "once", a)["status"].get("failed")
        bare = api.get("pods", "bare", a)["metadata"]
        assert (bare["labels"], bare["finalizers"]) == ({"kept": "yes"}, ["a.b/c"])
        assert api.get("resourcequotas", "admins", tight)
        owners = [api.get("configmaps", name, a)["metadata"]["ownerReferences"] for name in owned]
        assert [[each["uid"] for each in references] for references in owners] == [
            [bare["uid"]],
            [api.get("jobs", "once", a)["metadata"]["uid"]],
        ]
        assert api.get("serviceaccounts", "of-bare", a)  # of a kind that the hand-back does not look for

        # The record of use is closed, can be read, and is there for the next installation.
        used = cpu_hours(cluster, a)
        assert used == cpu_hours(cluster, a) > 0
    finally:
        api.patch("pods", "bare", {"metadata": {"finalizers": None}}, a)
        cluster.install()
    assert cpu_hours(cluster, a) >= used
    # The API server must not have kept the last installation's parameters.
    world.wait_until_routed(world.namespace("after", weight=None))
