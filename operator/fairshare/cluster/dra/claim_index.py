"""Tracks ResourceClaims, templates and their pods. It decides which pod pays for each claim, and charges it."""

from collections.abc import Iterator

from msgspec.structs import replace

from fairshare.cluster.dra.charging import Charging, pinned
from fairshare.cluster.dra.resource_records import Claim, Template
from fairshare.cluster.dra.users import Users
from fairshare.cluster.objects.blocked import SHORT_OF_DEVICES
from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.records import ClaimedDevices, ClaimName, Pod, Quota, Shape, Startup, interned

_NO_QUOTA = "a ResourceQuota has no room for its resource claim"
_NOTHING = ClaimedDevices()


class ClaimIndex:
    def __init__(self, charging: Charging) -> None:
        self.charging = charging
        self.claims: dict[str, Claim] = {}
        self.templates: dict[str, Template] = {}
        self.users = Users()
        self.quotas: dict[str, Quota] = {}  # ResourceQuotas that limit a device, other than ours and scoped ones

    def find(self, namespace: str, name: ClaimName) -> Claim | Template | None:
        return self.claims.get(f"{namespace}/{name.claim}") or self.templates.get(f"{namespace}/{name.template}")

    def awaits_template(self, pod: Pod) -> bool:
        return any(name.template and f"{pod.namespace}/{name.claim}" not in self.claims for name in pod.claims)

    def controller(self, controller: Controller) -> Controller:
        """Returns the controller with the devices of its claim templates added to its shapes.

        A named claim that all its pods share is left out, because an existing pod pays for it.
        """

        def charged(shape: Shape, claims: tuple[ClaimName, ...]) -> Shape:
            found = (self.find(controller.namespace, name) for name in claims)
            templates = [each for each in found if isinstance(each, Template)]
            return self.charging.of(shape, templates, None, bound=False).shape

        def with_devices(startup: Startup) -> Startup:
            later = (replace(each, shape=each.shape and charged(each.shape, each.claims)) for each in startup.later)
            return replace(startup, later=tuple(later))

        if gangs := controller.gangs:
            gangs = replace(gangs, startups={name: with_devices(each) for name, each in gangs.startups.items()})
        return replace(controller, shape=charged(controller.shape, controller.claims), gangs=gangs)

    def pod(self, pod: Pod, *, asked: bool = False, with_gang: bool = False) -> tuple[Pod, str | None]:
        """Returns the pod with its devices added, and a warning if its claims are not fully modelled.

        Normally a claim's first user pays for it. A pod that is `asked` about pays for each claim that its start would
        allocate. The exception is a pod that starts only `with_gang`, if a member of that gang is the first user.
        """
        paid: list[Claim | Template] = []
        shape, extended, shares, reclaimable = pod.shape, None, False, pod.reclaimable
        for name in _distinct(pod.claims):
            claim = self.find(pod.namespace, name)
            if isinstance(claim, Template):
                paid.append(claim)
            elif claim and name.extended:
                extended = claim
            elif claim:
                users, node = self.users.of(claim.key), self.users.node_of(claim.key)
                if asked and not (with_gang and users and _is_gang_mate(users[0], pod)):
                    pays = not (claim.allocated or node)
                else:
                    pays = users[0].uid == pod.uid
                paid += [claim] * pays
                if (not pays or (len(users) > 1 and not asked)) and any(
                    self.charging.catalogue.resolve(claim.requests).planned
                ):
                    shares = True
                    shape = pinned(shape, node) if node and not pod.node else shape
                    # Evicting the paying pod would free no device while another bound pod shares the claim, and its
                    # replacement would use the claim again.
                    reclaimable = False if pays and users[1].node else reclaimable
        charge, blocked = self.charging.of(shape, paid, extended, bound=bool(pod.node)), pod.blocked
        if blocked == SHORT_OF_DEVICES and (shares or charge.shape.placement.devices):
            blocked = None
        if charge.claimed.awaits_claim and not (blocked or pod.node) and self._is_refused(pod.namespace, paid):
            blocked = _NO_QUOTA
        claimed = None if charge.claimed == _NOTHING else charge.claimed
        constraints = pod.constraints
        if not pod.node and (unknown := charge.unknown or self._why_unknown(pod, paid)):
            constraints = interned(replace(constraints, unknown=unknown))
        resolved = replace(
            pod, shape=charge.shape, claimed=claimed, blocked=blocked, reclaimable=reclaimable, constraints=constraints
        )
        return resolved, charge.warning

    def _why_unknown(self, pod: Pod, paid: list[Claim | Template]) -> str:
        """Why only kube-scheduler can place this waiting pod, given the state of its claims. Empty if we can."""
        for name in pod.claims:
            claim = self.find(pod.namespace, name)
            if claim is None and not name.extended:
                return "its resource claim was not found"
            if not isinstance(claim, Claim) or name.extended:
                continue
            if self.users.node_of(claim.key):
                if not all(self.charging.catalogue.resolve(claim.requests).planned):
                    return "it shares devices that are not modelled"
            elif claim.allocated and not claim.for_pods:
                return "its resource claim is allocated already"
            elif claim not in paid:
                return "it shares a resource claim that is yet to be allocated"
        return ""

    def _is_refused(self, namespace: str, paid: list[Claim | Template]) -> bool:
        return any(
            quota.used.get(key, 0) + count > quota.enforced[key]
            for quota in self.quotas.values()
            if quota.namespace == namespace
            for each in paid
            if isinstance(each, Template)
            for key, count in self.charging.catalogue.resolve(each.requests).in_a_quota.items()
            if key in quota.enforced
        )


def _is_gang_mate(one: Pod, other: Pod) -> bool:
    """Whether the pods are in the same gang.

    `one` is the record as it was read, so it names no gang if only its owner declares one. Their owners are compared in
    that case.
    """
    if not (other.gang and one.scheduler == other.scheduler):
        return False
    if one.gang:
        return one.gang.name == other.gang.name
    if one.owner_role and other.owner_role:
        return one.owner_role.owner == other.owner_role.owner
    return (one.owner_kind, one.owner_name) == (other.owner_kind, other.owner_name)


def _distinct(names: tuple[ClaimName, ...]) -> Iterator[ClaimName]:
    """Drops repeats of a named claim. Repeats of a template stay, because each creates its own claim."""
    seen = set[str]()
    for name in names:
        if not (name.claim and name.claim in seen):
            seen.add(name.claim)
            yield name
