"""A fallback for a pod that cannot be read in full. It reads only fields that the API server validates strictly.

Without a record, the pod's capacity would look free, its namespace could exceed a maximum, and our scheduling gate
would never be removed.
"""

import msgspec

from fairshare.cluster.objects.core_v1 import (
    Fields,
    Identity,
    PhaseStatus,
    PodObject,
    Quantities,
    Resources,
    SchedulingGate,
)
from fairshare.cluster.parsing.core_kinds import read_pod
from fairshare.cluster.records import Pod


class _PlainContainer(Fields):
    resources: Resources | None = None
    restart_policy: str | None = None


class _PlainSpec(Fields):
    containers: list[_PlainContainer] | None = None
    init_containers: list[_PlainContainer] | None = None
    overhead: Quantities | None = None
    resources: Resources | None = None
    node_name: str | None = None
    scheduler_name: str | None = None
    priority: int | None = None
    scheduling_gates: list[SchedulingGate] | None = None


class PlainPodObject(Fields):
    metadata: Identity
    spec: _PlainSpec | None = None
    status: PhaseStatus | None = None


def read_plain_pod(obj: PlainPodObject) -> Pod | None:
    """Reads the pod as one that is never evicted, since we cannot tell whether it has opted out of reclaim."""
    pod = read_pod(msgspec.convert(msgspec.to_builtins(obj), PodObject))
    return pod and msgspec.structs.replace(pod, reclaimable=False)
