"""No eviction is in vain: the entry that a pod was evicted or preempted for is let through.

Until it is, no other pod may take the room that it needs. It is excused from starting only if:

- the API server refused or lost a request to evict one of its victims, or the leader changed;
- writes to its own pods were lost, until it was backed off for leaving its room unused;
- it was deleted, or its gang lost a waiting member;
- its room went to a pod that no informed decision had let through, even before the eviction if the watch was late;
- its room went to a better claim: a pod of its own queue with a higher priority, a member of a gang that has begun
  or runs, or an entry for which victims were named too.
"""

from dataclasses import dataclass

from tests.faults.workload import Job


@dataclass(eq=False)
class _Claim:
    job: Job
    victims: list[str]
    evicted: bool = False  # at least one of them has been
    hindered: bool = False  # and another could not be, so it need not start


class EvictionChecks:
    def __init__(self, simulation):
        self._simulation = simulation
        self._claims = []
        self._groups = []  # of victims that are of use only together
        self._evicted = set()
        self._named = set()  # the victims that the operator counts on to go, for whichever entry
        self.count = 0

    @property
    def unmet(self):
        """The claims for which a pod has been evicted, of entries that still wait."""
        return [claim for claim in self._claims if claim.evicted and not claim.hindered and self._needs(claim)]

    @property
    def left_behind(self):
        """The victims that still run, though others that were to go with them have been evicted."""
        pods, begun = self._simulation.api.pods, (each for each in self._groups if self._evicted.intersection(each))
        return [uid for victims in begun for uid in victims if uid in pods and pods[uid].runs]

    def decided(self, decision, reasons, *, informed):
        self._named = reasons.victims()
        for group in decision.evictions:
            victims, beneficiary = [each.victim.uid for each in group], group[0].beneficiary
            self._simulation.trace(f"to evict {victims} for {beneficiary and beneficiary.uid}: {group[0].cause.name}")
            self._groups.append(victims)
            if beneficiary and any(self._simulation.job_of(each.victim).protected for each in group):
                self._simulation.fail("protected", f"{victims} are evicted, though one has opted out")
            if beneficiary:
                claim = _Claim(self._simulation.job_of(beneficiary), victims)
                if informed or self._room_for(claim).fits(claim.job, self._needs(claim)):
                    self._claims.append(claim)
            elif not self._simulation.job_of(group[0].victim).ignores_evictions:
                self._simulation.fail(
                    "loss", f"{victims} are evicted to undo a start, which loses them or fails their Job"
                )
        self._claims = [claim for claim in self._claims if not self._is_excused(claim, reasons)]

    def _is_excused(self, claim, reasons):
        room, pods = reasons.planned(self._room_for(claim)), self._needs(claim)
        rivals = [each.job for each in self._claims if not each.job.is_like(claim.job)]
        left = reasons.beside(room, lambda holder, _: self._outranks(holder, claim) or any(map(holder.is_like, rivals)))
        return (room.fits(claim.job, pods) and not left.fits(claim.job, pods)) or reasons.was_cut_off(claim.job)

    def _outranks(self, job, claim):
        higher = job.queue == claim.job.queue and job.priority > claim.job.priority
        return higher or (job.gang and job is not claim.job and self._simulation.placed(job) > 0)

    def _room_for(self, claim):
        return self._simulation.room(without={*claim.victims, *self._named}, soon=True)

    def preempted(self, pod, victims, judge):
        pods = self._simulation.api.pods
        if judge and any(uid in pods and pods[uid].runs for uid in victims):
            self.count += 1
            self._claims.append(_Claim(pod.job, victims, evicted=True))

    def carried_out(self, uid):
        self.count += 1
        self._evicted.add(uid)
        for claim in self._claims:
            claim.evicted |= uid in claim.victims

    def hindered(self, uid):
        for claim in self._claims:
            claim.hindered |= uid in claim.victims
        self._groups = [victims for victims in self._groups if uid not in victims]

    def leader_changed(self):
        self._claims, self._groups = [], []

    def let_through(self, pod, node, *, informed):
        simulation, job = self._simulation, pod.job
        claims = (claim for claim in self._claims if claim.job.is_like(job))
        if own := min(claims, key=lambda claim: claim.hindered, default=None):
            self._claims.remove(own)
        for claim in self.unmet:
            before, pods = self._room_for(claim), self._needs(claim)
            if before.fits(claim.job, pods) and not before.plus([(job, node)]).fits(claim.job, pods):
                if informed and not (own or self._outranks(job, claim)):
                    simulation.fail(
                        "eviction", f"{pod.uid} took the room of {claim.victims}, evicted for {claim.job.name}"
                    )
                self._claims.remove(claim)

    def _needs(self, claim):
        """How many pods must start together for the claim to be met; 0 if there are too few."""
        return max((pods for job, pods in self._simulation.next_starts().items() if job.is_like(claim.job)), default=0)
