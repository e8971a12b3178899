"""Gives a scenario's pods run-time limits, as users do who overestimate how long their jobs take."""

import math
import random
from dataclasses import replace

from msgspec import structs

from fairshare.simulation.scenario import Job, Scenario

_MOST_TIMES = 3


def with_limits(scenario: Scenario, *, seed: int) -> Scenario:
    """Each pod gets a limit of 1 to 3 times its run time, rounded up to a second. A gang's members get the same."""
    rng, times, jobs = random.Random(seed), dict[object, float](), []
    for job in scenario.jobs:
        pod = job.pod
        factor = times.setdefault((pod.namespace, pod.gang.name) if pod.gang else pod.uid, rng.uniform(1, _MOST_TIMES))
        constraints = structs.replace(pod.constraints, run_time=math.ceil(factor * job.seconds))
        jobs.append(Job(structs.replace(pod, constraints=constraints), job.seconds))
    return replace(scenario, jobs=jobs)
