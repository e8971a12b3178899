"""Gives waiting pods to the default scheduler. A pod's scheduler cannot be changed, so each must be replaced."""

import msgspec

from fairshare import names
from fairshare.cluster.objects.quantity import parse_amount
from fairshare.errors import FairshareError
from fairshare.install.hand_back.dependents import Dependents, Owned, not_made_from_templates
from fairshare.install.timeouts import TIMEOUTS, attempts
from fairshare.kube.api import ApiError
from fairshare.kube.retrying_client import Client, Json, path_of

SAVED_LABEL = f"{names.GROUP}/saved-pod"

_JOB_FINALIZER = "batch.kubernetes.io/job-tracking"
_ORPHAN_FINALIZER = "orphan"
# The controllers that simply replace a deleted pod. Others may treat it as failed, so we recreate their pods.
_REPLACING_OWNERS = {
    ("v1", "ReplicationController"): "/api/v1",
    ("apps/v1", "ReplicaSet"): "/apis/apps/v1",
    ("apps/v1", "StatefulSet"): "/apis/apps/v1",
    ("batch/v1", "Job"): "/apis/batch/v1",
}
_KEPT_METADATA = ("name", "generateName", "namespace", "labels", "annotations", "ownerReferences", "finalizers")
_REFUSED_ON_CREATE = ("priority", "preemptionPolicy", "overhead", "ephemeralContainers")


def replacing_owner(pod: Json) -> str | None:
    """The path of the controller that makes a new pod when this one is deleted."""
    for owner in pod["metadata"].get("ownerReferences", ()):
        if owner.get("controller") and (prefix := _REPLACING_OWNERS.get((owner["apiVersion"], owner["kind"]))):
            return f"{prefix}/namespaces/{pod['metadata']['namespace']}/{owner['kind'].lower()}s/{owner['name']}"
    return None


def for_default_scheduler(pod: Json) -> Json:
    metadata = {key: value for key, value in pod["metadata"].items() if key in _KEPT_METADATA}
    annotations = metadata.get("annotations", {})
    metadata["annotations"] = {key: value for key, value in annotations.items() if key != names.RETRY_ANNOTATION}
    spec = {key: value for key, value in pod["spec"].items() if key not in _REFUSED_ON_CREATE}
    spec["schedulerName"] = names.DEFAULT_SCHEDULER
    if others := [gate for gate in spec.pop("schedulingGates", ()) if gate["name"] != names.QUEUE_GATE]:
        spec["schedulingGates"] = others
    return {"apiVersion": "v1", "kind": "Pod", "metadata": metadata, "spec": spec}


