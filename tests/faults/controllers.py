"""Makes a job's pods, replaces those that are deleted, and ends those that have run for long enough."""

import math
from dataclasses import replace

from tests.faults.objects import Pod


class Controller:
    def __init__(self, simulation, job):
        self._simulation, self._api, self._loop, self.job = simulation, simulation.api, simulation.loop, job
        self._made = self._succeeded = 0
        self._cancelled = False
        self.failed = 0
        # Of a gang's present run, which lasts while any member runs.
        self.began = None
        self._ran = set()

    @property
    def pods(self):
        return [pod for pod in self._api.pods.values() if pod.job is self.job]

    @property
    def has_started(self):
        """Whether its gang has had all its members, and still has one."""
        return len(self._ran) >= self.job.pods

    def start(self):
        job = self.job
        if job.arrives:
            self._loop.after(job.arrives, self._make, job.pods)
        elif len(places := self._simulation.first_room().places(job, job.pods)) == job.pods or not job.gang:
            self._succeeded = job.pods - len(places)
            for node in places:
                self._api.put("Pod", (pod := self._new_pod()).uid, replace(pod, node=node, started=0.0))
        if job.cancelled < math.inf:
            self._loop.after(job.cancelled, self.cancel)

    def cancel(self):
        self._cancelled = True
        self._api.put("Job", self.job.name, None)
        for pod in self.pods:
            self._api.delete(pod.uid)

    def pod_changed(self, old, new):
        job, running = self.job, [pod.uid for pod in self.pods if pod.runs]
        if new and new.runs and not (old and old.runs):
            self._ran.add(new.uid)
            self.began = self._loop.now if self.began is None else self.began
            if job.runs < math.inf and (len(running) == job.pods or not job.gang):
                self._loop.after(job.runs, self._finish, running if job.gang else [new.uid])
        if not running:
            self.began, self._ran = None, set()
        if old and (old.runs or old.waits) and (new is None or new.gone_by is not None):
            self.failed += 1
            if not job.bare:
                self._loop.after(self._simulation.faults.seconds((0.01, 1)), self._make, 1)
        self._report()

    def _finish(self, uids):
        """A gang that has lost a member meanwhile begins its work again."""
        if all(uid in self._api.pods and self._api.pods[uid].runs for uid in uids):
            for uid in uids:
                self._succeeded += 1
                self._api.update(uid, succeeded=True, finished=self._loop.now)

    def _make(self, count):
        self._report()
        self._simulation.spawn(self._create(count))

    async def _create(self, count):
        for _ in range(count):
            pod = self._new_pod()
            gated = await self._simulation.replicas.admit(pod)
            if not self._cancelled:
                self._api.put("Pod", pod.uid, replace(pod, gated=gated))

    def _new_pod(self):
        self._made += 1
        return Pod(f"{self.job.name}-{self._made}", self.job, self._loop.now)

    def _report(self):
        """Without quotas, the operator reads a Job only for what it says of a gang."""
        if self.job.gang and not (self.job.bare or self._cancelled):
            active = sum(pod.runs or pod.waits for pod in self.pods)
            status = {"active": active, "succeeded": self._succeeded, "failed": self.failed}
            self._api.put("Job", self.job.name, (self.job, status))
