"""What must hold once the faults have stopped: everything that fits starts, and no gang stays partial."""

from tests.faults.clock import EPOCH

PROMPT_SECONDS = 45.0  # for the scheduler's back-off, and for a pod that the operator had assumed in vain


class ProgressChecks:
    def __init__(self, simulation):
        self._simulation = simulation
        self._since = {}  # by job: since when it has fitted with nothing to wait for
        self._backed_off = set()  # the jobs that were so already when they came to fit

    def outstanding(self, replica):
        """What keeps the cluster from being at rest, as a check and a message. Fails if a pod has waited too long.

        A pod that fits may wait while another entry's reservation has its room, and while a back-off from before lasts.
        Only a reservation that waits for running pods may do so for ever.
        """
        simulation, scheduler, found = self._simulation, replica.scheduler, []
        now, room, before, self._since = simulation.loop.now, simulation.room(), self._since, {}
        for job, pods in simulation.next_starts().items():
            if not room.fits(job, pods) or not self._beside(room, job, scheduler, ready=False).fits(job, pods):
                continue
            found.append(("progress", f"{job.name} fits, and never starts"))
            if not self._is_backed_off(job, scheduler):
                self._backed_off.discard(job)
            elif job not in before:
                self._backed_off.add(job)
            excused = job in self._backed_off or not self._beside(room, job, scheduler, ready=True).fits(job, pods)
            self._since[job] = now if excused else before.get(job, now)
            if now - self._since[job] > PROMPT_SECONDS:
                simulation.fail(
                    "progress", f"{job.name} has fitted since {self._since[job]:.0f}, and no reason is named"
                )
        for job, (since, _) in simulation.begun_gangs(replica).items():
            found.append(("partial gang", f"{job.name} has been partial since {since:.0f}"))
        found += [
            ("eviction", f"{c.victims} went for {c.job.name}, which never starts") for c in simulation.evictions.unmet
        ]
        found += [
            ("partial gang", f"{uid} runs on without its fellow victims") for uid in simulation.evictions.left_behind
        ]
        return found

    def _beside(self, room, job, scheduler, *, ready):
        """The room that other entries' reservations leave."""
        decision, job_of = scheduler.decision, self._simulation.job_of
        for each in decision.reservations:
            holder = job_of(each.entry.first)
            if not holder.is_like(job) and (ready or each.state.name != "READY"):
                room = room.plus((holder, decision.nodes.names[node]) for node in each.on_nodes())
                for bound, amount in each.maximums.items():
                    room = room.less_under(bound.owner.name, amount)
        return room

    def _is_backed_off(self, job, scheduler):
        decision, history, now = scheduler.decision, scheduler.history, EPOCH + self._simulation.loop.now
        entries = [each for each in decision.entries.values() if self._simulation.job_of(each.first).is_like(job)]
        unused = any(history.unused.holds(pods.key, now) for entry in entries for pods in entry.pod_sets)
        return unused or any(entry.key in decision.backed_off for entry in entries)
