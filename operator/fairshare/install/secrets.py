"""Creates the certificates and the webhook's secret path from a Job.

The chart cannot do so under `helm template`, which does not see the existing ones and so would replace them.
"""

import asyncio
import base64
import secrets
import time

from fairshare import names
from fairshare.errors import FairshareError
from fairshare.kube.release.webhook_configuration import SECRET_PATH, configuration_name, configuration_path
from fairshare.kube.retrying_client import Client, Json
from fairshare.runtime.serving.tls.authority import Authority

_WEBHOOK_SECONDS = 300.0  # the webhook configuration is applied along with this Job, and may appear later


async def ensure_secrets(client: Client, namespace: str, name: str) -> tuple[bytes, bool]:
    """Issues both TLS Secrets, unless they exist and share a CA. Returns the CA, and whether it is new."""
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
    """The CA of certificates that someone else issues. Empty while there are none."""
    secret = await client.get(f"/api/v1/namespaces/{namespace}/secrets/{name}-tls")
    return base64.b64decode((secret or {}).get("data", {}).get("ca.crt", ""))


async def complete_webhooks(client: Client, name: str, authority: bytes) -> None:
    """Sets the webhooks' caBundle and secret path.

    A new CA is added to the old bundle, for replicas that have not yet loaded the new certificate. The next run drops
    the old one.
    """
    path, patience = configuration_path(name), time.monotonic() + _WEBHOOK_SECONDS
    while time.monotonic() < patience:
        if configuration := await client.get(path):
            configs = [webhook["clientConfig"] for webhook in configuration["webhooks"]]
            for config in configs if authority else ():
                last = base64.b64decode(config.get("caBundle", ""))
                config["caBundle"] = authority if authority in last else authority + last
            _ensure_secret_path(configs[0])
            if await client.patch(path, configuration):  # False if it has changed meanwhile
                return
        await asyncio.sleep(0.5)
    missing = f"MutatingWebhookConfiguration {configuration_name(name)}"
    raise FairshareError(f"there is no {missing}; apply it, and run this again")


def _ensure_secret_path(config: Json) -> None:
    holder, key = (config, "url") if "url" in config else (config["service"], "path")
    if not SECRET_PATH.search(holder.get(key, "")):
        holder[key] = f"{config.get('url', '')}/route/{secrets.token_hex(16)}"
