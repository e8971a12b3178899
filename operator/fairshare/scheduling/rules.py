"""What an admin can set. Times are in seconds."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReclaimRules:
    grace: float = 60.0  # that an entry within its share waits first
    min_run_time: float = 60.0
    per_minute: float = 10.0  # evictions; as many may come at once


@dataclass(frozen=True)
class Rules:
    hold: float | None = None  # the longest that a reservation waits for pods to end; None is until it is met
    reclaim: ReclaimRules | None = None
    undo: float = 60.0  # for which a gang may stay partly started; 0 is for ever
    gate_backlogs: bool = True  # otherwise only pods that a maximum may count are gated
    placeholders: bool = True  # whether we may create placeholder pods
