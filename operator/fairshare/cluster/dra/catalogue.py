"""Translates device requests into resource amounts, given the cluster's DeviceClasses and kinds of device."""

from collections import Counter
from collections.abc import Collection, Iterator
from functools import lru_cache

from msgspec import Struct
from msgspec.structs import replace

from fairshare.cluster.cel.cost import MOST_COST, cost_of
from fairshare.cluster.cel.selectors import fails, selects, visible
from fairshare.cluster.dra.inventory.device_index import DeviceIndex
from fairshare.cluster.dra.resource_records import DeviceRequest
from fairshare.cluster.matching.device_parts import size_for, whole_resource
from fairshare.cluster.matching.device_requests import can_use, fitting, is_exact, is_selected, quoted
from fairshare.cluster.objects.accelerators import CLASS_SUFFIX
from fairshare.cluster.records import Amounts, DeviceKind, Needs, Option
from fairshare.cluster.snapshot import Complaint

MOST_REQUESTS = 64  # the most device requests of one waiting pod that are counted
UNMODELLED_DEVICES = "it claims devices that are not modelled"
_PARTS = "it claims partitionable or shared-capacity devices"
_IMPLICIT = "deviceclass.resource.kubernetes.io/"  # this prefix plus a class's name is an extended resource
_ALL_IN_A_QUOTA = 32
_LACKING = "its claim selects by an attribute that some devices lack"
_ANY = "so shares take it to select every device of its class"


class ResolvedRequests(Struct, frozen=True):
    """What a pod's device requests amount to. `options`, `planned` and `least` have one entry for each request."""

    options: Needs
    planned: Needs  # the options that count towards shares; empty for a request that costs nothing
    least: tuple[Amounts, ...]  # the least that the request takes on any node
    in_a_quota: Amounts  # the devices as a ResourceQuota counts them, under each name that it can limit
    warning: str | None
    unknown: str  # why only kube-scheduler can tell where they fit, as a clause about the pod


