"""The sums over the workloads that make up the Jacobian. jacobian.py defines their terms, `use` and `part`.

The two classes give the same numbers. `Factored` is faster, but needs `Market.factors` and charges of moderate size.
`Explicit` holds `use` and `part` in full, and works for any pools and any range of prices.
"""

import numpy as np

from fairshare.allocation.arrays import Floats, Mask
from fairshare.allocation.market import Factors
from fairshare.allocation.newton.pricing import EXP_RANGE
from fairshare.allocation.newton.smoothed import SmoothedDemand

MODERATE = 60.0  # in logs, the range of charges whose cubes a float still holds


def moments_of(demand: SmoothedDemand, unknown: Mask, log_unit: Floats) -> "Factored | Explicit":
    """The faster class that applies. log_unit[unknowns] is the log of the multiplier that `part` is computed with."""
    extent = max(demand.log_charge.max(), -demand.log_charge.min(), np.abs(log_unit).max())
    if (factors := demand.pricing.market.factors) and extent < MODERATE:
        factored = Factored(demand, factors, unknown, log_unit)
        if factored.unclipped:
            return factored
    return Explicit(demand, unknown, log_unit, extent < EXP_RANGE / 2)


class Explicit:
    """Pads each pool's unknowns to the same number of *slots*, so that one batched product serves all pools."""

    def __init__(self, demand: SmoothedDemand, unknown: Mask, log_unit: Floats, in_range: bool) -> None:
        pricing, counts = demand.pricing, unknown.sum(axis=1)
        self._filled = np.arange(counts.max()) < counts[:, None]  # [pools, slots]
        pool, slot = np.nonzero(self._filled)
        self.of_use = self.of_part = np.ones(len(pool))
        self._blocks = pool[:, None], slot[:, None], slot
        resource = np.argsort(~unknown, axis=1, kind="stable")[:, : counts.max()]
        part = pricing.profile[np.arange(len(counts))[:, None], resource]
        self._use = part * (demand.placed * pricing.whole)[:, None]  # [pools, slots, workloads]
        in_slots = self._in_slots(log_unit, -np.inf)[:, :, None]
        if in_range:
            part *= np.exp(-demand.log_charge)[:, None]
            part *= np.exp(in_slots)
        else:
            part *= np.exp(np.clip(in_slots - demand.log_charge[:, None], -100, 100))
        self._part = np.minimum(part, 1, out=part)

    def _in_slots(self, values: Floats, blank: float = 0.0) -> Floats:
        slots = np.full(self._filled.shape, blank)
        slots[self._filled] = values
        return slots

    def largest(self, weight: Floats) -> tuple[Floats, Floats]:
        """[unknowns] the maxima over the workloads of part, and of part × weight[workloads]."""
        return self._part.max(axis=2)[self._filled], (self._part * weight).max(axis=2)[self._filled]

    def paid_sums(self, weight: Floats) -> tuple[Floats, Floats, Floats]:
        """Three sums over the workloads, for unknowns i and j of one pool, and weight[pools, workloads].

        [i]     Σ_w use[i, w] · part[i, w]
        [i, j]  Σ_w use[i, w] · part[i, w] · part[j, w]
        [i]     Σ_w use[i, w] · part[i, w]² · weight
        """
        work = self._use * self._part
        paid, charge_slope = work.sum(axis=2)[self._filled], (work @ self._part.transpose(0, 2, 1))[self._blocks]
        work *= self._part
        return paid, charge_slope, (work @ weight[:, :, None])[self._filled, 0]

    def within(self, weight: Floats) -> Floats:
        """[unknowns, unknowns] Σ_w use[i, w] · weight · part[j, w]. Only valid where i and j are in one pool."""
        return np.asarray(((self._use * weight[:, None]) @ self._part.transpose(0, 2, 1))[self._blocks])

    def use(self, weight: Floats) -> Floats:
        """[unknowns, workloads] use × weight[workloads], divided by of_use[unknowns]."""
        use = self._use[self._filled]
        use *= weight
        return np.asarray(use)

    def part(self, weight: Floats) -> Floats:
        """[unknowns, workloads] part × weight[pools, workloads], divided by of_part[unknowns]."""
        return np.asarray((self._part * weight[:, None])[self._filled])

    def charge_rise(self, rise: Floats) -> Floats:
        """[pools, workloads] the sum of rise × part over a pool's unknowns."""
        return np.asarray((self._in_slots(rise)[:, None] @ self._part)[:, 0])

    def use_rise(self, growth: Floats) -> Floats:
        """[unknowns] the sum of use × growth[pools, workloads]."""
        return np.asarray((self._use @ growth[:, :, None])[self._filled, 0])


