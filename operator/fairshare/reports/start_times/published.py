"""The starts that the operator publishes for each namespace."""

import heapq
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice

from fairshare.cluster.pods.pod_sets import age
from fairshare.cluster.records import Pod
from fairshare.reports.explaining.hints import OperatorSettings
from fairshare.reports.start_times.start import MOST_PUBLISHED, PublishedStart
from fairshare.reports.start_times.start_times import NO_ENDS, StartTimes
from fairshare.scheduling.queues.backlog import place
from fairshare.scheduling.queues.entry import Entry
from fairshare.scheduling.scheduler import Scheduler


def starts_to_publish(scheduler: Scheduler, alpha: float, now: float) -> Iterator[tuple[str, list[PublishedStart]]]:
    """By namespace. This runs `scheduler` forward in time, so it is of no use afterwards."""
    decision = scheduler.cycle(now)
    queues: dict[str, list[Entry]] = defaultdict(list)
    for entry in decision.entries.values():
        if entry.pools.any() and not entry.first.blocked and entry.first.scheduler == scheduler.state.scheduler:
            queues[entry.first.namespace].append(entry)
    chosen = {namespace: _front_of(queue) for namespace, queue in queues.items()}
    settings = OperatorSettings(alpha, "full", scheduler.rules, now)
    pods = [pod for each in chosen.values() for pod, _ in each]
    starts = StartTimes(decision, scheduler.history, settings, pods, spare=scheduler)
    for namespace, front in chosen.items():
        outlooks = ((pod, gang, starts.of(pod)) for pod, gang in front)
        # A pod that has room would be running before anyone read of it.
        found = [each.published(pod, gang) for pod, gang, each in outlooks if each.expected != now]
        if not all(each.message.startswith(NO_ENDS) for each in found):  # having none published says as much
            yield namespace, found


def _front_of(queue: Sequence[Entry]) -> list[tuple[Pod, str | None]]:
    """The pods to publish, with their gangs. Every entry's oldest pod is taken before any entry's second."""
    found: list[tuple[int, Pod, str | None]] = []
    for entry in queue:
        if entry.gang:
            found.append((0, entry.first, entry.name))
        else:
            pod_set = entry.pod_sets[0].pod_set
            oldest = islice(heapq.merge(pod_set.open, pod_set.gated, key=age), MOST_PUBLISHED)
            found += [(index, pod, None) for index, pod in enumerate(oldest)]
    taken = heapq.nsmallest(MOST_PUBLISHED, found, key=lambda each: (each[0], place(each[1])))
    return sorted(((pod, gang) for _, pod, gang in taken), key=lambda each: place(each[0]))
