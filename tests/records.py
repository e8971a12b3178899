"""Short ways to write records."""

from itertools import count

import msgspec

from fairshare.cluster.records import Node, Placement, Pod, Requirement, Shape, Taint, Toleration
from fairshare.cluster.teams.team_objects import TeamObject, read_team

GPU = "nvidia.com/gpu"
GIB = 2**30
_serial = count()


def node(name, cpu=8, *, gpu=0, memory=256, labels=None, taint=None, **fields):
    allocatable = {"cpu": round(cpu * 1000), "memory": round(memory * GIB), "pods": 1000} | ({GPU: gpu} if gpu else {})
    taints = (Taint(taint, "", "NoSchedule"),) if taint else ()
    return Node(name, allocatable, {"kubernetes.io/hostname": name, **(labels or {})}, taints, **fields)


def shape(cpu=0, *, gpu=0, memory=0, select=None, any_of=None, tolerate=None):
    amounts = {"cpu": round(cpu * 1000), "memory": round(memory * GIB), GPU: gpu, "pods": 1}
    placement = Placement(
        selector=tuple(sorted((select or {}).items())),
        terms=tuple((Requirement(key, "In", tuple(values)),) for key, values in (any_of or {}).items()),
        tolerations=(Toleration(tolerate, "Exists", "", ""),) if tolerate else (),
    )
    return Shape(tuple(sorted((name, amount) for name, amount in amounts.items() if amount)), placement)


def pod(namespace, of_shape, **fields):
    name = f"pod-{next(_serial)}"
    return Pod(name, namespace, name, of_shape, **{"scheduler": "fairshare", "owner_kind": "Job"} | fields)


def team(name, **spec):
    return read_team(msgspec.convert({"metadata": {"name": name, "uid": name}, "spec": spec}, TeamObject))
