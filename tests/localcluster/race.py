"""Two namespaces' pods race for the same new room."""

import time

from tests.localcluster.processes import wait_for

NODES, CPUS = 3, 4


def race(world, *namespaces):
    """Returns how many one-CPU pods were bound to the 12 CPUs."""
    label = {"race": str(len(world.nodes))}
    nodes = [world.node(f"race{len(world.nodes) + index}", cpu=CPUS, labels=label) for index in range(NODES)]
    open_nodes = world.add_closed_nodes(*nodes)
    for namespace in namespaces:
        world.pods(namespace, NODES * CPUS, select=label, labels=label)
    names = open_nodes()

    def bound():
        return sum(len(world.api.list("pods", fieldSelector=f"spec.nodeName={name}")) for name in names)

    wait_for(lambda: bound() >= NODES * CPUS, "the nodes to fill")
    time.sleep(0.5)
    count = bound()
    for namespace in namespaces:
        world.api.delete("pods", namespace=namespace, gracePeriodSeconds=0)
    return count
