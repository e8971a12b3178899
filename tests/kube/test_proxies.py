"""The rules are those of golang.org/x/net/http/httpproxy. Nothing here opens a connection."""

import pytest

from fairshare.kube.login.credentials import Credentials
from fairshare.kube.login.proxies import proxy_for
from tests.kube.test_credentials import write_kubeconfig

PROXY = "http://127.0.0.1:1"


@pytest.fixture(autouse=True)
def environment(monkeypatch):
    for name in ("no_proxy", "NO_PROXY", "https_proxy", "http_proxy", "HTTP_PROXY"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HTTPS_PROXY", PROXY)


@pytest.mark.parametrize(
    ("rules", "direct", "proxied"),
    [
        ("", ["localhost", "127.0.0.2", "[::1]"], ["192.0.2.1", "a.test", "127.test"]),
        ("a.test, 192.0.2.9/25", ["192.0.2.1:6443"], ["192.0.2.200", "b.test"]),
        ("2001:db8::/64", ["[2001:db8::1]"], ["[2001:db8:1::1]", "192.0.2.1"]),
        ("2001:db8::1,[2001:db8::2]:6443", ["[2001:db8:0::1]", "[2001:db8::2]:6443"], ["[2001:db8::2]"]),
        ("192.0.2.1:443,2.2", ["192.0.2.1"], ["192.0.2.1:6443", "192.0.2.2"]),
        ("A.test", ["a.test", "x.A.test:6443"], ["xa.test"]),
        (".a.test,*.b.test", ["x.a.test", "x.b.test"], ["a.test", "b.test"]),
        ("a.test:6443,:443,", ["a.test:6443"], ["a.test"]),
        ("a.test,*", ["b.test", "192.0.2.1"], []),
    ],
)
def test_no_proxy(monkeypatch, tmp_path, rules, direct, proxied):
    monkeypatch.setenv("NO_PROXY", rules)
    logins = [Credentials.load(write_kubeconfig(tmp_path / "c", f"https://{host}")).login for host in direct + proxied]
    assert [login.proxy for login in logins] == [None] * len(direct) + [PROXY] * len(proxied)


def test_upper_case_wins_and_each_scheme_has_its_own(monkeypatch):
    monkeypatch.setenv("https_proxy", "127.0.0.1:2")
    assert (proxy_for("https://a.test"), proxy_for("http://a.test")) == (PROXY, None)
    monkeypatch.setenv("HTTPS_PROXY", "")
    assert proxy_for("https://a.test") == "http://127.0.0.1:2"
