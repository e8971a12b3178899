"""Why room alone would not start a waiting pod. Such a pod must hold nothing back from others."""

import re

from fairshare.cluster.objects.core_v1 import SchedulingGate

# A lack of room, unless none of the pod's devices is modelled. The layer of claims knows which.
SHORT_OF_DEVICES = "no node has the devices that it claims"

_SHORT_OF_ROOM = re.compile(r"Insufficient|Too many pods|fairshare:")
_QUOTED_TAINT = re.compile(r"\{[^{}]*\}")  # users name taints, so one may contain any of the words below
_CAUSES = (
    (re.compile(r"persistent ?volume|\bpvc\b|ephemeral volume", re.IGNORECASE), "its volume is not available"),
    (re.compile(r"volume (node affinity|zone|count)|free storage|available disk"), "its volume is not available"),
    (
        re.compile(r"resource ?claim(?! not available on)|device class|CEL runtime", re.I),
        "its resource claim is not met",
    ),
    (re.compile(r"anti-affinity"), "pod anti-affinity rules out its nodes"),
    (re.compile(r"pod affinity"), "its pod affinity is not met"),
    (re.compile(r"topology spread"), "its topology spread constraints are not met"),
    (re.compile(r"free ports"), "its host ports are taken"),
)
NEIGHBOURS_CAUSES = frozenset(words for _, words in _CAUSES[-4:])


def blocked_by_gates(gates: list[SchedulingGate]) -> str:
    if any(gate.name.startswith("kueue.x-k8s.io/") for gate in gates):
        return "Kueue has not admitted it"
    return f"it has the scheduling gate {gates[0].name}"


def blocked_by_scheduler(message: str, *, claims: bool = True) -> str | None:
    """The cause in a PodScheduled=False message, if it is one that we do not model and no node lacked only room.

    Selector and taint mismatches count neither way. We judge those ourselves from today's nodes, and nearly
    every message lists some.
    """
    if _SHORT_OF_ROOM.search(message):
        return None
    if "cannot allocate all claims" in message:  # also said of extended resources, which a pod needs no claim for
        return SHORT_OF_DEVICES if claims else None
    causes = _QUOTED_TAINT.sub("", message.partition(" preemption:")[0])
    return next((words for pattern, words in _CAUSES if pattern.search(causes)), None)
