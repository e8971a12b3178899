"""Where pods fit, worked out with none of the operator's code. The scheduler and the checks both ask this."""

from dataclasses import replace
from typing import NamedTuple

NO_ROOM = "Insufficient resources"
REPELLED = "node(s) didn't match pod anti-affinity rules"


class Maximum(NamedTuple):
    owner: str
    namespaces: tuple[str, ...]
    model: str | None
    gpus: int

    def counts(self, job, node):
        return job.namespace in self.namespaces and self.model in (None, node.model)


def maximums_of(workload):
    found = [Maximum(each.name, (each.name,), None, each.maximum) for each in workload.namespaces]
    for team in workload.teams:
        members = tuple(each.name for each in workload.namespaces if each.team == team.name)
        found.append(Maximum(team.name, members, team.model, team.maximum))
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
    def __init__(self, nodes, maximums, placed):
        """`placed` has a job and a node's name for each pod."""
        self._nodes, self._maximums, self._placed = nodes, maximums, list(placed)

    def plus(self, placed):
        return Room(self._nodes, self._maximums, [*self._placed, *placed])

    def on(self, names):
        """With the other nodes closed to new pods."""
        nodes = {name: node if name in names else replace(node, cpu=0) for name, node in self._nodes.items()}
        return Room(nodes, self._maximums, self._placed)

    def less_under(self, owner, gpus):
        """With so much of a maximum kept for someone."""
        lowered = [each._replace(gpus=each.gpus - gpus * (each.owner == owner)) for each in self._maximums]
        return Room(self._nodes, lowered, self._placed)

    def has_node_for(self, job, name):
        return not why_not(job, self._nodes[name], [other for other, node in self._placed if node == name])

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
