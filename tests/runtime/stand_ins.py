"""An API server and a request that need no sockets, and a view that is filled by hand."""

import asyncio
import base64
from collections import defaultdict
from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple

import msgspec

from fairshare.cluster.state import ClusterState
from fairshare.kube import sources
from fairshare.kube.api import Api, ApiError
from fairshare.runtime.watching.view import View
from fairshare.runtime.writing.writer import Writer
from tests.faults.replica import settings_of
from tests.runtime.virtual_time import now

_SOURCES = {source.record_type: source for source in sources.ALL}
_LISTS = {source.path for source in sources.ALL}


class Write(NamedTuple):
    at: float
    method: str
    path: str
    body: object


class FakeApi:
    """Keeps Leases and records other writes. `fault(method, path)` may return a status to fail with."""

    pages, raw_pages = Api.pages, Api.raw_pages

    def __init__(self):
        self.objects = {}  # by path
        self.lists = defaultdict(list)  # by path
        self.events = defaultdict(asyncio.Queue)  # by path: what its watch will send
        self.reads, self.writes = [], []
        self.fault = lambda method, path: None
        self.leads = True
        self.writer = Writer(self, lambda: self.leads)

    async def request(self, method, path, *, params=None, body=None, **_):
        body = msgspec.to_builtins(body)
        (self.reads if method == "GET" else self.writes).append(Write(round(now(), 3), method, path, body or params))
        if status := self.fault(method, path):
            raise ApiError("refused", status)
        if method == "GET" and (path in _LISTS or path in self.lists):
            return msgspec.json.encode({"metadata": {"resourceVersion": "1"}, "items": self.lists[path]})
        if method == "GET" and path not in self.objects:
            raise ApiError("not found", 404)
        if method != "GET" and "/leases" in path:
            body["metadata"]["resourceVersion"] = str(len(self.writes))
            self.objects[path := path if method == "PUT" else f"{path}/{body['metadata']['name']}"] = body
        return msgspec.json.encode(self.objects.get(path, {}))

    async def stream(self, path, params, *, silence):
        self.reads.append(Write(round(now(), 3), "WATCH", path, params))
        ends = now() + int(params["timeoutSeconds"])
        while True:
            try:
                async with asyncio.timeout_at(ends):
                    kind, obj = await self.events[path].get()
            except TimeoutError:
                return
            yield [msgspec.json.encode({"type": kind, "object": obj})]

    def written(self, part):
        return [each for each in self.writes if part in each.path]


class Request:
    content_length = None

    def __init__(self, body, path="/", headers=()):
        self._body, self.path, self.headers = msgspec.json.encode(body), path, dict(headers)
        self.remote, self.query = "127.0.0.1", {}
        self.rel_url = SimpleNamespace(raw_path=path)

    async def read(self):
        return self._body


def settings(**changes):
    usual = settings_of(SimpleNamespace(hold=None, undo=60, gates=True, reclaim=False))
    return replace(usual, **{"interval": 30, "quota_headroom": 0.2} | changes)


def view_of(*records):
    view = View(ClusterState(scheduler="fairshare"), lambda _: None)
    for source in sources.ALL:
        view.not_served(source)
    show(view, *records)
    return view


def show(view, *records):
    """As watch events do."""
    for record in records:
        source = _SOURCES[type(record)]
        view.apply(source, record.uid if source.namespaced else record.name, record)


def pod_json(namespace="a", cpu="1", spec=None, **metadata):
    containers = [{"name": "c", "resources": {"requests": {"cpu": cpu}}}]
    metadata = {"name": "p", "uid": "p", "namespace": namespace} | metadata
    return {"metadata": metadata, "spec": {"containers": containers} | (spec or {})}


def review_of(pod, **fields):
    return Request({"request": {"uid": "review", "namespace": pod["metadata"]["namespace"], "object": pod} | fields})


def verdict_of(response):
    """An AdmissionReview's refusal, or else its patch as a value for each path."""
    answer = msgspec.json.decode(response.body)["response"]
    assert answer["uid"] == "review"
    if not answer["allowed"]:
        return answer["status"]["message"]
    patch = msgspec.json.decode(base64.b64decode(answer["patch"])) if "patch" in answer else ()
    return {each["path"]: each.get("value") for each in patch}
