import asyncio
import copy
from base64 import b64decode, b64encode

import pytest

from fairshare.errors import FairshareError
from fairshare.install.certificates import complete_webhooks, issue_if_missing, read_authority
from fairshare.install.timeouts import TIMEOUTS
from fairshare.kube.release.webhook_configuration import configuration_path, read_secret_path
from fairshare.kube.retrying_client import Client
from fairshare.runtime.serving.tls.key_pair import KeyPair

SERVER, SCHEDULER = (f"/api/v1/namespaces/home/secrets/{name}-tls" for name in ("ours", "ours-scheduler"))
WEBHOOKS = configuration_path("ours")


def issue(api):
    return asyncio.run(issue_if_missing(Client(api), "home", "ours"))


def complete(api, authority):
    asyncio.run(complete_webhooks(Client(api), "ours", authority))
    bundles = {b64decode(each["clientConfig"]["caBundle"]) for each in api.objects[WEBHOOKS]["webhooks"]}
    return bundles, asyncio.run(read_secret_path(api, "ours"))


def test_both_certificates_come_from_one_ca_and_are_then_kept(api):
    assert issue(api)
    authority = asyncio.run(read_authority(Client(api), "home", "ours"))
    files = {name: b64decode(content) for name, content in api.objects[SERVER]["data"].items()}
    assert KeyPair(authority, files["tls.crt"] + files["tls.key"]).is_trusted_by(authority)
    assert b64decode(api.objects[SCHEDULER]["data"]["ca.crt"]) == authority
    before = copy.deepcopy(api.objects)
    assert not issue(api)
    assert api.objects == before


@pytest.mark.parametrize(("schedulers", "replaced"), [(b"theirs", False), (b"other", True), (None, True)])
def test_someone_elses_secrets_are_replaced_only_if_they_cannot_work_together(api, schedulers, replaced):
    for path, authority in ((SERVER, b"theirs"), (SCHEDULER, schedulers)):
        if authority:
            api.objects[path] = {"data": {"ca.crt": b64encode(authority).decode()}}
    assert issue(api) == replaced
    (authority,) = {b64decode(api.objects[path]["data"]["ca.crt"]) for path in (SERVER, SCHEDULER)}
    assert (authority != b"theirs") == replaced


def test_webhooks_that_come_late_are_completed_and_trust_the_last_ca_for_one_more_run(api):
    configs = [{"service": {}}, {"service": {"path": "/route"}}]
    api.on_pause = lambda: api.objects.update({WEBHOOKS: {"webhooks": [{"clientConfig": each} for each in configs]}})
    bundles, path = complete(api, b"old")
    assert (bundles, len(path)) == ({b"old"}, len("/route/") + 32)
    assert complete(api, b"new") == ({b"newold"}, path)
    assert complete(api, b"new") == ({b"new"}, path)


def test_a_webhook_configuration_that_never_comes_is_named(api):
    with pytest.raises(FairshareError, match="no MutatingWebhookConfiguration zzz-ours"):
        complete(api, b"new")
    assert api.now == pytest.approx(TIMEOUTS.webhook_applied, abs=1)
