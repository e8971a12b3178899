"""What it takes to evict a gang's member: a spare one may go alone, and any other only with all the rest."""

from collections import Counter
from collections.abc import Container, Iterable

from fairshare.cluster.gangs import Gang
from fairshare.cluster.records import Pod, Shape
from fairshare.cluster.state import ClusterState


class RunningGangs:
    """`leaving` are the uids of pods that are on their way out."""

    def __init__(self, state: ClusterState, leaving: Container[str]) -> None:
        self._gangs, self._leaving = state.gangs, leaving
        self._running: dict[Gang, tuple[list[Pod], Shape]] = {}

    def is_core(self, pod: Pod) -> bool:
        return bool(pod.gang and self.broken_by([pod]))

    def broken_by(self, victims: Iterable[Pod]) -> list[list[Pod]]:
        """The running members of each gang that could not go on without the victims."""
        losses: dict[Gang, list[Pod]] = {}
        for pod in victims:
            if (gang := self._gangs.of(pod)) and gang.status.size > 1 and not pod.terminating:
                losses.setdefault(gang, []).append(pod)
        broken = []
        for gang, lost in losses.items():
            if gang not in self._running:
                running = [pod for pod in gang.members.values() if pod.node and pod.uid not in self._leaving]
                self._running[gang] = running, Counter(pod.shape for pod in (*running, *lost)).most_common(1)[0][0]
            running, commonest = self._running[gang]
            special = any(pod.shape != commonest or (pod.gang and pod.gang.first) for pod in lost)  # such as a launcher
            if special or len(running) - len(lost) < gang.status.size:
                broken.append(running)
        return broken

    def with_their_gangs(self, victims: list[Pod]) -> list[Pod]:
        if not any(pod.gang for pod in victims):
            return victims
        others = (pod for members in self.broken_by(victims) for pod in members)
        return list({pod.uid: pod for pod in (*victims, *others)}.values())
