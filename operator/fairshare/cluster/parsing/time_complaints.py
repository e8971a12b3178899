"""Warnings about the annotations that give a time, when that cannot be used."""

from fairshare import names
from fairshare.cluster.records import Namespace, Node
from fairshare.cluster.snapshot import Complaint


def maintenance_complaint(node: Node) -> Complaint | None:
    if not node.maintenance_fault:
        return None
    message = f"{names.MAINTENANCE_ANNOTATION}: {node.maintenance_fault}. No maintenance is planned."
    return Complaint("Node", node.name, "InvalidTime", message)


def run_time_complaint(namespace: Namespace, *, excluded: bool) -> Complaint | None:
    if namespace.max_run_time_fault:
        reason, why = "InvalidTime", namespace.max_run_time_fault
    elif namespace.max_run_time and excluded:
        reason, why = "NotManaged", "fairshare leaves this namespace alone"
    else:
        return None
    message = f"{names.MAX_RUN_TIME_ANNOTATION}: {why}. Its pods get no limit."
    return Complaint("Namespace", namespace.name, reason, message)
