"""What the operator remembers beside the cluster's state. Tables are found by looking, so a new one is checked too."""

from collections import deque

_TABLES = (dict, set, list, deque)


def tables_of(replica):
    """By name: those of History, of the adapter and its parts, and of the scheduler."""
    scheduler, adapter = replica.scheduler, replica.adapter
    shared = (scheduler, scheduler.state, scheduler.history, scheduler.nodes, scheduler.decision)

    def walk(name, owner):
        for field, value in vars(owner).items():
            if isinstance(value, _TABLES):
                yield f"{name}.{field}", value
            elif type(value).__module__.startswith("fairshare.") and not any(value is each for each in shared):
                yield from walk(f"{name}.{field}", value)

    return dict([*walk("history", scheduler.history), *walk("adapter", adapter), *walk("scheduler", scheduler)])


def check_pods_are_forgotten(simulation, replica, gone):
    """While other pods run on, no table has an entry for one of the pods that are long `gone`."""
    for name, table in tables_of(replica).items():
        if stale := [key for key in table if isinstance(key, str) and key in gone]:
            simulation.fail("history", f"{name} still has {sorted(stale)}")


def check_all_is_forgotten(simulation, replica):
    """Once no pod and no namespace is left."""
    for name, table in tables_of(replica).items():
        if table:
            simulation.fail("history", f"{name} still has {len(table)} entries")
