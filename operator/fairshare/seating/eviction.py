"""One pod that reclaim evicts."""

from dataclasses import dataclass

from fairshare.cluster.records import Pod


@dataclass(frozen=True, slots=True)
class Eviction:
    victim: Pod
    beneficiary: Pod
    can_move: bool  # its namespace is within its share, but has room in a pool that the beneficiary cannot use
    at: float  # seconds since the epoch

    @property
    def why(self) -> str:
        cause = "this pod can run in another pool" if self.can_move else f"{self.victim.namespace} is above its own"
        return (
            f"Evicted from {self.victim.node} for pod {self.beneficiary.namespace}/{self.beneficiary.name}: "
            f"namespace {self.beneficiary.namespace} has stayed below its share, and {cause}"
        )
