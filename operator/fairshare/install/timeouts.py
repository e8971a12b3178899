"""How long the chart's Jobs wait, and the one loop that they wait in.

They poll instead of watching: each waits for a single object, usually for under a second, and may only `get` it.
"""

import asyncio
import time
from collections.abc import AsyncIterator
from dataclasses import dataclass


@dataclass(frozen=True)
class Timeouts:
    """In seconds."""

    # An API server serves a new CRD at once, or after 5 s if there are several API servers.
    crd_established: float = 30.0
    # The webhook configuration is applied along with the certificates' Job, but a GitOps tool may apply it much later.
    webhook_applied: float = 300.0

    # `check --wait`, once the chart's pods are ready: enough to elect a leader and write every FairShare.
    check: float = 60.0
    # `check --wait` in all, since straight after an install a node may still be pulling the images.
    check_with_pods_starting: float = 180.0
    # Longer than kube-scheduler's longest back-off, which is 10 s.
    probe_scheduled: float = 20.0

    # A deleted scheduler has a grace period of 30 s, and its Lease may last 15 s more.
    scheduler_stopped: float = 60.0
    # For pods that were in admission when routing stopped. No event tells that the last of them has been stored.
    admission_finished: float = 2.0
    # For controllers to replace the pods that were deleted, so that the next list shows any that name our scheduler.
    pods_replaced: float = 0.5
    # A quota's `used` lags behind a pod's deletion, so the pod's copy may be refused at first.
    pod_recreated: float = 30.0
    # How long the operator stays locked out if the hand-back dies while it holds the Lease, or deletes the Lease.
    lease_held: int = 30


TIMEOUTS = Timeouts()


async def attempts(timeout: float, pause: float = 0.1) -> AsyncIterator[float]:
    """Yields the seconds that have passed: at once, and then after each pause, until an attempt ends past `timeout`."""
    started = time.monotonic()
    yield 0.0
    while time.monotonic() - started < timeout:
        await asyncio.sleep(pause)
        yield time.monotonic() - started
