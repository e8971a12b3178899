import json

import msgspec
import pytest

from fairshare.install import timeouts
from fairshare.kube.api import ApiError


class FakeApi:
    """Keeps objects by path. `admit(pod)` stands for admission, and `on_pause()` for what happens between attempts."""

    def __init__(self):
        self.objects, self.now = {}, 0.0
        self.admit = self.on_pause = lambda *_: None

    async def request(self, method, path, *, params=None, body=None, **_):
        body, params = json.loads(msgspec.json.encode(body)), params or {}
        if method == "POST":
            path = f"{path}/{body['metadata']['name']}"
            self.admit(body)
            if path in self.objects:
                raise ApiError("already exists", 409)
            if "dryRun" not in params:
                self.objects[path] = body
            return json.dumps(body).encode()
        if path not in self.objects and "fieldManager" not in params:
            raise ApiError("not found", 404)
        if method == "PATCH":
            self.objects[path] = _merged(self.objects.get(path, {}), body)
        return json.dumps(self.objects.pop(path) if method == "DELETE" else self.objects[path]).encode()

    def monotonic(self):
        return self.now

    async def sleep(self, seconds):
        self.now += seconds
        self.on_pause()


def _merged(old, patch):
    if not (isinstance(old, dict) and isinstance(patch, dict)):
        return patch
    changed = {key: _merged(old.get(key), value) for key, value in patch.items()}
    return {key: value for key, value in (old | changed).items() if value is not None}


@pytest.fixture
def api(monkeypatch):
    """Waits take virtual time."""
    api = FakeApi()
    monkeypatch.setattr(timeouts, "time", api)
    monkeypatch.setattr(timeouts, "asyncio", api)
    return api
