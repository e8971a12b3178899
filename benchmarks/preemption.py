"""How soon a namespace of high priority gets the room of its minimum back, beside the stock scheduler's preemption."""

import sys
import time

from benchmarks.bindings import Bindings
from benchmarks.figures import Figure, report
from benchmarks.flags import STOCK_BESIDE, parser_with_runs
from benchmarks.live import in_turn
from tests.localcluster import objects
from tests.localcluster.cluster import temporary_cluster
from tests.localcluster.world import World

BEFORE, AFTER = 2, 8
_MOST_SECONDS_BEHIND = 2


def seconds_to_scale(cluster, *, managed):
    """A scales from 2 GPUs to all 8, of which B has borrowed 6. From the request to the last binding."""
    world = World(cluster)
    if managed:
        a, b = world.namespace("a", minimum=f"{objects.GPU}={AFTER}"), world.namespace("b")
    else:
        a, b = world.namespace("a", None), world.namespace("b", None)
    world.add_nodes(world.node("one", gpus=AFTER // 2), world.node("two", gpus=AFTER // 2))
    world.backlog(a, BEFORE, gpus=1, priorityClassName="urgent")
    world.expect_running({a: BEFORE}, hold=0)
    world.backlog(b, AFTER - BEFORE, gpus=1)
    world.expect_running({a: BEFORE, b: AFTER - BEFORE}, hold=4)  # a cluster that has settled

    bindings, started = Bindings(cluster, [a]), time.monotonic()
    cluster.api.patch("deployments", "work", {"spec": {"replicas": AFTER}}, a)
    bindings.follow(AFTER - BEFORE, quiet=60, patience=300)
    if len(bindings.times) < AFTER - BEFORE:
        raise TimeoutError(f"only {len(bindings.times)} of {AFTER - BEFORE} pods were bound\n{cluster.logs()}")
    world.clear()
    return max(bindings.times.values()) - started


def figures(options):
    with temporary_cluster(STOCK_BESIDE, *options.helm) as cluster:
        cluster.kubectl("create", "priorityclass", "urgent", "--value=1000")
        for run in range(options.runs):
            took = {managed: seconds_to_scale(cluster, managed=managed) for managed in in_turn([False, True], run)}
            ours, stock = took[True], took[False]
            name = f"from {BEFORE} pods to {AFTER}, by preemption"
            yield Figure(name, ours, "s", stock, "stock", most=round(stock + _MOST_SECONDS_BEHIND, 2))


def main():
    parser = parser_with_runs(__doc__, prog="python -m benchmarks.preemption")
    return int(any(figure.met is False for figure in report(figures(parser.parse_args()))))


if __name__ == "__main__":
    sys.exit(main())
