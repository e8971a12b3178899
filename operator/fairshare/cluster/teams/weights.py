"""Which namespaces are managed, and with what weight."""

from collections.abc import Iterable, Mapping

from fairshare import names
from fairshare.cluster.objects.annotations import parse_alpha, parse_weight
from fairshare.cluster.records import Namespace, Node
from fairshare.cluster.snapshot import Complaint
from fairshare.cluster.teams.membership import opts_in
from fairshare.errors import InputError


class WeightRules:
    def __init__(self, overrides: Mapping[str, float], excluded: Iterable[str]) -> None:
        self._overrides = dict(overrides)
        self.excluded = names.SYSTEM_NAMESPACES | set(excluded)

    def weigh(
        self, name: str, namespace: Namespace | None, last: float | None, *, member: bool
    ) -> tuple[float | None, Complaint | None]:
        """Returns the namespace's weight, or None if it is not managed, and a warning about its annotations, if any.

        `member` says that it has a team or a bound, which makes it managed with a default weight of 1.
        """
        written = namespace.weight if namespace else None
        if name in self._overrides or written is None:
            if namespace and opts_in(namespace) and name in self.excluded:
                message = "fairshare leaves this namespace alone, so its team and limits have no effect."
                return self._overrides.get(name), Complaint("Namespace", name, "NotManaged", message)
            return self._overrides.get(name, 1.0 if member else None), None
        weight = None
        if name in self.excluded:
            reason, message = "NotManaged", "fairshare leaves this namespace alone, so the weight has no effect."
        else:
            try:
                return parse_weight(written), None
            except InputError as error:
                weight = last or 1.0
                reason, message = "InvalidWeight", f"{error}. The weight stays {weight:g}."
        return weight, Complaint("Namespace", name, reason, f"{names.WEIGHT_ANNOTATION}: {message}")


def alpha_complaint(node: Node) -> Complaint | None:
    try:
        parse_alpha("1" if node.alpha is None else node.alpha)
    except InputError as error:
        message = f"{names.ALPHA_ANNOTATION}: {error}. The default alpha applies."
        return Complaint("Node", node.name, "InvalidAlpha", message)
    return None