class Catalogue:
    """Resolves device requests against one version of the DeviceIndex, and the resources of device plugins."""

    def __init__(self, devices: DeviceIndex, plugin_resources: Collection[str]) -> None:
        self._classes, self._inventories = devices.classes, list(devices.inventory_counts)
        self._plugin_resources = frozenset(plugin_resources)
        self._unmodelled, self._wider = devices.unmodelled, devices.overlap.wider
        self.with_parts = devices.overlap.with_parts
        modelled = {kind for each in self._inventories for kind, _ in each.kinds}
        self._members = {name: {kind for kind in modelled if name in kind.classes} for name in self._classes}
        self._traits = {kind.traits for kind in (*modelled, *self._unmodelled)}
        self._unreadable = {
            name: expression
            for name, each in self._classes.items()
            for expression in each.selectors
            if any(selects(expression, traits) is None for traits in self._traits) and not self._members[name]
        }
        self.class_of = {_IMPLICIT + name: name for name in self._classes}
        for each in sorted(self._classes.values(), key=lambda each: (-each.created, each.key)):
            if each.extended:
                self.class_of.setdefault(each.extended, each.key)  # as in kube-scheduler, the newest class wins
        self.resolve = lru_cache(maxsize=4096)(self._resolve)

    def complaints(self) -> Iterator[Complaint]:
        for name in sorted(self._classes):
            if warnings := list(self._warnings_about(name)):
                yield Complaint("DeviceClass", name, "DevicesNotModelled", "; ".join(warnings))

    def _warnings_about(self, name: str) -> Iterator[str]:
        if name in self._unreadable:
            yield f"its selector {quoted(self._unreadable[name])} cannot be evaluated, so its devices are not shared"
        if words := sorted({kind.unmodelled for kind in self._unmodelled if name in kind.classes}):
            yield f"its {' and '.join(words)} devices are not modelled, so they are not shared and cost nothing"
        own, *wider = self._wider.get(name, ("",))
        wholes = sorted({whole_resource(kind) for kind in self._members[name] if kind.traits.driver in self.with_parts})
        others = {kind for members in self._members.values() if members & self._members[name] for kind in members}
        if own in self._plugin_resources and (under := wider * (others != self._members[name]) + wholes):
            yield f"a device plugin also offers {own}, so waiting pods that request it are not counted under {under[0]}"

    def _resolve(self, requests: tuple[DeviceRequest, ...]) -> ResolvedRequests:
        warnings: list[str] = []
        affordable = self._affordable(requests)
        options = tuple(tuple(self._option(each, affordable, warnings) for each in r.options) for r in requests)
        planned = [() if r.admin else self._planned(each, warnings) for r, each in zip(requests, options, strict=True)]
        if len(planned) > MOST_REQUESTS:
            warnings.append(f"a pod has over {MOST_REQUESTS} requests for devices; the rest count only once it runs")
            planned[MOST_REQUESTS:] = [()] * (len(planned) - MOST_REQUESTS)
        in_a_quota: Counter[str] = Counter()
        for all_options in options:
            most: Counter[str] = Counter()
            for option in all_options:
                names = (*option.resources[:1], option.device_class + CLASS_SUFFIX)
                most |= Counter(dict.fromkeys(names, option.count or _ALL_IN_A_QUOTA))
            in_a_quota += most
        unknown = self._why_unknown(requests, options, warned=bool(warnings))
        if unknown == _LACKING:
            warnings.append("a claim selects by an attribute that some devices lack, which can stop its pod; use has()")
        warning, least = next(iter(warnings), None), tuple(map(self._least, planned))
        return ResolvedRequests(options, tuple(planned), least, dict(in_a_quota), warning, unknown)

    def _why_unknown(self, requests: tuple[DeviceRequest, ...], needs: Needs, *, warned: bool) -> str:
        if any(option.unmodelled for options in needs for option in options):
            return UNMODELLED_DEVICES
        if any(kind.part.is_divided for options in needs for each in options for kind in self._with_parts(each)):
            return _PARTS
        chains = {self._classes[each.device_class].selectors + each.selectors for options in needs for each in options}
        if any(fails(selectors, traits) for selectors in chains for traits in self._traits):
            return _LACKING
        if any(each.constrained for each in requests):
            return "its claim has constraints among devices"
        if any(each.admin for each in requests):
            return "its claim asks for admin access"
        if warned or not is_exact(needs):
            return "its claim has selectors or requests that are not modelled"
        return ""

    def _affordable(self, requests: tuple[DeviceRequest, ...]) -> set[str]:
        """The selectors that we evaluate for one pod: in order, those that fit within the MOST_COST budget."""
        left, found = float(MOST_COST), set()
        used = ((o.device_class, e) for request in requests for o in request.options for e in o.selectors)
        for name, expression in dict.fromkeys(used):
            if (cost := cost_of(expression)) <= left:
                kinds = (*self._members.get(name, ()), *(kind for kind in self._unmodelled if name in kind.classes))
                cost *= max(len({visible(expression, kind.traits) for kind in kinds}), 1)
                found |= {expression} if cost <= left else set()
                left -= cost if cost <= left else cost_of(expression)
        return found

    def _option(self, option: Option, affordable: set[str], warnings: list[str]) -> Option:
        name = option.device_class
        if name not in self._classes:
            warnings.append(f"a pod claims devices of class {name}, which was not found")
            return replace(option, selectors=(), unmodelled=True)
        members, selectors = self._members[name], []
        for expression in option.selectors:
            if expression not in affordable:
                warnings.append(f"the selector {quoted(expression)} is too costly to evaluate, {_ANY}")
                continue
            if any(selects(expression, kind.traits) is None for kind in members):
                warnings.append(f"the selector {quoted(expression)} cannot be evaluated, {_ANY}")
            selectors.append(expression)
        resources = self._wider.get(name, (self._classes[name].resource,))
        option = replace(option, selectors=tuple(selectors), resources=resources)
        uneven = len({size_for(option, kind) for kind in self._with_parts(option)}) > 1
        return replace(option, unmodelled=self._may_get_unmodelled(option), uneven=uneven)

    def _with_parts(self, option: Option) -> Iterator[DeviceKind]:
        """The kinds that could meet the option, of drivers that offer parts of devices."""
        members = self._members.get(option.device_class, ())
        return (kind for kind in members if kind.traits.driver in self.with_parts and can_use(option, kind))

    def _planned(self, options: tuple[Option, ...], warnings: list[str]) -> tuple[Option, ...]:
        if not (possible := [option for option in options if self._sizes((option,))]):
            return () if any(option.unmodelled for option in options) else options
        # A workload has a single resource request, so keep only options that have a resource in common.
        common, planned = set(possible[0].resources), []
        for option in possible:
            if common.intersection(option.resources):
                common.intersection_update(option.resources)
                planned.append(option)
            else:
                warnings.append(
                    f"a claim falls back from class {possible[0].device_class} to {option.device_class}, which is "
                    "another resource; it has a share of the first, and takes the other when that is idle"
                )
        return tuple(planned)

    def _may_get_unmodelled(self, option: Option) -> bool:
        return option.device_class in self._unreadable or any(is_selected(option, kind) for kind in self._unmodelled)

    def _least(self, options: tuple[Option, ...]) -> Amounts:
        if not options:
            return {}
        # Take the minimum over all options: a pod gets a later option wherever the earlier ones' devices are taken.
        if not (sizes := [size for option in options for size in self._sizes((option,))]):
            return {options[0].resources[0]: options[0].count or 1}
        return {r: least for r in sizes[0] if (least := min(size.get(r, 0) for size in sizes))}

    def _sizes(self, options: tuple[Option, ...]) -> list[Amounts]:
        """What a request takes on each sort of node that can meet it."""
        first = options[0]
        if first.or_plugin and first.resources[0] in self._plugin_resources:
            return [{first.resources[0]: first.count}]
        fits = (fitting((options,), each) for each in self._inventories)
        return [dict(fit.request) for fit in fits if fit and fit.kinds]
