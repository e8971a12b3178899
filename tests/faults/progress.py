"""What must hold once the faults have stopped: everything that fits starts, and a partial start is undone."""

from tests.faults.reasons import Reasons
from tests.faults.taking_back import not_taken_back

PROMPT_SECONDS = 45.0  # for the scheduler's back-off, and for a pod that the operator had assumed in vain


class ProgressChecks:
    def __init__(self, simulation):
        self._simulation = simulation
        self._since = {}  # by job: since when it has fitted with nothing to wait for
        self._backed_off = set()  # the jobs that were so already when they came to fit

    def outstanding(self, replica):
        """What keeps the cluster from being at rest, each as a check and its message."""
        evictions, begun = self._simulation.evictions, self._simulation.begun_gangs(replica)
        return [
            *(("progress", f"{job.name} fits, and never starts") for job in self._fitting(replica)),
            *(("partial gang", f"{job.name} stays partly started") for job in begun if job.ignores_evictions),
            *(("partial gang", f"{uid} runs on without the other victims") for uid in evictions.left_behind),
            *(("eviction", f"{each.victims} went for {each.job.name}, which never starts") for each in evictions.unmet),
            *not_taken_back(self._simulation, replica),
        ]

    def _fitting(self, replica):
        """The jobs that should start. It fails at once for one that has waited too long with no reason.

        A pod that fits may wait while another entry's reservation has its room, and while a back-off from before lasts.
        Only a reservation that waits for running pods may keep it waiting for ever.
        """
        simulation, reasons = self._simulation, Reasons(self._simulation, replica)
        now, room, before, self._since = simulation.loop.now, simulation.room(), self._since, {}

        def fits_beside_others(job, pods, *, ready_too):
            left = reasons.beside(room, lambda holder, ready: not holder.is_like(job) and (ready_too or not ready))
            return left.fits(job, pods)

        for job, pods in simulation.next_starts().items():
            if not fits_beside_others(job, pods, ready_too=False):
                continue
            if not reasons.is_backed_off(job):
                self._backed_off.discard(job)
            elif job not in before:
                self._backed_off.add(job)
            has_reason = job in self._backed_off or not fits_beside_others(job, pods, ready_too=True)
            since = self._since[job] = now if has_reason else before.get(job, now)
            if now - since > PROMPT_SECONDS:
                simulation.fail("progress", f"{job.name} has fitted since {since:.0f} s, with no reason to wait")
        return list(self._since)
