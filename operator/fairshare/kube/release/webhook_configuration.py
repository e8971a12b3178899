"""Reads the MutatingWebhookConfiguration: what the API server trusts, and at which path it calls."""

import re

import msgspec

from fairshare.kube.api import Api, ApiError

SECRET_PATH = re.compile(r"/route/[a-z0-9]{24,}$")


class _Service(msgspec.Struct):
    path: str = ""


class _ClientConfig(msgspec.Struct, rename="camel"):
    ca_bundle: bytes = b""
    url: str = ""
    service: _Service = msgspec.field(default_factory=_Service)


class _Webhook(msgspec.Struct, rename="camel"):
    client_config: _ClientConfig


class _Configuration(msgspec.Struct):
    webhooks: list[_Webhook] = []


def configuration_name(installation: str) -> str:
    """Mutating webhooks run in order of name. `zzz-` puts ours last, so that it sees the others' changes to a pod."""
    return f"zzz-{installation}"


def configuration_path(installation: str) -> str:
    return f"/apis/admissionregistration.k8s.io/v1/mutatingwebhookconfigurations/{configuration_name(installation)}"


async def read_ca_bundle(api: Api, installation: str) -> bytes:
    """The caBundle of the operator's webhook, or empty if there is no webhook."""
    return (await _operators_webhook(api, installation)).ca_bundle


async def read_secret_path(api: Api, installation: str) -> str | None:
    config = await _operators_webhook(api, installation)
    found = SECRET_PATH.search(config.url or config.service.path)
    return found[0] if found else None


async def _operators_webhook(api: Api, installation: str) -> _ClientConfig:
    webhooks = await read_webhooks(api, installation)
    return webhooks[0].client_config if webhooks else _ClientConfig()


async def read_webhooks(api: Api, installation: str) -> list[_Webhook]:
    """The operator's webhook, and then the gatekeeper's if it has one. Empty if there is no configuration."""
    try:
        found = msgspec.json.decode(await api.request("GET", configuration_path(installation)), type=_Configuration)
    except ApiError as error:
        if error.status != 404:
            raise
        return []
    return found.webhooks
