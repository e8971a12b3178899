"""Why a waiting pod would not start even with free capacity. No capacity may be kept from others for such a pod."""

import re

from fairshare.cluster.objects.core_v1 import SchedulingGate

# This is only a lack of capacity, unless we model none of the pod's devices. `dra/claim_index.py` tells which it is.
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
INTER_POD_CAUSES = frozenset(words for _, words in _CAUSES[-4:])


def blocked_by_gates(gates: list[SchedulingGate]) -> str:
    if any(gate.name.startswith("kueue.x-k8s.io/") for gate in gates):
        return "Kueue has not admitted it"
    return f"it has the scheduling gate {gates[0].name}"


def blocked_by_scheduler(message: str, *, claims: bool = True) -> str | None:
    """Why the pod is blocked, according to its PodScheduled=False message.

    None if some node lacked only capacity, or if the message has no cause that we recognise. Node selector and taint
    mismatches are ignored: we check those ourselves against the current nodes, and nearly every message lists some.
    """
    if _SHORT_OF_ROOM.search(message):
        return None
    if "cannot allocate all claims" in message:  # the scheduler also says this of extended resources, without a claim
        return SHORT_OF_DEVICES if claims else None
    causes = _QUOTED_TAINT.sub("", message.partition(" preemption:")[0])
    return next((words for pattern, words in _CAUSES if pattern.search(causes)), None)
