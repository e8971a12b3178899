"""Makes the certificates and the webhook's path where the chart cannot: `helm template` does not see the old ones."""

import asyncio
import base64
import secrets
import time

from fairshare import names
from fairshare.errors import FairshareError
from fairshare.kube.release.webhook_configuration import SECRET_PATH, configuration_name, configuration_path
from fairshare.kube.retrying_client import Client, Json
from fairshare.runtime.serving.tls.authority import Authority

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


async def read_authority(client: Client, namespace: str, name: str) -> bytes:
    """Of certificates that someone else makes. Empty while there are none."""
    secret = await client.get(f"/api/v1/namespaces/{namespace}/secrets/{name}-tls")
    return base64.b64decode((secret or {}).get("data", {}).get("ca.crt", ""))


async def complete_webhooks(client: Client, name: str, authority: bytes) -> None:
    """The run that brings a new CA keeps the last one too, for the replicas that have not loaded it yet."""
    path, patience = configuration_path(name), time.monotonic() + _WEBHOOK_SECONDS
    while time.monotonic() < patience:
        if configuration := await client.get(path):
            configs = [webhook["clientConfig"] for webhook in configuration["webhooks"]]
            for config in configs if authority else ():
                last = base64.b64decode(config.get("caBundle", ""))
                config["caBundle"] = authority if authority in last else authority + last
            _ensure_secret_path(configs[0])
            if await client.patch(path, configuration):  # unless it has changed meanwhile
                return
        await asyncio.sleep(0.5)
    missing = f"MutatingWebhookConfiguration {configuration_name(name)}"
    raise FairshareError(f"there is no {missing}; apply it, and run this again")


def _ensure_secret_path(config: Json) -> None:
    holder, key = (config, "url") if "url" in config else (config["service"], "path")
    if not SECRET_PATH.search(holder.get(key, "")):
        holder[key] = f"{config.get('url', '')}/route/{secrets.token_hex(16)}"
