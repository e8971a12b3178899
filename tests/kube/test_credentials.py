import json
import os
import ssl
import sys

import certifi
import pytest
from kubernetes.config import incluster_config

from fairshare.errors import FairshareError, InputError
from fairshare.kube.login import credentials as module
from fairshare.kube.login.credentials import Credentials


def write_kubeconfig(path, server="https://127.0.0.1:1", user=None, name="test", cluster_fields=None, **context):
    config = {
        "current-context": name,
        "contexts": [{"name": name, "context": {"cluster": name, "user": name, **context}}],
        "clusters": [{"name": name, "cluster": {"server": server, **(cluster_fields or {})}}],
        "users": [{"name": name, "user": user or {"token": "secret"}}],
    }
    path.write_text(json.dumps(config))
    return str(path)


def plugin(code):
    return {"exec": {"apiVersion": "client.authentication.k8s.io/v1", "command": sys.executable, "args": ["-c", code]}}


def test_the_first_file_names_the_context_and_it_then_stays(tmp_path, monkeypatch):
    first = write_kubeconfig(tmp_path / "1", name="one", namespace="team")
    second = write_kubeconfig(tmp_path / "2", "https://127.0.0.1:2", name="two")
    monkeypatch.setenv("KUBECONFIG", os.pathsep.join([str(tmp_path / "absent"), first, second]))
    credentials, other = Credentials.load(None, None), Credentials.load(None, "two")
    assert (credentials.namespace, credentials.headers) == ("team", {"Authorization": "Bearer secret"})
    assert (other.server, other.namespace) == ("https://127.0.0.1:2", "default")
    assert credentials.ssl_context.verify_mode == ssl.CERT_REQUIRED
    assert "secret" not in repr(credentials.login)

    (tmp_path / "1").write_text((tmp_path / "1").read_text().replace('-context": "one"', '-context": "two"'))
    credentials.refresh()
    assert credentials.server == "https://127.0.0.1:1"


@pytest.mark.parametrize(
    ("expiry", "stale"),
    [("2001-01-01T00:00:00Z", True), ("2999-01-01T00:00:00Z", False), (None, False), ("0001-01-01T00:00:00Z", False)],
)
def test_a_plugins_token_lasts_until_it_expires(tmp_path, monkeypatch, expiry, stale):
    status = {"token": "fresh", "expirationTimestamp": expiry}
    answer = json.dumps({"apiVersion": "client.authentication.k8s.io/v1", "kind": "ExecCredential", "status": status})
    credentials = Credentials.load(write_kubeconfig(tmp_path / "config", user=plugin(f"print({answer!r})")), None)
    later = module.time.time() + 600
    monkeypatch.setattr(module.time, "time", lambda: later)
    assert (credentials.headers, credentials.stale) == ({"Authorization": "Bearer fresh"}, stale)


def test_a_failed_plugin_is_an_error_and_not_an_anonymous_login(tmp_path, capfd):
    with pytest.raises(FairshareError, match=r"login plugin.*exit status 1"):
        Credentials.load(write_kubeconfig(tmp_path / "config", user=plugin("exit('session expired')")), None)
    assert capfd.readouterr().err == "session expired\n"


def test_the_service_account_is_the_last_resort(tmp_path, monkeypatch):
    monkeypatch.setenv("KUBECONFIG", str(tmp_path / "absent"))
    monkeypatch.delenv("KUBERNETES_SERVICE_HOST", raising=False)
    with pytest.raises(FairshareError, match="found no kubeconfig"):
        Credentials.load(None, None)

    (tmp_path / "token").write_text("one\n")
    (tmp_path / "namespace").write_text("ours")
    monkeypatch.setattr(incluster_config, "SERVICE_TOKEN_FILENAME", str(tmp_path / "token"))
    monkeypatch.setattr(incluster_config, "SERVICE_CERT_FILENAME", certifi.where())
    monkeypatch.setenv("KUBERNETES_SERVICE_HOST", "127.0.0.1")
    monkeypatch.setenv("KUBERNETES_SERVICE_PORT", "1")
    credentials = Credentials.load(None, None)
    assert (credentials.server, credentials.namespace) == ("https://127.0.0.1:1", "ours")
    context = credentials.ssl_context
    (tmp_path / "token").write_text("two\n")
    credentials.refresh()
    assert credentials.headers == {"Authorization": "Bearer two"}
    assert credentials.ssl_context is context


@pytest.mark.parametrize("content", ["", "text", "a: [secret", "kind: Pod", "current-context: x\ncontexts: [1]"])
def test_a_wrong_file_gets_one_line(tmp_path, content):
    (tmp_path / "config").write_text(content)
    with pytest.raises(InputError, match="kubeconfig") as refusal:
        Credentials.load(str(tmp_path / "config"), None)
    assert "\n" not in str(refusal.value)
    assert "[secret" not in str(refusal.value)


def test_other_refusals(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        Credentials.load(str(tmp_path / "absent"), None)
    with pytest.raises(InputError, match="no context 'typo'; it has: test"):
        Credentials.load(write_kubeconfig(tmp_path / "config"), "typo")
    with pytest.raises(InputError, match="impersonates"):
        Credentials.load(write_kubeconfig(tmp_path / "config", user={"token": "t", "as": "viewer"}), None)
    for odd in ("x" * 300, "~nobody-at-all/config"):
        with pytest.raises(InputError, match="does not exist"):
            Credentials.load(odd, None)
    for server in ("127.0.0.1:1", "https://127.0.0.1:port", "https://"):
        with pytest.raises(InputError, match="https://HOST:PORT"):
            Credentials.load(write_kubeconfig(tmp_path / "config", server), None)
    with pytest.raises(InputError, match="line break"):
        Credentials.load(write_kubeconfig(tmp_path / "config", user={"token": "a\nb"}), None)


def test_files_that_kubectl_reads_are_read(tmp_path, monkeypatch):
    (tmp_path / "empty").touch()
    (tmp_path / "token").write_text("beside")
    config = tmp_path / "config"
    write_kubeconfig(config, user={"tokenFile": "token"})
    config.write_text(config.read_text(), "utf-16")
    monkeypatch.setenv("KUBECONFIG", os.pathsep.join([str(tmp_path / "empty"), str(config)]))
    assert Credentials.load().headers == {"Authorization": "Bearer beside"}


def test_an_error_quotes_no_secret(tmp_path):
    config = tmp_path / "config"
    write_kubeconfig(config)
    config.write_text(config.read_text().replace('"user": {', '"usr": {'))
    with pytest.raises(InputError, match="users/test") as refusal:
        Credentials.load(str(config))
    assert "'secret'" not in str(refusal.value)
