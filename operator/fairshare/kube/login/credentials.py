"""The login for the API server: a kubeconfig as kubectl resolves it, else the pod's service account."""

# The client library's loaders have no annotations.
# mypy: allow-untyped-calls

import math
import os
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import yaml
from kubernetes.client import Configuration
from kubernetes.config import ConfigException, incluster_config, kube_config

from fairshare.errors import FairshareError, InputError
from fairshare.kube import timeouts
from fairshare.kube.login.exec_plugin import run_plugin
from fairshare.kube.login.kubeconfig import Kubeconfig, KubeconfigEntry, existing
from fairshare.kube.login.oidc import id_token
from fairshare.kube.login.proxies import proxy_for

_PATH_FIELDS = ("certificate-authority", "client-certificate", "client-key", "tokenFile")


@dataclass(frozen=True)
class Login:
    """Credentials as they stood at one moment."""

    server: str
    namespace: str
    headers: dict[str, str] = field(repr=False)
    ca_path: str | None = None
    certificate_path: str | None = None
    private_key_path: str | None = None
    insecure: bool = False
    server_hostname: str | None = None
    proxy: str | None = field(default=None, repr=False)
    renew_at: float = math.inf  # seconds since the epoch


class Credentials:
    """A login that can be renewed. `login` holds the paths, for clients that build their own TLS context."""

    def __init__(self, log_in: Callable[[], Login]) -> None:
        self._log_in = log_in
        self.login = log_in()
        self.ssl_context = _ssl_context(self.login)
        self._tls_settings = _tls_settings(self.login)

    @classmethod
    def load(cls, kubeconfig: str | None = None, context: str | None = None) -> "Credentials":
        """Finds the login as kubectl does, or else uses the pod's service account. Blocks while an exec plugin runs."""
        if kubeconfig and not existing(kubeconfig):
            raise InputError(f"the kubeconfig {kubeconfig} does not exist")
        paths = kubeconfig or os.environ.get("KUBECONFIG") or "~/.kube/config"
        if existing(paths):
            # Fix the context now, so that a later `kubectl config use-context` cannot switch us to another cluster.
            return cls(partial(_from_kubeconfig, paths, context or _current_context(paths)))
        if os.environ.get("KUBERNETES_SERVICE_HOST") and not context:
            return cls(_from_service_account)
        raise FairshareError(f"found no kubeconfig at {paths}; pass --kubeconfig or set KUBECONFIG")

    @property
    def server(self) -> str:
        return self.login.server

    @property
    def namespace(self) -> str:
        return self.login.namespace

    @property
    def headers(self) -> dict[str, str]:
        return self.login.headers

    @property
    def stale(self) -> bool:
        return time.time() >= self.login.renew_at

    def refresh(self) -> None:
        """Read the files or run the exec plugin again. This blocks, so call it in a thread."""
        login = self._log_in()
        # Connections are pooled by TLS context, so an unchanged one is kept.
        if (settings := _tls_settings(login)) != self._tls_settings:
            self.ssl_context, self._tls_settings = _ssl_context(login), settings
        self.login = login


def _current_context(paths: str) -> str:
    with _reading(paths):
        if current := Kubeconfig(paths).current_context:
            return current
    raise InputError(f"the kubeconfig {paths} has no current context; pass --context")


def _from_kubeconfig(paths: str, context: str) -> Login:
    with _reading(paths):
        config = Kubeconfig(paths)
        chosen = config.entry("context", context).fields
        cluster = config.entry("cluster", str(chosen.get("cluster", "")))
        server = str(cluster.fields.get("server", "")).partition("?")[0].rstrip("/")
        if not _is_web_address(server):
            raise InputError(
                f"the kubeconfig {paths} gives context {context!r} no server of the form https://HOST:PORT"
            )
        proxy = cluster.fields.get("proxy-url") or proxy_for(server)
        if proxy and not _is_web_address(proxy):
            raise InputError(f"the proxy for {server} is not of the form http://HOST:PORT; SOCKS is not supported")
        secure = urlsplit(server).scheme == "https"  # like kubectl, send no credentials over plain HTTP
        user = config.entry("user", str(chosen.get("user", "")), required=secure and "user" in chosen)
        if user.fields.keys() & {"as", "as-groups"}:
            # Ignoring the impersonation would act with the user's own rights, which they chose not to use.
            raise InputError(
                f"context {context!r} impersonates a user, which fairshare cannot do; pass another --context"
            )
        fields, renew_at = _presented(user, cluster) if secure else ({}, math.inf)
        resolved = {
            "contexts": [{"name": context, "context": {"cluster": context, "user": context}}],
            "clusters": [{"name": context, "cluster": _with_full_paths(cluster, cluster.fields)}],
            "users": [{"name": context, "user": _with_full_paths(user, fields)}],
        }
        loader, settings = kube_config.KubeConfigLoader(resolved, active_context=context), Configuration()
        loader.load_and_set(settings)
    return Login(
        server=server,
        namespace=str(chosen.get("namespace", "default")),
        headers=_authorization(loader),
        ca_path=settings.ssl_ca_cert,
        certificate_path=settings.cert_file,
        private_key_path=settings.key_file,
        insecure=not settings.verify_ssl,
        server_hostname=cluster.fields.get("tls-server-name"),
        proxy=proxy,
        renew_at=renew_at,
    )


