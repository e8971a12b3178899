"""What a replica's last decision holds against a job, or for it. The checks accept these as reasons to wait."""

from fairshare.cluster.objects.blocked import INTER_POD_CAUSES
from tests.faults.clock import EPOCH


class Reasons:
    def __init__(self, simulation, replica):
        self._simulation, self._job_of = simulation, simulation.job_of
        self._decision, self._history = replica.scheduler.decision, replica.scheduler.history

    def beside(self, room, counts):
        """What is left beside the reservations for which `counts(job, is_ready)` holds."""
        for each in self._decision.reservations:
            if counts(job := self._job_of(each.entry.first), each.state.name == "READY"):
                room = room.plus((job, self._decision.nodes.names[node]) for node in each.on_nodes())
                for bound, amount in each.maximums.items():
                    room = room.less_under(bound.owner.name, amount)
        return room

    def planned(self, room):
        """Without the nodes that the plan has yet to see."""
        return room.on(self._decision.nodes.index)

    def victims(self):
        return set(self._history.evicting)

    def is_backed_off(self, job):
        entries = [each for each in self._decision.entries.values() if self._job_of(each.first).is_like(job)]
        now = EPOCH + self._simulation.loop.now
        unused = any(self._history.unused.holds(pods.key, now) for entry in entries for pods in entry.pod_sets)
        return unused or any(entry.key in self._decision.backed_off for entry in entries)

    def was_cut_off(self, job):
        """Whether it is backed off, and writes that should have let it start were lost."""
        return any(each.is_like(job) for each in self._simulation.api.lost_writes) and self.is_backed_off(job)

    def is_mostly_beyond_its_users_share(self, job):
        """Nothing is reclaimed for such a pod, since it would be evicted in turn."""
        entries = (each for each in self._decision.entries.values() if self._job_of(each.first).is_like(job))
        return any(each.of_user and each.of_user.left < 0.5 for each in entries)

    def is_blocked(self, job):
        waiting = (pod for pod in self._decision.nodes.state.pods.values() if not pod.node and self._job_of(pod) is job)
        return any(pod.blocked and pod.blocked not in INTER_POD_CAUSES for pod in waiting)

    def is_misplaced(self, job):
        """Whether it has room on a node that cannot mount its volume, which only the scheduler knows."""
        own = (each for each in self._decision.reservations if self._job_of(each.entry.first).is_like(job))
        nodes = {self._decision.nodes.names[node] for each in own for node in each.on_nodes()}
        nodes.update(each.node for each in self._history.assumed.values() if self._job_of(each.pod).is_like(job))
        return job.volume is not None and not nodes <= set(job.volume)
