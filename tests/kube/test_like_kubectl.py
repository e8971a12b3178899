"""From one kubeconfig, the real kubectl and our client send the same requests, and leave the same file."""

import asyncio
import json
import os
import pty
import subprocess
import sys
from contextlib import contextmanager

import pytest
import yaml

from fairshare.errors import FairshareError
from fairshare.kube.api import Api, Credentials
from tests.kube.test_credentials import write_kubeconfig
from tests.localcluster.binaries import binary
from tests.runtime.servers import EXPIRED, FRESH, serving

pytestmark = pytest.mark.slow

VERSION = "client.authentication.k8s.io/v1"
CERTIFICATE = {"client-certificate": "tls.crt", "client-key": "tls.key"}


@pytest.fixture
def server(tmp_path):
    with serving(tmp_path) as server:
        yield server


@pytest.fixture
def both(server, tmp_path):
    """Runs each client, and returns what they agree on: whether it worked, the requests, and the saved user."""

    async def get(path):
        async with Api(Credentials.load(path)) as api:
            await api.request("GET", "/api")

    def ours(path):
        try:
            asyncio.run(get(path))
        except FairshareError:
            return False
        return True

    def kubectl(path):
        command = [binary("kubectl"), f"--kubeconfig={path}", "get", "--raw", "/api"]
        return subprocess.run(command, stdout=subprocess.DEVNULL, timeout=60).returncode == 0

    def both(user, url=None, before=lambda: None, **cluster):
        outcomes = []
        for client in kubectl, ours:
            server.seen.clear()
            before()
            cluster["certificate-authority"] = "tls.crt"
            worked = client(write_kubeconfig(tmp_path / "config", url or server.url, user, cluster_fields=cluster))
            saved = yaml.safe_load((tmp_path / "config").read_text())["users"][0]["user"]
            outcomes.append((worked, list(server.seen), saved.get("auth-provider", {}).get("config")))
        assert outcomes[1] == outcomes[0]
        return outcomes[1]

    return both


def plugin(status, first="", **fields):
    """`status` is Python, which may use `spec`, the plugin's input."""
    code = (
        f"import json, os, sys; spec = json.loads(os.environ['KUBERNETES_EXEC_INFO'])['spec']; {first}\n"
        f"print(json.dumps(dict(apiVersion={VERSION!r}, kind='ExecCredential', status={status})))"
    )
    plain = {"apiVersion": VERSION, "command": sys.executable, "args": ["-c", code], "interactiveMode": "IfAvailable"}
    return {"exec": plain | fields}


PAIR = "clientCertificateData=open('tls.crt').read(), clientKeyData=open('tls.key').read()"
USERS = {
    "a token": ({"token": "inline"}, "Bearer inline", False),
    "a token and its file": ({"token": "inline", "tokenFile": "token"}, "Bearer filed", False),
    "a token and a missing file": ({"token": "inline", "tokenFile": "absent"}, "Bearer inline", False),
    "empty fields": ({"token": "", "tokenFile": "token", "exec": None, "client-key-data": ""}, "Bearer filed", False),
    "a password": ({"username": "a", "password": "b"}, "Basic YTpi", False),
    "a certificate": (CERTIFICATE, None, True),
    "a token and a plugin": ({"token": "inline"} | plugin("1 / 0"), "Bearer inline", False),
    "a certificate and a plugin": (CERTIFICATE | plugin("1 / 0"), None, True),
    "a null expiry": (plugin("dict(token='t', expirationTimestamp=None)"), "Bearer t", False),
    "an exact expiry": (
        plugin("dict(token='t', expirationTimestamp='2999-01-01T00:00:00.123456789+01:00')"),
        "Bearer t",
        False,
    ),
    "a plugin's certificate": (plugin(f"dict(token='', {PAIR})"), None, True),
    "a plugin's token and certificate": (plugin(f"dict(token='t', {PAIR})"), "Bearer t", True),
    "a plugin's variables": (
        plugin("dict(token=os.environ['A'])", env=[{"name": "A", "value": "b"}]),
        "Bearer b",
        False,
    ),
}


@pytest.mark.parametrize(("user", "header", "certificate"), USERS.values(), ids=USERS)
def test_logins(both, tmp_path, monkeypatch, user, header, certificate):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "token").write_text("filed\n")
    assert both(user) == (True, [("/api", header, certificate)], None)


@pytest.mark.parametrize(
    "user",
    [
        {"tokenFile": "absent"},
        {"auth-provider": {"name": "gcp", "config": {"access-token": "t"}}},
        plugin("dict()"),
        plugin("None"),
        plugin("1 / 0"),
        plugin("dict(clientKeyData='k')"),
        plugin("dict(token='t')", command="./absent"),
        plugin("dict(token='t')", interactiveMode="Always"),
        plugin("dict(token='t')", apiVersion=f"{VERSION}beta1"),
    ],
)
def test_a_login_that_fails_sends_nothing(both, user):
    with standard_input(os.open(os.devnull, os.O_RDONLY)):
        assert both(user)[:2] == (False, [])


def test_no_token_goes_over_plain_http(both):
    with serving() as plain:
        both({"token": "secret"}, plain.url)
    assert plain.seen == [("/api", None, False)] * 2


