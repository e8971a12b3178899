"""Fetches the operator's page through the API server's proxy. The operator never sees the caller's own login."""

from collections.abc import Mapping

import msgspec

from fairshare import names
from fairshare.kube.api import Api, ApiError

_TOKEN_SECONDS = 600  # the shortest lifetime that a TokenRequest may ask for
_TRIES_FOR_LEADER = 8


class _TokenStatus(msgspec.Struct):
    token: str


class _TokenRequest(msgspec.Struct):
    status: _TokenStatus


async def fetch_page(api: Api, namespace: str, name: str, query: Mapping[str, str]) -> bytes:
    """Fetches the page from the leader if possible, since only it knows the current order and recent evictions."""
    folder = f"/api/v1/namespaces/{namespace}"
    wanted = {"spec": {"audiences": [names.PAGE_AUDIENCE], "expirationSeconds": _TOKEN_SECONDS}}
    issued = await api.request("POST", f"{folder}/serviceaccounts/{name}-page/token", body=wanted)
    headers = {names.PAGE_TOKEN_HEADER: msgspec.json.decode(issued, type=_TokenRequest).status.token}
    path = f"{folder}/services/https:{name}:metrics/proxy/"
    for _ in range(_TRIES_FOR_LEADER):  # the API server picks a replica at random
        try:
            return await api.request("GET", path, params=query, headers=headers | {names.LEADER_ONLY_HEADER: "1"})
        except ApiError as error:
            if error.status != 421:
                raise
    return await api.request("GET", path, params=query, headers=headers)