class Factored:
    """The sums of `Explicit` as small matrix products. For an unknown j, which is resource r of pool p:

    use[j, w]  = of_use[j] · need[r, w] · placed[p, w]
    part[j, w] = of_part[j] · need[r, w] · per_charge[p, w]
    """

    def __init__(self, demand: SmoothedDemand, factors: Factors, unknown: Mask, log_unit: Floats) -> None:
        self._factors, self._unknown, self._placed = factors, unknown, demand.placed
        self._pool, self._resource = np.nonzero(unknown)
        self._blocks = np.flatnonzero(unknown)[:, None] * unknown.shape[1] + self._resource
        self.of_use = factors.per_need[unknown]
        self.of_part = self.of_use * np.exp(log_unit)
        self._per_charge = demand.pricing.market.portion * np.exp(-demand.log_charge)
        self._need = factors.need.take(self._resource, axis=0)
        self._part = self._rows(self._per_charge, self._need)
        self._largest = self._part.max(axis=1) * self.of_part
        self._charged = self._placed * self._per_charge
        self.unclipped = True
        # An entering price's unit can be more than a workload's whole charge, and its part is then clipped to 1. The
        # products cannot clip, so if such a workload runs in that pool, `Explicit` has to be used instead.
        if len(above := np.flatnonzero(self._largest > 1 + 1e-9)):
            parts, whole = self._part[above], 1 / self.of_part[above, None]
            self.unclipped = not ((parts > whole * (1 + 1e-9)) & (self._placed[self._pool[above]] > 0)).any()
            self._part[above] = np.minimum(parts, whole)

    def _rows(self, by_pool: Floats, by_unknown: Floats) -> Floats:
        rows = by_pool.take(self._pool, axis=0)
        rows *= by_unknown
        return rows

    def largest(self, weight: Floats) -> tuple[Floats, Floats]:
        return np.minimum(self._largest, 1), (self._part * weight).max(axis=1) * self.of_part

    def paid_sums(self, weight: Floats) -> tuple[Floats, Floats, Floats]:
        factors, scale = self._factors, self.of_use * self.of_part
        twice = self._charged * self._per_charge
        paid = (self._charged @ factors.squares)[self._unknown] * scale
        charge_slope = (twice @ factors.squares_by_each).take(self._blocks) * scale[:, None] * self.of_part
        return paid, charge_slope, ((twice * weight) @ factors.cubes)[self._unknown] * scale * self.of_part

    def within(self, weight: Floats) -> Floats:
        sums = (self._charged * weight) @ self._factors.pairs
        return np.asarray(sums.take(self._blocks) * self.of_use[:, None] * self.of_part)

    def use(self, weight: Floats) -> Floats:
        return self._rows(self._placed * weight, self._need)

    def part(self, weight: Floats) -> Floats:
        return self._rows(weight, self._part)

    def charge_rise(self, rise: Floats) -> Floats:
        scaled = np.zeros(self._unknown.shape)
        scaled[self._unknown] = rise * self.of_part
        return np.asarray(scaled @ self._factors.need * self._per_charge)

    def use_rise(self, growth: Floats) -> Floats:
        return np.asarray(((self._placed * growth) @ self._factors.need.T)[self._unknown] * self.of_use)
