"""Makes one kind of change to many pods, a few at a time."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable
from itertools import islice

from fairshare.cluster.records import Pod
from fairshare.kube.api import ApiError
from fairshare.runtime import metrics, timers

log = logging.getLogger(__name__)


class PodBatches:
    def __init__(self, loop: str, change: Callable[[Pod], Awaitable[None]], *, at_once: int, per_step: int) -> None:
        self._loop, self._change, self._at_once, self._per_step = loop, change, at_once, per_step
        self._sent: dict[str, float] = {}

    async def send(self, pods: Iterable[Pod]) -> bool:
        """Changes up to `per_step` of the pods, skipping those tried recently. Returns whether there may be more."""
        now = time.monotonic()
        self._sent = {uid: at for uid, at in self._sent.items() if now - at < timers.WRITES.echo}
        batch = list(islice((pod for pod in pods if pod.uid not in self._sent), self._per_step))
        queue = iter(batch)

        async def work() -> None:
            for pod in queue:
                self._sent[pod.uid] = time.monotonic()
                try:
                    await self._change(pod)
                except ApiError as error:
                    if error.status in (0, 429):
                        raise
                    # Someone's webhook may refuse one pod, which must not keep the others waiting.
                    metrics.ERRORS.labels(self._loop).inc()
                    log.warning("%s: pod %s/%s stays as it is: %s", self._loop, pod.namespace, pod.name, error)

        await asyncio.gather(*(work() for _ in range(min(self._at_once, len(batch)))))
        return len(batch) == self._per_step
