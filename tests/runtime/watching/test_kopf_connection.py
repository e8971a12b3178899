"""kopf's watches reach the server in the same way as our own requests."""

import asyncio
import time

import pytest

from fairshare.cluster.state import ClusterState
from fairshare.kube.api import Api, Credentials
from fairshare.kube.sources import BY_KOPF
from fairshare.runtime.watching.kopf_watches import KopfWatches
from fairshare.runtime.watching.view import View
from tests.kube.test_credentials import write_kubeconfig
from tests.runtime.servers import serving

RESOURCES = [
    {
        "name": each.plural,
        "singularName": "",
        "kind": each.kind,
        "namespaced": each.namespaced,
        "verbs": ["list", "watch"],
    }
    for each in BY_KOPF
]
DISCOVERY = {"/api": {"versions": ["v1"]}, "/apis": {"groups": []}, "/api/v1": {"resources": RESOURCES}}


@pytest.mark.parametrize(("prefix", "proxied"), [("/clusters/a", False), ("", True)])
def test_behind_a_path_or_a_proxy(tmp_path, prefix, proxied):
    def answer(path):
        if "watch=" in path:
            time.sleep(1)
            return {"type": "BOOKMARK", "object": {"metadata": {"resourceVersion": "1"}}}
        items = [{"metadata": {"name": "n"}}] if path.startswith(f"{prefix}/api/v1/nodes?limit") else []
        return DISCOVERY.get(path.removeprefix(prefix), {"metadata": {"resourceVersion": "1"}, "items": items})

    async def watch(path, state):
        async with Api(Credentials.load(path)) as api, asyncio.timeout(20):
            watches = asyncio.create_task(KopfWatches(api, View(state, lambda _: None)).run())
            try:
                while not state.nodes:
                    await asyncio.sleep(0.02)
            finally:
                watches.cancel()

    with serving(tmp_path) as server, serving() as proxy:
        server.answer, state = answer, ClusterState()
        fields = {"certificate-authority": "tls.crt", "proxy-url": proxy.url * proxied}
        asyncio.run(watch(write_kubeconfig(tmp_path / "config", server.url + prefix, cluster_fields=fields), state))
        seen = list(server.seen)
    assert list(state.nodes) == ["n"]
    assert all(path.startswith(f"{prefix}/") and header == "Bearer secret" for path, header, _ in seen)
    assert len(proxy.seen) >= len(seen) * proxied  # the server closes each connection after one request
