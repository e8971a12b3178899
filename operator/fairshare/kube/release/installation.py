"""Reads the operator's settings from its pod's arguments, so that commands can compute the same shares as it does."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import pairwise
from typing import TYPE_CHECKING

from msgspec import Struct

from fairshare import names
from fairshare.cluster.objects.annotations import parse_alpha, parse_duration
from fairshare.cluster.objects.core_v1 import Condition, Metadata
from fairshare.cluster.objects.prices import parse_price
from fairshare.cluster.objects.times import seconds_of
from fairshare.errors import InputError
from fairshare.kube import sources

if TYPE_CHECKING:  # aiohttp is slow to import, and a command that reads a dump does not need it
    from fairshare.kube.api import Api

_NAME_LABEL, _COMPONENT_LABEL = "app.kubernetes.io/name", "app.kubernetes.io/component"
OPERATOR_LABELS = {_NAME_LABEL: "fairshare", _COMPONENT_LABEL: "operator"}


@dataclass(frozen=True)
class Installation:
    namespace: str
    name: str
    enforcement: str
    alpha: float
    scheduler: str
    excluded: tuple[str, ...]
    reclaim: bool
    queue: bool
    half_life: float | None = None  # seconds
    hold: float | None = None  # seconds
    prices: dict[str, float] = field(default_factory=dict)

    @property
    def has_scheduler(self) -> bool:
        return self.enforcement == "full" and self.scheduler != names.DEFAULT_SCHEDULER

    @property
    def has_queue(self) -> bool:
        return self.enforcement == "full" and self.queue


class _Container(Struct):
    name: str = ""
    image: str = ""
    command: list[str] | None = None
    args: list[str] | None = None


class _Spec(Struct):
    containers: list[_Container] | None = None


class _Status(Struct):
    conditions: list[Condition] | None = None


class OperatorPod(Struct):
    """The fields of a pod that show what it runs and whether it is ready."""

    metadata: Metadata
    spec: _Spec | None = None
    status: _Status | None = None

    @property
    def ready(self) -> bool:
        conditions = self.status.conditions if self.status else None
        return any(condition.type == "Ready" and condition.holds for condition in conditions or ())

    @property
    def terminating(self) -> bool:
        return self.metadata.deletion_timestamp is not None

    @property
    def containers(self) -> list[_Container]:
        return (self.spec.containers if self.spec else None) or []

    def installation(self) -> Installation:
        """The settings in an operator's arguments. An absent flag has the default that `fairshare run` gives it."""
        words = [word for each in self.containers if each.name == "operator" for word in each.args or ()]
        # The chart writes `--flag=value`, but manifests that were edited by hand may have `--flag value`.
        pairs = [word.partition("=")[::2] if "=" in word else (word, after) for word, after in pairwise([*words, ""])]
        flags = dict(pairs)
        queue = [word for word in words if word in ("--queue", "--no-queue")]
        return Installation(
            namespace=self.metadata.namespace,
            name=flags.get("--name", "fairshare"),
            enforcement=flags.get("--enforcement", "full"),
            alpha=_parsed(parse_alpha, flags.get("--alpha")) or 1.0,
            scheduler=flags.get("--scheduler-name", "fairshare"),
            excluded=(self.metadata.namespace, *(value for flag, value in pairs if flag == "--exclude-namespace")),
            reclaim="--reclaim" in flags,
            queue=queue[-1:] != ["--no-queue"],
            half_life=_parsed(parse_duration, flags.get("--history-half-life")),
            hold=_parsed(float, flags.get("--hold")),
            prices=_prices([value for flag, value in pairs if flag == "--price"]),
        )


def _prices(texts: list[str]) -> dict[str, float]:
    with suppress(InputError):
        return dict(map(parse_price, texts))
    return {}


def _parsed(parse: Callable[[str], float], text: str | None) -> float | None:
    """A flag's value, or None if it is absent or invalid. An operator with an invalid one never starts."""
    try:
        return None if text is None else parse(text)
    except (InputError, ValueError):
        return None


async def list_operators(api: "Api", namespace: str | None = None) -> list[OperatorPod]:
    return await list_pods(api, namespace, "operator")


async def list_pods(api: "Api", namespace: str | None, component: str | None = None) -> list[OperatorPod]:
    """The pods that have not finished: those of one component of the chart, or else all."""
    path = f"/api/v1/namespaces/{namespace}/pods" if namespace else sources.PODS.path
    selector = {"labelSelector": f"{_NAME_LABEL}=fairshare,{_COMPONENT_LABEL}={component}"} if component else {}
    pages = api.pages(path, OperatorPod, params={**sources.PODS.params, **selector})
    return [pod async for page in pages for pod in page.items]


def in_charge(pods: list[OperatorPod]) -> OperatorPod | None:
    """The operator's pod whose settings count. During a rollout the pods differ, so take the newest that is ready."""

    def rank(pod: OperatorPod) -> tuple[bool, bool, float]:
        return not pod.terminating, pod.ready, seconds_of(pod.metadata.creation_timestamp)

    return max(pods, key=rank, default=None)
