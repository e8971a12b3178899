"""Users within a namespace."""

import json
from collections import Counter

import pytest

from tests.e2e.side_by_side import own_case, side_by_side
from tests.localcluster import objects
from tests.localcluster.cluster import ROOT
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

USER = "example.com/user"


def shared_case(world, node, **annotations):
    case = own_case(world, node)
    ours = {f"fairshare.sched/{key}": value for key, value in ({"user-label": USER} | annotations).items()}
    world.api.patch("namespaces", case.a, {"metadata": {"annotations": ours}})
    return case


def by_user(case):
    """How many pods run for each user of A, and for B."""
    users = (pod["metadata"]["labels"][USER] for pod in case.world.running_pods(case.a))
    return dict(Counter(users), b=len(case.world.running_pods(case.b)))


def end_one(case, user):
    """Ends one pod, and returns once another has started in its place."""
    world, namespace = case.world, case.b if user == "b" else case.a
    pod = next(pod for pod in world.running_pods(namespace) if pod["metadata"]["labels"].get(USER, "b") == user)
    world.api.delete("pods", pod["metadata"]["name"], namespace, gracePeriodSeconds=0)
    wait_for(lambda: sum(world.running(case.a, case.b)) == 16, "a pod to start")


@side_by_side
def test_a_second_user_is_next_and_then_gets_half_while_other_namespaces_notice_nothing(world):
    """Scenario 108."""
    case = shared_case(world, {"cpu": 64, "gpus": 16})
    case.deploy(case.b, 8, gpus=1)
    case.expect(0, 8)
    case.deploy(case.a, 130, "ann", gpus=1, labels={USER: "ann"})
    case.deploy(case.b, 12, "more", gpus=1)
    expect(lambda: by_user(case), {"ann": 8, "b": 8})

    world.pods(case.a, 1, gpus=1, select=case.select, labels={USER: "bob"})
    end_one(case, "b")
    assert by_user(case) == {"ann": 8, "b": 8}
    end_one(case, "ann")
    assert by_user(case) == {"ann": 7, "bob": 1, "b": 8}

    case.deploy(case.a, 20, "bob", gpus=1, labels={USER: "bob"})
    for user in ("ann", "b", "ann", "ann", "b", "ann", "bob"):
        end_one(case, user)
        assert by_user(case)["b"] == 8
    assert by_user(case) == {"ann": 4, "bob": 4, "b": 8}

    def published():
        users = world.api.get("fairshares", "fairshare", case.a)["status"]["users"]
        return {user["name"]: user["running"].get(objects.GPU) for user in users}

    expect(published, {"ann": "4", "bob": "4"}, timeout=45, hold=0)


@side_by_side
def test_each_user_has_a_maximum(world):
    case = shared_case(world, {"cpu": 64, "gpus": 8}, **{"user-maximum": f"{objects.GPU}=2"})
    probe = objects.pod(gpus=1, select=case.select)
    wait_for(lambda: world.api.create("pods", probe, case.a, dryRun="All")["spec"].get("schedulingGates"), "the limit")
    for user in ("ann", "bob"):
        case.deploy(case.a, 6, user, gpus=1, labels={USER: user})
    expect(lambda: by_user(case), {"ann": 2, "bob": 2, "b": 0}, hold=1)


@pytest.mark.needs_minor(36)
def test_the_example_policy_labels_pods_with_whoever_submits_them(world, cluster):
    shared, plain = world.namespace("shared", **{"user-label": USER}), world.namespace("plain")
    policy = ROOT / "examples" / "user-label.yaml"

    def as_ann(namespace, *command, body=None):
        who = "--as=oidc:ann@example.com", "--as-group=system:masters"
        return json.loads(cluster.kubectl(*who, "-n", namespace, *command, "-o=json", stdin=body and json.dumps(body)))

    def label_in(namespace):
        forged = objects.pod(labels={USER: "bob"}) | {"apiVersion": "v1", "kind": "Pod"}
        return as_ann(namespace, "create", "--dry-run=server", "-f-", body=forged)["metadata"]["labels"][USER]

    def is_refused(*command):
        try:
            as_ann(shared, *command, "--dry-run=server")
        except RuntimeError as error:
            return "cannot be changed" in str(error)

    # The local cluster's controllers use the admin's account, and not their usual one.
    admin = json.loads(cluster.kubectl("auth", "whoami", "-o=json"))["status"]["userInfo"]["username"]
    cluster.kubectl("apply", "-f-", stdin=policy.read_text().replace("system:kube-controller-manager", admin))
    try:
        expect(lambda: label_in(shared), "oidc.ann.example.com", hold=0)
        assert label_in(plain) == "bob"
        as_ann(shared, "create", "job", "train", "--image=none")
        as_ann(shared, "create", "deployment", "web", "--image=none")
        expect(lambda: len(world.api.list("pods", shared, labelSelector=f"{USER}=oidc.ann.example.com")), 2, hold=0)
        name = world.api.list("pods", shared)[0]["metadata"]["name"]
        wait_for(lambda: is_refused("label", "pod", name, f"{USER}=bob", "--overwrite"), "the second policy")
        relabel = json.dumps({"spec": {"template": {"metadata": {"labels": {USER: "bob"}}}}})
        assert is_refused("patch", "deployment", "web", "-p", relabel)
        assert as_ann(shared, "label", "pod", name, "stage=test")["metadata"]["labels"]["stage"] == "test"
    finally:
        cluster.kubectl("delete", "-f", policy)
