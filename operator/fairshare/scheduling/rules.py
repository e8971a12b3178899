"""The scheduling settings that an admin can change. Times are in seconds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReclaimRules:
    grace: float = 60.0  # how long an entry within its share waits before pods are evicted for it
    min_run_time: float = 60.0
    per_minute: float = 10.0  # the limit on evictions, which is also the largest burst


@dataclass(frozen=True)
class Rules:
    hold: float | None = None  # the longest that a reservation waits for pods to end; None means no limit
    reclaim: ReclaimRules | None = None
    undo: float = 60.0  # how long a gang may stay partly started before it is evicted; 0 means no limit
    gate_backlogs: bool = True  # otherwise only pods that a maximum may count are gated
    placeholders: bool = True  # whether we may create placeholder pods
