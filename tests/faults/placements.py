"""What must hold whenever a decision is made, and whenever the scheduler takes a pod that one has let through."""

import math
from collections import Counter

from fairshare.cluster.matching.node_filters import fits
from fairshare.cluster.pods.counts import add_to
from fairshare.scheduling.reservation import State
from tests.faults.clock import EPOCH
from tests.faults.reasons import Reasons


class PlacementChecks:
    def __init__(self, simulation):
        self._simulation, self._api, self._fail = simulation, simulation.api, simulation.fail
        self._without_room = {}  # by replica and uid: whether a waiting pod had none when the watch first showed it

    def shown(self, replica, pod):
        if pod.waits and (replica, pod.uid) not in self._without_room:
            together = pod.job.pods if pod.job.gang else 1
            self._without_room[replica, pod.uid] = not self._simulation.room().fits(pod.job, together)

    def bound(self, pod):
        """This holds the simulated scheduler to account, since no answer of an extender can overfill a node."""
        jobs = [each.job for each in self._api.pods.values() if each.node == pod.node and not each.succeeded]
        node = self._api.nodes[pod.node]
        if sum(job.gpus for job in jobs) > node.gpus or sum(job.cpu for job in jobs) > node.cpu:
            self._fail("node", f"{pod.uid} was bound to {pod.node}, which is full")

    def decided(self, scheduler, believed):
        """READY reservations fit beside the pods that run or are assumed, except where the scheduler is `believed`."""
        decision, state, history = scheduler.decision, scheduler.state, scheduler.history
        places = [(decision.nodes.names[node], key) for key, places in decision.ready.items() for node, _ in places]
        left = {}
        for name, key in (place for place in places if place[0] not in believed):
            if name not in left:
                left[name] = dict(state.nodes[name].allocatable)
                for pod in (
                    *state.pods_on(name),
                    *(each.pod for each in history.assumed.values() if each.node == name),
                ):
                    add_to(left[name], pod.shape.request, -1)
            if not fits(key.shape.request, left[name]):
                self._fail("node", f"a READY reservation of namespace {key.namespace} overcommits {name}")
            add_to(left[name], key.shape.request, -1)

    def let_through(self, pod, node, judge):
        simulation, job = self._simulation, pod.job
        before, reasons = simulation.room(), Reasons(simulation, judge)
        after = before.plus([(job, node)])
        if maximum := before.exceeded_by(job, node):
            check = "maximum" if maximum.user is None else "user's maximum"
            self._fail(check, f"{pod.uid} on {node} exceeds the maximum of {maximum.owner}")
        if team := before.owner_against(job, node):
            self._fail("owned", f"{pod.uid} may not borrow {node} from team {team.name}")
        if team := self._robbed(job, node, before, judge):
            self._fail("unlent", f"{pod.uid} on {node} took room that team {team.name} does not lend")
        if job.gang and not simulation.placed(job) and not self._may_begin(job, after, judge, reasons):
            self._fail("gang begins whole", f"{pod.uid} was let through, but its gang of {job.pods} does not fit")
        for gang in self._gangs_left_short(job, before, after, judge, reasons):
            self._fail("gang keeps its nodes", f"{pod.uid} took room on {node} that the begun gang {gang.name} needs")
        for other in self._overtaken(pod, node, before, judge, reasons):
            self._fail("priority", f"{pod.uid} overtook {other.name} on {node}")

    def backfills(self, pod, node, judge):
        """Whether the pod takes room that a reservation with a start needs. If so, it must end before that start."""
        decision, job = judge.scheduler.decision, pod.job
        if (index := decision.nodes.index.get(node)) is None or pod.uid not in judge.state.pods:
            return False
        holders = decision.on_node.get(index, [])
        own = (at for at, each in enumerate(holders) if self._simulation.job_of(each.entry.first).is_like(job))
        ahead = holders[: next(own, len(holders))]
        starts = [each.start for each in ahead if each.state is State.WAITING and each.start is not None]
        if not (starts and job.gpus):
            return False
        room = self._simulation.room().plus([(job, node)])
        reserved = [self._simulation.job_of(each.entry.first) for each in ahead if each.state is State.WAITING]
        if all(room.has_node_for(each, node) or not each.gpus for each in reserved):
            return False
        if EPOCH + self._simulation.loop.now + (job.limit or math.inf) + job.grace > min(starts):
            self._fail("start", f"{pod.uid} took reserved room on {node}, and may run past the reservation's start")
        return True

    def _robbed(self, job, node, before, judge):
        """The team whose unlent room the pod takes.

        A team's pod may leave fewer CPUs behind than are kept with its GPUs. So the operator is excused for the CPUs,
        and only for those, while its watch still shows such a pod that has ended.
        """
        simulation = self._simulation
        if (team := before.keeper_against(job, node)) is None:
            return None
        own = {each.name for each in simulation.workload.namespaces if each.team == team.name}
        shown = (pod for pod in judge.state.pods.values() if pod.node and pod.namespace in own)
        return before.keeper_against(job, node, cpus_too=all(simulation.has_node(pod.uid) for pod in shown))

    def _may_begin(self, job, after, judge, reasons):
        """A gang's first member passes only if all the others fit.

        The operator is excused if its watch still shows the gang's last run, or if only the scheduler could know that
        a reserved node is of no use, and it offers only a sample of the nodes.
        """
        cannot_know = self._simulation.workload.sample and reasons.is_misplaced(job)
        return after.fits(job, job.pods - 1) or self._seems_to_run(job, judge) or cannot_know

    def _gangs_left_short(self, job, before, after, judge, reasons):
        """Until it is time to undo its start, only another gang that has begun may take room that a begun gang needs.

        The operator is excused if its watch still shows the gang's last run, or if it keeps other room for the gang,
        which only the scheduler knows to be of no use.
        """
        simulation, begun = self._simulation, self._simulation.begun_gangs(judge)
        for gang, (since, missing) in begun.items() if job not in begun else ():
            in_time = simulation.loop.now < since + simulation.workload.undo
            loses = in_time and before.fits(gang, missing) and not after.fits(gang, missing)
            if loses and not (self._seems_to_run(gang, judge) or reasons.is_misplaced(gang)):
                yield gang

    def _overtaken(self, pod, node, before, judge, reasons):
        """No pod takes room from a higher priority of its queue, which the watch had shown before that had room.

        Single pods lose room if the place would have done for one of them, and fewer of them now fit. A gang does if it
        fitted, in room that the operator knew to be free and that others had not reserved, and now does not.
        Pods with GPUs and pods without spend different shares, so each kind has an order of its own.
        A member of a gang that has begun or runs, in truth or in the watch, may overtake.
        The operator is excused if its writes for the other were lost, if it keeps room for it that is of no use, or if
        the scheduler last refused it for its volume alone: such a pod holds nothing back until it is tried again.
        """
        simulation, job = self._simulation, pod.job
        if job.gang and (simulation.placed(job) or self._seems_to_run(job, judge)):
            return
        waiting = Counter(each.job for each in simulation.waiting() if self._without_room.get((judge, each.uid)))
        for other, count in waiting.items():
            if other.queue != job.queue or other.priority <= job.priority or bool(other.gpus) != bool(job.gpus):
                continue
            if other.gang:
                room = self._known_room(before, judge, pod, other)
                room = reasons.beside(room, lambda holder, _, own=other: not (holder is own or holder.is_like(job)))
                could_have_started = count == other.pods and room.fits(other, count)
                loses = could_have_started and not room.plus([(job, node)]).fits(other, count)
                loses = loses and not reasons.is_backed_off(other)
            else:
                would_do = other.gpus <= job.gpus and other.cpu <= job.cpu and before.has_node_for(other, node)
                loses = would_do and not before.plus([(job, node)]).fits(other, len(before.places(other, count)))
            if loses and not (reasons.was_cut_off(other) or reasons.is_misplaced(other) or reasons.is_blocked(other)):
                yield other

    def _seems_to_run(self, job, judge):
        """Whether the watch shows a member running that has ended, or is being deleted."""
        shown = (pod for pod in judge.state.pods.values() if pod.node and not pod.terminating)
        members = (self._api.pods.get(pod.uid) for pod in shown if self._simulation.job_of(pod) is job)
        return any(not (member and member.runs) for member in members)

    def _known_room(self, room, judge, passing, gang):
        """Without the nodes that the plan lacks, or the room of others that the operator wrongly takes to have one."""
        simulation, scheduler = self._simulation, judge.scheduler
        believed = [(pod, pod.node) for pod in judge.state.pods.values() if pod.node]
        believed += [
            (each.pod, each.node) for each in scheduler.history.assumed.values() if each.pod.uid != passing.uid
        ]
        wrong = [(simulation.job_of(pod), node) for pod, node in believed if not simulation.has_node(pod.uid)]
        return room.plus(each for each in wrong if each[0] is not gang).on(scheduler.decision.nodes.index)
