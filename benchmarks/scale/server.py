"""The replay server's process: the API, and under /replay/ the commands that make things happen in the cluster."""

import asyncio
import gc
import itertools
import random
import sys
import time
from collections import defaultdict
from dataclasses import replace
from datetime import UTC, datetime

from aiohttp import web
from msgspec.json import decode, encode

from benchmarks.scale import objects
from benchmarks.scale.ages import longest_stale
from benchmarks.scale.api import ReplayApi
from benchmarks.scale.devices import DevicePopulation
from benchmarks.scale.objects import BOUND, HOSTNAME, NEW, RUNNING, STORAGE, TERMINATING, UNSCHEDULABLE, Pod, Workload
from benchmarks.scale.population import SMALL_CPU, SMALL_MEMORY, Population
from benchmarks.scale.store import KINDS, Collection, merge_patch
from fairshare.cluster.objects.quantity import parse_amount
from fairshare.kube.release.history_store import history_config_maps, month_config_map
from fairshare.shares.history.months import MONTHS_KEPT
from tests.localcluster.cluster import NAMESPACE
from tests.localcluster.processes import LOOPBACK

_TICK_SECONDS = 0.01
_REPLACEMENTS_AT_ONCE = 50
_GROWTH_SECONDS = 5  # between two changes of one namespace


