"""The nodes, namespaces and pods of one test, and their removal."""

import itertools
import time
from collections import Counter

from tests.localcluster import objects
from tests.localcluster.api import ApiError
from tests.localcluster.cluster import NAMESPACE, RELEASE
from tests.localcluster.gangs import GANG, SIZE, marked
from tests.localcluster.processes import wait_for

MANAGED = "fairshare.sched/managed"
CLOSED = "localcluster/closed"
LIVE = "status.phase!=Succeeded,status.phase!=Failed"
_serial = itertools.count(1)


def expect(observe, expected, timeout=20, hold=0.5):
    """Wait until `observe()` gives `expected`, then check that it stays so for `hold` seconds."""
    deadline = time.monotonic() + timeout
    while (seen := observe()) != expected:
        assert time.monotonic() < deadline, f"after {timeout} s: expected {expected}, saw {seen}"
        time.sleep(0.1)
    deadline = time.monotonic() + hold
    while time.monotonic() < deadline:
        time.sleep(0.1)
        assert (seen := observe()) == expected, f"reached {expected}, then went on to {seen}"


class World:
    """Names get a suffix, so that what an earlier test left terminating is never in the way."""

    def __init__(self, cluster, suffix=None):
        self.cluster, self.api = cluster, cluster.api
        self.suffix = f"-{next(_serial)}" if suffix is None else suffix
        self.namespaces = []
        self.nodes = {}
        self.teams = []

    def namespace(self, name, weight=1, routed=True, labels=None, **ours):
        """A namespace, unmanaged if `weight` is None. Waits for routing to start unless `routed` is false.

        Other keywords are annotations, such as `team`.
        """
        name += self.suffix
        annotations = {} if weight is None else {objects.WEIGHT: str(weight)}
        annotations |= {f"fairshare.sched/{key}": value for key, value in ours.items()}
        self.api.create("namespaces", {"metadata": {"name": name, "annotations": annotations, "labels": labels or {}}})
        self.namespaces.append(name)
        wait_for(lambda: self.api.get("serviceaccounts", "default", name), f"{name}'s service account", interval=0.02)
        if routed and weight is not None:
            self.wait_until_routed(name)
            wait_for(lambda: self._is_known(name), f"the leader to see {name}", 40, interval=0.02)
        return name

    def _is_known(self, namespace):
        """The API server routes a namespace's pods before the operator has seen it, but for the last release."""
        params = self.api.get("serviceaccounts", f"{RELEASE}-admission", NAMESPACE)
        return not params or namespace in params["metadata"].get("annotations", {}).get(MANAGED, "").split(",")

    def team(self, name, **spec):
        name += self.suffix
        head = {"apiVersion": "fairshare.sched/v1alpha1", "kind": "Team", "metadata": {"name": name}}
        self.api.create("teams", head | {"spec": spec})
        self.teams.append(name)
        return name

    def set_weight(self, namespace, weight):
        annotations = {objects.WEIGHT: None if weight is None else str(weight)}
        self.api.patch("namespaces", namespace, {"metadata": {"annotations": annotations}})

    def scheduler_for(self, namespace, pod=None):
        """The scheduler that admission would give this pod."""
        return self.api.create("pods", pod or objects.pod(cpu=0), namespace, dryRun="All")["spec"]["schedulerName"]

    def wait_until_routed(self, namespace):
        def routed():
            try:
                return self.scheduler_for(namespace) == RELEASE
            except ApiError as error:  # a quota refuses everything until its controller has first counted
                if "status unknown for quota" not in str(error):
                    raise
                return False

        wait_for(routed, f"pods of {namespace} to be routed", 40)

    def is_gated(self, namespace):
        """Whether a gang's first member would be, which shows that the operator's webhook is reached."""
        member = marked(objects.pod(cpu=0), {GANG: "probe", SIZE: "2"})
        return "schedulingGates" in self.api.create("pods", member, namespace, dryRun="All")["spec"]

    def node(self, name, **details):
        return objects.node(name + self.suffix, **details)

    def add_nodes(self, *nodes):
        """Nodes that open within milliseconds of each other, in this order. Returns their names."""
        return self.add_closed_nodes(*nodes)()

    def add_closed_nodes(self, *nodes):
        """Tainted nodes. Returns a function that opens them."""
        names = [node["metadata"]["name"] for node in nodes]
        for name, node in zip(names, nodes, strict=True):
            taints = [*node["spec"]["taints"], {"key": CLOSED, "effect": "NoSchedule"}]
            self.api.create("nodes", node | {"spec": node["spec"] | {"taints": taints}})
            self.nodes[name] = node
        taints = {name: wait_for(lambda name=name: self._taints_once_up(name), name, interval=0.02) for name in names}

        def open_nodes():
            for name in names:
                self.api.patch("nodes", name, {"spec": {"taints": [t for t in taints[name] if t["key"] != CLOSED]}})
            return names

        return open_nodes

    def _taints_once_up(self, name):
        node = self.api.get("nodes", name)
        starting = any(taint["key"] == "node.kubernetes.io/not-ready" for taint in node["spec"]["taints"])
        meant_to_be_ready = node["metadata"]["annotations"][objects.READY] == "true"
        if node["status"].get("conditions") and not (starting and meant_to_be_ready):
            return node["spec"]["taints"]
        return None

    def set_ready(self, node, ready):
        """Waits for the taint to follow, since the scheduler goes by that."""
        self.api.patch("nodes", node, {"metadata": {"annotations": {objects.READY: str(ready).lower()}}})

        def is_tainted():
            taints = self.api.get("nodes", node)["spec"].get("taints", ())
            return any(taint["key"].endswith(("/not-ready", "/unreachable")) for taint in taints)

        wait_for(lambda: is_tainted() != (ready is True), f"{node}'s taints", interval=0.02)

    def cordon(self, node, cordoned=True):
        self.api.patch("nodes", node, {"spec": {"unschedulable": cordoned}})

    def pods(self, namespace, count, **details):
        """Bare pods; any refusal is an error. Returns their names."""
        pod = objects.pod(**details)
        return [self.api.create("pods", pod, namespace)["metadata"]["name"] for _ in range(count)]

    def deployment(self, namespace, replicas, name="work", **details):
        body = objects.controller(name, objects.pod(**details), replicas=replicas)
        return self.api.create("deployments", body, namespace)

    def backlog(self, namespace, replicas, name="work", timeout=30, **details):
        """A Deployment. Returns once all its pods exist."""
        self.deployment(namespace, replicas, name, **details)
        wait_for(
            lambda: self.api.get("deployments", name, namespace)["status"].get("replicas") == replicas,
            lambda: f"{replicas} pods in {namespace}: {self.api.get('deployments', name, namespace)['status']}",
            timeout,
        )

    def quota(self, namespace):
        return self.api.get("resourcequotas", "fairshare", namespace)

    def wait_for_quota(self, namespace):
        """The managed quota, once Kubernetes enforces it."""

        def enforced():
            quota = self.quota(namespace)
            return quota and quota["spec"].get("hard") == quota["status"].get("hard") and quota

        return wait_for(enforced, f"a quota in {namespace}")

    def wait_for_limit(self, namespace, resource="cpu"):
        def limit():
            return self.wait_for_quota(namespace)["status"].get("hard", {}).get(f"requests.{resource}")

        return wait_for(limit, f"a limit on {resource} in {namespace}")

    def go_around(self, namespace):
        """Has a pod go around the scheduler, and waits until the quota limits CPU."""
        self.wait_for_quota(namespace)
        self.api.delete("pods", *self.pods(namespace, 1, cpu=0, schedulerName="another"), namespace)
        self.wait_for_limit(namespace)

    def refusals(self, namespace):
        """The FailedScheduling events that carry a reason of the extender's."""
        return [event for event in self.events(namespace, "FailedScheduling") if "fairshare:" in event["message"]]

    def running_pods(self, namespace):
        return self.api.list("pods", namespace, fieldSelector="status.phase=Running")

    def waiting_pods(self, namespace):
        return self.api.list("pods", namespace, fieldSelector="spec.nodeName=")

    def running(self, *namespaces):
        return tuple(len(self.running_pods(namespace)) for namespace in namespaces)

    def running_by(self, label, namespace):
        """How many of the namespace's pods run on nodes with each value of this label."""
        nodes = (self.nodes[pod["spec"]["nodeName"]] for pod in self.running_pods(namespace))
        return dict(Counter(node["metadata"]["labels"].get(label) for node in nodes))

    def expect_running(self, counts, **timing):
        expect(lambda: dict(zip(counts, self.running(*counts), strict=True)), counts, **timing)

    def expect_metric(self, name, values, resource="cpu", **timing):
        """Wait until the operator reports these values by namespace, to two decimals."""

        def observe():
            return {ns: round(self.cluster.metric(name, namespace=ns, resource=resource) or 0, 2) for ns in values}

        expect(observe, values, **({"hold": 0} | timing))

    def events(self, namespace, reason):
        return self.api.list("events", namespace, fieldSelector=f"reason={reason}")

    def clear(self):
        for namespace in self.namespaces:
            self.api.delete("namespaces", namespace)  # first, so that controllers can make no more pods
        for name in self.teams:
            self.api.delete("teams", name)
        for name in self.nodes:
            self.api.delete("nodes", name)
        for namespace in self.namespaces:
            self.api.delete("pods", namespace=namespace, gracePeriodSeconds=0)
        wait_for(
            lambda: not any(self.api.list("pods", namespace, fieldSelector=LIVE) for namespace in self.namespaces),
            "the pods to go",
            60,
        )
        self.namespaces, self.nodes, self.teams = [], {}, []
