"""Gangs and teams in a Case, and what becomes of its pods."""

import os

from tests.cluster.dra import objects as dra
from tests.localcluster import objects
from tests.localcluster.gangs import SIZE, gang_job, marked
from tests.localcluster.processes import wait_for

HOSTNAME = "kubernetes.io/hostname"


def seconds(short, full):
    """A wait that takes minutes in real life is cut short, unless FAIRSHARE_TEST_FULL_WAITS is set."""
    return full if os.environ.get("FAIRSHARE_TEST_FULL_WAITS") else short


def submit(case, namespace, name, size, *arguments, **details):
    """A Job that is a gang. Its pods ask for a GPU each, unless `details` say otherwise."""
    case.world.api.create("jobs", gang_job(name, size, *arguments, select=case.select, **details), namespace)


def stream(case, namespace, parallelism, run_for=1, **details):
    """A Job whose short pods, with a GPU each, never run out."""
    pod = objects.pod(gpus=1, run_for=run_for, select=case.select, **details)
    case.world.api.create("jobs", objects.job("stream", pod, parallelism, 10_000), namespace)


def replicate(case, namespace, name, replicas, annotations=None, **details):
    """A ReplicaSet that is a gang. Unlike a Job, it replaces a lost pod at once."""
    member = marked(objects.pod(select=case.select, **details), {SIZE: str(replicas)} | (annotations or {}))
    case.world.api.create("replicasets", objects.controller(name, member, replicas=replicas), namespace)


def join_team(world, *namespaces, **spec):
    """Returns once the operator counts the namespaces as its members."""
    team = world.team("team", **spec)
    for namespace in namespaces:
        world.api.patch("namespaces", namespace, {"metadata": {"annotations": {"fairshare.sched/team": team}}})
    wait_for(lambda: world.api.get("teams", team).get("status", {}).get("namespaces") == len(namespaces), "the team")
    return team


def required(kind, labels):
    """For a pod's spec: `podAffinity` or `podAntiAffinity` to the node of pods with these labels."""
    term = {"labelSelector": {"matchLabels": labels}, "topologyKey": HOSTNAME}
    return {"affinity": {kind: {"requiredDuringSchedulingIgnoredDuringExecution": [term]}}}


def offer_halves(devices, case, namespace, listed):
    """The case's node has one GPU, and lists halves of it. However many it lists, only two can be in use at once.

    Returns what a pod of the namespace needs in its spec to claim one.
    """
    (node,), name = case.nodes, f"halves{case.world.suffix}"
    half = {"consumesCounters": [{"counterSet": "gpu", "counters": {"memory": {"value": "40Gi"}}}]}
    whole = [{"name": "gpu", "counters": {"memory": {"value": "80Gi"}}}]
    driver = f"{name}.example.com"
    devices.create(dra.device_class(name, f"device.driver == '{driver}'"))
    devices.create(dra.resource_slice(node, None, f"{node}-counters", of=2, driver=driver, sharedCounters=whole))
    devices.create(dra.resource_slice(node, dra.devices(listed, "half", **half), of=2, driver=driver))
    devices.create(dra.template(namespace, dra.option(of=name)))
    return dra.by_template()


class Running:
    """The pods that run in these namespaces now, to tell later which of them went, whoever ended them."""

    def __init__(self, world, *namespaces):
        self._world, self._namespaces = world, namespaces
        self.pods = [pod for namespace in namespaces for pod in world.running_pods(namespace)]

    def gone(self):
        """The label `app` of each that has gone or is terminating, sorted."""
        now = (pod["metadata"] for namespace in self._namespaces for pod in self._world.api.list("pods", namespace))
        staying = {metadata["uid"] for metadata in now if "deletionTimestamp" not in metadata}
        return sorted(pod["metadata"]["labels"]["app"] for pod in self.pods if pod["metadata"]["uid"] not in staying)
