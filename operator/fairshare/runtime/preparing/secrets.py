"""Gives an installation its certificates where the chart cannot: `helm template` does not see those that exist."""

import asyncio
import base64
import time

from fairshare import names
from fairshare.errors import FairshareError
from fairshare.runtime.hand_back.client import Client
from fairshare.runtime.preparing.authority import Authority
from fairshare.runtime.serving.certificates import webhook_path

_WEBHOOK_SECONDS = 300.0  # it is applied along with the Job that runs this, and maybe after it


async def ensure_secrets(client: Client, namespace: str, name: str) -> tuple[bytes, bool]:
    """The CA, and whether it is new. Secrets that belong together are kept."""
    folder = f"/api/v1/namespaces/{namespace}/secrets"
    server, scheduler = f"{folder}/{name}-tls", f"{folder}/{name}-scheduler-tls"
    ours, theirs = [(await client.get(path) or {}).get("data", {}).get("ca.crt") for path in (server, scheduler)]
    if ours and ours == theirs:
        return base64.b64decode(ours), False
    authority, host = Authority(f"{name}-ca"), f"{name}.{namespace}"
    issued = {
        server: authority.issue(name, [name, host, f"{host}.svc", f"{host}.svc.cluster.local"]),
        scheduler: authority.issue(f"{name}-scheduler"),
    }
    for path, files in issued.items():
        metadata = {"name": path.rpartition("/")[2], "labels": {names.MANAGED_BY_LABEL: names.MANAGED_BY}}
        secret = {"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "type": "kubernetes.io/tls"}
        await client.apply(path, secret | {"data": files})
    return authority.certificate, True


async def ensure_trust(client: Client, name: str, authority: bytes) -> None:
    """The run that brings a new CA keeps the last one too, for the replicas that have not loaded it yet."""
    path, patience = webhook_path(name), time.monotonic() + _WEBHOOK_SECONDS
    while time.monotonic() < patience:
        if configuration := await client.get(path):
            for webhook in configuration["webhooks"]:
                last = base64.b64decode(webhook["clientConfig"].get("caBundle", ""))
                webhook["clientConfig"]["caBundle"] = authority if authority in last else authority + last
            if await client.patch(path, configuration):  # unless it has changed meanwhile
                return
        await asyncio.sleep(0.5)
    raise FairshareError(f"there is no MutatingWebhookConfiguration {name}; apply it, and run this again")
