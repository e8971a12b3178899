"""Bad requests to the operator, what it may do to a pod, and what a tenant with the `edit` role can do."""

import json

import numpy as np
import pytest

from fairshare.allocation import Problem, solve
from fairshare.kube import gate
from fairshare.runtime.listening import MOST_BYTES
from tests.e2e.gates import OURS, THEIRS, gates
from tests.localcluster import objects
from tests.localcluster.api import Api, ApiError
from tests.localcluster.cluster import NAMESPACE, RELEASE
from tests.localcluster.gangs import marked
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect


def test_bad_requests_get_a_4xx_and_change_nothing(world, local):
    (node,) = world.add_nodes(world.node("only", cpu=4))
    a = world.namespace("a")
    world.pods(a, 1)
    world.expect_metric("fairshare_running", {a: 1})
    (replica,) = local.replicas()
    counters = ("fairshare_filter_answers_total", "fairshare_routed_pods_total", "fairshare_errors_total")
    before = [replica.metric(name) for name in counters]

    pod = objects.pod() | {"metadata": {"name": "p", "namespace": a, "uid": "p"}}
    whole = json.dumps({"Pod": pod, "NodeNames": [node]}).encode()
    malformed = [b"", b"null", b"[]", b"{}", b"\xff\xfe", whole[:-9], b'{"Pod": 1}', b'{"x":' + b"[" * 100_000]
    padded = whole + b" " * MOST_BYTES
    urls = [replica.url("extender", path) for path in ("/filter", "/prioritize", "/preempt")]
    with local.scheduler_session() as session:

        def status(url, body, **options):
            return session.post(url, data=body, timeout=5, **options).status_code

        for url in (*urls, replica.url("webhook", local.webhook_path())):
            assert [status(url, body) for body in malformed] == [400] * len(malformed), url
            assert status(url, whole, headers={"Content-Encoding": "gzip", "Connection": "close"}) == 400
            assert status(url, padded) == 413
            assert status(url, iter([padded])) == 413  # in chunks, with no length declared
            assert session.get(url, timeout=5).status_code == 405
        assert status(urls[0], json.dumps({"Pod": objects.pod(), "NodeNames": [node]})) == 400
        assert status(replica.url("webhook", "/filter"), whole) == 404  # that port asks for no certificate

    assert [replica.metric(name) for name in counters] == before
    world.pods(a, 1, cpu=2)
    world.expect_metric("fairshare_running", {a: 3})


def test_a_call_to_the_webhook_from_anyone_else_changes_nothing_and_names_nobody(world, local):
    world.add_nodes(world.node("only", cpu=4))
    a = world.namespace("a", maximum="cpu=2")
    quota, (replica,) = world.wait_for_quota(a), local.replicas()
    wait_for(lambda: world.is_gated(a), "the operator to know the namespace")

    def call(session, path, cpu):
        review = {"request": {"uid": "r", "namespace": a, "object": objects.pod(cpu=cpu, schedulerName="another")}}
        return session.post(replica.url("webhook", path), json=review, timeout=5)

    with local.scheduler_session() as session:
        session.cert, secret = None, local.webhook_path()
        for path in ("/", "/route", "/route/", "/route/%C3%A9", secret[:-1], f"{secret}0"):
            answers = [call(session, path, cpu) for cpu in (1, 3)]
            assert [(each.status_code, a in each.text) for each in answers] == [(404, False)] * 2, path
        expect(lambda: world.quota(a)["spec"], quota["spec"], timeout=0, hold=1)
        # The same calls do both at the path that the API server knows.
        assert a in call(session, secret, 3).text
        call(session, secret, 1)
        assert world.wait_for_limit(a)


