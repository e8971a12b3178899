"""Which nodes pod affinity, topology spread and host ports leave a pod."""

import random
from collections import Counter

import msgspec
import pytest

from fairshare.cluster.matching.node_filters import allows
from fairshare.cluster.objects.core_v1 import PodObject
from fairshare.cluster.parsing.core_kinds import read_pod
from fairshare.cluster.pods.pod_sets import pod_set_key
from fairshare.cluster.records import Pod, Taint
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.placement import unknown
from fairshare.scheduling.placement.affinity import Affinity
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.placement.unknown import why_unknown
from fairshare.shares.plan import make_plan
from tests.records import node

POD_NAME = "statefulset.kubernetes.io/pod-name"
HOST = "kubernetes.io/hostname"
REQUIRED = "requiredDuringSchedulingIgnoredDuringExecution"


def term(app, key=HOST, **more):
    return {"labelSelector": {"matchLabels": {"app": app}}, "topologyKey": key} | more


def apart(*terms):
    return {"affinity": {"podAntiAffinity": {REQUIRED: list(terms)}}}


def spread(key=HOST, **more):
    return {"topologySpreadConstraints": [term("web", key, maxSkew=1, whenUnsatisfiable="DoNotSchedule") | more]}


PORT = {"containers": [{"ports": [{"containerPort": 80, "hostPort": 80}]}]}


def near(*terms):
    return {"affinity": {"podAffinity": {REQUIRED: list(terms)}}}


class Cluster:
    """Two zones of two nodes, unless others are given."""

    def __init__(self, *nodes):
        self.state = ClusterState(weights={"b": 1})
        for each in nodes or [node(f"{zone}{i}", labels={"zone": zone}) for zone in "xy" for i in (1, 2)]:
            self.state.put(each)
        self.nodes = NodeTable(make_plan(self.state.snapshot()), self.state)

    def add(self, spec=None, *, on=None, namespace="b", app="web", labels=None, **metadata):
        metadata = {"name": f"pod-{len(self.state.pods)}", "namespace": namespace} | metadata
        metadata["labels"] = {"app": app} | (labels or {})
        pod = read_pod(msgspec.convert({"metadata": metadata, "spec": (spec or {}) | {"nodeName": on}}, PodObject))
        self.state.put(pod)
        return pod

    def allowed(self, pod, affinity=None):
        mask = (affinity or Affinity(self.nodes)).allowed(pod)
        nodes = [each for at, each in enumerate(self.nodes.nodes) if mask is None or mask[at]]
        return {each.name for each in nodes if allows(pod.shape.placement, each)}

    def place(self, count, spec):
        """Each pod on the allowed node that has the fewest of them."""
        affinity, placed = Affinity(self.nodes), Counter()
        for pod in [self.add(spec) for _ in range(count)]:
            if allowed := sorted(self.allowed(pod, affinity), key=lambda name: (placed[name], name[::-1])):
                affinity.place(pod, allowed[0])
                placed[allowed[0]] += 1
        return placed


@pytest.mark.parametrize(
    ("spec", "zones"),
    [
        (apart(term("web", "zone")), {"x": 1, "y": 1}),
        (apart(term("db", "zone")), {"y": 6}),
        (apart(term("db", "zone", namespaces=["elsewhere"])), {"x": 3, "y": 3}),
        (apart(term("db", "no-node-has-this")), {"x": 3, "y": 3}),
        ({"affinity": {"podAffinity": {REQUIRED: [term("db", "zone")]}}}, {"x": 6}),
        ({"affinity": {"podAffinity": {REQUIRED: [term("absent", "zone")]}}}, {}),
        (spread("zone"), {"x": 3, "y": 3}),
        (spread("zone", minDomains=3), {"x": 1, "y": 1}),
    ],
)
def test_where_pods_can_be_placed(spec, zones):
    cluster = Cluster()
    cluster.add(app="db", on="x1")
    cluster.add(app="other", on="y1")
    assert Counter(name[0] for name in cluster.place(6, spec).elements()) == zones


def test_nothing_limits_a_plain_pod():
    cluster = Cluster()
    cluster.add(apart(term("db")), app="db", on="x1")
    pod = cluster.add()
    assert Affinity(cluster.nodes).allowed(pod) is None
    assert why_unknown(pod, cluster.state) == ""


