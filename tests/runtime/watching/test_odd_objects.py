import asyncio
import json
import random
from types import SimpleNamespace

import msgspec
import pytest
from aiohttp import web

from fairshare.cluster.objects.core_v1 import PodObject
from fairshare.cluster.state import ClusterState
from fairshare.kube import sources
from fairshare.kube.decoding import see
from fairshare.kube.stored_json import simplified
from fairshare.runtime.gatekeeping.lifting import list_gated
from fairshare.runtime.metrics import ClusterCollector
from fairshare.runtime.operator import Operator
from fairshare.runtime.serving.server import read_json
from fairshare.runtime.watching.lean_watch import LeanWatch
from fairshare.runtime.watching.view import View
from tests.cluster.dra import objects as dra
from tests.kube.test_api import talk  # noqa: F401
from tests.localcluster import objects
from tests.localcluster.odd_objects import TIME, VERBATIM, as_json
from tests.runtime.virtual_time import retime

JOBS = sources.CONTROLLERS[-1]


def named(name, body, **metadata):
    identity = {"name": name, "namespace": "a", "uid": name, "resourceVersion": "7", "creationTimestamp": TIME}
    return body | {"metadata": identity | metadata}


def job(name, parallelism=1, **metadata):
    return named(name, objects.job(name, objects.pod(), parallelism, 9), **metadata)


def serving(items, events=()):
    async def serve(request):
        if "watch" in request.query:
            return web.Response(body=b"".join(as_json({"type": kind, "object": obj}) + b"\n" for kind, obj in events))
        return web.Response(body=as_json({"metadata": {"resourceVersion": "1"}, "items": items}))

    return serve


@pytest.fixture
def view():
    return View(ClusterState(), lambda _: None)


@pytest.fixture
def watch(talk, view):  # noqa: F811
    """Lists and watches Jobs. Returns the names of those in the state, and of those that cannot be read."""

    def watch(items, *events):
        talk(serving(items, events), lambda api: LeanWatch(api, view, JOBS).step())
        assert view.is_whole(JOBS)
        return sorted(view.state.controllers), view.unreadable()["jobs"]

    return watch


@pytest.mark.parametrize("word", VERBATIM)
def test_any_json_in_a_field_that_we_skip_is_read(watch, word):
    listed, added = (job(name, managedFields=[{"fieldsV1": word}]) for name in ("listed", "added"))
    assert watch([listed], ("ADDED", added)) == (["added", "listed"], [])


@pytest.mark.parametrize("word", VERBATIM)
def test_the_extender_and_the_gatekeeper_read_such_a_pod_too(talk, word):  # noqa: F811
    pod = named("p", objects.pod(schedulingGates=[{"name": "fairshare.sched/queue"}]), managedFields=[word])
    gated = talk(serving([named("broken", {"spec": 1}), pod]), list_gated)
    request = SimpleNamespace(content_length=None, read=lambda: asyncio.sleep(0, as_json(pod)))
    asked = asyncio.run(read_json(request, msgspec.json.Decoder(PodObject)))
    assert ([each.name for each in gated], asked.metadata.name) == (["p"], "p")


def test_the_largest_pod_is_read_though_go_escapes_all_of_it():
    body = as_json(named("p", objects.pod(hostname="<" * 3 * 2**19))).replace(b"<", rb"\u003c")
    request = SimpleNamespace(content_length=len(body), read=lambda: asyncio.sleep(0, body))
    assert asyncio.run(read_json(request, msgspec.json.Decoder(PodObject))).metadata.name == "p"


def test_an_unreadable_object_costs_only_itself_and_is_named_once(watch, view, caplog):
    odd, later = job("odd", "many"), job("later", "many")
    events = ("MODIFIED", odd), ("ADDED", later), ("ADDED", job("c"))
    assert watch([job("a"), odd, job("b")], *events) == (["a", "b", "c"], ["a/odd", "a/later"])
    assert [("a/odd" in line, "parallelism" in line) for line in caplog.messages] == [(True, True), (False, True)]
    families = ClusterCollector(lambda: None, lambda: None, dict, view.unreadable).collect()
    (samples,) = (family.samples for family in families if family.name == "fairshare_unreadable_objects")
    assert len(samples) == len(sources.ALL)
    assert [(each.labels, each.value) for each in samples if each.value] == [({"kind": "jobs", "first": "a/odd"}, 2)]


