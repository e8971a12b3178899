"""Reading a Lease."""

from datetime import datetime

import msgspec

from fairshare.kube import timeouts
from fairshare.kube.api import Api, ignoring


class LeaseMetadata(msgspec.Struct, rename="camel"):
    resource_version: str = ""
    annotations: dict[str, str] = {}


class LeaseSpec(msgspec.Struct, rename="camel"):
    holder_identity: str = ""
    lease_duration_seconds: int = 15
    renew_time: datetime | None = None


class Lease(msgspec.Struct):
    metadata: LeaseMetadata = msgspec.field(default_factory=LeaseMetadata)
    spec: LeaseSpec = msgspec.field(default_factory=LeaseSpec)


decode_lease = msgspec.json.Decoder(Lease).decode


def lease_path(namespace: str, name: str = "") -> str:
    return f"/apis/coordination.k8s.io/v1/namespaces/{namespace}/leases/{name}".rstrip("/")


async def read_lease(api: Api, path: str) -> Lease:
    """Reads a Lease. One that does not exist is returned with no holder and no resourceVersion."""
    with ignoring(404):
        return decode_lease(await api.request("GET", path, timeout=timeouts.REQUESTS.lease))
    return Lease()
