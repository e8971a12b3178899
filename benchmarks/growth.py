"""How soon the real Cluster Autoscaler grows the cluster for a backlog, beside the stock scheduler."""

import sys
import time

from benchmarks.figures import Figure, report
from benchmarks.flags import STOCK_BESIDE, parser_with_runs
from benchmarks.live import in_turn
from tests.autoscaler.cloud import autoscaler, node_group
from tests.localcluster.cluster import temporary_cluster
from tests.localcluster.processes import wait_for
from tests.localcluster.world import World

PODS, NODES, BOOT_SECONDS = 60, 15, 10


def grow(cluster, program, *, managed):
    """The seconds until a Deployment's pods all run, and how many nodes were asked for before the first booted."""
    world = World(cluster)
    namespace = world.namespace("a", 1 if managed else None)
    world.add_nodes(world.node("system", taint="system"))
    with autoscaler(cluster, program, [node_group("cpu")], "--scan-interval=10s") as cloud:
        started, asked, booted = time.monotonic(), {}, set()
        world.deployment(namespace, PODS)

        def all_run():
            now = time.monotonic()
            for node in cloud.nodes():
                asked.setdefault(node["metadata"]["name"], now)
            due = {name for name, at in asked.items() if now >= at + BOOT_SECONDS} - booted
            booted.update(due)
            if due:
                cloud.boot(due)
            return world.running(namespace) == (PODS,)

        wait_for(all_run, "the cluster to grow", 300, 0.2)
        seconds = time.monotonic() - started
    world.clear()
    return seconds, sum(at < min(asked.values()) + BOOT_SECONDS for at in asked.values())


def figures(options):
    with temporary_cluster(STOCK_BESIDE, *options.helm) as cluster:
        for run in range(options.runs):
            found = {each: grow(cluster, options.autoscaler, managed=each) for each in in_turn([False, True], run)}
            (ours, our_nodes), (stock, stock_nodes) = found[True], found[False]
            yield Figure("asked for before the first booted", our_nodes, "nodes", stock_nodes, "stock", least=NODES)
            yield Figure(f"until {PODS} pods run", ours, "s", stock, "stock", most=1, relative=True)


def main():
    parser = parser_with_runs(__doc__, prog="python -m benchmarks.growth")
    parser.add_argument("autoscaler", help="a Cluster Autoscaler that has the kwok provider")
    return int(any(figure.met is False for figure in report(figures(parser.parse_args()))))


if __name__ == "__main__":
    sys.exit(main())
