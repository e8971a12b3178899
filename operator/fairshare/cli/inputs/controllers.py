"""What `explain` reads of a controller's own object: who owns it, and why it may make no pods."""

import asyncio
from typing import NamedTuple

from msgspec import field

from fairshare.cluster.objects.core_v1 import Condition, Count, Fields, Metadata
from fairshare.kube.api import Api, Credentials, ignoring


class ControllerKind(NamedTuple):
    group: str
    version: str = "v1"
    short_name: str = ""
    makes: str = ""  # the kind of controller through which it owns its pods


# Any other controller is known only from its pods' owner references.
CONTROLLER_KINDS = {
    "Deployment": ControllerKind("apps", short_name="deploy", makes="ReplicaSet"),
    "ReplicaSet": ControllerKind("apps", short_name="rs"),
    "StatefulSet": ControllerKind("apps", short_name="sts"),
    "DaemonSet": ControllerKind("apps", short_name="ds"),
    "Job": ControllerKind("batch"),
    "CronJob": ControllerKind("batch", short_name="cj", makes="Job"),
    "JobSet": ControllerKind("jobset.x-k8s.io", "v1alpha2"),
    "LeaderWorkerSet": ControllerKind("leaderworkerset.x-k8s.io", short_name="lws"),
    "RayCluster": ControllerKind("ray.io"),
    "RayJob": ControllerKind("ray.io", makes="RayCluster"),
    "RayService": ControllerKind("ray.io", makes="RayCluster"),
    "SparkApplication": ControllerKind("sparkoperator.k8s.io", "v1beta2", short_name="sparkapp"),
}


class _Spec(Fields):
    suspend: bool | None = None
    replicas: Count | None = None


class _Status(Fields):
    conditions: list[Condition] | None = None


class AnyController(Fields):
    metadata: Metadata = field(default_factory=Metadata)
    spec: _Spec | None = None
    status: _Status | None = None

    @property
    def owner(self) -> str | None:
        """KIND/NAME of its own controller."""
        return next((f"{ref.kind}/{ref.name}" for ref in self.metadata.owner_references or () if ref.controller), None)

    @property
    def note(self) -> str:
        """Why it may make no pods, as a sentence. Empty if it does not say."""
        spec, status = self.spec or _Spec(), self.status or _Status()
        holding = {each.type: (each.message or "")[:1000] for each in status.conditions or () if each.holds}
        if holding.keys() & {"Complete", "Completed"}:
            return "It has completed."
        if "Failed" in holding:
            return f'It has failed: "{holding["Failed"]}"' if holding["Failed"] else "It has failed."
        if spec.suspend:
            return "It is suspended, so it starts nothing new until it is resumed."
        if spec.replicas == 0:
            return "It is scaled to 0 replicas."
        return f'Its controller reports: "{holding["ReplicaFailure"]}"' if "ReplicaFailure" in holding else ""


# By kind, and then by namespace and name. A kind is absent if we could not see its objects.
Controllers = dict[str, dict[tuple[str, str], AnyController]]


def list_controllers(credentials: Credentials, namespace: str, kind: str) -> Controllers:
    """The namespace's controllers of this kind, and of the kind that those make."""

    async def read() -> Controllers:
        found: Controllers = {}
        async with Api(credentials) as api:
            for each in filter(None, (kind, CONTROLLER_KINDS[kind].makes)):
                group, version, *_ = CONTROLLER_KINDS[each]
                pages = api.pages(f"/apis/{group}/{version}/namespaces/{namespace}/{each.lower()}s", AnyController)
                with ignoring(403, 404):
                    found[each] = {(namespace, item.metadata.name): item async for page in pages for item in page.items}
        return found

    return asyncio.run(read()) if kind in CONTROLLER_KINDS else {}
