"""As much of the Kubernetes API as the operator uses, at little cost in CPU."""

import asyncio
import contextlib
import itertools
import re
import time
from collections import Counter

from aiohttp import web
from msgspec.json import decode, encode

from benchmarks.scale.store import KINDS, json_patch, merge_patch, render

_PATH = re.compile(
    r"/(?:api/v1|apis/[^/]+/[^/]+)(?:/namespaces/(?P<namespace>[^/]+)(?=/))?/(?P<plural>[^/]+)(?:/(?P<name>[^/]+))?"
)
_BOOKMARK_SECONDS = 5
_EVENTS_PER_WRITE = 100


def _json(body, status=200):
    return web.Response(body=body, status=status, content_type="application/json")


def _status(code, message):
    return {"kind": "Status", "apiVersion": "v1", "status": "Failure", "message": message, "code": code}


def _failure(code, message):
    return _json(encode(_status(code, message)), code)


def _discovery():
    documents = {"/version": {"major": "1", "minor": "37"}, "/api": {"versions": ["v1"]}, "/apis": {"groups": []}}
    for plural, (api_version, kind) in KINDS.items():
        group, _, version = api_version.rpartition("/")
        path = f"/apis/{api_version}" if group else "/api/v1"
        if group and path not in documents:
            only = {"version": version}
            documents["/apis"]["groups"].append({"name": group, "versions": [only], "preferredVersion": only})
        resource = {"name": plural, "singularName": kind.lower(), "kind": kind}
        resource |= {"namespaced": plural not in ("nodes", "namespaces"), "verbs": ["get", "list", "watch", "patch"]}
        documents.setdefault(path, {"resources": []})["resources"].append(resource)
    return documents


def _selection(request, namespace):
    """A test of keys, or None for all. Other selectors would match everything that is served here."""
    named = re.search(r"metadata\.name=([^,]+)", request.query.get("fieldSelector", ""))
    if not (namespace or named):
        return None
    return lambda key: namespace in ("", key[0]) and (not named or key[1] == named[1])


class ReplayApi:
    def __init__(self, collections):
        self._collections = collections
        self._discovery = _discovery()
        self._open_lists = {}
        self._list_numbers = itertools.count()
        self.writes = Counter()

    async def handle(self, request):
        if document := self._discovery.get(request.path):
            return _json(encode(document))
        if request.path.endswith(("/tokenreviews", "/subjectaccessreviews")):
            return _json(encode({"status": {"authenticated": True, "allowed": True}}), 201)
        match = _PATH.match(request.path)
        if not (match and match["plural"] in self._collections):
            return _failure(404, f"{request.path} is not replayed")
        collection, key = self._collections[match["plural"]], (match["namespace"] or "", match["name"])
        if request.method != "GET":
            self.writes[match["plural"]] += 1
            return self._write(request, collection, key, decode(await request.read() or b"{}"))
        if match["name"]:
            return _json(render(collection.items[key])) if key in collection.items else _failure(404, "not found")
        if request.query.get("watch") in ("true", "1"):
            return await self._watch(request, collection, _selection(request, key[0]))
        return self._list(request, collection, _selection(request, key[0]))

    def _list(self, request, collection, selected):
        if token := request.query.get("continue"):
            number, start = map(int, token.split("-"))
            version, items = self._open_lists.pop(number)
        else:
            number, start, version = next(self._list_numbers), 0, collection.version
            items = [item for key, item in collection.items.items() if not selected or selected(key)]
        end = start + int(request.query.get("limit", len(items)))
        metadata = {"resourceVersion": str(version)}
        if end < len(items):
            self._open_lists[number] = version, items
            metadata["continue"] = f"{number}-{end}"
        else:
            collection.lists_served += 1
        head = encode({"kind": f"{collection.kind}List", "apiVersion": collection.api_version, "metadata": metadata})
        return _json(b'%b,"items":[%b]}' % (head[:-1], b",".join(map(render, items[start:end]))))

    async def _watch(self, request, collection, selected):
        version, watch_round = int(request.query.get("resourceVersion") or collection.version), collection.watch_round
        end = time.monotonic() + float(request.query.get("timeoutSeconds", 1800))
        unseen = collection.since(version, 1)
        collection.lags.append(time.monotonic() - unseen[0].at if unseen else 0.0)
        response = web.StreamResponse(headers={"Content-Type": "application/json"})
        with contextlib.suppress(ConnectionError):
            await response.prepare(request)
            while watch_round == collection.watch_round and (left := end - time.monotonic()) > 0:
                if version < collection.oldest_version:
                    expired = _status(410, "too old resource version")
                    await response.write(encode({"type": "ERROR", "object": expired}) + b"\n")
                    break
                if changes := collection.since(version, _EVENTS_PER_WRITE):
                    version = changes[-1].version
                    lines = [
                        b'{"type":"%b","object":%b}\n' % (change.type, render(change.item))
                        for change in changes
                        if not selected or selected(change.key)
                    ]
                    await response.write(b"".join(lines))
                    continue
                try:
                    async with asyncio.timeout(min(left, _BOOKMARK_SECONDS)):
                        await collection.news()
                except TimeoutError:
                    if request.query.get("allowWatchBookmarks") == "true":
                        mark = {"kind": collection.kind, "metadata": {"resourceVersion": str(version)}}
                        await response.write(encode({"type": "BOOKMARK", "object": mark}) + b"\n")
        return response

    def _write(self, request, collection, key, body):
        if key[1] is None:
            metadata = body["metadata"]
            key = key[0], metadata.get("name") or f"{metadata['generateName']}{collection.version}"
            if key in collection.items:
                return _failure(409, "already exists")
            return _json(collection.put(key, body), 201)
        if key not in collection.items:
            creates = "apply-patch" in request.content_type and not request.path.endswith("/status")
            return _json(collection.put(key, body), 201) if creates else _failure(404, "not found")
        old = collection.get(key)
        if request.method == "DELETE":
            return _json(collection.put(key, old, deleted=True))
        version, uid = old["metadata"]["resourceVersion"], old["metadata"]["uid"]
        if request.method == "PUT":
            new = merge_patch({"metadata": {"uid": uid}}, body)
        else:
            new = json_patch(old, body) if isinstance(body, list) else merge_patch(old, body)
        if new is None or new["metadata"].get("resourceVersion", version) != version:
            return _failure(409, "the object has been modified")
        return _json(collection.put(key, new))
