"""A maximum holds against what our scheduler is never asked about."""

import pytest

from fairshare.kube.gate import STRATEGIC_PATCH
from tests.e2e.side_by_side import own_case, side_by_side
from tests.localcluster.api import ApiError
from tests.localcluster.processes import wait_for


def capped(world):
    """A has a maximum of 4 CPUs, on a node of 16."""
    case = own_case(world, {"cpu": 16})
    world.cluster.kubectl("annotate", "namespace", case.a, "fairshare.sched/maximum=cpu=4")
    wait_for(lambda: (world.api.get("fairshares", "fairshare", case.a) or {}).get("status", {}).get("limits"), "it")
    return case


def resize(case, name, cpu):
    api, patch = case.world.api, {"spec": {"containers": [{"name": "main", "resources": {"requests": {"cpu": cpu}}}]}}
    api.request("PATCH", api.path("pods/resize", name, case.a), patch, STRATEGIC_PATCH)


@pytest.mark.needs_minor(33)
@side_by_side
def test_running_pods_grow_in_place_only_up_to_the_maximum(world):
    case = capped(world)
    first, second = world.pods(case.a, 2, select=case.select)
    case.expect(2, 0)
    for pod in world.running_pods(case.a):  # a kubelet that can resize reports this
        (status,) = pod["status"]["containerStatuses"]
        statuses = [status | {"resources": pod["spec"]["containers"][0]["resources"]}]
        world.api.patch("pods/status", pod["metadata"]["name"], {"status": {"containerStatuses": statuses}}, case.a)
    for name in (first, second):
        with pytest.raises(ApiError, match=r"would exceed .* maximum"):
            resize(case, name, "6")
    resize(case, first, "3")
    world.pods(case.a, 1, select=case.select)  # at once, so that the watch may not have shown the resize
    with pytest.raises(ApiError, match=r"would exceed .* maximum"):
        resize(case, second, "2")
    resize(case, second, "500m")
    world.expect_running({case.a: 2}, hold=1)


@side_by_side
def test_pods_that_wait_for_another_scheduler_keep_their_part_of_the_maximum(world):
    case = capped(world)
    theirs = world.pods(case.a, 3, select=case.select, schedulerName="another")
    world.pods(case.a, 4, select=case.select)
    world.expect_running({case.a: 1}, hold=1)
    for name in theirs:
        binding = {"metadata": {"name": name}, "target": {"kind": "Node", "name": case.nodes[0]}}
        world.api.create("pods/binding", binding, case.a, name=name)  # as that scheduler would
    world.expect_running({case.a: 4})
    world.api.delete("pods", theirs[0], case.a, gracePeriodSeconds=0)
    world.expect_running({case.a: 4})
