"""Which user of a namespace a pod belongs to, and each user's maximums.

A user is named NAMESPACE/NAME, which no namespace can be. So both can be keys of one table.
"""

import re
from collections.abc import Collection
from functools import lru_cache

from msgspec import Struct
from msgspec.structs import replace

from fairshare import names
from fairshare.cluster.matching.labels import label_of
from fairshare.cluster.named_bounds import NO_LABEL, NamedBound, Owner, read_annotations
from fairshare.cluster.records import Namespace, Pod, interned
from fairshare.cluster.snapshot import Complaint

MOST_USERS = 500  # with pods in one namespace at a time
OTHERS = "(others)"  # the name that all further users share; no label can have this value
_LABEL = re.compile(r"([a-z0-9]([-.a-z0-9]{0,251}[a-z0-9])?/)?[A-Za-z0-9]([-._A-Za-z0-9]{0,61}[A-Za-z0-9])?")


class UserRule(Struct, frozen=True):
    """How a namespace is shared among its users."""

    label: str
    maximums: tuple[NamedBound, ...] = ()  # their owner is the namespace, and each user gets a copy

    def user_of(self, pod: Pod, known: Collection[str]) -> str:
        """`known` are the users that have pods. Pods without the label belong to the user with the empty name."""
        user = f"{pod.namespace}/{label_of(pod, self.label) or ''}"
        return interned(user if len(known) < MOST_USERS or user in known else f"{pod.namespace}/{OTHERS}")


def namespace_of(tenant: str) -> str:
    """The namespace itself, or the one that a user is in."""
    return tenant.partition("/")[0]


def is_user(tenant: str) -> bool:
    return "/" in tenant


def short_name(user: str) -> str:
    return user.partition("/")[2]


def user_title(user: str) -> str:
    return short_name(user) or NO_LABEL


@lru_cache(maxsize=16384)
def maximums_of(user: str, rule: UserRule) -> tuple[NamedBound, ...]:
    return tuple(replace(bound, owner=Owner("User", user)) for bound in rule.maximums)


def read_user_rule(namespace: Namespace, *, managed: bool) -> tuple[UserRule | None, Complaint | None]:
    def complaint(reason: str, annotation: str, why: str) -> Complaint:
        return Complaint("Namespace", namespace.name, reason, f"{annotation}: {why}")

    label = (namespace.user_label or "").strip()
    if not label:
        why = f"it has no effect without {names.USER_LABEL_ANNOTATION}."
        return None, complaint("InvalidLimit", names.USER_MAXIMUM_ANNOTATION, why) if namespace.user_maximum else None
    if not _LABEL.fullmatch(label):
        why = f"{label[:40]!r} is not a label's key, such as hub.jupyter.org/username. All pods count as one user."
        return None, complaint("InvalidUserLabel", names.USER_LABEL_ANNOTATION, why)
    if not managed:
        why = "it has no effect, as fairshare does not manage this namespace. Give the namespace a weight."
        return None, complaint("NotManaged", names.USER_LABEL_ANNOTATION, why)
    maximums, faults = read_annotations(namespace.name, None, namespace.user_maximum)
    why = " ".join(fault.removeprefix("maximum: ") for fault in faults)
    return UserRule(label, maximums), complaint("InvalidLimit", names.USER_MAXIMUM_ANNOTATION, why) if why else None


def too_many_users(namespace: str, users: Collection[str]) -> Complaint | None:
    if f"{namespace}/{OTHERS}" not in users:
        return None
    message = f"more than {MOST_USERS} users have pods here, so the further ones count as one user, {OTHERS}."
    return Complaint("Namespace", namespace, "TooManyUsers", message)
