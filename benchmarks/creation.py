"""How long it takes to create pods that have room, with fairshare's admission and without it."""

import sys
import time
from itertools import product

from benchmarks.figures import Figure, report
from benchmarks.flags import parser_with_runs, positive
from benchmarks.live import create_all, in_turn, wait_for_nodes
from tests.localcluster import objects
from tests.localcluster.cluster import temporary_cluster
from tests.localcluster.world import World

_NODES = 100
# The first are bound meanwhile, on the same cores: by fairshare's scheduler, or if excluded by the default one.
_CASES = {
    "creating pods": objects.pod(cpu="250m", memory="1Gi"),
    "creating pods that no scheduler looks at": objects.pod(
        cpu="250m", memory="1Gi", schedulingGates=[{"name": "a.b/c"}]
    ),
}


def _seconds_to_create(world, namespace, pods):
    began = time.monotonic()
    create_all(world.cluster, "pods", [(namespace, pod) for pod in pods])
    took = time.monotonic() - began
    world.api.delete("pods", namespace=namespace, gracePeriodSeconds=0)
    time.sleep(3)  # for the controllers to take it in
    return took


def creation(options):
    with temporary_cluster("--set=excludeNamespaces={without}", *options.helm) as cluster:
        world = World(cluster, suffix="")
        create_all(cluster, "nodes", [(None, objects.node(f"node-{n}", cpu=64)) for n in range(_NODES)])
        wait_for_nodes(cluster)
        world.wait_for_quota(world.namespace("with"))
        world.namespace("without", weight=None)
        cluster.process("kwok").stop(grace=0)
        for (label, pod), run in product(_CASES.items(), range(options.runs)):
            turns = in_turn(("with", "without"), run)
            took = {name: _seconds_to_create(world, name, [pod] * options.pods) for name in turns}
            yield Figure(label, took["with"], "s", took["without"], "without", most=1.15, relative=True)


def main():
    parser = parser_with_runs(__doc__, prog="python -m benchmarks.creation")
    parser.add_argument("--pods", type=positive(int), default=2500, help="in each turn (default 2500)")
    return int(any(figure.met is False for figure in report(creation(parser.parse_args()))))


if __name__ == "__main__":
    sys.exit(main())
