"""Where whole pods would land, by their requests, selectors and taints."""

from collections.abc import Collection, Sequence
from functools import cache

import numpy as np

from fairshare.cluster.matching.node_index import Matcher
from fairshare.cluster.pools.demand import Floats, Mask, as_rows
from fairshare.cluster.records import Amounts, Node, Shape

_FIRST_BATCH = 32  # nodes that a search tests at once, at first; later batches are larger


class Packer:
    """Places pods first-fit, in node order. Room only shrinks, so each shape's search resumes where it stopped."""

    def __init__(self, nodes: Sequence[Node], room: list[Amounts], shapes: Collection[Shape]) -> None:
        self._names = [node.name for node in nodes]
        self._index = {name: index for index, name in enumerate(self._names)}
        self._resources = sorted({resource for shape in shapes for resource, _ in shape.request})
        self._room = np.maximum(as_rows(room, self._resources), 0)
        self._open: Mask = np.ones(len(nodes), dtype=bool)
        self._allowed = cache(Matcher(nodes, {shape.placement for shape in shapes}).allowed)
        self._request: dict[Shape, Floats] = dict(
            zip(shapes, as_rows([shape.request for shape in shapes], self._resources), strict=True)
        )
        self._first: dict[Shape, int] = {}  # the first node that may still have room for the shape

    def place(self, shape: Shape) -> str | None:
        request, allowed = self._request[shape], self._allowed(shape.placement)
        start, length = self._first.get(shape, 0), _FIRST_BATCH
        while start < len(self._names):
            part = slice(start, start + length)
            fit = allowed[part] & self._open[part] & (self._room[part] >= request).all(axis=1)
            if fit[offset := int(fit.argmax())]:
                self._first[shape] = start + offset
                self._room[start + offset] -= request
                return self._names[start + offset]
            start, length = start + length, length * 8
        self._first[shape] = start
        return None

    def drain(self, node: str, shapes: Sequence[Shape]) -> list[str] | None:
        """Closes the node, and says where each of these pods goes. If one has no place, nothing changes."""
        first = {shape: self._first.get(shape, 0) for shape in shapes}
        self._open[self._index[node]] = False
        targets: list[str] = []
        for shape in shapes:
            if (target := self.place(shape)) is None:
                for placed, name in zip(shapes, targets, strict=False):
                    self._room[self._index[name]] += self._request[placed]
                self._first |= first
                self._open[self._index[node]] = True
                return None
            targets.append(target)
        return targets