def _presented(user: KubeconfigEntry, cluster: KubeconfigEntry) -> tuple[dict[str, Any], float]:
    """The user's fields that kubectl would log in with, and when to renew them."""
    fields = {key: value for key, value in user.fields.items() if key not in ("exec", "auth-provider")}
    if {"token", "tokenFile"} <= fields.keys():
        with suppress(OSError):  # fall back on `token` while the file is missing or empty
            fields["token"] = Path(user.beside(fields["tokenFile"])).read_text().strip() or fields["token"]
    has_header = fields.keys() & {"token", "tokenFile", "username"}
    has_certificate = fields.keys() & {"client-certificate", "client-certificate-data"}
    if "auth-provider" in user.fields and not has_header:
        if (provider := user.fields["auth-provider"]["name"]) != "oidc":
            raise InputError(f"user {user.name!r} has the auth-provider {provider}; replace it with an exec plugin")
        token, expiry = id_token(user, timeouts.LOGIN.expiry_margin)
        return fields | {"token": token}, _shortly_before(expiry)
    if "exec" in user.fields and not (has_header or has_certificate):
        fields, expires = run_plugin(user, cluster)
        return fields, math.inf if expires is None else _shortly_before(expires)
    return fields, time.time() + timeouts.LOGIN.reread


def _shortly_before(expiry: float) -> float:
    return max(expiry - timeouts.LOGIN.expiry_margin, time.time() + 1)


def _with_full_paths(entry: KubeconfigEntry, fields: dict[str, Any]) -> dict[str, Any]:
    return {key: entry.beside(value) if key in _PATH_FIELDS else value for key, value in fields.items()}


def _from_service_account() -> Login:
    token_path = Path(incluster_config.SERVICE_TOKEN_FILENAME)
    loader = incluster_config.InClusterConfigLoader(str(token_path), incluster_config.SERVICE_CERT_FILENAME)
    try:
        loader.load_and_set(Configuration())
        namespace = token_path.with_name("namespace").read_text().strip()
    except (ConfigException, OSError) as error:
        raise FairshareError(
            f"cannot use the pod's service account ({error}); mount its token or pass --kubeconfig"
        ) from error
    renew_at = time.time() + timeouts.LOGIN.reread
    return Login(loader.host, namespace, _authorization(loader), loader.ssl_ca_cert, renew_at=renew_at)


def _authorization(loader: Any) -> dict[str, str]:
    scheme, _, secret = getattr(loader, "token", "").strip().partition(" ")
    if not secret.isprintable():
        raise InputError("the login's token has a line break in it; put it on one line")
    return {"Authorization": f"{scheme.capitalize()} {secret}"} if secret else {}


def _is_web_address(text: str) -> bool:
    try:
        url = urlsplit(str(text))
        return url.scheme in ("http", "https") and bool(url.hostname) and url.port != 0
    except ValueError:
        return False


def _tls_settings(login: Login) -> tuple[bool, list[bytes]]:
    paths = login.ca_path, login.certificate_path, login.private_key_path
    return login.insecure, [Path(path).read_bytes() for path in paths if path]


def _ssl_context(login: Login) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=login.ca_path)
        if login.certificate_path:
            context.load_cert_chain(login.certificate_path, login.private_key_path)
    except OSError as error:
        raise InputError(f"the certificates for {login.server} are unreadable ({error}); fetch them again") from error
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT  # kubectl accepts the older cluster CAs that this refuses
    if login.insecure:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    return context


@contextmanager
def _reading(paths: str) -> Iterator[None]:
    """Turns errors from reading a kubeconfig into InputErrors.

    The client library does not check the file's structure, so a malformed one can raise nearly anything.
    """
    try:
        yield
    except FairshareError:
        raise
    except yaml.YAMLError as error:  # its message quotes the file, which holds secrets
        raise InputError(f"the kubeconfig {paths} is not valid YAML") from error
    except (ConfigException, OSError) as error:
        raise InputError(f"cannot use the kubeconfig {paths}: {_one_line(str(error))}") from error
    except (AttributeError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{paths} is not a valid kubeconfig; check it with `kubectl config view`") from error


def _one_line(text: str) -> str:
    return " ".join(text.split())[:300]
