"""Which new pods go to fairshare's scheduler."""

from collections.abc import Container

from fairshare import names
from fairshare.cluster.records import Pod


def should_route(pod: Pod, managed: Container[str]) -> bool:
    """System namespaces are never among the managed ones."""
    return pod.namespace in managed and pod.scheduler == names.DEFAULT_SCHEDULER and not (pod.node or pod.per_node)