def test_pods_that_want_each_others_company_follow_the_first():
    assert list(Cluster().place(6, near(term("web"))).values()) == [6]


def test_a_tainted_domain_still_counts_against_a_spread():
    cluster = Cluster(node("x", labels={"zone": "x"}), node("y", labels={"zone": "y"}, taint="closed"))
    assert cluster.place(4, spread("zone")) == {"x": 1}


@pytest.mark.parametrize(
    ("theirs", "ours", "closed"),
    [
        (apart(term("web", "zone")), None, {"x1", "x2"}),
        (None, apart(term("guard", "zone")), {"x1", "x2"}),
        (PORT, PORT, {"x1"}),
    ],
)
def test_a_conflict_ends_when_its_pod_is_removed(theirs, ours, closed):
    cluster = Cluster()
    guard, pod = cluster.add(theirs, app="guard", on="x1"), cluster.add(ours)
    cluster.add(app="bystander", on="x1")
    affinity, everywhere = Affinity(cluster.nodes), set(cluster.state.nodes)
    assert cluster.allowed(pod, affinity) == everywhere - closed
    assert {name: affinity.conflicts(pod, name) for name in everywhere} == {
        name: [guard] if name in closed else [] for name in everywhere
    }

    trial = affinity.copy()
    trial.remove(guard)
    trial.remove(guard)
    assert cluster.allowed(pod, trial) == cluster.allowed(pod, trial.copy()) == everywhere
    assert trial.conflicts(pod, "x1") == []
    assert cluster.allowed(pod, affinity) == everywhere - closed


def test_removing_the_pod_that_another_needs_closes_its_node():
    cluster = Cluster()
    database, pod = cluster.add(app="db", on="x1"), cluster.add(near(term("db")))
    affinity = Affinity(cluster.nodes)
    assert cluster.allowed(pod, affinity) == {"x1"}
    affinity.remove(database)
    assert cluster.allowed(pod, affinity) == set()


def test_a_spread_that_honours_taints_leaves_out_tainted_and_cordoned_domains():
    cordon = {"usable": False, "state_taints": (Taint("node.kubernetes.io/unschedulable", "", "NoSchedule"),)}
    cluster = Cluster(
        node("x", labels={"zone": "x"}),
        node("y", labels={"zone": "y"}, taint="closed"),
        node("z", labels={"zone": "z"}, **cordon),
    )
    assert cluster.place(4, spread("zone", nodeTaintsPolicy="Honor")) == {"x": 4}


@pytest.mark.parametrize(("policy", "placed"), [("Honor", 4), ("Ignore", 1)])
def test_a_spread_counts_the_domains_that_its_node_affinity_policy_says(policy, placed):
    spec = spread("zone", nodeAffinityPolicy=policy) | {"nodeSelector": {"zone": "x"}}
    assert Cluster().place(4, spec).total() == placed


@pytest.mark.parametrize(
    ("key", "name", "value"),
    [
        (POD_NAME, "db-{}", "db-{}"),
        ("apps.kubernetes.io/pod-index", "db-{}", "{}"),
        ("batch.kubernetes.io/job-completion-index", "my-job-{}-x7k2p", "{}"),
    ],
)
def test_a_label_that_each_pod_has_its_own_value_of_is_read_and_costs_no_record(key, name, value):
    cluster = Cluster()
    running = [
        cluster.add(name=name.format(index), labels={key: value.format(index)}, on=on)
        for index, on in enumerate(cluster.state.nodes)
    ]
    pod = cluster.add(near({"labelSelector": {"matchLabels": {key: value.format(2)}}, "topologyKey": HOST}))
    assert cluster.allowed(pod) == {running[2].node}
    assert len({id(each.labels) for each in running}) == 1


@pytest.mark.parametrize(("stored", "allowed"), [({}, 4), ({"creationTimestamp": "2026-01-01T00:00:00Z"}, 3)])
def test_match_label_keys_are_merged_only_until_the_api_server_has_done_so(stored, allowed):
    cluster = Cluster()
    cluster.add(labels={"release": "1"}, on="x1")
    pod = cluster.add(apart(term("web", matchLabelKeys=["release"])), labels={"release": "2"}, **stored)
    assert len(cluster.allowed(pod)) == allowed


