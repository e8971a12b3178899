"""How many more pods an autoscaler may see. It adds nodes for all of them, so they must fit under their maximums."""

from collections import Counter
from collections.abc import Sequence

from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.records import Pod
from fairshare.scheduling.placement.maximums import Maximums
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.shares.limits import may_count, must_count

Pods = Sequence[tuple[Pod, int]]  # pairs of an example pod and a count; a negative count means none


class Budget:
    def __init__(self, nodes: NodeTable) -> None:
        self._nodes, self._maximums = nodes, Maximums(nodes)
        self._certain: Counter[NamedBound] = Counter()  # what the visible pods will take, whichever nodes they get
        self._possible: Counter[NamedBound] = Counter()  # what they may take
        # Requests of pods yet to be created, by namespace and resource.
        self._unmade: Counter[tuple[str, str]] = Counter()

    def over(self, pod: Pod) -> dict[NamedBound, int]:
        return {bound: amount for bound, amount in self._maximums.over(pod) if may_count(bound, pod.shape.placement)}

    def room_for(self, pods: Pods, most: int, *, strict: bool) -> int:
        """How many copies of `pods`, up to `most`, fit under the maximums.

        A maximum that the pods could avoid by running on other nodes counts only if `strict` is set.
        """
        taken = self._possible if strict else self._certain
        needed = self._needed(pods, strict=strict).items()
        return min([most, *(max(self._maximums.left(bound) - taken[bound], 0) // amount for bound, amount in needed)])

    def take(self, pods: Pods) -> None:
        self._certain += self._needed(pods, strict=False)
        self._possible += self._needed(pods, strict=True)

    def take_quota(self, missing: Pods) -> bool:
        """Sets quota aside for pods yet to be created. Returns False if the admin's ResourceQuotas have no room."""
        needed = Counter[tuple[str, str]]()
        for pod, count in missing:
            needed.update({(pod.namespace, name): amount * max(count, 0) for name, amount in pod.shape.request})
        for (namespace, name), amount in (+needed).items():
            quotas = self._nodes.state.totals(namespace).quotas.values()
            limiting = (each for each in quotas if name in each.hard and not (each.ours or each.scoped))
            if any(
                each.used.get(name, 0) + self._unmade[namespace, name] + amount > each.hard[name] for each in limiting
            ):
                return False
        self._unmade += needed
        return True

    def _needed(self, pods: Pods, *, strict: bool) -> Counter[NamedBound]:
        needed: Counter[NamedBound] = Counter()
        for pod, count in pods:
            for bound, amount in self.over(pod).items():
                if count > 0 and amount and (strict or self._is_unavoidable(bound, pod)):
                    needed[bound] += amount * count
        return needed

    def _is_unavoidable(self, bound: NamedBound, pod: Pod) -> bool:
        """Whether the maximum counts wherever the pod runs: by its constraints, or on every node that suits it now."""
        if must_count(bound, pod.shape.placement):
            return True
        pools = self._nodes.entitlement(pod.namespace, pod.shape).eligible
        return bool(pools.any() and self._nodes.pools_under(bound)[pools].all())
