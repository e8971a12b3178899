"""With reclaim on, an owner gets its nodes back, and a user who runs nothing gets room from one who runs plenty."""

from tests.faults.reasons import Reasons


def not_taken_back(simulation, replica):
    """The jobs that still wait for such room, each as a check and its message.

    It leaves out those that nothing is evicted for: a job that is backed off, or whose volume may not be mounted there.
    """
    reasons, running = Reasons(simulation, replica), [pod for pod in simulation.api.pods.values() if pod.runs]
    evictable = [pod for pod in running if not (pod.job.bare or pod.job.protected)]
    for job, pods in simulation.next_starts().items() if simulation.workload.reclaim else ():
        if not job.gpus or job.volume is not None or reasons.is_backed_off(job):
            continue
        if _fits_without_borrowers(simulation, job, pods, evictable):
            yield "owner", f"{job.name} waits for ever, while other teams borrow its team's node"
        is_shut_out = job.user is not None and not any(pod.job.queue == job.queue for pod in running)
        is_owed = is_shut_out and not reasons.is_mostly_beyond_its_users_share(job)
        if is_owed and _fits_in_anothers_place(simulation, job, evictable):
            yield "user's share", f"{job.name}'s user runs nothing for ever, while another runs several such pods"


def _fits_without_borrowers(simulation, job, pods, evictable):
    team_of = {each.name: each.team for each in simulation.workload.namespaces}
    team = team_of[job.namespace]
    owned = {name for name, node in simulation.api.nodes.items() if team and node.owner == team}
    borrowers = {pod.uid for pod in evictable if pod.node in owned and team_of[pod.job.namespace] != team}
    return bool(borrowers) and simulation.room(without=borrowers).on(owned).fits(job, pods)


def _fits_in_anothers_place(simulation, job, evictable):
    """Whether a single pod would fit in place of one that is no smaller, and whose user would keep another."""
    others = [pod for pod in evictable if pod.job.namespace == job.namespace and pod.job.gpus >= job.gpus]
    others = [pod for pod in others if not (job.gang or pod.job.gang)]
    spare = (pod for pod in others if sum(each.job.user == pod.job.user for each in others) > 1)
    return any(simulation.room(without={pod.uid}).on({pod.node}).fits(job, 1) for pod in spare)