def test_a_pod_on_the_host_network_takes_its_container_ports():
    spec = {"hostNetwork": True, "containers": [{"ports": [{"containerPort": 80}]}]}
    assert Cluster().place(6, spec).total() == 4


def test_pods_that_their_own_terms_tell_apart_are_not_one_set():
    cluster = Cluster()
    leader, follower = (cluster.add(near(term("leader")), app=app) for app in ("leader", "follower"))
    assert pod_set_key(leader) != pod_set_key(follower)
    assert (len(cluster.allowed(leader)), len(cluster.allowed(follower))) == (4, 0)


@pytest.mark.parametrize(
    ("selected", "is_known"), [({"app": "web"}, False), ({POD_NAME: "web-0"}, False), ({"app": "other"}, True)]
)
def test_a_set_of_which_a_running_pod_repels_only_a_part_is_unknown(selected, is_known):
    cluster = Cluster()
    cluster.add(apart({"labelSelector": {"matchLabels": selected}, "topologyKey": HOST}), app="guard", on="x1")
    first, second = (cluster.add(app=app, name=f"{app}-0", labels={POD_NAME: f"{app}-0"}) for app in ("web", "db"))
    assert pod_set_key(first) == pod_set_key(second)
    assert (why_unknown(first, cluster.state) == "") == is_known
    assert len(cluster.allowed(first)) == 4

    cluster.state.remove(Pod, second.uid)
    assert why_unknown(first, cluster.state) == ""
    assert len(cluster.allowed(first)) == (4 if is_known else 3)


def test_a_gang_is_not_refused_because_one_pod_stands_for_the_member_that_another_needs():
    cluster, gang = Cluster(), {"annotations": {"fairshare.sched/gang": "g", "fairshare.sched/gang-size": "3"}}
    worker, _ = (cluster.add(app=app, **gang) for app in ("worker", "chief"))
    launcher = cluster.add(near(term("chief")), app="launcher", **gang)
    affinity = Affinity(cluster.nodes)
    affinity.place(worker, "x1")
    affinity.place(worker, "x2")
    assert why_unknown(launcher, cluster.state)
    assert len(cluster.allowed(launcher, affinity)) == 4


def test_a_term_over_too_many_pods_is_left_to_the_scheduler(monkeypatch):
    cluster = Cluster()
    cluster.add(on="x1")
    pod = cluster.add(apart(term("web")))
    monkeypatch.setattr(unknown, "_MOST_PODS", 1)
    assert "too many pods" in why_unknown(pod, cluster.state)
    assert len(cluster.allowed(pod)) == 4


@pytest.mark.parametrize("seed", range(10))
def test_placing_and_removing_pods_is_like_their_starting_and_ending(seed):
    chance, cluster = random.Random(seed), Cluster()
    specs = [
        None,
        PORT,
        spread(),
        spread("zone"),
        near(term("db", "zone")),
        apart(term("web")),
        apart(term("db", "zone")),
    ]

    def add(on=None):
        app = chance.choice(["web", "db"])
        return cluster.add(chance.choice(specs), app=app, on=on, namespace="unmanaged")

    names = list(cluster.state.nodes)
    running, waiting = [add(chance.choice(names)) for _ in range(4)], [add() for _ in range(12)]
    affinity, started, ended = Affinity(cluster.nodes), [], running[:2]
    for index, pod in enumerate(waiting[:3]):
        cluster.allowed(waiting[-1 - index], affinity)  # so that some counts are made before the changes
        affinity.copy().place(pod, names[0])
        affinity = affinity.copy()
        affinity.place(pod, on := chance.choice(names))
        started.append(msgspec.structs.replace(pod, node=on))
    for pod in ended:
        affinity.remove(pod)
    expected = [cluster.allowed(pod, affinity) for pod in waiting[3:]]

    for pod in started:
        cluster.state.put(pod)
    for pod in ended:
        cluster.state.remove(Pod, pod.uid)
    assert [cluster.allowed(pod) for pod in waiting[3:]] == expected
