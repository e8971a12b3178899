"""Placeholder pods, which show an autoscaler what it cannot tell from a gang's own pods.

An autoscaler cannot see members that have not been created yet, or that members must share a rack or a zone.
"""

from collections.abc import Iterator

from msgspec import Struct

from fairshare.cluster.gangs.index import Gang, GangId
from fairshare.cluster.parsing.constraints import may_select
from fairshare.cluster.records import Pod, Shape, Term
from fairshare.cluster.state import ClusterState
from fairshare.scheduling.history import History
from fairshare.scheduling.rules import Rules

MOST_PLACEHOLDERS = 512  # of one tenant
# Cluster Autoscaler's default cutoff. Pods below it get no new nodes, so they get no placeholders, which have no
# priority and would trigger a scale-up.
_LEAST_PRIORITY = -10


class Placeholders(Struct, frozen=True):
    """A group of identical placeholder pods for one gang, or for the room that a team does not lend."""

    gang: GangId  # ("Team", NAME) for a team
    count: int
    shape: Shape
    together: tuple[str, ...] = ()  # node labels, of which all the gang's placeholders share one value
    apart: tuple[str, ...] = ()  # node labels, of which no two of these share a value
    terms: tuple[Term, ...] = ()  # affinity and anti-affinity to other pods


def placeholders_of(gang: Gang, state: ClusterState, history: History, rules: Rules) -> list[Placeholders]:
    if not _may_have_placeholders(gang, history, rules):
        return []
    status, whole = gang.status, is_stood_in_for(gang, state, history, rules)
    together = _together(gang) if whole else ()
    # The members must share a domain, so one member's affinity terms on that domain apply to every placeholder.
    shared = {term for pod in status.examples.values() for term in _on_others(pod) if term.domain in together}
    found, made = [], state.totals(gang.id[0]).pod_sets
    for key, count in status.wanted.items():
        pod = status.examples[key]
        if (count := count if whole else count - len(made.get(key, ()))) > 0 and not pod.shape.placement.devices:
            apart = sorted(
                term.domain for term in pod.constraints.terms if term.kind == "apart" and may_select(term, pod)
            )
            terms = sorted(shared.union(_on_others(pod)))
            found.append(Placeholders(gang.id, count, pod.shape, together, tuple(apart), tuple(terms)))
    return found


def is_stood_in_for(gang: Gang, state: ClusterState, history: History, rules: Rules) -> bool:
    """Whether placeholders stand in for the whole gang. Its members are then hidden, or nodes would be added twice."""
    status, pod_sets = gang.status, state.totals(gang.id[0]).pod_sets
    is_unmade = status.exist < sum(status.wanted.values())
    return (
        bool(status.topology or (is_unmade and _together(gang)))
        and _may_have_placeholders(gang, history, rules)
        and all(map(_can_be_copied, status.examples.values()))
        and not any(pod_sets[key].open for key in status.wanted if key in pod_sets)
    )


def _may_have_placeholders(gang: Gang, history: History, rules: Rules) -> bool:
    status = gang.status
    return (
        rules.placeholders
        and not status.bound
        and gang.id not in history.without_placeholders
        and sum(status.wanted.values()) <= MOST_PLACEHOLDERS
        and all(key.priority >= _LEAST_PRIORITY for key in status.wanted)
    )


def _can_be_copied(pod: Pod) -> bool:
    """Whether a placeholder can reproduce the pod's constraints.

    A placeholder is in another namespace, so it cannot use the pod's claims or count in its topology spread.
    """
    plain = all(term.kind in ("near", "apart") for term in pod.constraints.terms)
    return plain and not (pod.constraints.volumes or pod.constraints.unknown or pod.shape.placement.devices)


def _together(gang: Gang) -> tuple[str, ...]:
    pods = gang.status.examples.values()
    labels = {
        term.domain for pod in pods for term in pod.constraints.terms if term.kind == "near" and may_select(term, pod)
    }
    return tuple(sorted((labels | {gang.status.topology}) - {""}))


def _on_others(pod: Pod) -> Iterator[Term]:
    return (term for term in pod.constraints.terms if term.kind in ("near", "apart") and not may_select(term, pod))
