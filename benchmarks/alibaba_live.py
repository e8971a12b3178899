"""Part of the Alibaba trace through the live operator on the local cluster, beside the stock scheduler.

All pods wait, then the nodes open. Pods never finish, so the result is the first fill. The stock scheduler knows no
gangs, so it is credited with every pod that it binds.
"""

import json
import math
import subprocess
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

from benchmarks.alibaba_objects import GPU, build_namespaces, build_nodes, build_pods
from benchmarks.bindings import Bindings
from benchmarks.figures import Figure, report
from benchmarks.flags import STOCK_BESIDE, parser_with_runs, positive
from benchmarks.live import count_gated, filter_calls, in_turn, wait_until_swept
from fairshare import names
from fairshare.errors import InputError
from tests.localcluster.cluster import temporary_cluster
from tests.localcluster.world import World

QUIET_SECONDS = 15  # longer than the scheduler's longest back-off, and than unused room is kept for a pod
MOST_SECONDS = 180
_SETTLING_SECONDS = 11  # so that no pod is backing off when the nodes open, under either scheduler


@dataclass(frozen=True)
class Fill:
    gpus: Counter  # by namespace
    shares: dict  # of GPUs; empty under the stock scheduler
    seconds: list  # from when the first node opened to each binding
    note: str

    def seconds_to(self, part):
        return self.seconds[math.ceil(part * len(self.seconds)) - 1]

    def worst_percent(self, shares):
        return 100 * min(self.gpus[name] / share for name, share in shares.items() if share)

    def short_of(self, shares):
        return sum(max(0, share - self.gpus[name]) for name, share in shares.items())


def _shares(world):
    command = [sys.executable, "-m", "fairshare", "plan", "--kubeconfig", world.cluster.kubeconfig, "-o", "json"]
    plan = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    return {row["name"].removesuffix(world.suffix): row["share"].get(GPU, 0) for row in plan["namespaces"]}


def fill(cluster, nodes, pods, *, managed):
    world, spaces, made = World(cluster), {}, {}
    for metadata in (namespace["metadata"] for namespace in build_namespaces()):
        weight = metadata["annotations"][names.WEIGHT_ANNOTATION] if managed else None
        spaces[metadata["name"]] = world.namespace(metadata["name"], weight)
    for pod in pods:  # one at a time, so that both schedulers get them in the same order
        namespace, name = spaces[pod["metadata"]["namespace"]], pod["metadata"]["name"]
        metadata = {"name": name, "annotations": pod["metadata"].get("annotations", {})}
        made[namespace, name] = cluster.api.create("pods", pod | {"metadata": metadata}, namespace)
    open_nodes = world.add_closed_nodes(
        *(
            world.node(node["metadata"]["name"], labels=node["metadata"]["labels"]) | {"status": node["status"]}
            for node in nodes
        )
    )
    time.sleep(_SETTLING_SECONDS)
    wait_until_swept(cluster)

    bindings, calls = Bindings(cluster, spaces.values()), filter_calls(cluster)
    with ThreadPoolExecutor(1) as pool:
        following = pool.submit(bindings.follow, len(pods), QUIET_SECONDS, MOST_SECONDS)
        opened = time.monotonic()
        open_nodes()
        opening = time.monotonic() - opened
        following.result()
    if not bindings.times:
        raise RuntimeError(f"no pod was bound\n{cluster.logs()}")

    gpus = Counter()
    for namespace, name in bindings.times:
        requests = made[namespace, name]["spec"]["containers"][0]["resources"]["requests"]
        gpus[namespace.removesuffix(world.suffix)] += int(requests.get(GPU, 0))
    note = (
        f"{len(bindings.times)} of {len(pods)} pods bound; opening the nodes took {opening:.1f} s; "
        f"{count_gated(made.values())} gated at creation, {count_gated(cluster.api.list('pods'))} at the end; "
        f"{filter_calls(cluster) - calls:.0f} filter calls"
    )
    seconds, shares = [at - opened for at in bindings.times.values()], _shares(world) if managed else {}
    print(f"  {'fairshare' if managed else 'stock'} filled in {seconds[-1]:.1f} s: {note}", file=sys.stderr)
    world.clear()
    return Fill(gpus, shares, seconds, note)


def compare(fair, stock):
    shares = fair.shares
    for name, part, most, note in (
        ("time to fill", 1, 1.2, fair.note),
        ("time to 95% of the bindings", 0.95, None, ""),
    ):
        yield Figure(name, fair.seconds_to(part), "s", stock.seconds_to(part), "stock", most, relative=True, note=note)
    worst = [each.worst_percent(shares) for each in (fair, stock)]
    yield Figure("worst namespace's part of its share", worst[0], "%", worst[1], "stock", least=95)
    yield Figure("GPUs in use", fair.gpus.total(), "GPUs", stock.gpus.total(), "stock", least=1, relative=True)
    yield Figure("GPUs short of shares", fair.short_of(shares), "GPUs", stock.short_of(shares), "stock")


def measure(cluster, nodes, pods, runs):
    for run in range(runs):
        fills = {managed: fill(cluster, nodes, pods, managed=managed) for managed in in_turn((True, False), run)}
        fair, stock = fills[True], fills[False]
        print(f"\n{'GPUs':24}{'share':>10}{'fairshare':>10}{'stock':>10}")
        for name, share in fair.shares.items():
            print(f"{name:24}{share:10.1f}{fair.gpus[name]:10}{stock.gpus[name]:10}")
        print(f"{'all':24}{sum(fair.shares.values()):10.1f}{fair.gpus.total():10}{stock.gpus.total():10}")
        yield from compare(fair, stock)


def main():
    parser = parser_with_runs(__doc__, prog="python -m benchmarks.alibaba_live")
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    parser.add_argument("--fraction", type=positive(float), default=0.1, help="of the nodes and pods (default 0.1)")
    parser.add_argument("--gangs", type=float, default=0.0, help="the part of the pods that are in gangs (default 0)")
    options = parser.parse_args()
    if options.fraction > 1:
        parser.error("--fraction must be at most 1")
    try:
        nodes = build_nodes(options.folder, fraction=options.fraction)
        pods = build_pods(options.folder, fraction=options.fraction, gangs=options.gangs)
    except InputError as error:
        parser.error(str(error))
    with temporary_cluster(STOCK_BESIDE, *options.helm) as cluster:
        report(measure(cluster, nodes, pods, options.runs))


if __name__ == "__main__":
    main()