class Commands:
    def __init__(self, size, form=None):
        self._population = population = DevicePopulation(size, form) if form else Population(size)
        self._random = random.Random(2)
        self._collections = held = {plural: Collection(plural) for plural in KINDS}
        self._pods = held["pods"]
        self._serials = itertools.count(len(population.pods))
        self._added = {}
        self._small = [
            Workload(name, "small", SMALL_CPU, SMALL_MEMORY, tolerates_gpus=True) for name in population.weights
        ]
        self._running = [pod for pod in population.pods if pod.node and pod.workload.kind == "ReplicaSet"]
        self._churn = None
        self._churned = 0
        self._replacements = [self._replace_pods() for _ in range(min(_REPLACEMENTS_AT_ONCE, len(self._running)))]
        self._with_controllers = False
        self._growth = None
        self._grown = defaultdict(list)  # by namespace: when, and to how many bytes of waiting storage
        self.api = ReplayApi(held)

        for name, weight in (population.weights | dict.fromkeys(("default", "kube-system", NAMESPACE))).items():
            held["namespaces"].items["", name] = objects.namespace(name, weight)
        held["serviceaccounts"].put((NAMESPACE, "fairshare-admission"), {})
        months = (month_config_map(NAMESPACE, "fairshare", month) for month in range(MONTHS_KEPT))
        for each in (*history_config_maps(NAMESPACE, "fairshare"), *months):
            held["configmaps"].put((each.namespace, each.name), {})
        held["nodes"].items = {("", name): node for name, node in population.nodes.items()}
        for plural, items in population.others.items():
            held[plural].items = items
        self._pods.items = dict(sorted(((pod.workload.namespace, pod.name), pod) for pod in population.pods))
        for current in population.workloads:
            for workload in (current, replace(current, name=f"{current.name}-old", replicas=0)):
                held["replicasets"].items[workload.namespace, workload.name] = objects.replica_set(workload)

    async def handle(self, request):
        result = getattr(self, f"do_{request.match_info['command']}")(**decode(await request.read()))
        return web.Response(body=encode(result))

    async def renew_scheduler_lease(self):
        leases, key = self._collections["leases"], (NAMESPACE, "fairshare-scheduler")
        while True:
            now = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
            spec = {"holderIdentity": "scheduler", "leaseDurationSeconds": 15, "renewTime": now}
            leases.put(key, merge_patch(leases.get(key) if key in leases.items else {}, {"spec": spec}))
            await asyncio.sleep(2)

    def do_counts(self):
        return {
            "objects": {plural: len(collection.items) for plural, collection in self._collections.items()},
            "writes": self.api.writes,
            "pod_lists": self._pods.lists_served,
            "churned": self._churned,
        }

    def do_room(self):
        return self._population.small_pods_that_fit

    def do_set_weight(self, namespace, weight):
        self._collections["namespaces"].put(("", namespace), decode(objects.namespace(namespace, weight)))

    def do_add_small_pods(self, count):
        pods = [self._add(self._random.choice(self._small), NEW) for _ in range(count)]
        return [(pod.serial, pod.render().decode()) for pod in pods]

    def do_add_unlike_pods(self, namespace, count, differ_in):
        nodes = list(self._population.nodes)
        for number in range(count):
            if differ_in == "shapes":
                workload = Workload(namespace, "odd", 1000 + number % 997, 1024 + number)
            else:
                lap, index = divmod(number, len(nodes))
                selector = {HOSTNAME: nodes[index]} | ({"kubernetes.io/os": "linux"} if lap else {})
                workload = Workload(namespace, "odd", 1000, 1024, selector=selector)
            self._add(workload, UNSCHEDULABLE)

    def do_bind(self, serial, node):
        self._added[serial] = self._pods.put_pod(self._added[serial]._replace(stage=BOUND, node=node))

    def do_remove_added_pods(self, only=None):
        for serial in list(self._added) if only is None else only:
            self._pods.put_pod(self._added.pop(serial), deleted=True)

    def do_expire_pods(self):
        self._pods.expire()

    def do_end_watches(self, plurals):
        for plural in plurals:
            self._collections[plural].lags.clear()
            self._collections[plural].end_watches()

    def do_lags(self, plurals):
        """None until each of these watches has resumed."""
        lags = [self._collections[plural].lags for plural in plurals]
        return [each[0] for each in lags] if all(lags) else None

    def do_start_growing(self):
        self._grown.clear()
        self._growth = asyncio.create_task(self._grow())

    def do_stop_growing(self):
        """For each namespace, the longest that its FairShare object was behind."""
        self._growth.cancel()
        end, fair_shares, writes = time.monotonic(), self._collections["fairshares"], defaultdict(list)
        for change in fair_shares.since(0, fair_shares.version):
            shown = decode(change.item)["status"]["waiting"].get(STORAGE, 0)
            writes[change.key[0]].append((change.at, parse_amount(STORAGE, shown)))
        return [longest_stale(truths, writes[name], end) for name, truths in self._grown.items()]

    def do_churn(self, rate, seconds, with_controllers=False):
        if self._churn:
            self._churn.cancel()
        self._churned, self._with_controllers = 0, with_controllers
        self._churn = asyncio.create_task(self._emit(rate, seconds))

    def _add(self, workload, stage):
        serial = next(self._serials)
        self._added[serial] = self._pods.put_pod(Pod(serial, workload, stage))
        return self._added[serial]

    async def _grow(self):
        """Each namespace in turn gets a sixteenth more of the only waiting pods that ask for storage."""
        workloads = [Workload(name, "growing", 1000, 1024, storage=1) for name in self._population.weights]
        started = time.monotonic()
        for turn, workload in enumerate(itertools.cycle(workloads)):
            await asyncio.sleep(started + turn * _GROWTH_SECONDS / len(workloads) - time.monotonic())
            for _ in range(1 + workload.replicas // 16):
                self._add(workload, UNSCHEDULABLE)
                workload.replicas += 1
            self._grown[workload.namespace].append((time.monotonic(), workload.replicas * 2**30))

    async def _emit(self, rate, seconds):
        started = time.monotonic()
        while self._churned < rate * seconds:
            await asyncio.sleep(_TICK_SECONDS)
            while self._churned < rate * min(time.monotonic() - started, seconds):
                next(self._random.choice(self._replacements))
                self._churned += 1

    def _replace_pods(self):
        """Each step is one pod event. A running pod ends, and one like it takes its place."""
        while True:
            old = self._running.pop(self._random.randrange(len(self._running)))
            new = Pod(next(self._serials), old.workload, RUNNING, old.node)
            yield self._pods.put_pod(old._replace(stage=TERMINATING))
            yield self._pods.put_pod(old._replace(stage=TERMINATING), deleted=True)
            yield self._pods.put_pod(new._replace(stage=NEW, node=""))
            yield self._pods.put_pod(new._replace(stage=BOUND))
            self._running.append(self._pods.put_pod(new))
            if self._with_controllers:
                replica_sets, key = self._collections["replicasets"], (old.workload.namespace, old.workload.name)
                replica_sets.put(key, replica_sets.get(key))
            yield new


async def serve(size, port, form=None):
    gc.disable()
    commands = Commands(size, form)
    gc.freeze()
    gc.enable()
    app = web.Application(client_max_size=2**24)
    app.add_routes([web.post("/replay/{command}", commands.handle), web.route("*", "/{path:.*}", commands.api.handle)])
    runner = web.AppRunner(app, access_log=None)
    await runner.setup()
    await web.TCPSite(runner, LOOPBACK, port).start()
    await commands.renew_scheduler_lease()


if __name__ == "__main__":
    asyncio.run(serve(float(sys.argv[1]), int(sys.argv[2]), *sys.argv[3:]))