class WaitingPods:
    """Methods that take a pod return False if it changed meanwhile, and raise if it cannot be handed back."""

    def __init__(self, client: Client, scheduler: str, own_namespace: str) -> None:
        self._client = client
        self._scheduler = scheduler
        self._dependents = Dependents(client)
        self._saved = f"/api/v1/namespaces/{own_namespace}/configmaps"

    async def waiting(self) -> list[Json]:
        selector = f"spec.schedulerName={self._scheduler},spec.nodeName=,status.phase=Pending"
        pods = await self._client.items("/api/v1/pods", fieldSelector=selector)
        self._dependents.forget()
        return [pod for pod in pods if "deletionTimestamp" not in pod["metadata"]]

    async def saved(self) -> list[Json]:
        """The pods that an interrupted run saved in ConfigMaps, and did not finish recreating."""
        maps = await self._client.items(self._saved, labelSelector=SAVED_LABEL)
        return [msgspec.json.decode(saved["data"]["pod.json"], type=Json) for saved in maps]

    async def hand_back(self, pod: Json) -> bool:
        owner = replacing_owner(pod)
        return await (self._delete(pod, owner) if owner else self._recreate(pod))

    async def _delete(self, pod: Json, owner_path: str) -> bool:
        owner = await self._client.get(owner_path)
        if owner and owner["spec"]["template"]["spec"].get("schedulerName") == self._scheduler:
            name = owner["metadata"]["name"]
            raise FairshareError(f"{owner['kind']} {name} names the scheduler in its template; remove that")
        path, metadata = path_of("/api/v1", "pods", pod), pod["metadata"]
        # The replacement pod does not exist yet, so the objects that this pod owns pass to its controller.
        controller = next(each for each in metadata["ownerReferences"] if each.get("controller"))
        owned = not_made_from_templates(await self._dependents.of(pod), pod)
        await self._dependents.give(owned, controller | {"controller": False, "blockOwnerDeletion": False})
        if _JOB_FINALIZER not in metadata.get("finalizers", ()):
            return await self._client.delete(path, resourceVersion=metadata["resourceVersion"])
        # With the finalizer, the Job would count the pod against its backoffLimit.
        others = [name for name in metadata["finalizers"] if name != _JOB_FINALIZER]
        patch = {"metadata": {"resourceVersion": metadata["resourceVersion"], "finalizers": others}}
        return await self._client.patch(path, patch) and await self._client.delete(path, uid=metadata["uid"])

    async def _recreate(self, pod: Json) -> bool:
        metadata = pod["metadata"]
        try:
            await self._create(pod, dry_run=True)
        except ApiError as error:
            if "is being terminated" in str(error):
                return await self._client.delete(path_of("/api/v1", "pods", pod), uid=metadata["uid"])
            if not ("exceeded quota" in str(error) and await self._is_within_quotas(metadata["namespace"])):
                raise FairshareError(f"a copy would be refused, so it is left as it is: {error}") from error
        saved = {"name": _saved_name(pod), "labels": {SAVED_LABEL: "true"}}
        files = {"pod.json": pod, "owned.json": await self._dependents.of(pod)}
        data = {name: msgspec.json.encode(content).decode() for name, content in files.items()}
        await self._client.create(self._saved, {"metadata": saved, "data": data})
        # Orphan the pod's dependents: it may own kinds that we do not list, which then survive without an owner.
        path = path_of("/api/v1", "pods", pod)
        await self._client.delete(path, orphan=True, resourceVersion=metadata["resourceVersion"])
        return await self.restore(pod)

    async def restore(self, pod: Json) -> bool:
        """Creates the copy of a saved pod once the original is gone, and only then deletes the saved ConfigMap."""
        path, replaced = path_of("/api/v1", "pods", pod), await self._create_once_gone(pod)
        saved_path = f"{self._saved}/{_saved_name(pod)}"
        if replaced and (copy := await self._client.get(path)) and (saved := await self._client.get(saved_path)):
            owned = msgspec.json.decode(saved["data"].get("owned.json", "{}"), type=Owned)
            await self._dependents.give(owned, {"uid": copy["metadata"]["uid"]})
        await self._client.delete(saved_path)
        return replaced

    async def _create_once_gone(self, pod: Json) -> bool:
        """Returns whether the pod has a copy now. It has none if it was never deleted, or if its namespace was."""
        path, uid = path_of("/api/v1", "pods", pod), pod["metadata"]["uid"]
        async for _ in attempts(TIMEOUTS.pod_recreated):
            found = await self._client.get(path)
            if found and found["metadata"]["uid"] != uid:
                return True
            if found and "deletionTimestamp" not in found["metadata"]:
                return False
            try:
                # Clear the original's finalizers, which the copy inherits. But first let the garbage collector orphan
                # the dependents and remove its own finalizer.
                if found and _ORPHAN_FINALIZER not in found["metadata"].get("finalizers", ()):
                    await self._client.patch(path, {"metadata": {"uid": uid, "finalizers": None}})
                if await self._create(pod):
                    return True
                cause = "the original is not gone yet"
            except ApiError as error:
                if error.status == 404 or "is being terminated" in str(error):
                    return False
                cause = str(error)
        raise FairshareError(f"it is saved in ConfigMap {_saved_name(pod)} for the next run: {cause}")

    async def _create(self, pod: Json, *, dry_run: bool = False) -> bool:
        """Creates the copy, and returns False if the name is taken.

        The API server checks the name only after admission, so a dry run tests the copy while the original exists.
        """
        path = f"/api/v1/namespaces/{pod['metadata']['namespace']}/pods"
        return await self._client.create(path, for_default_scheduler(pod), {"dryRun": "All"} if dry_run else None)

    async def _is_within_quotas(self, namespace: str) -> bool:
        """Whether no quota of the namespace is exceeded, so that the copy will fit once the original is deleted."""
        quotas = await self._client.items(f"/api/v1/namespaces/{namespace}/resourcequotas")
        return all(
            parse_amount("cpu", quota["status"].get("used", {}).get(key, 0)) <= parse_amount("cpu", hard)
            for quota in quotas
            for key, hard in quota.get("status", {}).get("hard", {}).items()
        )


def _saved_name(pod: Json) -> str:
    return f"saved-pod-{pod['metadata']['uid']}"
