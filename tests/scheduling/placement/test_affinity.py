"""Which nodes pod affinity, topology spread and host ports leave a pod."""

from collections import Counter

import msgspec
import pytest

from fairshare.cluster.objects import PodObject
from fairshare.cluster.parse import read_pod
from fairshare.cluster.placement import allows
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.placement.affinity import Affinity
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.scheduling.placement.unknown import why_unknown
from fairshare.shares.plan import make_plan
from tests.records import node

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
        self.state = ClusterState()
        for each in nodes or [node(f"{zone}{i}", labels={"zone": zone}) for zone in "xy" for i in (1, 2)]:
            self.state.put(each)
        self.nodes = NodeTable(make_plan(self.state.snapshot()), self.state)

    def add(self, spec=None, *, on=None, namespace="b", app="web", labels=None, **metadata):
        metadata |= {"name": f"pod-{len(self.state.pods)}", "namespace": namespace}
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


def test_a_pod_whose_claim_we_have_not_seen_is_unknown():
    cluster = Cluster()
    pod = cluster.add({"volumes": [{"persistentVolumeClaim": {"claimName": "data"}}]})
    assert "volume" in why_unknown(pod, cluster.state)
