import asyncio
import json
from types import SimpleNamespace

import pytest

from fairshare.kube.api import Api, ApiError
from fairshare.names import QUEUE_GATE
from fairshare.runtime import timers
from fairshare.runtime.gatekeeping import process
from fairshare.runtime.gatekeeping.lease_monitor import LeaseMonitor
from fairshare.runtime.gatekeeping.lifting import PODS_AT_ONCE, lift_gates, lift_with_retries
from tests.dumps import operator
from tests.runtime.virtual_time import now, play, start


class Server:
    """Pods in pages of ten, a Lease, and a clock. `fault(method, path)` may raise."""

    pages, raw_pages = Api.pages, Api.raw_pages

    def __init__(self):
        self.pods, self.lifted = {}, []
        self.now, self.lease, self.flags = 0.0, {}, ["--queue"]
        self.fault = lambda method, path: None
        self.in_flight = self.most_in_flight = 0
        self.monitor = LeaseMonitor(self, "home", "fairshare", lambda: self.now)

    def add(self, key, age=0, priority=0, gate=QUEUE_GATE):
        namespace, name = key.split("/")
        created = f"2026-01-01T00:00:{59 - age:02}Z"
        self.pods[key] = {
            "metadata": {"namespace": namespace, "name": name, "uid": key, "creationTimestamp": created},
            "spec": {"priority": priority, "schedulingGates": [{"name": gate}]},
        }

    def add_many(self, namespace, count):
        for n in range(count):
            self.add(f"{namespace}/{n}")

    def renew(self, holder="operator"):
        self.lease = {"holderIdentity": holder, "renewTime": f"2026-01-01T00:00:00.{int(self.now):06}Z"}

    def refuse(self, status, matches, times=10**6):
        left = iter(range(times))

        def fault(method, path):
            if matches(method, path) and next(left, None) is not None:
                raise ApiError("refused", status)

        self.fault = fault

    async def request(self, method, path, params=None, body=None, **_):
        self.in_flight += 1
        self.most_in_flight = max(self.most_in_flight, self.in_flight)
        await asyncio.sleep(0)
        self.in_flight -= 1
        self.fault(method, path)
        if method == "PATCH":
            self.lifted.append(key := body["metadata"]["uid"])
            self.pods[key]["spec"]["schedulingGates"] = []
            return b"{}"
        if "/leases/" in path:
            return json.dumps({"spec": self.lease}).encode()
        if "labelSelector" in params:
            return json.dumps({"metadata": {}, "items": [operator(*self.flags)]}).encode()
        start = int(params.get("continue", 0))
        more = {"continue": str(start + 10)} if start + 10 < len(self.pods) else {}
        return json.dumps({"metadata": more, "items": list(self.pods.values())[start : start + 10]}).encode()

    def abandoned_after(self, seconds, renewer=None):
        for _ in range(int(seconds)):
            self.now += 1
            if renewer is not None:
                self.renew(renewer)
            asyncio.run(self.monitor.read())
        return self.monitor.abandoned


@pytest.fixture
def server():
    return Server()


def test_priority_comes_first_and_then_namespaces_take_turns_with_their_oldest(server):
    for key, age in {"a/3": 7, "a/1": 9, "a/2": 8, "b/2": 1, "b/1": 2}.items():
        server.add(key, age)
    server.add("b/urgent", priority=5)
    server.add("a/theirs", age=50, gate="example.com/other")
    assert asyncio.run(lift_gates(server)).lifted == 6
    assert server.lifted == ["b/urgent", "a/1", "b/1", "a/2", "b/2", "a/3"]


def test_every_page_is_read_and_few_pods_are_patched_at_once(server):
    server.add_many("a", 95)
    asyncio.run(lift_gates(server))
    assert (len(server.lifted), server.most_in_flight) == (95, PODS_AT_ONCE)


@pytest.mark.parametrize(("status", "failed"), [(400, ["a/0"]), (403, ["a/0"]), (500, ["a/0"]), (404, [])])
def test_a_refused_pod_does_not_stop_the_rest(server, status, failed):
    server.add_many("a", 30)
    server.refuse(status, lambda _, path: path.endswith("/pods/0"))
    result = asyncio.run(lift_gates(server))
    assert (result.lifted, list(result.failed)) == (29, failed)


def test_a_namespace_that_keeps_failing_goes_last(server):
    server.add_many("broken", 100)
    server.add_many("sound", 100)
    tried = []
    server.refuse(500, lambda _, path: tried.append(path) or "/broken/" in path)
    result = asyncio.run(lift_gates(server))
    assert (result.lifted, len(result.failed)) == (100, 100)
    assert all("/broken/" in path for path in tried[-(100 - 2 * PODS_AT_ONCE) :])


@pytest.mark.parametrize(("method", "status", "lifted"), [("GET", 410, 3), ("PATCH", 503, 3), ("PATCH", 403, 2)])
def test_a_command_tries_again_what_may_pass(server, method, status, lifted):
    server.add_many("a", 3)
    server.refuse(status, lambda used, _: used == method, times=1)
    result = play(lift_with_retries(server))
    assert (result.lifted, len(result.failed)) == (lifted, 3 - lifted)


def test_the_gates_are_abandoned_only_while_nobody_renews(server):
    assert not server.abandoned_after(3 * timers.GATEKEEPER.patience, "operator")
    assert not server.abandoned_after(timers.GATEKEEPER.patience - 1)
    assert server.abandoned_after(1)
    assert server.abandoned_after(1, renewer="")  # a release
    assert not server.abandoned_after(1, "operator")


def test_a_lease_that_was_never_held_is_waited_for_as_long(server):
    assert not server.abandoned_after(timers.GATEKEEPER.patience)
    assert server.abandoned_after(1)


def test_after_an_outage_of_the_api_server_the_leader_has_time_to_renew(server):
    assert not server.monitor.can_read
    server.abandoned_after(1, "operator")
    server.now += 600
    assert not server.monitor.can_read
    assert not server.abandoned_after(20)
    assert server.monitor.can_read
    assert server.abandoned_after(10)


@pytest.mark.parametrize("flags", [["--no-queue"], ["--queue", "--no-queue"], ["--queue", "--enforcement=quota"]])
def test_a_leader_without_the_queue_does_not_count(server, flags):
    server.flags = flags
    assert server.abandoned_after(timers.GATEKEEPER.patience + 1, "operator")


def test_the_gatekeeper_outlasts_errors_comes_round_again_and_stops_for_a_leader(server):
    failures, lifted_at = SimpleNamespace(lease=3, pods=1), []

    async def request(method, path, **options):
        kind, server.now = "lease" if "/leases/" in path else "pods", now()
        if left := getattr(failures, kind):
            setattr(failures, kind, left - 1)
            raise ApiError("down", 503)
        if method == "PATCH":
            lifted_at.append(now())
            await asyncio.sleep(0.5)
        if len(server.lifted) >= 50:
            server.renew()
        return await Server.request(server, method, path, **options)

    async def scene():
        running = start(process.Gatekeeper(server, server.monitor).run())
        server.add_many("first", 5)
        await asyncio.sleep(50)
        # The first read that works is at 3 s, and the first list of pods fails.
        assert lifted_at == pytest.approx([3 + timers.GATEKEEPER.patience + timers.GATEKEEPER.lift_again] * 5)
        server.add_many("later", 500)
        await asyncio.sleep(100)
        assert 50 <= len(server.lifted) < 100
        assert not running.done()

    server.request = request
    play(scene())
