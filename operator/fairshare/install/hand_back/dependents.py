"""The objects that a pod owns. The garbage collector would delete them along with a pod that is handed back."""

import asyncio
from collections import defaultdict

from fairshare.errors import FairshareError
from fairshare.kube.retrying_client import Client, Json, path_of

Owned = dict[str, Json]  # an object's API path -> its ownerReference to the pod

_KINDS = (
    *(("/api/v1", plural) for plural in ("configmaps", "secrets", "services", "persistentvolumeclaims", "pods")),
    ("/apis/resource.k8s.io/v1", "resourceclaims"),
)
_TRIES = 5


class Dependents:
    """Finds and transfers the objects that pods own. Each namespace's lists are cached until `forget` is called."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._lists: dict[str, asyncio.Future[dict[str, Owned]]] = {}

    def forget(self) -> None:
        self._lists.clear()

    async def of(self, pod: Json) -> Owned:
        namespace = pod["metadata"]["namespace"]
        if namespace not in self._lists:
            self._lists[namespace] = asyncio.ensure_future(self._by_owner(namespace))
        return (await self._lists[namespace]).get(pod["metadata"]["uid"], {})

    async def give(self, owned: Owned, new_owner: Json) -> None:
        """Points each object's ownerReference at `new_owner`, even if the garbage collector has removed it already."""
        for path, old in owned.items():
            for _ in range(_TRIES):
                if (obj := await self._client.get(path)) is None:
                    break
                owners = obj["metadata"].get("ownerReferences", ())
                owners = [
                    *(each for each in owners if each["uid"] not in (old["uid"], new_owner["uid"])),
                    old | new_owner,
                ]
                metadata = {"resourceVersion": obj["metadata"]["resourceVersion"], "ownerReferences": owners}
                if await self._client.patch(path, {"metadata": metadata}):
                    break
            else:
                raise FairshareError(f"it owns {path}, which keeps changing")

    async def _by_owner(self, namespace: str) -> dict[str, Owned]:
        found: dict[str, Owned] = defaultdict(dict)
        for prefix, plural in _KINDS:
            for obj in await self._client.items(f"{prefix}/namespaces/{namespace}/{plural}"):
                for owner in obj["metadata"].get("ownerReferences", ()):
                    if owner["kind"] == "Pod":
                        found[owner["uid"]][path_of(prefix, plural, obj)] = owner
        return found


def not_made_from_templates(owned: Owned, pod: Json) -> Owned:
    """`owned` without the claims that Kubernetes generated for the pod, since it generates new ones for a new pod."""
    name, status = pod["metadata"]["name"], pod.get("status", {})
    volumes = (each["name"] for each in pod["spec"].get("volumes", ()) if "ephemeral" in each)
    claims = (*status.get("resourceClaimStatuses", ()), status.get("extendedResourceClaimStatus", {}))
    made = (
        *(f"/persistentvolumeclaims/{name}-{volume}" for volume in volumes),
        *(f"/resourceclaims/{each.get('resourceClaimName')}" for each in claims),
    )
    return {path: reference for path, reference in owned.items() if not path.endswith(made)}
