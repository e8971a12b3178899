"""What the operator tells admission about namespaces, so that pods are routed and restricted while it is down.

The chart's admission policies and the gatekeeper read it from the annotations of one ServiceAccount.
"""

from collections.abc import Collection, Sequence

import msgspec

from fairshare import names
from fairshare.kube.api import Api

MOST_MANAGED = 2500  # both lists of names must fit in the 256 KiB that an object's annotations may take
MOST_CHECKED = 1000
_EVERY_NAMESPACE = "*"


class _Metadata(msgspec.Struct):
    annotations: dict[str, str] = {}


class _ServiceAccount(msgspec.Struct):
    metadata: _Metadata


def params_path(namespace: str, name: str) -> str:
    return f"/api/v1/namespaces/{namespace}/serviceaccounts/{name}-admission"


def annotations_for(managed: Sequence[str], checked: Collection[str] | None) -> dict[str, str]:
    """The webhook is called for all pods of the `checked` namespaces; None stands for every namespace."""
    too_many = checked is None or len(checked) > MOST_CHECKED
    return {
        names.MANAGED_ANNOTATION: ",".join(managed[:MOST_MANAGED]),
        names.CHECKED_ANNOTATION: _EVERY_NAMESPACE if too_many else ",".join(sorted(checked or ())),
    }


async def read_managed(api: Api, namespace: str, name: str) -> set[str]:
    account = msgspec.json.decode(await api.request("GET", params_path(namespace, name)), type=_ServiceAccount)
    return set(filter(None, account.metadata.annotations.get(names.MANAGED_ANNOTATION, "").split(",")))
