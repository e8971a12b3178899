"""The kinds of object that shares depend on, and how each becomes a record."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from fairshare.cluster import objects, parse
from fairshare.cluster.records import Controller, LimitRange, Namespace, Node, Pod, Quota
from fairshare.cluster.state import Record
from fairshare.errors import InputError

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Source:
    group: str
    plural: str
    object_type: type
    record_type: type
    reader: Callable[[Any], Record | None]
    params: Mapping[str, str] = field(default_factory=dict)

    @property
    def path(self) -> str:
        return f"/apis/{self.group}/v1/{self.plural}" if self.group else f"/api/v1/{self.plural}"

    def key(self, obj: Any) -> str:
        return str(obj.metadata.name if self.record_type in (Node, Namespace) else obj.metadata.uid)

    def read(self, obj: Any) -> Record | None:
        """One tenant's absurd object must not blind us to all the others."""
        try:
            return self.reader(obj)
        except InputError as error:
            log.warning("Ignoring one of the %s: %r", self.plural, str(error))
            return None


def _controllers(group: str, kind: str) -> Source:
    reader = partial(parse.read_controller, kind=kind)
    return Source(group, f"{kind.lower()}s", objects.ControllerObject, Controller, reader)


_UNFINISHED = {"fieldSelector": "status.phase!=Succeeded,status.phase!=Failed"}

PODS = Source("", "pods", objects.PodObject, Pod, parse.read_pod, _UNFINISHED)
NODES = Source("", "nodes", objects.NodeObject, Node, parse.read_node)
NAMESPACES = Source("", "namespaces", objects.NamespaceObject, Namespace, parse.read_namespace)
QUOTAS = Source("", "resourcequotas", objects.QuotaObject, Quota, parse.read_quota)
LIMIT_RANGES = Source("", "limitranges", objects.LimitRangeObject, LimitRange, parse.read_limit_range)
CONTROLLERS = (_controllers("apps", "ReplicaSet"), _controllers("apps", "StatefulSet"), _controllers("batch", "Job"))
ALL = (NAMESPACES, NODES, PODS, QUOTAS, LIMIT_RANGES, *CONTROLLERS)
CHURNING = (PODS, QUOTAS, *CONTROLLERS)  # a pod that comes or goes changes its controller's status and its quota's
