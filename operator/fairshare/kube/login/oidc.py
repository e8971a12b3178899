"""The ID token of a kubeconfig's `oidc` provider, renewed and saved as kubectl does it.

The client library asks the issuer where to send the refresh token without checking its certificate. It also fails for a
client with no secret, and for an issuer that keeps the refresh token as it is.
"""

import base64
import http.client
import json
import ssl
import time
import urllib.error
import urllib.request
from pathlib import Path
from typing import Any
from urllib.parse import quote_plus, urlencode, urlsplit

from fairshare.errors import FairshareError
from fairshare.kube import timeouts
from fairshare.kube.login.kubeconfig import KubeconfigEntry, save_provider_config
from fairshare.kube.login.proxies import proxy_for


def id_token(user: KubeconfigEntry, margin: float) -> tuple[str, float]:
    """A token and its expiry. One that expires within `margin` seconds is renewed, if it can be."""
    config = user.fields["auth-provider"]["config"]
    token, refresh_token = config.get("id-token"), config.get("refresh-token")
    if token and _expiry(token) > time.time() + (margin if refresh_token else 0):
        return token, _expiry(token)
    if not refresh_token:
        raise FairshareError(f"user {user.name!r} has no valid id-token and no refresh-token; log in again")
    # Many issuers accept a refresh token only once, so check that the new one can be saved before using the old.
    try:
        Path(user.file).open("r+b").close()
    except OSError as error:
        raise FairshareError(f"cannot save a new id-token in {user.file} ({error.strerror}); log in again") from error
    try:
        answer = _refreshed(config)
    except (OSError, ValueError, LookupError, http.client.HTTPException) as error:
        raise FairshareError(f"cannot renew the id-token of user {user.name!r} ({error}); log in again") from error
    renewed = {"id-token": answer.get("id_token"), "refresh-token": answer.get("refresh_token")}
    save_provider_config(user, {key: value for key, value in renewed.items() if value})
    if not (token := renewed["id-token"]):
        raise FairshareError(f"{config['idp-issuer-url']} gave no id_token; log in again with the scope openid")
    return token, _expiry(token)


def _expiry(token: str) -> float:
    return float(json.loads(base64.urlsafe_b64decode(token.split(".")[1] + "==")).get("exp", 0))


def _refreshed(config: dict[str, str]) -> Any:
    authority = base64.b64decode(config.get("idp-certificate-authority-data") or "").decode()
    tls = ssl.create_default_context(cafile=config.get("idp-certificate-authority") or None, cadata=authority or None)
    tls.verify_flags &= ~ssl.VERIFY_X509_STRICT

    def ask(url: str, form: dict[str, str] | None = None, authorization: str = "") -> Any:
        proxies = {urlsplit(url).scheme: proxy} if (proxy := proxy_for(url)) else {}
        opener = urllib.request.build_opener(
            urllib.request.ProxyHandler(proxies), urllib.request.HTTPSHandler(context=tls)
        )
        request = urllib.request.Request(url, urlencode(form).encode() if form else None)
        if authorization:
            request.add_unredirected_header("Authorization", authorization)
        with opener.open(request, timeout=timeouts.REQUESTS.usual) as response:
            return json.load(response)

    endpoint = ask(config["idp-issuer-url"].rstrip("/") + "/.well-known/openid-configuration")["token_endpoint"]
    grant = {"grant_type": "refresh_token", "refresh_token": config["refresh-token"]}
    client, secret = config["client-id"], config.get("client-secret") or ""
    basic = base64.b64encode(f"{quote_plus(client)}:{quote_plus(secret)}".encode()).decode()
    try:
        return ask(endpoint, grant, f"Basic {basic}")
    except urllib.error.HTTPError:  # some issuers want the client's id and secret in the form, as OAuth allows
        return ask(endpoint, grant | {"client_id": client} | ({"client_secret": secret} if secret else {}))
