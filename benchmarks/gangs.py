"""Gangs on the real control plane with 1,000 nodes: how fast a large one starts, and what waiting ones cost others."""

import sys
import time

from benchmarks.bindings import Bindings
from benchmarks.figures import Figure, report
from benchmarks.flags import STOCK_BESIDE, parser_with_runs, positive
from benchmarks.live import create_all, in_turn, wait_for_nodes
from tests.localcluster import objects
from tests.localcluster.cluster import temporary_cluster
from tests.localcluster.gangs import GANG, SIZE, marked
from tests.localcluster.processes import wait_for
from tests.localcluster.world import World

MEMBERS, WAITING, TEAMS, PROBES = 256, 1000, 10, 200
_NOISE = 1.1  # what counts as no slower


class Scene:
    """Every node has 8 GPUs but one, whose 2 are taken."""

    def __init__(self, cluster, nodes):
        self.cluster, self.world = cluster, World(cluster, suffix="")
        self.managed, self.stock = self.world.namespace("managed"), self.world.namespace("stock", None)
        self.teams = [self.world.namespace(f"team-{n}") for n in range(TEAMS)]
        made = [objects.node(f"node-{n}", cpu=64, gpus=8, pods=110) for n in range(nodes - 1)]
        made.append(objects.node("full", gpus=2, labels={"full": "yes"}))
        create_all(cluster, "nodes", [(None, node) for node in made])
        wait_for_nodes(cluster)
        self.world.pods(self.world.namespace("holder"), 2, gpus=1, select={"full": "yes"})
        self.world.expect_running({"holder": 2}, timeout=60)
        cluster.process("kwok").stop(grace=0)  # starting the pods would cost more than scheduling them

    def seconds_to_bind(self, namespace, pod, count):
        """From the first creation to the last binding."""
        bindings, started = Bindings(self.cluster, [namespace]), time.monotonic()
        create_all(self.cluster, "pods", [(namespace, pod)] * count)
        bindings.follow(count, quiet=60, patience=180)
        if len(bindings.times) < count:
            raise TimeoutError(f"only {len(bindings.times)} of {count} pods were bound\n{self.cluster.logs()}")
        self.cluster.api.delete("pods", namespace=namespace, gracePeriodSeconds=0)
        time.sleep(3)  # for the controllers to take it in, and the schedulers' rate limits to recover
        return max(bindings.times.values()) - started

    def filter_milliseconds(self):
        """The mean, as the operator times it, while plain pods are placed one after another."""

        def totals():
            return [
                self.cluster.metric(f"fairshare_extender_seconds_{x}", verb="filter") or 0 for x in ("sum", "count")
            ]

        before = totals()
        for _ in range(PROBES):
            self.world.pods(self.managed, 1)
            time.sleep(0.02)
        wait_for(lambda: not self.world.waiting_pods(self.managed), "the plain pods to be bound", 60)
        seconds, calls = (now - then for now, then in zip(totals(), before, strict=True))
        self.cluster.api.delete("pods", namespace=self.managed, gracePeriodSeconds=0)
        return 1000 * seconds / calls

    def add_waiting_gangs(self):
        member = objects.pod(gpus=1, select={"full": "yes"})
        pods = [(self.teams[n % TEAMS], marked(member, {GANG: f"g{n}", SIZE: "2"})) for n in range(WAITING)]
        create_all(self.cluster, "pods", [pod for pod in pods for _ in range(2)])

        def waiting():
            return sum(self.cluster.metric("fairshare_gangs", namespace=n, state="Waiting") or 0 for n in self.teams)

        wait_for(
            lambda: waiting() == WAITING, lambda: f"the gangs to wait: {waiting()} do\n{self.cluster.logs()}", 60, 1
        )


def figures(options):
    with temporary_cluster(STOCK_BESIDE, *options.helm) as cluster:
        scene, plain = Scene(cluster, options.nodes), objects.pod(gpus=1)
        for run in range(options.runs):
            member = marked(plain, {GANG: f"large-{run}", SIZE: str(MEMBERS)})
            turns = in_turn([(scene.stock, plain), (scene.managed, member)], run)
            took = {namespace: scene.seconds_to_bind(namespace, pod, MEMBERS) for namespace, pod in turns}
            ours, stock = took[scene.managed], took[scene.stock]
            yield Figure(f"a gang of {MEMBERS} is bound", ours, "s", stock, "stock, plain", most=1.5, relative=True)
        alone = [scene.filter_milliseconds() for _ in range(options.runs)]
        scene.add_waiting_gangs()
        for baseline in alone:
            name = f"filter beside {WAITING} waiting gangs"
            yield Figure(name, scene.filter_milliseconds(), "ms", baseline, "none", most=_NOISE, relative=True)


def main():
    parser = parser_with_runs(__doc__, prog="python -m benchmarks.gangs")
    parser.add_argument("--nodes", type=positive(int), default=1000, help="default 1000")
    return int(any(figure.met is False for figure in report(figures(parser.parse_args()))))


if __name__ == "__main__":
    sys.exit(main())
