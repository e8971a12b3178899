"""How often a managed and an unmanaged namespace overcommit nodes, with and without `routing.allPods`."""

import argparse

from tests.localcluster.cluster import temporary_cluster
from tests.localcluster.race import CPUS, NODES, race
from tests.localcluster.world import World


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--races", type=int, default=10)
    races = parser.parse_args().races
    with temporary_cluster() as cluster:
        for all_pods in ("false", "true"):
            cluster.install(f"--set=routing.allPods={all_pods}")
            world = World(cluster)
            namespaces = world.namespace("managed"), world.namespace("unmanaged", weight=None)
            bound = [race(world, *namespaces) for _ in range(races)]
            over = sum(count > NODES * CPUS for count in bound)
            print(f"allPods={all_pods}: {over} of {races} races overcommitted; pods on {NODES * CPUS} CPUs: {bound}")
            world.clear()


if __name__ == "__main__":
    main()