def test_an_object_that_becomes_unreadable_leaves_nothing_stale(watch):
    good, odd = job("j"), job("j", "many")
    assert watch([good], ("MODIFIED", odd)) == ([], ["a/j"])
    assert watch([odd], ("MODIFIED", good)) == (["j"], [])
    assert watch([good], ("DELETED", odd)) == ([], [])
    assert watch([odd]) == ([], ["a/j"])
    assert watch([]) == ([], [])


def test_a_record_that_the_state_refuses_costs_only_itself(watch, view, monkeypatch):
    put = view.state.put
    monkeypatch.setattr(view.state, "put", lambda record: 1 / 0 if record.name == "odd" else put(record))
    assert watch([job("odd"), job("a")], ("MODIFIED", job("odd")), ("ADDED", job("b"))) == (["a", "b"], ["a/odd"])


def test_an_unreadable_pod_keeps_its_room_or_can_lose_its_gate(view):
    gate = {"name": "fairshare.sched/queue"}
    for name, spec in (("bound", {"nodeName": "n"}), ("gated", {"schedulingGates": [gate]})):
        pod = named(name, objects.pod(cpu=3, affinity="none", **spec))
        view.observe(sources.PODS, see(sources.PODS, as_json(pod)))
    state = view.state
    assert view.unreadable()["pods"] == ["a/bound", "a/gated"]
    assert (state.by_node["n"].used, list(state.gated["a"])) == ({"cpu": 3000, "pods": 1}, ["gated"])
    assert state.opted_out(state.pods["bound"])


def record_of(source, body):
    seen = see(source, as_json(named("odd", body)))
    assert not seen.fault
    return seen.record


def test_times_of_any_year_keep_their_order():
    years = ("-0001", "0000", "0001", "1970", "9999", "10000", "292277026596")
    pods = (objects.pod() | {"status": {"startTime": f"{year}-01-01T00:00:01Z"}} for year in years)
    first, last = -62135596800, 253402300799
    expected = [first, first, first + 1, 1, 253370764801, last, last]
    assert [record_of(sources.PODS, pod).started for pod in pods] == expected


def test_negative_quantities_are_read_where_the_api_server_stores_them():
    status = {"containerStatuses": [{"name": "main", "allocatedResources": {"cpu": "-4"}}]}
    assert dict(record_of(sources.PODS, objects.pod() | {"status": status}).shape.request)["cpu"] == 1000
    limits = {"spec": {"limits": [{"type": "Container", "min": {"cpu": "-1"}}]}}
    assert record_of(sources.LIMIT_RANGES, limits).default_requests == {"cpu": 0}
    device = dra.device("d", "A100", capacity={"memory": {"value": "-1"}})
    assert dra.read(dra.resource_slice("n", [device])).devices[0].traits.capacity[0][1].endswith(b"q-1000")


def test_simplifying_changes_nothing_that_python_can_read():
    draw = random.Random(0)
    pieces = ['"', "\\", "[", "}", "\\ud800", "💥", "\n", "{" * 100]
    for _ in range(300):
        value = {"".join(draw.choices(pieces, k=4)): ["".join(draw.choices(pieces, k=4)), {}] for _ in range(3)}
        text = json.dumps(value, ensure_ascii=draw.random() < 0.5).encode()
        assert simplified(text) == text


def test_a_replica_is_ready_only_while_its_view_is_recent(view, monkeypatch):
    replica = Operator.__new__(Operator)
    replica._view, replica._planner = view, SimpleNamespace(scheduler=object())
    for source in sources.ALL:
        view.not_served(source)
    assert asyncio.run(replica._readiness(None)).status == 200
    retime(monkeypatch, "WATCHES", stale=0)
    assert asyncio.run(replica._readiness(None)).status == 503
