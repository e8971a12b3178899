"""What must hold whenever a decision is made, and whenever the scheduler takes a pod that one has let through."""

from collections import Counter

from fairshare.cluster.placement import fits
from fairshare.cluster.totals import add_to


class PlacementChecks:
    def __init__(self, simulation):
        self._simulation, self._api, self._fail = simulation, simulation.api, simulation.fail
        self._without_room = {}  # by replica and uid: whether a waiting pod had none when the watch first showed it

    def shown(self, replica, pod):
        if pod.waits and (replica, pod.uid) not in self._without_room:
            self._without_room[replica, pod.uid] = not self._simulation.room().fits(pod.job, 1)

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
        before = self._simulation.room()
        after = before.plus([(pod.job, node)])
        if maximum := before.exceeded_by(pod.job, node):
            self._fail("maximum", f"{pod.uid} on {node} exceeds the maximum of {maximum.owner}")
        self._check_gang_begins_whole(pod, judge, before, after)
        self._check_begun_gangs_keep_room(pod, node, judge, before, after)
        self._check_priority(pod, node, judge, before, after)

    def _check_gang_begins_whole(self, pod, judge, before, after):
        """A gang's first member passes only if all others fit, unless the watch still shows the gang's last run.

        Where only the scheduler knows what fits, and it shows only a sample of the nodes, nobody can tell.
        """
        job, simulation = pod.job, self._simulation
        if job.volume is not None and simulation.workload.sample:
            return
        if not job.gang or simulation.placed(job):
            return
        if any(
            each.node and not each.terminating for each in judge.state.pods.values() if simulation.job_of(each) is job
        ):
            return
        if not after.fits(job, job.pods - 1):
            self._fail("gang begins whole", f"{pod.uid} was let through, but its gang of {job.pods} does not fit")

    def _check_begun_gangs_keep_room(self, pod, node, judge, before, after):
        """Until it is time to undo its start, only an earlier gang that has begun may take room that a gang needs."""
        simulation = self._simulation
        for job, (since, missing) in simulation.begun_gangs(judge).items():
            if job is pod.job or simulation.loop.now >= since + simulation.workload.undo:
                continue
            if (
                before.fits(job, missing)
                and not after.fits(job, missing)
                and pod.job not in simulation.begun_gangs(judge)
            ):
                self._fail(
                    "gang keeps its nodes", f"{pod.uid} took room on {node} that the begun gang {job.name} needs"
                )

    def _check_priority(self, pod, node, judge, before, after):
        """No pod takes a place that would do for a pod of its namespace with a higher priority, and leaves that short.

        The watch must have shown that pod before it had room. A member of a gang that has begun or runs may overtake.
        So may any pod, if the other has READY room for which only the scheduler can know that it is of no use.
        """
        job, simulation = pod.job, self._simulation
        if job.gang and simulation.placed(job):
            return
        waiting = Counter(each.job for each in simulation.waiting() if self._without_room.get((judge, each.uid)))
        for other, count in waiting.items():
            if other.namespace != job.namespace or other.priority <= job.priority or other.gang:
                continue
            if other.volume is not None and not set(self._ready_nodes(other, judge)) <= set(other.volume):
                continue
            would_do = other.gpus <= job.gpus and other.cpu <= job.cpu and before.has_node_for(other, node)
            if would_do and len(after.places(other, count)) < len(before.places(other, count)):
                self._fail("priority", f"{pod.uid} overtook a pod of {other.name} on {node}")

    def _ready_nodes(self, job, judge):
        decision = judge.scheduler.decision
        places = (place for places in decision.ready.values() for place in places)
        return [decision.nodes.names[n] for n, each in places if self._simulation.job_of(each.entry.first).is_like(job)]
