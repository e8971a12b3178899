"""Where pods fit, worked out with none of the operator's code. The scheduler and the checks both ask this."""

from dataclasses import replace
from typing import NamedTuple

from tests.faults.workload import CPU_PER_GPU

NO_ROOM = "Insufficient resources"
REPELLED = "node(s) didn't match pod anti-affinity rules"


class Maximum(NamedTuple):
    owner: str
    namespaces: tuple[str, ...]
    model: str | None
    gpus: int
    user: str | None = None

    def counts(self, job, node):
        return job.namespace in self.namespaces and self.model in (None, node.model) and self.user in (None, job.user)


class Promises(NamedTuple):
    """What is promised to teams that own nodes or keep room. The default is nothing."""

    teams: tuple = ()
    members: frozenset = frozenset()  # of a team's name and a namespace's

    def is_member(self, job, team):
        return (team.name, job.namespace) in self.members


def promises_of(workload):
    teams = tuple(team for team in workload.teams if team.owns or team.unlent)
    return Promises(teams, frozenset((each.team, each.name) for each in workload.namespaces))


def maximums_of(workload):
    found = [Maximum(each.name, (each.name,), None, each.maximum) for each in workload.namespaces]
    for team in workload.teams:
        members = tuple(each.name for each in workload.namespaces if each.team == team.name)
        found.append(Maximum(team.name, members, team.model, team.maximum))
    for each in workload.namespaces:
        users = sorted({job.user for job in workload.jobs if job.namespace == each.name and each.has_users})
        found += [Maximum(f"{each.name}/{user}", (each.name,), None, each.user_maximum, user) for user in users]
    return [each for each in found if each.gpus]


def why_not(job, node, others):
    """What kube-scheduler's first failing filter says of a pod on a node that has pods of the jobs `others`."""
    if job.model not in (None, node.model):
        return "node(s) didn't match Pod's node affinity/selector"
    if job.cpu + sum(each.cpu for each in others) > node.cpu:
        return NO_ROOM
    if job.gpus and job.gpus + sum(each.gpus for each in others) > node.gpus:
        return NO_ROOM
    if job.volume is not None and node.name not in job.volume:
        return "node(s) had volume node affinity conflict"
    if job.apart and any(each.apart and each.namespace == job.namespace for each in others):
        return REPELLED
    return None


class Room:
    def __init__(self, nodes, maximums, promises, placed):
        """`placed` has a job and a node's name for each pod."""
        self._nodes, self._maximums, self._promises, self._placed = nodes, maximums, promises, list(placed)

    def plus(self, placed):
        return Room(self._nodes, self._maximums, self._promises, [*self._placed, *placed])

    def on(self, names):
        """With the other nodes closed to new pods."""
        nodes = {name: node if name in names else replace(node, cpu=0) for name, node in self._nodes.items()}
        return Room(nodes, self._maximums, self._promises, self._placed)

    def less_under(self, owner, gpus):
        """With so much of a maximum kept for someone."""
        lowered = [each._replace(gpus=each.gpus - gpus * (each.owner == owner)) for each in self._maximums]
        return Room(self._nodes, lowered, self._promises, self._placed)

    def has_node_for(self, job, name):
        is_free = not why_not(job, self._nodes[name], self._jobs_on(name))
        return is_free and not (self.owner_against(job, name) or self.keeper_against(job, name))

    def _jobs_on(self, name):
        return [job for job, node in self._placed if node == name]

    def owner_against(self, job, name):
        """The team that owns the node, if it does not lend it to such a pod."""
        for team in self._promises.teams:
            is_anothers = self._nodes[name].owner == team.name and not self._promises.is_member(job, team)
            if is_anothers and (job.bare or job.protected or not team.lends):
                return team
        return None

    def keeper_against(self, job, name, *, cpus_too=True):
        """A team that would be left with less of its unlent room, on whichever nodes that is kept."""
        for team in self._promises.teams:
            if not self._promises.is_member(job, team) and (unused := self.unused(team)):
                before, after = self._free_for(team), self.plus([(job, name)])._free_for(team)
                gpus, cpus = (left < min(had, unused) for had, left in zip(before, after, strict=True))
                if gpus or (cpus and cpus_too):
                    return team
        return None

    def unused(self, team):
        """How many of its unlent GPUs a team does not use."""
        own = (each for each in self._placed if self._promises.is_member(each[0], team))
        return max(team.unlent - sum(job.gpus for job, name in own if team.model in (None, self._nodes[name].model)), 0)

    def _free_for(self, team):
        """The free GPUs where a team's room can be kept, and how many of them have their part of the CPUs free too."""
        gpus = whole = 0
        for name, node in self._nodes.items():
            if team.model in (None, node.model) and node.owner in (None, team.name):
                jobs = self._jobs_on(name)
                gpus += (free := max(node.gpus - sum(job.gpus for job in jobs), 0))
                whole += min(free, max(node.cpu - sum(job.cpu for job in jobs), 0) // CPU_PER_GPU)
        return gpus, whole

    def exceeded_by(self, job, name):
        """A maximum that one more pod on that node would exceed."""
        for maximum in self._maximums if job.gpus else ():
            if maximum.counts(job, self._nodes[name]):
                used = sum(other.gpus for other, node in self._placed if maximum.counts(other, self._nodes[node]))
                if used + job.gpus > maximum.gpus:
                    return maximum
        return None

    def places(self, job, most):
        """A node for each of as many pods as fit. They are all alike, so the first fit is as good as any."""
        trial, found = self.plus([]), []
        for name in self._nodes:
            while len(found) < most and trial.has_node_for(job, name) and not trial.exceeded_by(job, name):
                trial._placed.append((job, name))
                found.append(name)
        return found

    def fits(self, job, pods):
        return len(self.places(job, pods)) == pods
