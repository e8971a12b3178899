"""Creates the certificates and the webhook's secret path from a Job.

The chart cannot do so under `helm template`, which does not see the existing ones and so would replace them.
"""

import base64
import secrets

from fairshare import names
from fairshare.errors import FairshareError
from fairshare.install.timeouts import TIMEOUTS, attempts
from fairshare.kube.release.webhook_configuration import SECRET_PATH, configuration_name, configuration_path
from fairshare.kube.retrying_client import Client, Json
from fairshare.runtime.serving.tls.authority import Authority


async def read_authority(client: Client, namespace: str, owner: str) -> bytes:
    """The CA in the Secret `OWNER-tls`. Empty if there is no such Secret."""
    secret = await client.get(f"/api/v1/namespaces/{namespace}/secrets/{owner}-tls")
    return base64.b64decode((secret or {}).get("data", {}).get("ca.crt", ""))


async def issue_if_missing(client: Client, namespace: str, name: str) -> bool:
    """Issues both TLS Secrets, unless they exist and share a CA, whoever made them. Returns whether it did."""
    scheduler, host = f"{name}-scheduler", f"{name}.{namespace}"
    existing = await read_authority(client, namespace, name)
    if existing and existing == await read_authority(client, namespace, scheduler):
        return False
    authority = Authority(f"{name}-ca")
    for owner, hosts in ((name, [name, host, f"{host}.svc", f"{host}.svc.cluster.local"]), (scheduler, [])):
        metadata = {"name": f"{owner}-tls", "labels": {names.MANAGED_BY_LABEL: names.MANAGED_BY}}
        secret = {"apiVersion": "v1", "kind": "Secret", "metadata": metadata, "type": "kubernetes.io/tls"}
        path = f"/api/v1/namespaces/{namespace}/secrets/{owner}-tls"
        await client.apply(path, secret | {"data": authority.issue(owner, hosts)})
    return True


async def complete_webhooks(client: Client, name: str, authority: bytes) -> None:
    """Sets the webhooks' caBundle and secret path.

    A new CA is added to the old bundle, for replicas that have not yet loaded the new certificate. The next run drops
    the old one.
    """
    path = configuration_path(name)
    async for _ in attempts(TIMEOUTS.webhook_applied, pause=0.5):
        if configuration := await client.get(path):
            configs = [webhook["clientConfig"] for webhook in configuration["webhooks"]]
            for config in configs if authority else ():
                last = base64.b64decode(config.get("caBundle", ""))
                config["caBundle"] = authority if authority in last else authority + last
            _ensure_secret_path(configs[0])
            if await client.patch(path, configuration):  # False if it has changed meanwhile
                return
    missing = f"MutatingWebhookConfiguration {configuration_name(name)}"
    raise FairshareError(f"there is no {missing}; apply it, and run this again")


def _ensure_secret_path(config: Json) -> None:
    holder, key = (config, "url") if "url" in config else (config["service"], "path")
    if not SECRET_PATH.search(holder.get(key, "")):
        holder[key] = f"{config.get('url', '')}/route/{secrets.token_hex(16)}"
