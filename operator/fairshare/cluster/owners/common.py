"""What the readers of these owners share."""

from sys import intern

from fairshare.cluster.objects.core_v1 import Metadata, PodSpec, PodStatus
from fairshare.cluster.parsing.controllers import Controller, PodTemplate
from fairshare.cluster.parsing.core_kinds import claim_names, uid_of
from fairshare.cluster.parsing.gang_specs import GangSpec
from fairshare.cluster.parsing.shapes import read_shape
from fairshare.cluster.records import LaterMembers, Shape, Toleration


def controller_of(kind: str, metadata: Metadata, gangs: GangSpec) -> Controller:
    """The Controller record that carries an owner's gangs.

    It has no missing pods: only those of Kubernetes' own controllers count as demand.
    """
    namespace = intern(metadata.namespace or "default")
    return Controller(uid_of(metadata), kind, namespace, metadata.name, Shape((("pods", 1),)), 0, gangs=gangs)


def later_from(template: PodTemplate | None, count: int) -> LaterMembers:
    spec = _spec_of(template)
    return LaterMembers(count, read_shape(spec), claim_names(spec, PodStatus()))


def tolerations_of(template: PodTemplate | None) -> tuple[Toleration, ...]:
    return read_shape(_spec_of(template)).placement.tolerations


def _spec_of(template: PodTemplate | None) -> PodSpec:
    return (template and template.spec) or PodSpec()
