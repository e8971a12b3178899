"""A kubeconfig's exec plugin, run as kubectl runs it.

The client library hides a plugin's prompts unless standard output is a terminal, ignores `interactiveMode`, fails on a
null expiry, and carries on as an anonymous user when the plugin fails.
"""

import base64
import json
import os
import subprocess
from datetime import datetime
from pathlib import Path
from typing import Any

import msgspec

from fairshare.errors import FairshareError
from fairshare.kube.login.kubeconfig import KubeconfigEntry

_CLUSTER_FIELDS = ("server", "tls-server-name", "insecure-skip-tls-verify", "certificate-authority-data", "proxy-url")
_CLUSTER_EXTENSION = "client.authentication.k8s.io/exec"


class _Status(msgspec.Struct, rename="camel"):
    token: str | None = None
    client_certificate_data: str | None = None
    client_key_data: str | None = None
    expiration_timestamp: datetime | None = None


class _ExecCredential(msgspec.Struct, rename="camel"):
    api_version: str
    status: _Status


def run_plugin(user: KubeconfigEntry, cluster: KubeconfigEntry) -> tuple[dict[str, Any], float | None]:
    """Runs the plugin. Returns its credentials as the fields of a kubeconfig user, and when they expire."""
    plugin = user.fields["exec"]
    command, version, mode = plugin["command"], plugin["apiVersion"], plugin.get("interactiveMode")
    name = f"the login plugin {command}"
    interactive = mode != "Never" and os.isatty(0)
    if mode == "Always" and not interactive:
        raise FairshareError(f"{name} needs a terminal, and standard input is not one")
    spec = {"interactive": interactive} | ({"cluster": _about(cluster)} if plugin.get("provideClusterInfo") else {})
    environment = os.environ | {each["name"]: each["value"] for each in plugin.get("env") or ()}
    environment["KUBERNETES_EXEC_INFO"] = json.dumps({"apiVersion": version, "kind": "ExecCredential", "spec": spec})
    try:
        done = subprocess.run(
            [user.beside(command) if os.sep in command else command, *(plugin.get("args") or ())],
            stdin=None if interactive else subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            env=environment,
        )
    except OSError as error:
        hint = " ".join(str(plugin.get("installHint") or "install it").split())
        raise FairshareError(f"cannot run {name} ({error.strerror}); {hint}") from error
    if done.returncode:
        raise FairshareError(f"{name} failed with exit status {done.returncode}")
    try:
        answer = msgspec.json.decode(done.stdout, type=_ExecCredential)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise FairshareError(f"{name} printed no ExecCredential: {error}") from error
    if answer.api_version != version:
        raise FairshareError(f"{name} answered in {answer.api_version}, and the kubeconfig asks for {version}")

    status = answer.status
    pair = {"client-certificate-data": status.client_certificate_data, "client-key-data": status.client_key_data}
    fields = {key: _encoded(pem.encode()) for key, pem in pair.items() if pem}
    if len(fields) == 1 or not (fields or status.token):
        raise FairshareError(f"{name} must give a token, or a certificate with its key")
    expiry = status.expiration_timestamp
    expires = expiry.timestamp() if expiry and expiry.year > 1 else None  # Go writes an unset time as the year 1
    return fields | ({"token": status.token} if status.token else {}), expires


def _about(cluster: KubeconfigEntry) -> dict[str, Any]:
    about = {key: value for key, value in cluster.fields.items() if key in _CLUSTER_FIELDS}
    if path := cluster.fields.get("certificate-authority"):
        about["certificate-authority-data"] = _encoded(Path(cluster.beside(path)).read_bytes())
    extensions = {each["name"]: each["extension"] for each in cluster.fields.get("extensions", ())}
    return about | {"config": extensions.get(_CLUSTER_EXTENSION)}


def _encoded(data: bytes) -> str:
    return base64.b64encode(data).decode()
