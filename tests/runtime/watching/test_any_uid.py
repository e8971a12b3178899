import asyncio
import getpass
import os
import pwd

import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from fairshare.cluster.state import ClusterState
from fairshare.kube.api import Api, Credentials
from fairshare.runtime.watching.kopf_watches import KopfWatches
from fairshare.runtime.watching.view import View
from tests.kube.test_credentials import write_kubeconfig


def test_kopf_starts_under_a_uid_with_no_name_and_no_home(tmp_path, monkeypatch):
    nameless = max(user.pw_uid for user in pwd.getpwall()) + 1
    monkeypatch.setattr(os, "getuid", lambda: nameless)
    for name in ("HOME", "LOGNAME", "USER", "LNAME", "USERNAME", "POD_ID"):
        monkeypatch.delenv(name, raising=False)
    with pytest.raises((KeyError, OSError)):
        getpass.getuser()

    async def first_request():
        paths = asyncio.Queue()

        async def note(request):
            paths.put_nowait(request.path)
            return web.Response(status=503)

        async with RawTestServer(note, host="127.0.0.1") as server:
            path = write_kubeconfig(tmp_path / "config", f"http://127.0.0.1:{server.port}", {"token": "any"})
            async with Api(Credentials.load(path, None)) as api:
                watches = asyncio.create_task(KopfWatches(api, View(ClusterState(), print)).run())
                try:
                    return await asyncio.wait_for(paths.get(), 20)
                finally:
                    watches.cancel()

    assert asyncio.run(first_request()).startswith("/")
