"""Stand-ins for the members of a gang that are made only once its first pods run, so that room can be kept for them."""

from collections.abc import Collection, Iterator
from itertools import islice, repeat

from msgspec.structs import replace

from fairshare.cluster.matching.labels import label_of
from fairshare.cluster.objects.accelerators import is_device
from fairshare.cluster.records import Later, Mark, Pod, Shape, Startup, Ties, Toleration


def awaits_others(first: Pod, made: int) -> bool:
    """Whether more members are about to be made, though none runs. `made` have been so far."""
    return bool(first.gang and first.gang.startup and made < first.gang.startup.at_once)


def unmade(first: Pod, members: Collection[Pod], count: int) -> list[Pod]:
    """As the owner describes them. Any more are like the first that exists, or as the first pod says, or like it."""
    assert first.gang
    firsts = [pod for pod in members if pod.gang and pod.gang.first]
    others = [pod for pod in members if pod.gang and not pod.gang.first]
    startup = first.gang.startup
    found = list(islice(_described(first, startup, firsts, others), count)) if startup else []
    like = others[0].shape if others else _as_it_says(first, first.shape)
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
            # A JobSet's followers are of their leader's Job, and a LeaderWorkerSet's of a StatefulSet of its name.
            followers = by_owner.get(leader.owner_name) or by_owner.get(leader.name) or []
            shape = followers[0].shape if followers else _shape_of(later, leader, startup)
            ties = Ties(tuple(term for term in leader.ties.terms if term.domain == later.domain))
            yield from repeat(replace(_stand_in(leader, shape), ties=ties), later.count - len(followers))


def _is_of(later: Later, pod: Pod) -> bool:
    return later.label is None or label_of(pod, later.label[0]) == later.label[1]


def _shape_of(later: Later, first: Pod, startup: Startup) -> Shape:
    """Admission adds tolerations to a template. Without them, the gang might seem never to fit."""
    if (shape := later.shape) is None:
        return _as_it_says(first, first.shape)
    added = set(first.shape.placement.tolerations).difference(startup.tolerations)
    added.update(Toleration(name, "Exists", "", "NoSchedule") for name, _ in shape.request if is_device(name))
    tolerations = tuple(sorted(added.union(shape.placement.tolerations)))
    return _as_it_says(first, Shape(shape.request, replace(shape.placement, tolerations=tolerations)))


def _as_it_says(first: Pod, shape: Shape) -> Shape:
    return Shape(first.gang.makes, shape.placement) if first.gang and first.gang.makes else shape


def _stand_in(first: Pod, shape: Shape) -> Pod:
    assert first.gang
    # No scheduler will ask about it, which also keeps it out of every set of real pods.
    return replace(first, shape=shape, node=None, scheduler="", ties=Ties(), gang=Mark(first.gang.name))
