import math

from fairshare.cluster.records import GangDeclaration
from fairshare.simulation.run_time_limits import with_limits
from fairshare.simulation.scenario import Cluster, Job, Scenario
from tests.records import node, pod, shape


def test_limits_are_one_to_three_times_the_run_time_and_the_same_within_a_gang():
    single = [Job(pod("a", shape(1)), 10.5 * number) for number in range(1, 100)]
    members = [Job(pod("a", shape(1), gang=GangDeclaration("train", 4)), 600) for _ in range(4)]
    scenario = Scenario(Cluster([node("n", 4)], {"a": 1}), [*single, *members], 3600)
    jobs = with_limits(scenario, seed=1).jobs
    assert all(job.seconds <= job.pod.constraints.run_time <= math.ceil(3 * job.seconds) for job in jobs)
    assert {round(job.pod.constraints.run_time / job.seconds) for job in jobs} == {1, 2, 3}
    assert len({job.pod.constraints for job in jobs if job.pod.gang}) == 1
    assert jobs == with_limits(scenario, seed=1).jobs
