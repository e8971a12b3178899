"""How many more pods an autoscaler may see. It buys nodes for them all, so they must be able to run."""

from collections import Counter
from collections.abc import Sequence

from fairshare.cluster.named_bounds import NamedBound
from fairshare.cluster.records import Pod
from fairshare.scheduling.placement.maximums import Maximums
from fairshare.scheduling.placement.nodes import NodeTable
from fairshare.shares.limits import may_count, must_count

Pods = Sequence[tuple[Pod, int]]  # so many like each; a count below 0 is none


class Budget:
    def __init__(self, nodes: NodeTable) -> None:
        self._nodes, self._maximums = nodes, Maximums(nodes)
        self._certain: Counter[NamedBound] = Counter()  # what the pods that it sees will take, wherever they go
        self._possible: Counter[NamedBound] = Counter()  # what they may take
        self._unmade: Counter[tuple[str, str]] = Counter()  # by namespace and resource

    def over(self, pod: Pod) -> dict[NamedBound, int]:
        return {bound: amount for bound, amount in self._maximums.over(pod) if may_count(bound, pod.shape.placement)}

    def room_for(self, pods: Pods, most: int, *, strict: bool) -> int:
        """How many times over the maximums have room for them. Only if `strict`, those that they can avoid too."""
        taken = self._possible if strict else self._certain
        needed = self._needed(pods, strict=strict).items()
        return min([most, *(max(self._maximums.left(bound) - taken[bound], 0) // amount for bound, amount in needed)])

    def take(self, pods: Pods) -> None:
        self._certain += self._needed(pods, strict=False)
        self._possible += self._needed(pods, strict=True)

    def take_quota(self, unmade: Pods) -> bool:
        """For pods that are yet to be made, if the admin's own ResourceQuotas would admit them."""
        needed = Counter[tuple[str, str]]()
        for pod, count in unmade:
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
        """By the pod's own constraints, or since the maximum counts on every node that suits it today."""
        if must_count(bound, pod.shape.placement):
            return True
        pools = self._nodes.entitlement(pod.namespace, pod.shape).eligible
        return bool(pools.any() and self._nodes.pools_under(bound)[pools].all())
