"""Removes our scheduling gate from pods."""

import asyncio
import logging
import time
from collections.abc import Iterable
from itertools import islice

from fairshare.cluster.records import Pod
from fairshare.runtime import metrics
from fairshare.runtime.api import ApiError
from fairshare.runtime.writing.writer import Writer

_AT_ONCE = 8
_PER_STEP = 64  # then the order is read again
_ECHO_SECONDS = 5.0  # how long we wait to see our own write, or to repeat one that failed

log = logging.getLogger(__name__)


class GateLifter:
    def __init__(self, writer: Writer) -> None:
        self._writer = writer
        self._sent: dict[str, float] = {}

    async def lift(self, pods: Iterable[Pod]) -> bool:
        """The first few of those that have not just been tried. Returns whether there may be more."""
        now = time.monotonic()
        self._sent = {uid: at for uid, at in self._sent.items() if now - at < _ECHO_SECONDS}
        batch = list(islice((pod for pod in pods if pod.uid not in self._sent), _PER_STEP))
        queue = iter(batch)

        async def work() -> None:
            for pod in queue:
                self._sent[pod.uid] = time.monotonic()
                try:
                    await self._writer.lift_gate(pod)
                except ApiError as error:
                    if error.status in (0, 429):
                        raise
                    # Someone's webhook may refuse one pod, which must not keep the others waiting.
                    metrics.ERRORS.labels("gates").inc()
                    log.warning("Pod %s/%s keeps its gate: %s", pod.namespace, pod.name, error)

        await asyncio.gather(*(work() for _ in range(_AT_ONCE)))
        return len(batch) == _PER_STEP
