"""Which nodes each placement allows, without trying every pair."""

from collections import defaultdict
from collections.abc import Collection, Hashable, Iterable, Sequence

import numpy as np

from fairshare.allocation.arrays import Mask
from fairshare.cluster.matching.node_filters import allows
from fairshare.cluster.records import Node, Placement

_NAME = ""  # stands for metadata.name among label keys


class Matcher:
    """Matches placements against nodes.

    Nodes that these placements cannot tell apart form a group. Only one node of each group is checked.
    """

    def __init__(self, nodes: Sequence[Node], placements: Collection[Placement]) -> None:
        values: dict[str, set[str]] = defaultdict(set)
        compared: set[str] = set()
        for placement in placements:
            for key, value in placement.selector:
                values[key].add(value)
            for requirement in (requirement for term in placement.terms for requirement in term):
                values[_NAME if requirement.is_field else requirement.key].update(requirement.values)
                if requirement.operator in ("Gt", "Lt"):
                    compared.add(requirement.key)
        self.keys = sorted(values.keys() - {_NAME})

        claimed = any(placement.devices for placement in placements)
        numbers: dict[Hashable, int] = {}
        self._samples: list[Node] = []
        self._having: dict[tuple[str, str | None], list[int]] = defaultdict(list)
        groups = []
        for node in nodes:
            seen = frozenset(
                (key, value if value in values[key] or key in compared else None)
                for key, value in (*node.labels.items(), (_NAME, node.name))
                if key in values
            )
            number = numbers.setdefault((seen, node.taints, claimed and node.devices), len(numbers))
            if number == len(self._samples):
                self._samples.append(node)
                for label in seen:
                    self._having[label].append(number)
            groups.append(number)
        self._group = np.array(groups, dtype=np.intp)  # [nodes] the number of each node's group

    def allowed(self, placement: Placement) -> Mask:
        """[nodes] whether the placement allows each node."""
        by_group = np.zeros(len(self._samples), dtype=bool)
        by_group[[group for group in self._candidates(placement) if allows(placement, self._samples[group])]] = True
        return by_group[self._group]

    def _candidates(self, placement: Placement) -> Iterable[int]:
        if placement.selector:
            return min((self._having.get(label, []) for label in placement.selector), key=len)
        named = [next((each for each in term if each.operator == "In"), None) for term in placement.terms]
        if not named or None in named:
            return range(len(self._samples))
        labels = ((_NAME if each.is_field else each.key, value) for each in named if each for value in each.values)
        return {group for label in labels for group in self._having.get(label, ())}
