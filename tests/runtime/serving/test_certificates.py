import asyncio
import ssl
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fairshare.errors import InputError
from fairshare.kube.api import ApiError
from fairshare.runtime.serving.tls.authority import Authority
from fairshare.runtime.serving.tls.key_pair import KeyPair, self_signed
from fairshare.runtime.serving.tls.reloading import OVERLAP_SECONDS, Certificates
from tests.localcluster.loopback import UNVERIFIED

OLD, NEW = Authority("old"), Authority("new")


class Replica:
    def __init__(self, folder):
        self.folder, self.now, self.bundle = folder, 0, OLD.certificate
        self.write(OLD.issue("first", ["host"]))
        self.certificates = Certificates(folder, self.read_bundle, lambda: self.now)

    async def read_bundle(self):
        if self.bundle is None:
            raise ApiError("unreachable")
        return self.bundle

    def write(self, files):
        for name, content in files.items():
            (self.folder / name).write_bytes(content)

    def step(self, files=None):
        self.write(files or {})
        asyncio.run(self.certificates.step())


@pytest.fixture
def replica(tmp_path):
    return Replica(tmp_path)


def caller(trusts, signed_by=None):
    files = (signed_by or trusts).issue("caller")
    return KeyPair(trusts.certificate, files["tls.crt"] + files["tls.key"]).context(
        ssl.Purpose.SERVER_AUTH, mutual=True
    )


def shown(server, client):
    """The name on the server's certificate, or None if either side refuses the other."""
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    sides = client.wrap_bio(back, there, server_hostname="host"), server.wrap_bio(there, back, server_side=True)
    try:
        for side in sides * 3:
            with suppress(ssl.SSLWantReadError):
                side.do_handshake()
    except ssl.SSLError:
        return None
    return sides[0].getpeercert()["subject"][0][0][1]


def test_readers_of_the_metrics_see_the_newest_certificate_also_where_there_is_no_webhook(replica):
    replica.certificates = Certificates(replica.folder, None)
    port = replica.certificates.metrics
    assert shown(port, caller(OLD)) == "first"
    replica.step(NEW.issue("second", ["host"]))
    assert shown(port, caller(NEW)) == "second"


def test_an_operator_without_certificates_still_speaks_tls():
    there, back = ssl.MemoryBIO(), ssl.MemoryBIO()
    sides = UNVERIFIED.wrap_bio(back, there), self_signed("fairshare").wrap_bio(there, back, server_side=True)
    for side in sides * 3:
        with suppress(ssl.SSLWantReadError):
            side.do_handshake()
    assert sides[0].version()


def test_a_renewal_is_served_at_once_without_the_api_server(replica):
    replica.bundle = None
    replica.step(OLD.issue("second", ["host"]))
    ports = replica.certificates.webhook, replica.certificates.extender
    assert shown(ports[1], caller(NEW)) is None  # a stranger's call does not bring the first back
    assert [shown(port, caller(OLD)) for port in ports] == ["second"] * 2


@pytest.mark.parametrize(
    "damage", [{"tls.key": NEW.issue("other")["tls.key"]}, {"tls.crt": b""}, {"ca.crt": b""}, {"ca.crt": b"\xff"}]
)
def test_damaged_files_leave_the_last_good_ones_but_stop_a_start(replica, damage, caplog):
    replica.step(OLD.issue("second", ["host"]) | damage)
    assert "last good certificate stays" in caplog.text
    assert shown(replica.certificates.webhook, caller(OLD)) == "first"
    with pytest.raises(InputError, match="cannot load"):
        Certificates(replica.folder, replica.read_bundle)
    replica.step(OLD.issue("third", ["host"]))
    assert shown(replica.certificates.webhook, caller(OLD)) == "third"


def test_files_as_editors_save_them_load(replica):
    files = OLD.issue("second", ["host"])
    replica.step({name: b"\xef\xbb\xbf" + text.replace(b"\n", b"\r\n").strip() for name, text in files.items()})
    assert shown(replica.certificates.extender, caller(OLD)) == "second"


@pytest.mark.parametrize("ca", [NEW.certificate, OLD.certificate + NEW.certificate], ids=["new", "both"])
def test_the_webhook_changes_its_ca_once_the_api_server_trusts_that(replica, ca):
    replica.step(NEW.issue("second", ["host"]) | {"ca.crt": ca})
    assert shown(replica.certificates.webhook, caller(OLD)) == "first"
    replica.bundle += NEW.certificate
    replica.step()
    assert shown(replica.certificates.webhook, caller(NEW)) == "second"


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from([OLD, NEW]), min_size=1, max_size=6))
@pytest.mark.slow
def test_a_scheduler_with_either_ca_loses_one_call_at_most(tmp_path_factory, starts):
    replica = Replica(tmp_path_factory.mktemp("tls"))
    replica.step(NEW.issue("second", ["host"]))
    for trusted in starts:
        names = [shown(replica.certificates.extender, caller(trusted, signed_by=NEW)) for _ in range(3)]
        assert names[1:] == ["first" if trusted is OLD else "second"] * 2


def test_callers_of_the_last_ca_are_let_in_only_for_a_while(replica):
    def let_in(signed_by):
        return any(shown(replica.certificates.extender, caller(OLD, signed_by)) for _ in range(3))

    replica.step(NEW.issue("second", ["host"]))
    assert (let_in(OLD), let_in(NEW)) == (True, True)
    replica.now += OVERLAP_SECONDS
    replica.step()
    assert (let_in(OLD), let_in(NEW)) == (False, True)


def test_a_standby_with_a_new_ca_trusts_a_leader_that_shows_the_last(replica, tmp_path_factory):
    leader = Replica(tmp_path_factory.mktemp("leader"))
    for each in (replica, leader):
        each.step(NEW.issue("second", ["host"]))
    shown(leader.certificates.extender, caller(OLD))
    assert shown(leader.certificates.extender, replica.certificates.client) == "first"
