"""What an hour of each resource costs, and since when."""

import re
from collections.abc import Mapping

from fairshare.cluster.objects.accelerators import mig_part
from fairshare.cluster.objects.quantity import in_base_units, is_bytes
from fairshare.cluster.pools.gpu_parts import gpu_part
from fairshare.cluster.pools.grouping import Pool
from fairshare.shares.history.calendar import day_start
from fairshare.shares.history.table import Column, is_recorded

Prices = Mapping[str, float]  # for an hour of a core, a GiB or a device, by resource or by accelerator model
PriceChanges = tuple[tuple[float, Prices], ...]  # each with the day from which it applies, oldest first

_MOST_CHANGES = 450  # more than one for each day that is kept
_NO_DEVICE = re.compile(r"/.*(mem|core)")  # such as volcano.sh/vgpu-memory, which has its GPU's model


def price_of(prices: Prices, column: Column) -> float | None:
    """For an hour of a core, a byte or a device. A model's price outranks its resource's."""
    resource, model = column
    if model in prices and not _NO_DEVICE.search(resource):
        # MIG slices that an admin has renamed, or given a DeviceClass, may be recorded as slices and not as GPUs.
        return prices.get(resource, prices[model] * slice_) if (slice_ := mig_part(resource, model)) else prices[model]
    if resource not in prices:
        return None
    return prices[resource] / 2**30 if is_bytes(resource) else prices[resource]


def node_price(prices: Prices, pool: Pool) -> float | None:
    """For an hour of all that one node of the pool has. None if it is free, or if its accelerators have no price."""
    total, accelerators = 0.0, []
    for resource in filter(is_recorded, pool.capacity):
        part = gpu_part(pool, resource)
        price = price_of(prices, (part.resource, part.model))
        total += (price or 0) * part.fraction * in_base_units(resource, pool.sample.allocatable.get(resource, 0))
        if part.fraction and resource not in ("cpu", "memory"):
            accelerators.append(price)
    return None if set(accelerators) == {None} else float(f"{total:.9g}") or None


def with_prices(changes: PriceChanges, prices: Prices, now: float) -> PriceChanges:
    """New prices apply from the start of the day, so that a day has one list, and a mistake can be mended that day."""
    if prices == (changes[-1][1] if changes else {}):
        return changes
    earlier = tuple(change for change in changes if change[0] < day_start(now))
    if prices == (earlier[-1][1] if earlier else {}):
        return earlier
    return (*earlier, (day_start(now), dict(prices)))[-_MOST_CHANGES:]


def price_spans(changes: PriceChanges, start: float, end: float) -> list[tuple[float, float, Prices]]:
    """Cuts a span of time where the prices changed. The first prices also apply to all the time before them."""
    if not changes:
        return [(start, end, {})]
    edges = [start, *(min(max(day, start), end) for day, _ in changes[1:]), end]
    spans = zip(edges[:-1], edges[1:], (prices for _, prices in changes), strict=True)
    return [span for span in spans if span[0] < span[1]]
