"""What the tests of every controller share."""

import json

from tests.localcluster import objects
from tests.localcluster.cluster import RELEASE
from tests.localcluster.gangs import SIZE
from tests.localcluster.world import LIVE, expect

ALL = {SIZE: "all"}
PROMPTLY = 15  # seconds. The pauses that a gang can get into take from a minute to for ever.


def template(annotations=None, **details):
    pod = objects.pod(**details)
    metadata = {
        "labels": pod["metadata"]["labels"],
        "annotations": pod["metadata"]["annotations"] | (annotations or {}),
    }
    return {"metadata": metadata, "spec": pod["spec"]}


def create(world, namespace, api_version, kind, spec, name="work", **metadata):
    body = {"apiVersion": api_version, "kind": kind, "metadata": {"name": name} | metadata, "spec": spec}
    world.cluster.kubectl("create", "-n", namespace, "-f", "-", stdin=json.dumps(body))


def bound(world, namespace):
    """The node of each pod that has one, and has not finished."""
    pods = world.api.list("pods", namespace, fieldSelector=f"spec.nodeName!=,{LIVE}")
    return {pod["metadata"]["name"]: pod["spec"]["nodeName"] for pod in pods}


def expect_too_large(world, namespace, gangs=1, timeout=30):
    """There is room for some members, so any that is not held has a node by the time that this returns."""

    def observe():
        return world.cluster.metric("fairshare_gangs", namespace=namespace, state="TooLarge"), bound(world, namespace)

    expect(observe, (gangs, {}), timeout=timeout, hold=1)


def expect_started(world, namespace, size, timeout=PROMPTLY):
    world.expect_running({namespace: size}, timeout=timeout)
    assert {pod["spec"]["schedulerName"] for pod in world.running_pods(namespace)} == {RELEASE}
    assert world.events(namespace, "InvalidGang") == []


def expect_whole(world, namespace, size, **lacking):
    """No member starts until a node like this is added, and then all do."""
    expect_too_large(world, namespace)
    world.add_nodes(world.node("more", **lacking))
    expect_started(world, namespace, size)