@pytest.mark.parametrize("account", [RELEASE, f"{RELEASE}-gatekeeper"])
def test_our_accounts_can_change_nothing_of_a_pod_but_our_gate(world, local, account):
    a = world.namespace("a", weight=None)
    local.leader().pause()  # or it might lift the gate first
    pod = objects.pod(labels={"kept": "yes"}, schedulerName="another", schedulingGates=[THEIRS, OURS])
    created = world.api.create("pods", pod, a)["metadata"]
    name, lift = created["name"], gate.lifting_patch(created["uid"])
    ours = Api(local.kubeconfig)
    ours.session.headers["Impersonate-User"] = f"system:serviceaccount:{NAMESPACE}:{account}"

    def patch(client, metadata=None, spec=None):
        body = {"metadata": lift["metadata"] | (metadata or {}), "spec": lift["spec"] | (spec or {})}
        return client.request("PATCH", client.path("pods", name, a), body, gate.STRATEGIC_PATCH).json()

    for change in (
        {"spec": {"containers": [{"name": "main", "image": "other"}]}},
        {"spec": {"activeDeadlineSeconds": 1}},
        {"spec": {"nodeSelector": {"pool": "other"}}},
        {"spec": {"schedulingGates": None}},
        {"spec": {"schedulingGates": [THEIRS | {"$patch": "delete"}]}},
        {"metadata": {"finalizers": ["example.com/kept"]}},
        {"metadata": {"ownerReferences": [{"apiVersion": "v1", "kind": "Pod", "name": "gone", "uid": "gone"}]}},
    ):
        with pytest.raises(ApiError, match="fairshare may only remove") as refusal:
            patch(ours, **change)
        assert refusal.value.status == 403
    stamped = {"labels": {"stamp": "1"}, "annotations": {"stamp": "1"}}  # as another webhook might
    assert [gates(patch(ours, stamped)), gates(patch(ours))] == [[THEIRS], [THEIRS]]
    for metadata in ({"labels": {"kept": "no"}}, {"labels": None}, {"annotations": {"new": "yes"}}):
        with pytest.raises(ApiError, match="fairshare may only remove"):
            patch(ours, metadata)

    assert patch(world.api, {"labels": {"kept": "no"}})["metadata"]["labels"]["kept"] == "no"
    if account == RELEASE:
        assert ours.patch("pods/status", name, {"metadata": {"annotations": {"a": "b"}}}, a)["metadata"]["annotations"]


@pytest.mark.parametrize(("memory", "pods"), [(1, [3.2, 48.4]), (8, [4.2, 33.3])])
def test_the_documented_gain_from_overstating_a_request(memory, pods):
    problem = Problem(
        capacity=np.array([[100.0, 100.0]]),
        demand=np.array([[16.0, memory], [1.0, 2.0]]),
        weight=np.ones(2),
        tenant=np.arange(2),
        eligible=np.ones((2, 1), dtype=bool),
        limit=np.full(2, np.inf),
        alpha=np.ones(1),
    )
    assert solve(problem).tasks.ravel() == pytest.approx(pods, abs=0.05)


def grant(world, namespace, kind, name):
    role = {"apiGroup": "rbac.authorization.k8s.io", "kind": kind, "name": name}
    binding = {"metadata": {"name": name}, "roleRef": role, "subjects": [{"kind": "User", "name": "tenant"}]}
    world.api.create("rolebindings", binding, namespace)


def tenant_of(world, namespace):
    """A client with the `edit` role in this namespace."""
    grant(world, namespace, "ClusterRole", "edit")
    tenant = Api(world.cluster.kubeconfig)
    tenant.session.headers["Impersonate-User"] = "tenant"

    def allowed():
        try:
            return tenant.get("serviceaccounts", "default", namespace)
        except ApiError:
            return False

    wait_for(allowed, "the role to apply")
    return tenant


def refusal_of(client, resource, body, namespace):
    try:
        client.create(resource, body, namespace, dryRun="All")
    except ApiError as error:
        return str(error)
    return ""


