"""The operator as its callers see it: whichever replica is in charge, or nobody, in which case pods go ahead."""

import base64

from fairshare import names
from tests.faults.objects import pod_object
from tests.faults.replica import Replica

_STANDBY_SECONDS = 2.0  # for which a standby has run when it is needed; any longer would only cost CPU
_RENEW_SECONDS = 2.0  # of the Lease, which carries the reservations


class Replicas:
    def __init__(self, simulation):
        self._simulation, self._loop = simulation, simulation.loop
        self.all = []
        self.current = None
        self._written = [(0.0, "")]  # when the leader had which reservations

    def start(self):
        self.current = self._new()
        self.current.leadership.leading = True

    def note_reservations(self):
        if self.current and self.current.leadership.leading:
            self._written.append((self._loop.now, self.current.leadership.drains))

    async def disturb(self, moment):
        """`moment` is one at which there is something to disturb."""
        faults, random = self._simulation.faults, self._simulation.random
        await self._loop.sleep(max(moment - _STANDBY_SECONDS, 0))
        if faults.strikes("leader change"):
            await self._change_leader(random.choice(["hand-over", "crash", "restart", "lapse"]))
        if faults.strikes("stalled cycles"):
            await self._loop.sleep(_STANDBY_SECONDS)
            self.current.catch_up()
            self.current.stalled_until = self._loop.now + random.uniform(2, 14)

    async def _change_leader(self, how):
        """A standby takes over at once or after a crash; or the only replica restarts, or loses the Lease a while."""
        old, gap = self.current, self._simulation.random.uniform(*((0, 0.5) if how == "hand-over" else (2, 13)))
        new = old if how == "lapse" else None if how == "restart" else self._new()
        await self._loop.sleep(_STANDBY_SECONDS)
        self._simulation.trace(f"the leader goes, by a {how}")
        self.note_reservations()
        renewed = self._loop.now - (how != "hand-over") * self._simulation.random.uniform(0, _RENEW_SECONDS)
        drains = next((text for at, text in reversed(self._written) if at <= renewed), "")
        old.leadership.leading, self.current = False, new
        self._simulation.evictions.leader_changed()
        if new is not old:
            old.stop()
        if new:
            new.leadership.drains, new.leadership.standing_by = drains, how == "crash"
            new.wake("cycles")
        await self._loop.sleep(gap)
        self.current = new = new or self._new()
        self._simulation.trace("a replica leads")
        new.leadership.drains, new.leadership.standing_by, new.leadership.leading = drains, False, True
        new.took_over()

    def _new(self):
        self.all.append(replica := Replica(self._simulation))
        self._simulation.api.watchers.append(replica.changed)
        replica.start()
        return replica

    async def admit(self, pod):
        """Whether it is gated."""
        review = {"request": {"uid": pod.uid, "namespace": pod.job.namespace, "object": pod_object(pod)}}
        answer, _ = await self._post("/route", review)
        return bool(answer) and names.QUEUE_GATE.encode() in base64.b64decode(answer["response"].get("patch", ""))

    async def filter(self, pod, nodes):
        answer, judge = await self._post("/filter", {"Pod": pod_object(pod), "NodeNames": nodes})
        allowed, refused = (answer["NodeNames"], answer["FailedAndUnresolvableNodes"]) if answer else (nodes, {})
        self._simulation.trace(f"filter {pod.uid} {nodes}: {allowed or refused}" + (" with no decision" * (not judge)))
        return allowed, refused, judge

    async def prioritize(self, pod, nodes):
        answer, _ = await self._post("/prioritize", {"Pod": pod_object(pod), "NodeNames": nodes})
        return {each["Host"]: each["Score"] for each in answer or ()}

    async def preempt(self, pod, proposals):
        victims = {node: {"Pods": [{"UID": uid} for uid in uids]} for node, uids in proposals.items()}
        answer, judge = await self._post("/preempt", {"Pod": pod_object(pod), "NodeNameToMetaVictims": victims})
        victims = answer["NodeNameToMetaVictims"] if answer else victims
        accepted = {node: [each["UID"] for each in found["Pods"]] for node, found in victims.items()}
        self._simulation.trace(f"preempt {pod.uid} {proposals}: {accepted}" + (" with no decision" * (not judge)))
        return accepted, judge

    async def _post(self, path, body):
        """The answer, and the replica if a decision was in force."""
        if (replica := self.current) is None:
            return None, None
        answer = await replica.post(path, body)
        return answer, replica if replica.adapter else None
