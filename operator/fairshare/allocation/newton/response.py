"""Newton's step in the prices, and the tangent of the path, at one point."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from fairshare.allocation.arrays import Floats, Ints, Mask
from fairshare.allocation.newton.jacobian import Jacobian
from fairshare.allocation.newton.pricing import Tariff
from fairshare.allocation.newton.smoothed import SPARE, Blur, SmoothedDemand

MAX_PIVOTS = 12
MAX_DAMPINGS = 4
MAX_BENDS = 8
LONGEST_STRIDE = 30.0
LINEAR = (-0.6, 1.5)  # how far a charge may move before the rest is taken in logs
SHARP = 0.02  # above this α × blur, ties are too soft to need linear moves
NUDGE = 1e-3


@dataclass(frozen=True)
class Step:
    rise: Floats  # [unknowns]
    binding: Mask  # [unknowns] has a price after the step
    size: float  # roughly the most that it changes a log cost, in blurs
    stride: Floats  # [unknowns] the rise that it was meant to keep to
    stable: bool  # the determinant changes sign where the path folds back
    factors: tuple[Floats, Ints, Floats]

    def solve(self, excess: Floats) -> Floats:
        """The further rise that would remove this much more excess."""
        factors, order, row_scale = self.factors
        return np.asarray(lapack.dgetrs(factors, order, excess * self.binding * row_scale)[0])


@dataclass(frozen=True)
class _Tangent:
    rise: Floats  # [unknowns]
    in_logs: Floats  # [unknowns] a further rise, of the log multiplier
    floor_rise: Floats  # [unknowns] what the floor adds to the rise of its users' charge
    kept: float  # the part of the blur that remains


class Response:
    def __init__(self, demand: SmoothedDemand) -> None:
        self.demand, self._jacobian = demand, Jacobian(demand)
        jacobian, utility = self._jacobian, demand.tariff.utility
        self.unknown, self._entering = jacobian.unknown, jacobian.entering
        self._matrix, self._company = jacobian.matrix, jacobian.company
        self._excess = demand.excess[self.unknown]
        self._relative = np.eye(len(self._excess)) - ~self._entering[:, None] * self._company
        self._steepness = utility.in_pools(jacobian.pool).steepness_at(jacobian.log_unit[:, None])[:, 0]

        # A rising price tells on its users; a falling one also on those whom it may yet attract.
        self._effect_rising = np.maximum(jacobian.effect, 1e-40)
        self._effect_falling = np.maximum(jacobian.largest_effect, 1e-40) / self._steepness
        self._parts = jacobian.largest_part, self._company.diagonal()
        self._sole = (jacobian.largest_part > 0.9) & ~self._entering

    def step(self, radius: float) -> Step:
        """Newton's step with no price below zero, damped so that log costs move by about `radius` blurs at most."""
        excess = self._excess
        damping = (np.abs(excess) + 1e-14) / self._stride(excess, radius) + 1e-15 * np.abs(self._matrix.diagonal())
        binding = ~self._entering | (excess > 0)
        for _ in range(MAX_DAMPINGS):
            rise, binding, (factors, order, row_scale) = self._pivoted(self._matrix + np.diag(damping), binding)
            stride = self._stride(np.where(binding, rise, -1), radius)
            over = np.abs(rise) / stride
            if not over.max() > 4:
                break
            # Others have dragged these along. To shorten the whole step instead would leave next to nothing of it.
            damping = np.where(over > 2, np.maximum(damping * over, np.abs(excess) / stride), damping)
        flips = np.count_nonzero(factors.diagonal() < 0) + np.count_nonzero(order != np.arange(len(order)))
        if (overshoot := over.max() / 2) > 1:
            rise, binding = rise / overshoot, binding | ~self._entering
        size = self.size(np.where(self._sole & ~binding, -stride, rise))
        return Step(rise, binding, size, stride, flips % 2 == 0, (factors, order, row_scale))

    def _pivoted(self, matrix: Floats, binding: Mask) -> tuple[Floats, Mask, tuple[Floats, Ints, Floats]]:
        """The rise at which each resource is either full or free, which are full, and the system's factors."""
        excess, held = self._excess, 1.0 - self._entering
        for pivots in range(MAX_PIVOTS + 1):
            system = np.where(binding[:, None], matrix, self._relative)
            row_scale = 1 / (np.abs(system).max(axis=1) + 1e-300)
            factors, order, _ = lapack.dgetrf(system * row_scale[:, None])
            rise = lapack.dgetrs(factors, order, np.where(binding, excess, -held) * row_scale)[0]
            # Late pivots only release prices, so that the search cannot cycle.
            overloaded = (excess - matrix @ rise > 1e-14) & (pivots < MAX_PIVOTS // 2)
            wrong = np.where(binding, held + self._relative @ rise < 0, overloaded)
            if pivots == MAX_PIVOTS or not wrong.any():
                break
            binding = binding ^ wrong
        return rise, binding, (factors, order, row_scale)

    def size(self, rise: Floats) -> float:
        return float((np.abs(rise) * np.where(rise < 0, self._effect_falling, self._effect_rising)).max())

    def _stride(self, direction: Floats, radius: float) -> Floats:
        falling = direction < 0
        longest = LONGEST_STRIDE * np.maximum(self._steepness, 1) / np.maximum(np.where(falling, *self._parts), 1e-40)
        effect = np.where(falling, self._effect_falling, self._effect_rising)
        return np.asarray(np.minimum(radius / effect, longest))

    def distance(self, log_price: Floats) -> float:
        """Roughly how many blurs the present users' log costs lie from those at other prices."""
        moved = np.abs(log_price - self.demand.log_price)[self.unknown] * self._steepness * self._effect_rising
        return float(moved[np.isfinite(moved)].max(initial=0))

    def _is_straight(self, step: Step) -> bool:
        """Whether the curve of the costs stays within a blur over the step."""
        return bool(step.size * np.abs(self._company @ step.rise / self._steepness).max() < 0.5)

    def along_ties(self, step: Step) -> Floats:
        """The log prices after a long step, bent so that the workloads which are torn between pools stay so.

        Costs are curved in the prices, and with little blur a slight curve would tip every tie.
        """
        demand, jacobian, tariff = self.demand, self._jacobian, self.demand.tariff
        best = log_price = self.log_price(step)
        if step.size < 30 or self._is_straight(step):
            return best
        bent, least, fall = step, np.inf, self._matrix @ step.rise
        for _ in range(MAX_BENDS):
            dearer = tariff.utility.log_bid(tariff.log_charge(log_price)) - tariff.utility.log_bid(demand.log_charge)
            miss = jacobian.load_rise(jacobian.growth(demand.as_felt(dearer), demand.blur, far=True)) + fall
            worst = np.abs(miss * step.binding).max()
            if not worst < least:
                break
            best, least, bend = log_price, worst, step.solve(miss)
            if worst < 0.02 or self.size(bend) > step.size / 2:
                break
            bent = replace(bent, rise=bent.rise + bend)
            log_price = self.log_price(bent)
        return best

    def expected_excess(self, step: Step) -> Floats:
        excess = self.demand.excess.copy()
        excess[self.unknown] -= self._matrix @ step.rise
        return np.asarray(excess)

    def log_price(self, step: Step, tangent: _Tangent | None = None) -> Floats:
        """The prices after a step, and after following a tangent.

        A multiplier moves linearly, which lets it reach zero, and keeps ties exactly among pools of one α. Where its
        users' whole charge moves far, or α differs, that much of its move is taken in logs.
        """
        rise, company, utility = step.rise, self._company, self.demand.tariff.utility
        common = company @ rise
        alike = utility.plain and utility.alpha.min() == utility.alpha.max()
        linear = np.clip(common, *LINEAR) * (alike and utility.alpha[0] * self.demand.blur.overall < SHARP)
        in_logs, least = common - linear, np.minimum(rise, -step.stride)
        shift: Floats | float = 0.0
        if tangent is None:
            scale = 1 + linear
        else:
            rise, shift, kept = rise + tangent.rise, tangent.in_logs, tangent.kept
            foreseen = company @ tangent.rise + tangent.floor_rise
            common = common + foreseen
            # A charge that falls faster than the blur does so as a power of it.
            powers = np.clip(foreseen / (kept - 1) - 1, 0, 1.5 * self._steepness / self.demand.tariff.pricing.power)
            in_logs += powers * np.log(kept)
            scale = np.maximum(1 + linear + np.maximum(foreseen, kept - 1), kept * (1 + LINEAR[0]))
            least = np.minimum(rise + shift, -step.stride) - 4 * np.maximum(self._steepness, 1)
        alone = company.diagonal() * rise
        beyond = np.where(self._entering, rise - alone - np.expm1(-alone), 1 + (rise - common) / scale)
        change = in_logs + np.log(scale * np.fmax(beyond, 0) * step.binding) + shift
        # The sole price that some workload faces may not vanish at once: its demand would leap.
        change = np.where(self._sole, np.maximum(change, least), change)
        before = np.where(self._entering, utility.log_marginal(self.demand.log_price)[self.unknown], -np.inf)
        log_multiplier = np.full(self.unknown.shape, -np.inf)
        log_multiplier[self.unknown] = np.logaddexp(before, self._jacobian.log_unit + change)
        return utility.log_bid(log_multiplier)

    def sharpened(self, step: Step, blur: Blur, alpha: Floats) -> tuple[Floats, Floats]:
        """The log prices and placed[pools, workloads] that the path's tangent predicts at a smaller blur and its α."""
        demand, tariff, jacobian = self.demand, self.demand.tariff, self._jacobian
        utility, moving = tariff.utility, alpha != tariff.utility.alpha
        kept = np.exp(blur.log_grain - demand.blur.log_grain)
        sinking = (kept - 1) / tariff.pricing.power  # the floor's log, to first order
        dearer = sinking * np.exp(np.maximum(tariff.log_floor - demand.log_charge, -100))
        if moving.any():
            nudged = np.where(moving, 1 / ((1 - NUDGE) / utility.alpha + NUDGE / alpha), alpha)
            near = Tariff(tariff.pricing, replace(utility, alpha=nudged), tariff.floor)
            shifted = near.utility.log_bid(near.log_charge(demand.log_price)) - utility.log_bid(demand.log_charge)
            dearer += shifted / NUDGE
        dearer *= demand.felt_in / demand.felt
        pressure = jacobian.load_rise(jacobian.growth(dearer, blur))
        rise = step.solve(pressure + SPARE * (demand.blur.overall - blur.overall))
        dearer += jacobian.cost_rise(step.rise + rise)
        tangent = self._tangent(rise, sinking, max(kept, 1e-3), moving[jacobian.pool])
        return self.log_price(step, tangent), demand.placed * np.maximum(1 + jacobian.growth(dearer, blur), 0)

    def _tangent(self, rise: Floats, sinking: float, kept: float, moving: Mask) -> _Tangent:
        """Where α grows with 1/blur, or is large while a charge moves far, the gaps between log prices are linear."""
        steepness = self._steepness / self.demand.tariff.pricing.power
        floor_rise = sinking * self._steepness * np.maximum(1 - self._company @ ~self._entering, 0)
        foreseen = self._company @ rise + floor_rise
        far = (np.abs(foreseen) > 3) & (self._steepness > 5)
        cost_rise = np.maximum(foreseen / steepness, kept - 1)
        in_logs = rise + far * (np.log1p(cost_rise) - cost_rise) * steepness
        linear = ~(moving | far)
        return _Tangent(rise * linear, in_logs * ~linear, floor_rise * linear, kept)
