"""The simulated API server: the truth, the watches that lag behind it, and the writes that the operator makes."""

from collections import deque
from dataclasses import replace

from fairshare.kube.api import ApiError

_USUAL_SECONDS = (0.001, 0.02)


class Watch:
    """The events of one kind come in order, so one that is late holds back those behind it."""

    def __init__(self, loop, delay, deliver):
        self._loop, self._delay, self._deliver = loop, delay, deliver
        self._events = deque()
        self._last = 0.0

    def send(self, *event):
        self._events.append(event)
        self._last = max(self._last, self._loop.now + self._delay())
        self._loop.call_at(self._last, lambda: self._deliver(*self._events.popleft()))


class ApiServer:
    def __init__(self, simulation):
        self._simulation = simulation
        self.objects = {"Node": {}, "Team": {}, "Namespace": {}, "Pod": {}, "Job": {}}
        self.nodes, self.pods = self.objects["Node"], self.objects["Pod"]
        self.lost_writes = set()  # the jobs whose pods they were for
        self.watchers = []  # each is called with a kind, a key, and the object before and after

    def put(self, kind, key, new):
        """None deletes it."""
        old = self.objects[kind].get(key)
        if old == new:
            return
        if new is None:
            del self.objects[kind][key]
        else:
            self.objects[kind][key] = new
        for watcher in self.watchers:
            watcher(kind, key, old, new)

    def update(self, uid, **fields):
        if pod := self.pods.get(uid):
            self.put("Pod", uid, replace(pod, **fields))

    def delete(self, uid, *, at_once=False, preempted=False):
        """A pod that runs keeps its room for its grace period."""
        pod, loop = self.pods.get(uid), self._simulation.loop
        if pod and (at_once or pod.waits or pod.succeeded):
            self.put("Pod", uid, None)
        elif pod and pod.runs:
            self.update(uid, gone_by=loop.now + pod.job.grace, preempted=preempted)
            loop.after(pod.job.grace, self.put, "Pod", uid, None)

    async def request(self, method, path, *, body, content_type, timeout):
        """As `Api.request`."""
        loop, faults = self._simulation.loop, self._simulation.faults
        if path.endswith("/events"):
            return b"{}"
        uid, _, subresource = path.partition("/pods/")[2].partition("/")
        assert uid, f"{method} {path} is not simulated"
        await loop.sleep(faults.seconds(_USUAL_SECONDS))
        lost = faults.strikes("lost write")
        if subresource == "eviction":
            self._evict(uid, lost=lost, dry_run=bool(body["deleteOptions"]["dryRun"]))
        elif not lost:
            self._patch(uid, body)
        elif uid in self.pods:
            self.lost_writes.add(self.pods[uid].job)
        if lost or faults.strikes("lost answer"):
            await loop.sleep(faults.seconds((0, timeout)))
            raise ApiError("no answer came")
        return b"{}"

    async def pages(self, path, item_type, *, params=None):
        """The evictor lists PodDisruptionBudgets. There are none: evictions are refused at random instead."""
        assert path.endswith("/poddisruptionbudgets"), f"GET {path} is not simulated"
        for page in ():
            yield page

    def _evict(self, uid, *, lost, dry_run):
        faults, evictions = self._simulation.faults, self._simulation.evictions
        if lost:
            evictions.hindered(uid)
            return
        if uid in self.pods and faults.strikes("victim gone"):
            self.delete(uid, at_once=True)
        pod = self._existing(uid)
        if pod.runs and faults.strikes("refused eviction"):
            evictions.hindered(uid)
            raise ApiError("it would violate the pod's disruption budget", 429)
        if pod.runs and not dry_run:
            evictions.carried_out(uid)
            self.delete(uid)

    def _patch(self, uid, body):
        pod = self._existing(uid)
        if isinstance(body, list):
            if not pod.gated:
                raise ApiError("a test of the patch failed", 422)
            self.update(uid, message=body[-1]["value"])
            return
        if "spec" in body:
            self.update(uid, gated=False)
            return
        nominated = body["status"]["nominatedNodeName"] if "status" in body else pod.nominated
        if nominated and pod.node:
            raise ApiError("a bound pod cannot be nominated", 422)
        self.update(uid, retried=pod.retried + 1, nominated=nominated)

    def _existing(self, uid):
        if uid not in self.pods:
            raise ApiError("not found", 404)
        return self.pods[uid]
