"""Pods with scheduling gates."""

from fairshare.names import QUEUE_GATE

OURS, THEIRS = {"name": QUEUE_GATE}, {"name": "example.com/theirs"}


def gates(pod):
    return pod["spec"].get("schedulingGates", [])


def gated(world, namespace):
    """The names of the pods that have our gate."""
    return [pod["metadata"]["name"] for pod in world.waiting_pods(namespace) if OURS in gates(pod)]
