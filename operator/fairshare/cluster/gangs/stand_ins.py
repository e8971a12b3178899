"""Stand-ins for gang members that are created only once the first pods run, so that capacity is reserved for them."""

from collections.abc import Collection, Iterator
from itertools import islice, repeat

from msgspec.structs import replace

from fairshare.cluster.matching.labels import label_of
from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.records import Constraints, GangDeclaration, LaterMembers, Pod, Shape, Startup, Toleration


def awaits_others(first: Pod, made: int) -> bool:
    """Whether the owner will create more members before any runs. `made` is how many it has created so far."""
    return bool(first.gang and first.gang.startup and made < first.gang.startup.at_once)


def stand_ins_for(first: Pod, members: Collection[Pod], count: int) -> list[Pod]:
    """Returns `count` stand-ins for members that are not created yet, as the owner describes them.

    Any beyond that description copy its last pod. Without a description, they copy an existing later member, or else
    the first pod, with the requests that it declares for the others if it does.
    """
    assert first.gang
    firsts = [pod for pod in members if pod.gang and pod.gang.first]
    others = [pod for pod in members if pod.gang and not pod.gang.first]
    startup = first.gang.startup
    found = list(islice(_described(first, startup, firsts, others), count)) if startup else []
    like = others[0].shape if others else _with_declared_requests(first, first.shape)
    return found + (found[-1:] or [_stand_in(first, like)]) * (count - len(found))


def _described(first: Pod, startup: Startup, firsts: list[Pod], others: list[Pod]) -> Iterator[Pod]:
    for later in startup.later:
        made = [pod for pod in others if _is_of(later, pod)]
        if not later.domain:
            shape = made[0].shape if made else _shape_of(later, first, startup)
            yield from repeat(_stand_in(first, shape), later.count - len(made))
            continue
        by_owner: dict[str | None, list[Pod]] = {}
        for pod in made:
            by_owner.setdefault(pod.owner_name, []).append(pod)
        for leader in (pod for pod in firsts if _is_of(later, pod)):
            # In a JobSet, followers belong to their leader's Job. In a LeaderWorkerSet, they belong to a StatefulSet
            # that is named after the leader pod.
            followers = by_owner.get(leader.owner_name) or by_owner.get(leader.name) or []
            shape = followers[0].shape if followers else _shape_of(later, leader, startup)
            constraints = Constraints(tuple(term for term in leader.constraints.terms if term.domain == later.domain))
            yield from repeat(replace(_stand_in(leader, shape), constraints=constraints), later.count - len(followers))


def _is_of(later: LaterMembers, pod: Pod) -> bool:
    return later.label is None or label_of(pod, later.label[0]) == later.label[1]


def _shape_of(later: LaterMembers, first: Pod, startup: Startup) -> Shape:
    """The shape of a later member, with the tolerations that admission is expected to add to its template.

    Without those tolerations, the gang might seem never to fit.
    """
    if (shape := later.shape) is None:
        return _with_declared_requests(first, first.shape)
    added = set(first.shape.placement.tolerations).difference(startup.tolerations)
    added.update(Toleration(name, "Exists", "", "NoSchedule") for name, _ in shape.request if is_device(name))
    tolerations = tuple(sorted(added.union(shape.placement.tolerations)))
    return _with_declared_requests(first, Shape(shape.request, replace(shape.placement, tolerations=tolerations)))


def _with_declared_requests(first: Pod, shape: Shape) -> Shape:
    return Shape(first.gang.makes, shape.placement) if first.gang and first.gang.makes else shape


def _stand_in(first: Pod, shape: Shape) -> Pod:
    assert first.gang
    # An empty scheduler name keeps the stand-in out of every pod set of real pods. No scheduler will ask about it.
    return replace(
        first, shape=shape, node=None, scheduler="", constraints=Constraints(), gang=GangDeclaration(first.gang.name)
    )
