"""The start times that the operator publishes, against what then happens, on Alibaba's trace in the simulator.

The case is four hours at 120% load with gangs, with and without run-time limits. Latest starts are read every minute.
Expected ones cost more, so they are sampled. Their baseline is that a pod waits as long as those of its namespace did
that started in the last half hour. A time after the end of the run counts as that end, for forecasts and starts alike.
"""

import math
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from statistics import fmean, median
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks import simulated
from benchmarks.alibaba_objects import GANG_SIZES
from benchmarks.figures import Figure, report
from benchmarks.flags import positive
from benchmarks.simulated import NODES, STEP_SECONDS
from fairshare.reports.start_times.forecast import spare_scheduler
from fairshare.reports.start_times.latest import latest_starts
from fairshare.reports.start_times.published import starts_to_publish
from fairshare.simulation import workloads
from fairshare.simulation.gangs import with_gangs
from fairshare.simulation.mechanisms import Fairshare
from fairshare.simulation.replay import Replay
from fairshare.simulation.run_time_limits import with_limits
from fairshare.simulation.scenario import under_load
from fairshare.simulation.simulated_nodes import SimulatedNodes

CASES = {"limits": True, "no-limits": False}
_SECONDS, _LATEST_EVERY, _RECENT = 4 * 3600, 60, 1800
_SAMPLED = (1800, 3 * 3600)  # the last hour is left for the sampled pods to start in


class Sample(NamedTuple):
    uid: str
    expected: float | None
    baseline: float


class Outcome(NamedTuple):
    errors: list[tuple[float | None, float]]  # of each sample's expected start, and of its baseline
    promised: int  # pods that were given a latest start within the run
    missed: int


class Observed(Fairshare):
    """Notes what people would have been told, and when pods start. It changes no decision."""

    def __init__(self, cluster, nodes):
        super().__init__(cluster, nodes, alpha=1.0)
        self.starts, self.latest, self.samples = {}, {}, []
        self._waits = defaultdict(list)  # by namespace: when each pod started, and how long it had waited

    def started(self, pod):
        super().started(pod)
        self.starts[pod.uid] = pod.started
        self._waits[pod.namespace].append((pod.started, pod.started - pod.created))

    def read_latest(self, now):
        decision = self._scheduler.dry_run(self._scheduler.history, now)
        for key, latest in latest_starts(decision, self._scheduler.rules, now):
            for pods in decision.entries[key].pod_sets:
                for pod in pods.pod_set.open:
                    self.latest[pod.uid] = min(latest, self.latest.get(pod.uid, math.inf))

    def sample(self, now):
        spare = spare_scheduler(self._scheduler.decision, self._scheduler.history, self._scheduler.rules)
        for namespace, starts in starts_to_publish(spare, 1.0, now):
            wait = self._recent_wait(namespace, now)
            for start in starts:
                baseline = max(self.state.pods[start.uid].created + wait, now)
                self.samples.append(Sample(start.uid, start.outlook.expected, baseline))

    def _recent_wait(self, namespace, now):
        waits = self._waits[namespace]
        return fmean([wait for at, wait in waits if at > now - _RECENT] or [wait for _, wait in waits] or [0])

    def outcome(self):
        def error(time, uid):
            return None if time is None else abs(min(time, _SECONDS) - self.starts.get(uid, _SECONDS))

        errors = [(error(each.expected, each.uid), error(each.baseline, each.uid)) for each in self.samples]
        due = {uid: latest for uid, latest in self.latest.items() if latest <= _SECONDS - STEP_SECONDS}
        return Outcome(errors, len(due), sum(self.starts.get(uid, math.inf) > latest for uid, latest in due.items()))


def simulate(trace, limits, samples, seed, observer=Observed):
    cluster, kinds = workloads.from_alibaba(*trace, nodes=NODES, by_shape=True, seed=seed)
    scenario = under_load(cluster, kinds, load=1.2, seconds=_SECONDS, seed=seed)
    scenario = with_gangs(scenario, part=0.3, sizes=GANG_SIZES, seed=seed)
    scenario = with_limits(scenario, seed=seed) if limits else scenario
    nodes = SimulatedNodes(cluster, cluster.demand(scenario.jobs).resources, seed)
    first, last = _SAMPLED
    sampled = {(first + (last - first) * (index + 0.5) / samples) // STEP_SECONDS for index in range(samples)}
    with threadpool_limits(1):
        observed = observer(cluster, nodes)
        for now in Replay(scenario, nodes, observed).steps(STEP_SECONDS):
            if limits and now % _LATEST_EVERY == 0:
                observed.read_latest(now + 1)
            if now // STEP_SECONDS in sampled:
                observed.sample(now + 1)
    return observed.outcome()


def summarize(case, seeds):
    errors = [pair for seed in seeds for pair in seed.errors]
    known = [pair for pair in errors if pair[0] is not None]
    yield Figure(
        f"{case}: samples with an expected start", 100 * len(known) / len(errors), "%", note=f"of {len(errors)}"
    )
    if known:
        ours, baseline = map(median, zip(*known, strict=True))
        yield Figure(f"{case}: their median error", ours, "s", baseline, "recent mean wait", most=0.5, relative=True)
    if promised := sum(seed.promised for seed in seeds):
        missed = sum(seed.missed for seed in seeds)
        yield Figure(f"{case}: latest starts missed", missed, "pods", most=0, note=f"of {promised}")


def main():
    parser = simulated.parser_with_seeds("alibaba_start_times", __doc__)
    parser.add_argument("--case", action="append", choices=CASES, help="may be repeated (default: both)")
    parser.add_argument("--samples", type=positive(int), default=3, help="forecasts for each seed (default 3)")
    options = parser.parse_args()
    trace, numbers = simulated.trace_and_seeds(parser, options)
    with ProcessPoolExecutor() as pool:
        for case in options.case or CASES:
            report(summarize(case, list(pool.map(partial(simulate, trace, CASES[case], options.samples), numbers))))


if __name__ == "__main__":
    main()
