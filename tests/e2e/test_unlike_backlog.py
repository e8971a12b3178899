"""A backlog in which no two pods are alike. `python -m benchmarks.scale unlike` times what it costs others."""

from fairshare.scheduling.extender.gates import MOST_UNGATED_SETS
from tests.e2e.gates import gated, gates
from tests.localcluster import objects
from tests.localcluster.processes import wait_for
from tests.localcluster.reclaim import Case

BACKLOG, FIRST, FEW = 300, MOST_UNGATED_SETS, 60


def test_a_backlog_of_unlike_pods_stays_out_of_the_schedulers_queue(world):
    case, own = Case(world, "unlike", {"cpu": 4}), {"case": "own"}
    world.add_nodes(world.node("own", labels=own))
    running = world.pods(case.a, 4, select=case.select)
    case.expect(4, 0)

    def add(numbers):
        for number in numbers:
            world.pods(case.a, 1, memory=f"{100 + number}Mi", select=case.select)

    def questions():
        return world.cluster.metric("fairshare_extender_seconds_count", verb="filter")

    def in_the_queue():
        return len(world.waiting_pods(case.a)) - len(gated(world, case.a))

    add(range(FIRST))
    # The API server calls the webhook only for namespaces that the operator has listed as backed up.
    probe = objects.pod(memory="1Gi", select=case.select)
    wait_for(lambda: gates(world.api.create("pods", probe, case.a, dryRun="All")), "new pods to be gated")
    add(range(FIRST, BACKLOG))
    assert in_the_queue() <= FEW

    before = questions()
    world.api.delete("pods", running[0], case.a, gracePeriodSeconds=0)
    world.pods(case.b, 1, select=own)
    case.expect(4, 1)
    assert 0 < questions() - before <= FEW
    assert in_the_queue() <= FEW

    world.add_nodes(world.node("ample", cpu=BACKLOG + 4, labels=case.select))
    world.expect_running({case.a: BACKLOG + 3}, timeout=60, hold=0)