def test_a_proxy_in_the_kubeconfig(both, server):
    with serving() as proxy:
        assert both({"token": "t"}, **{"proxy-url": proxy.url.replace("//", "//a:b@")})[0]
    assert proxy.seen == [(server.url.removeprefix("https://"), "Basic YTpi")] * 2


def test_a_plugin_is_found_beside_the_kubeconfig_and_told_of_the_cluster(both, server, tmp_path):
    (tmp_path / "python").symlink_to(sys.executable)
    status = "dict(token=json.dumps([os.getcwd(), spec], sort_keys=True))"
    extensions = [{"name": "client.authentication.k8s.io/exec", "extension": {"audience": "a"}}]
    _, ((_, header, _),), _ = both(plugin(status, command="./python", provideClusterInfo=True), extensions=extensions)
    cluster = json.loads(header.removeprefix("Bearer "))[1]["cluster"]
    assert (cluster["server"], cluster["config"]) == (server.url, {"audience": "a"})


@contextmanager
def standard_input(descriptor):
    before = os.dup(0)
    os.dup2(descriptor, 0)
    try:
        yield
    finally:
        os.dup2(before, 0)
        os.close(before)
        os.close(descriptor)


@pytest.mark.parametrize(
    ("mode", "token"), [("Always", "True-1234"), ("IfAvailable", "True-1234"), ("Never", "False-")]
)
def test_a_plugin_prompts_although_the_output_is_piped(both, capfd, mode, token):
    status = "dict(token=f\"{spec['interactive']}-{sys.stdin.readline().strip()}\")"
    user = plugin(status, "print('Your code:', file=sys.stderr)", interactiveMode=mode)
    keyboard, terminal = pty.openpty()
    with standard_input(terminal), os.fdopen(keyboard, "wb", buffering=0) as keys:
        assert both(user, before=lambda: keys.write(b"1234\n"))[1] == [("/api", f"Bearer {token}", False)]
    assert capfd.readouterr().err.count("Your code:") == 2


def oidc(server, tmp_path, **changes):
    config = {
        "idp-issuer-url": f"{server.url}/issuer/",
        "idp-certificate-authority": str(tmp_path / "tls.crt"),
        "client-id": "a client",
        "client-secret": "s:",
        "id-token": EXPIRED,
        "refresh-token": "first",
    } | {key.replace("_", "-"): value for key, value in changes.items()}
    return {"auth-provider": {"name": "oidc", "config": {key: value for key, value in config.items() if value}}}


@pytest.mark.parametrize(
    ("changes", "kept"),
    [
        ({}, "second"),
        ({"id_token": None}, "second"),
        ({"client_secret": None}, "second"),
        ({"id_token": FRESH}, "first"),
    ],
)
def test_a_spent_refresh_token_is_replaced_in_the_file(both, server, tmp_path, changes, kept):
    worked, seen, saved = both(oidc(server, tmp_path, **changes))
    assert (worked, seen[-1][1], saved["id-token"], saved["refresh-token"]) == (True, f"Bearer {FRESH}", FRESH, kept)


def test_an_issuer_that_wants_the_client_in_the_form_and_keeps_the_refresh_token(both, server, tmp_path):
    server.grant = lambda form: (200, {"access_token": "a", "id_token": FRESH}) if "client_id" in form else (401, {})
    worked, _, saved = both(oidc(server, tmp_path))
    assert (worked, saved["id-token"], saved["refresh-token"]) == (True, FRESH, "first")


@pytest.mark.parametrize("changes", [{"idp_certificate_authority": None}, {"refresh_token": None}])
def test_nothing_is_sent_to_an_unknown_issuer_or_without_a_refresh_token(both, server, tmp_path, changes):
    assert both(oidc(server, tmp_path, **changes))[:2] == (False, [])


def test_no_refresh_token_is_spent_if_the_next_cannot_be_saved(server, tmp_path, monkeypatch):
    path, really_open = write_kubeconfig(tmp_path / "config", server.url, oidc(server, tmp_path)), type(tmp_path).open

    def read_only(file, mode="r", *rest, **named):  # no file's mode would stop root
        if mode != "rb":
            raise PermissionError(13, "Permission denied")
        return really_open(file, mode, *rest, **named)

    monkeypatch.setattr(type(tmp_path), "open", read_only)
    with pytest.raises(FairshareError, match="cannot save a new id-token"):
        Credentials.load(path)
    assert server.seen == []


@pytest.mark.parametrize("end", ["", "/"])
def test_a_server_with_a_path(server, tmp_path, end):
    url, fields = f"{server.url}/clusters/a{end}", {"certificate-authority": "tls.crt"}
    path = write_kubeconfig(tmp_path / "config", url, cluster_fields=fields)

    async def get():
        async with Api(Credentials.load(path)) as api:
            await api.request("GET", "/version")

    subprocess.run([binary("kubectl"), f"--kubeconfig={path}", "version"], capture_output=True, timeout=60)
    asyncio.run(get())
    assert [each[0].partition("?")[0] for each in server.seen] == ["/clusters/a/version"] * 2
