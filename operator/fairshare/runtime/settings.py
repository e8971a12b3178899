"""The settings of `fairshare run`. `cli/flags/chart_flags.py` has their meanings and defaults."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from fairshare import names
from fairshare.scheduling.rules import ReclaimRules, Rules


@dataclass(frozen=True)
class Settings:
    namespace: str  # the operator's own
    name: str
    identity: str
    enforcement: str
    alpha: float
    scheduler_name: str
    route_all_pods: bool
    routed_schedulers: Sequence[str]  # besides the default one
    interval: float  # seconds between plans when nothing changes
    quota_headroom: float
    excluded_namespaces: tuple[str, ...]
    hold: float | None  # seconds
    gang_undo: float  # seconds
    queue: bool  # whether pods may be gated
    gate_backlogs: bool  # if not, only the pods that may count against a maximum are gated
    placeholders: bool
    reclaim: bool
    reclaim_grace: float  # seconds
    reclaim_min_run_time: float  # seconds
    reclaim_per_minute: float
    tls_dir: Path | None
    listen_address: str
    advertise_address: str
    webhook_port: int
    extender_port: int
    metrics_port: int
    history_half_life: float | None = None  # seconds
    prices: Sequence[tuple[str, float]] = ()

    @property
    def rules(self) -> Rules:
        reclaim = ReclaimRules(self.reclaim_grace, self.reclaim_min_run_time, self.reclaim_per_minute)
        return Rules(
            self.hold, reclaim if self.reclaim else None, self.gang_undo, self.gate_backlogs, self.placeholders
        )

    @property
    def routes_pods(self) -> bool:
        """Whether the chart runs its own scheduler. If not, the default scheduler may still call the extender."""
        return self.enforcement == "full" and self.scheduler_name != names.DEFAULT_SCHEDULER
