"""The installed operator's settings, read from its pod, so that commands compute what it computes."""

from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING

from msgspec import Struct

from fairshare import names
from fairshare.cluster.objects.annotations import parse_alpha, parse_duration
from fairshare.cluster.objects.core_v1 import Condition, Metadata
from fairshare.cluster.objects.times import seconds_of
from fairshare.errors import InputError
from fairshare.kube import sources

if TYPE_CHECKING:  # reading a dump need not wait for the client library to load
    from fairshare.kube.api import Api

OPERATOR_LABELS = {"app.kubernetes.io/name": "fairshare", "app.kubernetes.io/component": "operator"}
_GATEKEEPER_LABELS = OPERATOR_LABELS | {"app.kubernetes.io/component": "gatekeeper"}
_SCHEDULER_LABELS = OPERATOR_LABELS | {"app.kubernetes.io/component": "scheduler"}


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

    @property
    def has_scheduler(self) -> bool:
        return self.enforcement == "full" and self.scheduler != names.DEFAULT_SCHEDULER

    @property
    def has_queue(self) -> bool:
        return self.enforcement == "full" and self.queue


class _Container(Struct):
    name: str = ""
    image: str = ""
    args: list[str] | None = None


class _Spec(Struct):
    containers: list[_Container] | None = None


class _Status(Struct):
    conditions: list[Condition] | None = None


class OperatorPod(Struct):
    metadata: Metadata
    spec: _Spec | None = None
    status: _Status | None = None

    @property
    def ready(self) -> bool:
        conditions = self.status.conditions if self.status else None
        return any(condition.type == "Ready" and condition.holds for condition in conditions or ())

    def image_of(self, container: str) -> str:
        containers = (self.spec.containers if self.spec else None) or ()
        return next((each.image for each in containers if each.name == container), "")

    def installation(self) -> Installation:
        containers = (self.spec.containers if self.spec else None) or ()
        words = [word for each in containers if each.name == "operator" for word in each.args or ()]
        # The chart writes `--flag=value`. Edited manifests may have two words.
        pairs = [word.partition("=")[::2] if "=" in word else (word, after) for word, after in pairwise([*words, ""])]
        flags = dict(pairs)
        queue = [word for word in words if word in ("--queue", "--no-queue")]
        alpha, half_life = 1.0, None
        with suppress(InputError):  # the operator cannot have started with it
            alpha = parse_alpha(flags.get("--alpha", "1"))
        with suppress(InputError):
            half_life = parse_duration(flags.get("--history-half-life", ""))
        hold = None
        with suppress(ValueError):
            hold = float(flags.get("--hold", ""))
        return Installation(
            namespace=self.metadata.namespace,
            name=flags.get("--name", "fairshare"),
            enforcement=flags.get("--enforcement", "full"),
            alpha=alpha,
            scheduler=flags.get("--scheduler-name", "fairshare"),
            excluded=(self.metadata.namespace, *(value for flag, value in pairs if flag == "--exclude-namespace")),
            reclaim="--reclaim" in flags,
            queue=queue[-1:] == ["--queue"],
            half_life=half_life,
            hold=hold,
        )


async def list_operators(api: "Api", namespace: str | None = None) -> list[OperatorPod]:
    return await _list(api, namespace, OPERATOR_LABELS)


async def list_gatekeepers(api: "Api", namespace: str) -> list[OperatorPod]:
    return await _list(api, namespace, _GATEKEEPER_LABELS)


async def list_schedulers(api: "Api", namespace: str) -> list[OperatorPod]:
    return await _list(api, namespace, _SCHEDULER_LABELS)


async def _list(api: "Api", namespace: str | None, labels: dict[str, str]) -> list[OperatorPod]:
    selector = ",".join(f"{key}={value}" for key, value in labels.items())
    path = f"/api/v1/namespaces/{namespace}/pods" if namespace else sources.PODS.path
    pages = api.pages(path, OperatorPod, params={**sources.PODS.params, "labelSelector": selector})
    return [pod async for page in pages for pod in page.items]


def in_charge(pods: list[OperatorPod]) -> OperatorPod | None:
    """During a rollout, the newest that is ready."""

    def rank(pod: OperatorPod) -> tuple[bool, bool, float]:
        return pod.metadata.deletion_timestamp is None, pod.ready, seconds_of(pod.metadata.creation_timestamp)

    return max(pods, key=rank, default=None)
