"""Keeps the placeholder pods in the operator's own namespace. Their gate is never lifted, so they never run."""

import hashlib
import logging
import re
from collections.abc import Collection, Iterable, Iterator
from itertools import islice

import msgspec

from fairshare import names
from fairshare.cluster.gangs.index import GangId
from fairshare.cluster.records import EVERYWHERE, Pod, Requirement, Term
from fairshare.cluster.state import ClusterState
from fairshare.kube.api import ApiError
from fairshare.runtime.settings import Settings
from fairshare.runtime.writing.writer import Writer
from fairshare.scheduling.autoscaling.placeholders import Placeholders
from fairshare.scheduling.history import History

_Object = dict[str, object]

_GANG = f"{names.GROUP}/placeholder-for"
_SET = f"{names.GROUP}/placeholder-set"
_NAME = re.compile(r"placeholder-[0-9a-f]{12}-[0-9a-f]{12}-[0-9]+")  # digests of the gang and of the set
_PER_STEP = 128
_REFUSALS = (400, 403, 422)

log = logging.getLogger(__name__)


class PlaceholderPods:
    def __init__(self, settings: Settings, state: ClusterState, writer: Writer) -> None:
        self._state, self._writer = state, writer
        self._namespace, self._identity = settings.namespace, settings.identity
        self._path = f"/api/v1/namespaces/{settings.namespace}/pods"
        self._refused: set[GangId] = set()  # `History` remembers this only of gangs, and not of teams

    def existing(self) -> dict[str, Pod]:
        pods = self._state.totals(self._namespace).pods.values()
        return {pod.name: pod for pod in pods if not pod.node and _NAME.fullmatch(pod.name)}

    async def remove_of(self, gangs: Iterable[GangId]) -> None:
        """Deletes the placeholders of gangs about to start, or an autoscaler would add nodes for both sets of pods."""
        if starting := set(map(_digest, gangs)):
            for digest in starting.intersection(name.split("-")[1] for name in self.existing()):
                try:
                    await self._remove(_GANG, digest)
                except ApiError as error:  # the gang starts all the same, and `remove_others` tries again
                    log.warning("Placeholders outlast their gang's start: %s", error)

    async def remove_others(self, wanted: Collection[Placeholders]) -> bool:
        """Deletes the placeholders that are not `wanted`, and returns whether there were any."""
        stale = {name.split("-")[2] for name in self.existing()} - set(map(_digest, wanted))
        for digest in stale:
            await self._remove(_SET, digest)
        return bool(stale)

    async def create(self, wanted: Collection[Placeholders], history: History) -> None:
        existing = self.existing()
        self._refused &= {each.gang for each in wanted}
        wanted = [each for each in wanted if each.gang not in self._refused]
        missing = ((name, each) for each in wanted for name in self._names(each) if name not in existing)
        for name, each in islice(missing, _PER_STEP):
            if each.gang in history.without_placeholders or each.gang in self._refused:
                continue
            try:
                await self._writer.write("Pod", "POST", self._path, self._pod(name, each))
            except ApiError as error:
                if error.status not in _REFUSALS:
                    raise
                history.placeholders_refused(each.gang)
                self._refused.add(each.gang)
                log.warning("%s/%s gets no placeholders, so an autoscaler may not grow for it: %s", *each.gang, error)

    async def _remove(self, label: str, digest: str) -> None:
        await self._writer.write("Pod", "DELETE", f"{self._path}?labelSelector={label}={digest}", None)

    def _names(self, placeholders: Placeholders) -> Iterator[str]:
        stem = f"placeholder-{_digest(placeholders.gang)}-{_digest(placeholders)}"
        return (f"{stem}-{index}" for index in range(placeholders.count))

    def _pod(self, name: str, placeholders: Placeholders) -> _Object:
        # The leader's pod owns the placeholders, so that they are garbage-collected after an uninstall.
        own = (pod for pod in self._state.totals(self._namespace).pods.values() if pod.name == self._identity)
        metadata = {
            "name": name,
            "labels": {names.MANAGED_BY_LABEL: names.MANAGED_BY, **_labels(placeholders)},
            "annotations": {_GANG: "/".join(placeholders.gang)},
            "ownerReferences": [{"apiVersion": "v1", "kind": "Pod", "name": pod.name, "uid": pod.uid} for pod in own],
        }
        return {"metadata": metadata, "spec": placeholder_spec(placeholders)}


def placeholder_spec(placeholders: Placeholders) -> _Object:
    request, placement = placeholders.shape.request, placeholders.shape.placement
    amounts = {name: f"{amount}m" if name == "cpu" else str(amount) for name, amount in request if name != "pods"}
    own = _labels(placeholders)

    def among(label: str, domains: Iterable[str]) -> list[_Object]:
        return [{"topologyKey": each, "labelSelector": {"matchLabels": {label: own[label]}}} for each in domains]

    def on_others(kind: str) -> list[_Object]:
        return [_pod_term(term) for term in placeholders.terms if term.kind == kind]

    required = {
        "nodeAffinity": placement.terms and {"nodeSelectorTerms": list(map(_node_term, placement.terms))},
        "podAffinity": among(_GANG, placeholders.together) + on_others("near"),
        "podAntiAffinity": among(_SET, placeholders.apart) + on_others("apart"),
    }
    container = {
        "name": "placeholder",
        "image": "fairshare.invalid/placeholder",
        "resources": {"requests": amounts, "limits": amounts},
        "securityContext": {"allowPrivilegeEscalation": False, "capabilities": {"drop": ["ALL"]}},
    }
    return {
        "schedulingGates": [{"name": names.PLACEHOLDER_GATE}],
        "containers": [container],
        "nodeSelector": dict(placement.selector),
        "tolerations": msgspec.to_builtins(placement.tolerations),
        "affinity": {key: {"requiredDuringSchedulingIgnoredDuringExecution": v} for key, v in required.items() if v},
        "automountServiceAccountToken": False,
        "securityContext": {"runAsNonRoot": True, "seccompProfile": {"type": "RuntimeDefault"}},
    }


def _labels(placeholders: Placeholders) -> dict[str, str]:
    return {_GANG: _digest(placeholders.gang), _SET: _digest(placeholders)}


def _digest(value: GangId | Placeholders) -> str:
    return hashlib.sha256(msgspec.json.encode(value)).hexdigest()[:12]


def _node_term(term: Collection[Requirement]) -> _Object:
    return {
        "matchExpressions": _expressions(each for each in term if not each.is_field),
        "matchFields": _expressions(each for each in term if each.is_field),
    }


def _pod_term(term: Term) -> _Object:
    written: _Object = {"topologyKey": term.domain, "labelSelector": {"matchExpressions": _expressions(term.selector)}}
    if EVERYWHERE in term.namespaces or term.namespace_selector:
        written["namespaceSelector"] = {"matchExpressions": _expressions(term.namespace_selector)}
    return written | {"namespaces": [each for each in term.namespaces if each != EVERYWHERE]}


def _expressions(requirements: Iterable[Requirement]) -> list[_Object]:
    return [{"key": each.key, "operator": each.operator, "values": each.values} for each in requirements]
