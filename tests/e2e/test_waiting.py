"""What a pod is told while it waits."""

import json

import pytest

from fairshare.cli.main import main
from tests.localcluster.gangs import gang_job
from tests.localcluster.processes import wait_for


@pytest.fixture
def held(world):
    """Four CPUs: `a` runs two and wants a third, `b` runs one, and the last is held for b's second pod."""
    a, b = map(world.namespace, ("first", "second"))
    world.add_nodes(world.node("only", cpu=4))
    world.pods(a, 2)
    world.pods(b, 1)
    world.expect_running({a: 2, b: 1}, hold=0)
    world.pods(b, 1, schedulerName="slow")  # it could run, but nothing gets round to placing it
    world.expect_metric("fairshare_share", {a: 2, b: 2})
    world.pods(a, 1)
    wait_for(lambda: world.refusals(a), "the third pod to be refused", 10)
    return a, b


def test_a_refused_pod_is_told_whose_share_it_waits_for(world, held):
    a, b = held
    (pod,) = world.waiting_pods(a)
    event = world.refusals(a)[0]
    assert event["involvedObject"]["name"] == pod["metadata"]["name"]
    assert b in event["message"].partition("fairshare:")[2]


def test_a_refused_pod_starts_soon_after_its_weight_is_raised(world, held):
    a, b = held
    world.expect_running({a: 2, b: 1}, timeout=0, hold=2)  # the cluster goes quiet
    world.set_weight(a, 3)
    world.expect_running({a: 3, b: 1}, timeout=6)  # before b's unused claim would lapse anyway


def test_all_reports_name_the_cordon_that_keeps_a_gang_from_fitting(world, cluster, capsys):
    a, b = map(world.namespace, ("gang", "others"))
    _, *closed = world.add_nodes(*(world.node(f"n{index}", gpus=1) for index in range(3)))
    world.pods(b, 3, gpus=1)
    world.expect_running({b: 3}, hold=0)
    for node in closed:
        world.cordon(node)
    world.api.create("jobs", gang_job("train", 2), a)

    def stored():
        queues = ((world.api.get("fairshares", "fairshare", a) or {}).get("status") or {}).get("queues", [])
        # Until the shares count the gang, its message is a more general one.
        return [queue for queue in queues if f"{', '.join(closed)} are cordoned" in queue["message"]]

    def printed(*arguments):
        assert main([*arguments, "-n", a, "-o", "json", f"--kubeconfig={cluster.kubeconfig}"]) == 0
        return json.loads(capsys.readouterr().out)

    (queue,) = wait_for(stored, "the FairShare to say that the gang cannot fit")
    assert (queue["reason"], queue["gang"]) == ("NoNode", "Job/train")
    assert printed("status")["namespaces"][0]["queues"] == [queue]
    explanation = printed("explain", queue["example"])
    assert explanation["reason"] == "NoNode" and queue["message"] in explanation["sentences"][0]
