"""Gangs for tests and benchmarks."""

from collections import Counter

from tests.localcluster import objects

GANG = "fairshare.sched/gang"
SIZE = "fairshare.sched/gang-size"
TOPOLOGY = "fairshare.sched/gang-topology"


def marked(pod, annotations=None, labels=None, **metadata):
    old = pod["metadata"]
    new = {"annotations": old["annotations"] | (annotations or {}), "labels": old["labels"] | (labels or {})}
    return pod | {"metadata": old | new | metadata}


def gang_job(name, size, annotations=None, pods=None, **details):
    """A Job whose pods ask for a GPU each, unless `details` say otherwise."""
    template = marked(objects.pod(**{"gpus": 1} | details), {SIZE: str(size)} | (annotations or {}), {"app": name})
    job = objects.job(name, template, pods or size, pods or size)
    job["spec"]["backoffLimit"] = 1000
    return job


def bound_by_job(api, namespace):
    """Pods that hold room, and are not on their way out."""
    pods = api.list("pods", namespace, fieldSelector="spec.nodeName!=,status.phase!=Succeeded,status.phase!=Failed")
    return dict(Counter(p["metadata"]["labels"].get("app") for p in pods if "deletionTimestamp" not in p["metadata"]))
