import random
from collections import Counter

import pytest

from fairshare.cluster.records import GangDeclaration
from fairshare.simulation import pods
from fairshare.simulation.gangs import with_gangs
from fairshare.simulation.mechanisms import PodByPod
from fairshare.simulation.scenario import Cluster, Job, Scenario, under_load
from tests.records import GPU, node, pod, shape

MECHANISMS = pods.mechanisms([1], with_gangs=True)
WHOLE = ["first-come", "DRF", "DRF+packing", "alpha=1"]
EIGHT_GPUS = Cluster([node("g1", gpu=4), node("g2", gpu=4)], {"a": 1, "b": 1})


def gang(namespace, size, seconds, at=0.0):
    return [
        Job(pod(namespace, shape(gpu=1), created=at, gang=GangDeclaration("g", size)), seconds) for _ in range(size)
    ]


def figures(scenario, mechanism):
    run = pods.simulate(scenario, {"it": mechanism}, step=10, seed=0, progress=lambda _: None)
    return run.mechanisms["it"]


def mixed(seed):
    chance = random.Random(seed)
    shapes = [shape(1), shape(1, gpu=1), shape(1, gpu=1), shape(2, gpu=2)]
    arrivals = sorted(chance.uniform(0, 300) for _ in range(80))
    work = [Job(pod(chance.choice("ab"), chance.choice(shapes), created=at), chance.uniform(5, 90)) for at in arrivals]
    return Scenario(EIGHT_GPUS, work, 400)


@pytest.mark.parametrize("name", WHOLE)
def test_two_gangs_that_do_not_fit_together_take_turns(name):
    found = figures(Scenario(EIGHT_GPUS, gang("a", 6, 100) + gang("b", 6, 100), 200), MECHANISMS[name])
    assert (found["utilization"][GPU], found["wasted"][GPU]) == (0.75, 0)
    assert (found["waitSecondsBySize"], found["startedBySize"]) == ({"6": 50}, {"6": 1})


def test_pod_by_pod_a_gang_holds_gpus_and_its_time_starts_with_its_last_member():
    found = figures(Scenario(EIGHT_GPUS, gang("a", 6, 100) + gang("b", 6, 100), 400), PodByPod)
    assert found["wasted"][GPU] == 2 * 100 / (8 * 400)
    assert found["utilization"][GPU] == 12 * 100 / (8 * 400)
    assert found["waitSecondsBySize"] == {"6": 50}


def test_a_quota_takes_all_of_a_gang_or_none():
    found = figures(Scenario(EIGHT_GPUS, gang("a", 6, 100) + gang("b", 4, 100), 100), MECHANISMS["static-quotas"])
    assert (found["startedBySize"], found["wasted"][GPU]) == ({"4": 1, "6": 0}, 0)


def test_losing_one_member_costs_the_work_of_all():
    class EvictsOne(PodByPod):
        def started(self, pod):
            self.last = pod

        def prepare(self, now):
            self.evicting = now == 40

        def take_victims(self):
            return [self.last] * self.evicting

        def admit(self, pod, feasible, now):  # the replacement starts one step later
            return super().admit(pod, feasible[:0] if self.evicting else feasible, now)

    found = figures(Scenario(EIGHT_GPUS, gang("a", 4, 100), 200), EvictsOne)
    assert found["utilization"][GPU] == pytest.approx(4 * 100 / (8 * 200))
    assert found["wasted"][GPU] == pytest.approx(3 * 10 / (8 * 200))
    assert (found["waitSecondsBySize"], found["pods"]) == ({"4": 10}, {"waiting": 0, "evicted": 1})


@pytest.mark.parametrize("seed", range(5))
def test_gangs_are_the_stated_part_and_keep_the_load(seed):
    plain = mixed(seed)
    made = with_gangs(plain, part=0.5, sizes=(2, 6), seed=seed)
    members = [job for job in made.jobs if job.pod.gang]
    assert 40 - 6 < len(members) <= 40
    assert (
        made
        == with_gangs(plain, part=0.5, sizes=(2, 6), seed=seed)
        != with_gangs(plain, part=0.5, sizes=(2, 6), seed=9)
    )
    alike = Counter((j.pod.gang, j.pod.namespace, j.pod.shape, j.pod.created, j.seconds) for j in members)
    assert all(count == mark.size for (mark, *_), count in alike.items())
    assert all(dict(job.pod.shape.request).get(GPU, 0) * job.pod.gang.size <= 8 for job in members)
    assert [job.pod.created for job in made.jobs] == sorted(job.pod.created for job in made.jobs)

    def gpu_seconds(scenario):
        return sum(dict(job.pod.shape.request).get(GPU, 0) * job.seconds for job in scenario.jobs)

    assert gpu_seconds(made) == pytest.approx(gpu_seconds(plain))


def test_a_part_that_cannot_be_reached_is_said():
    assert "only 0% of the pods" in with_gangs(mixed(0), part=1, sizes=(50,), seed=0).warnings[0]


def test_copies_of_a_dumps_gang_member_are_not_one_gang():
    scenario = under_load(EIGHT_GPUS, gang("a", 2, 60), load=1, seconds=600, seed=0)
    assert not any(job.pod.gang for job in scenario.jobs)


@pytest.mark.parametrize("name", ["pod-by-pod", "static-quotas", *WHOLE, "alpha=1+reclaim"])
@pytest.mark.parametrize("seed", range(3))
def test_only_the_stock_scheduler_wastes_gpus(name, seed):
    found = figures(with_gangs(mixed(seed), part=0.5, sizes=(2, 4), seed=seed), MECHANISMS[name])
    assert (found["wasted"][GPU] > 0) == (name == "pod-by-pod")
    assert found["startedBySize"]["2"] > 0