def test_a_tenant_cannot_name_a_node_run_a_daemon_set_or_take_a_system_priority(world):
    world.team("selecting", namespaceSelector={"matchLabels": {"team": "selecting"}})
    weighted, free = world.namespace("weighted"), world.namespace("free", weight=None)
    selected = world.namespace("selected", weight=None, labels={"team": "selecting"})
    tenant, *_ = [tenant_of(world, namespace) for namespace in (weighted, selected, free)]
    daemon = {"apiVersion": "apps/v1", "kind": "DaemonSet", "name": "none", "uid": "none", "controller": True}
    ways = {
        "DaemonSet": ("daemonsets", objects.controller("agent", objects.pod())),
        "DaemonSet or its pod": ("pods", marked(objects.pod(), ownerReferences=[daemon])),
    }
    for word, pod in {
        "nodeName": objects.pod(nodeName="n"),
        "PriorityClass": objects.pod(priorityClassName="system-node-critical"),
    }.items():
        job = objects.job("work", pod, 1, 1)
        cron_job = {"metadata": job["metadata"], "spec": {"schedule": "@daily", "jobTemplate": {"spec": job["spec"]}}}
        bodies = dict.fromkeys(("deployments", "replicasets", "statefulsets"), objects.controller("work", pod))
        ways |= {
            (word, kind): (kind, body)
            for kind, body in (bodies | {"pods": pod, "jobs": job, "cronjobs": cron_job}).items()
        }

    def refused(client, namespace):
        return {way for way, request in ways.items() if "fairshare manages" in refusal_of(client, *request, namespace)}

    assert refused(tenant, weighted) == ways.keys()
    expect(lambda: refused(tenant, selected), ways.keys(), hold=0)
    assert [refusal_of(tenant, *request, free) for request in ways.values()] == [""] * len(ways)
    assert refused(world.api, weighted) == set()

    # Nor afterwards. But what an admin has made stays the tenant's to change.
    waiting = tenant.create("pods", objects.pod(), weighted)["metadata"]["name"]
    tenant.create("deployments", objects.controller("plain", objects.pod(), replicas=0), weighted)
    for resource, name, patch in (
        ("pods", waiting, {"metadata": {"ownerReferences": [daemon]}}),
        ("deployments", "plain", {"spec": {"template": {"spec": {"nodeName": "n"}}}}),
    ):
        with pytest.raises(ApiError, match="fairshare manages"):
            tenant.patch(resource, name, patch, weighted)
    world.deployment(weighted, 0, "pinned", nodeName="n", priorityClassName="system-node-critical")
    assert tenant.patch("deployments", "pinned", {"spec": {"minReadySeconds": 1}}, weighted)["spec"]["minReadySeconds"]


def test_a_tenant_cannot_raise_its_share_and_pays_for_pods_that_go_around_the_scheduler(world):
    a, b = map(world.namespace, "ab")
    (first,) = world.add_nodes(world.node("first", cpu=4))
    world.wait_for_quota(a)
    tenant = tenant_of(world, a)
    weight = {"metadata": {"annotations": {objects.WEIGHT: "100"}}}
    for attempt in (
        lambda: tenant.patch("namespaces", a, weight),
        lambda: tenant.patch("resourcequotas", "fairshare", {"spec": {"hard": {"requests.cpu": "99"}}}, a),
        lambda: tenant.delete("resourcequotas", "fairshare", a),
        lambda: tenant.delete("limitranges", "fairshare", a),
        lambda: tenant.patch("fairshares", "fairshare", {"status": {}}, a),
    ):
        with pytest.raises(ApiError) as refusal:
            attempt()
        assert refusal.value.status == 403

    # An admin can let it go around the scheduler.
    rule = {"apiGroups": ["fairshare.sched"], "resources": ["fairshares"], "verbs": ["bypass"]}
    world.api.create("roles", {"metadata": {"name": "bypass"}, "rules": [rule]}, a)
    grant(world, a, "Role", "bypass")
    wait_for(lambda: not refusal_of(tenant, "pods", objects.pod(nodeName=first), a), "the role to apply")
    tenant.create("pods", objects.pod(nodeName=first), a)
    elsewhere = tenant.create("pods", objects.pod(schedulerName="another"), a)["metadata"]["name"]
    binding = {"metadata": {"name": elsewhere}, "target": {"kind": "Node", "name": first}}
    world.api.create("pods/binding", binding, a, name=elsewhere)  # as that scheduler would
    on_first = {"kubernetes.io/hostname": first}
    tenant.create("daemonsets", objects.controller("agent", objects.pod(cpu=2, select=on_first)), a)
    world.expect_running({a: 3}, hold=0)

    greedy = objects.pod()
    greedy["metadata"] |= weight["metadata"]
    for _ in range(4):
        tenant.create("pods", greedy, a)
    world.pods(b, 4)
    world.add_nodes(world.node("second", cpu=4))
    world.expect_running({a: 3, b: 4})  # four CPUs each
