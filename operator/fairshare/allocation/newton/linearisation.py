"""Newton's step in the prices, and the tangent of the path, at one point."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from fairshare.allocation.arrays import Floats, Ints, Mask
from fairshare.allocation.newton.jacobian import Jacobian
from fairshare.allocation.newton.pricing import StageCosts
from fairshare.allocation.newton.smoothed import EXTRA_CAPACITY, SmoothedDemand, Smoothing

MAX_PIVOTS = 12  # changes of the active set, in one complementarity problem
MAX_DAMPINGS = 4  # tries at the damping, in one step
MAX_CORRECTIONS = 8  # second-order corrections, in one step
LONGEST_MOVE = 30.0  # about the most that one rise should move a log cost, whatever the radius
LINEAR = (-0.6, 1.5)  # the range of a charge's relative change that is applied linearly; the rest is in logs
SHARP = 0.02  # above this α × smoothing, ties are soft enough to survive a move that is all in logs
NUDGE = 1e-3  # the step of the finite difference in 1/α, as a fraction of the whole change


@dataclass(frozen=True)
class Step:
    rise: Floats  # [unknowns]
    binding: Mask  # [unknowns] the active set: the resources that have a price after the step
    size: float  # roughly the most that it changes a log cost, in temperatures
    max_rise: Floats  # [unknowns] the trust region, as a bound on each |rise|; a step may reach twice this
    stable: bool  # the system's determinant is positive; it changes sign where the path folds back
    factors: tuple[Floats, Ints, Floats]  # the system's LU factors, pivots and row scales

    def solve(self, excess: Floats) -> Floats:
        """The further rise that would remove this much more excess, with the same active set and factors."""
        factors, order, row_scale = self.factors
        return np.asarray(lapack.dgetrs(factors, order, excess * self.binding * row_scale)[0])


@dataclass(frozen=True)
class _Tangent:
    """The predicted change of the multipliers, split into a part to apply linearly and a part to apply in logs."""

    rise: Floats  # [unknowns]
    in_logs: Floats  # [unknowns] a further rise, of the log multiplier
    floor_rise: Floats  # [unknowns] what the floor adds to the rise of its users' charge
    kept: float  # the new absolute tolerance over the old


class Linearisation:
    """The market, linearised at one set of prices: excess after a step ≈ excess − matrix @ rise."""

    def __init__(self, demand: SmoothedDemand) -> None:
        self.demand, self._jacobian = demand, Jacobian(demand)
        jacobian, utility = self._jacobian, demand.costs.utility
        self.unknown, self._entering = jacobian.unknown, jacobian.entering
        self._matrix, self._charge_slope = jacobian.matrix, jacobian.charge_slope
        self._excess = demand.excess[self.unknown]
        # net @ rise = rise − charge_slope @ rise: a multiplier's change relative to its users' whole charge. For
        # an entering price it is just the rise.
        self._net = np.eye(len(self._excess)) - ~self._entering[:, None] * self._charge_slope
        # [unknowns] d log multiplier / d log price, which is α in a plain pool.
        self._steepness = utility.in_pools(jacobian.pool).steepness_at(jacobian.log_unit[:, None])[:, 0]

        # How many temperatures a rise of ±1 moves a log cost. A rising price affects only its present users. A falling
        # one may attract new users, so it is judged by its largest effect on any workload.
        self._effect_rising = np.maximum(jacobian.effect, 1e-40)
        self._effect_falling = np.maximum(jacobian.largest_effect, 1e-40) / self._steepness
        self._parts = jacobian.largest_part, self._charge_slope.diagonal()
        self._sole = (jacobian.largest_part > 0.9) & ~self._entering  # it is nearly all of some workload's charge

    def step(self, radius: float) -> Step:
        """Newton's step with no price below zero, damped so that no log cost moves far over `radius` temperatures."""
        excess = self._excess
        # Levenberg-Marquardt-style damping, one value for each unknown:
        #     damping = |excess| / max_rise
        # A price that had no effect on any load would then move by max_rise, and not without bound.
        damping = (np.abs(excess) + 1e-14) / self._max_rise(excess, radius) + 1e-15 * np.abs(self._matrix.diagonal())
        binding = ~self._entering | (excess > 0)
        for _ in range(MAX_DAMPINGS):
            rise, binding, (factors, order, row_scale) = self._pivoted(self._matrix + np.diag(damping), binding)
            max_rise = self._max_rise(np.where(binding, rise, -1), radius)
            over = np.abs(rise) / max_rise
            if not over.max() > 4:
                break
            # These prices were pulled beyond their bounds by their coupling to others, so damp just them harder.
            # Scaling down the whole step instead would leave the other prices almost no progress.
            damping = np.where(over > 2, np.maximum(damping * over, np.abs(excess) / max_rise), damping)
        # The determinant's sign is the parity of the negative pivots plus the row swaps.
        flips = np.count_nonzero(factors.diagonal() < 0) + np.count_nonzero(order != np.arange(len(order)))
        # As a last resort, scale the whole step to |rise| ≤ 2 · max_rise. The shorter step releases no price.
        if (overshoot := over.max() / 2) > 1:
            rise, binding = rise / overshoot, binding | ~self._entering
        size = self.size(np.where(self._sole & ~binding, -max_rise, rise))
        return Step(rise, binding, size, max_rise, flips % 2 == 0, (factors, order, row_scale))

    def _pivoted(self, matrix: Floats, binding: Mask) -> tuple[Floats, Mask, tuple[Floats, Ints, Floats]]:
        """Solves a step's linear complementarity problem, by block pivoting from the active set `binding`.

            0 ≤ held + net @ rise  ⊥  matrix @ rise − excess ≥ 0

        `matrix` includes the damping, and `held` is the present multiplier in its own unit: 1, or 0 if entering. So
        each resource ends up either free (left side 0) or full (right side 0). Returns the rise, the active set and the
        system's factors. After MAX_PIVOTS it returns the last try, even if a sign is still wrong.
        """
        excess, held = self._excess, 1.0 - self._entering
        for pivots in range(MAX_PIVOTS + 1):
            # Row i of the system, which is scaled to a largest entry of 1:
            #     (matrix @ rise)[i] = excess[i]    if binding[i]
            #     (net @ rise)[i]    = −held[i]     otherwise
            system = np.where(binding[:, None], matrix, self._net)
            row_scale = 1 / (np.abs(system).max(axis=1) + 1e-300)
            factors, order, _ = lapack.dgetrf(system * row_scale[:, None])
            rise = lapack.dgetrs(factors, order, np.where(binding, excess, -held) * row_scale)[0]
            # Release the prices that went negative, and bind the free resources that became overloaded. Late pivots
            # only release, so that the search cannot cycle.
            overloaded = (excess - matrix @ rise > 1e-14) & (pivots < MAX_PIVOTS // 2)
            wrong = np.where(binding, held + self._net @ rise < 0, overloaded)
            if pivots == MAX_PIVOTS or not wrong.any():
                break
            binding = binding ^ wrong
        return rise, binding, (factors, order, row_scale)

    def size(self, rise: Floats) -> float:
        """The trust region's norm: max |rise| · effect, or roughly the most that a log cost moves, in temperatures."""
        return float((np.abs(rise) * np.where(rise < 0, self._effect_falling, self._effect_rising)).max())

    def _max_rise(self, direction: Floats, radius: float) -> Floats:
        """[unknowns] the |rise| that the radius allows in the given direction: min(radius / effect, longest)."""
        falling = direction < 0
        longest = LONGEST_MOVE * np.maximum(self._steepness, 1) / np.maximum(np.where(falling, *self._parts), 1e-40)
        effect = np.where(falling, self._effect_falling, self._effect_rising)
        return np.asarray(np.minimum(radius / effect, longest))

    def distance(self, log_price: Floats) -> float:
        """Roughly how many temperatures the present users' log costs lie from those at other prices."""
        moved = np.abs(log_price - self.demand.log_price)[self.unknown] * self._steepness * self._effect_rising
        return float(moved[np.isfinite(moved)].max(initial=0))

    def _is_straight(self, step: Step) -> bool:
        """Whether the step's estimated second-order change of the log costs is under half a temperature."""
        return bool(step.size * np.abs(self._charge_slope @ step.rise / self._steepness).max() < 0.5)

    def along_ties(self, step: Step) -> Floats:
        """The log prices after a step. A long step gets second-order corrections, which keep tied pools tied.

        Log costs are not linear in the rises. With little smoothing, even a small error in them would send a workload
        that is split between pools wholly to one of them.
        """
        demand, jacobian, costs = self.demand, self._jacobian, self.demand.costs
        best = log_price = self.log_price(step)
        if step.size < 30 or self._is_straight(step):
            return best
        corrected, least, fall = step, np.inf, self._matrix @ step.rise
        for _ in range(MAX_CORRECTIONS):
            # `dearer` is the exact change of the log costs. `miss` is the change of the log loads that follows from it,
            # less the one that the step predicted. The correction reuses the step's factors:
            #     miss = load_rise(growth(as_shifted(dearer))) + matrix @ step.rise
            #     (matrix + diag(damping)) @ correction = miss,  in the binding rows
            dearer = costs.utility.log_bid(costs.log_charge(log_price)) - costs.utility.log_bid(demand.log_charge)
            miss = jacobian.load_rise(jacobian.growth(demand.as_shifted(dearer), demand.smoothing, far=True)) + fall
            worst = np.abs(miss * step.binding).max()
            if not worst < least:
                break
            best, least, correction = log_price, worst, step.solve(miss)
            if worst < 0.02 or self.size(correction) > step.size / 2:
                break
            corrected = replace(corrected, rise=corrected.rise + correction)
            log_price = self.log_price(corrected)
        return best

    def expected_excess(self, step: Step) -> Floats:
        """[pools, resources] the linear model's forecast: excess − matrix @ rise."""
        excess = self.demand.excess.copy()
        excess[self.unknown] -= self._matrix @ step.rise
        return np.asarray(excess)

    def log_price(self, step: Step, tangent: _Tangent | None = None) -> Floats:
        """The log prices after a step, and after following a tangent if there is one.

        A linear update, multiplier · (1 + rise), can reach zero, and keeps ties exactly among pools of one α. An update
        in logs is more accurate when a charge changes by a large factor. So `common`, the change of the users' whole
        charge, is split into `linear` and `in_logs`. Without a tangent, a binding price that is not entering becomes

            new multiplier = multiplier · exp(in_logs) · max(1 + rise − in_logs, 0)

        All of `common` goes in logs if the pools' utilities differ or are not plain, or if α × smoothing is at least
        SHARP.
        """
        rise, charge_slope, utility = step.rise, self._charge_slope, self.demand.costs.utility
        common = charge_slope @ rise
        alike = utility.plain and utility.alpha.min() == utility.alpha.max()
        linear = np.clip(common, *LINEAR) * (alike and utility.alpha[0] * self.demand.smoothing.overall < SHARP)
        in_logs, least = common - linear, np.minimum(rise, -step.max_rise)
        shift: Floats | float = 0.0
        if tangent is None:
            scale = 1 + linear
        else:
            rise, shift, kept = rise + tangent.rise, tangent.in_logs, tangent.kept
            foreseen = charge_slope @ tangent.rise + tangent.floor_rise
            common = common + foreseen
            # A charge that is predicted to fall faster than the absolute tolerance would go negative on a straight
            # line. It is taken to fall as a power of the absolute tolerance instead, by the further factor kept^powers.
            powers = np.clip(foreseen / (kept - 1) - 1, 0, 1.5 * self._steepness / self.demand.pricing.power)
            in_logs += powers * np.log(kept)
            scale = np.maximum(1 + linear + np.maximum(foreseen, kept - 1), kept * (1 + LINEAR[0]))
            least = np.minimum(rise + shift, -step.max_rise) - 4 * np.maximum(self._steepness, 1)
        # `change` is the log of the new multiplier over its unit:
        #     exp(change) = exp(in_logs + shift) · scale · max(beyond, 0),  or 0 if not binding
        #     beyond      = 1 + (rise − common) / scale        for an existing price
        #     beyond      = rise − alone + 1 − exp(−alone)     for an entering one; about `rise`, if that is small
        alone = charge_slope.diagonal() * rise
        beyond = np.where(self._entering, rise - alone - np.expm1(-alone), 1 + (rise - common) / scale)
        change = in_logs + np.log(scale * np.fmax(beyond, 0) * step.binding) + shift
        # A price that is nearly all of some workload's charge may fall only so far in one step. If it dropped to zero,
        # that workload's demand would jump.
        change = np.where(self._sole, np.maximum(change, least), change)
        # An entering price adds unit · exp(change) to what little multiplier it had.
        before = np.where(self._entering, utility.log_marginal(self.demand.log_price)[self.unknown], -np.inf)
        log_multiplier = np.full(self.unknown.shape, -np.inf)
        log_multiplier[self.unknown] = np.logaddexp(before, self._jacobian.log_unit + change)
        return utility.log_bid(log_multiplier)

    def predict(self, step: Step, smoothing: Smoothing, alpha: Floats) -> tuple[Floats, Floats]:
        """The predictor: the log prices and placed[pools, workloads] that the tangent gives at a smaller smoothing.

        `alpha` is the capped α at that smoothing. To `step` it adds the rise that keeps binding resources full, to
        first order:

            (matrix + diag(damping)) @ rise = pressure + EXTRA_CAPACITY · (old overall − new overall)

        That holds in the binding rows. `pressure` is the change of the log loads that the new smoothing, cost floor and
        α would cause at fixed prices.
        """
        demand, costs, jacobian = self.demand, self.demand.costs, self._jacobian
        utility, moving = costs.utility, alpha != costs.utility.alpha
        kept = np.exp(smoothing.log_absolute - demand.smoothing.log_absolute)
        sinking = (kept - 1) / costs.pricing.power  # the change of the floor under the log costs, to first order
        # At fixed prices, a log cost falls with the floor, as far as the floor makes up the charge:
        #     dearer = sinking · exp(log_floor) / charge
        dearer = sinking * np.exp(np.maximum(costs.log_floor - demand.log_charge, -100))
        if moving.any():
            # It also moves as the cap on α rises. That term is a finite difference in 1/α.
            nudged = np.where(moving, 1 / ((1 - NUDGE) / utility.alpha + NUDGE / alpha), alpha)
            near = StageCosts(costs.pricing, replace(utility, alpha=nudged), costs.floor)
            shifted = near.utility.log_bid(near.log_charge(demand.log_price)) - utility.log_bid(demand.log_charge)
            dearer += shifted / NUDGE
        dearer *= demand.pool_sensitivity / demand.sensitivity
        pressure = jacobian.load_rise(jacobian.growth(dearer, smoothing))
        rise = step.solve(pressure + EXTRA_CAPACITY * (demand.smoothing.overall - smoothing.overall))
        # With the effect of the new prices added, the predicted allocation is placed · max(1 + growth, 0).
        dearer += jacobian.cost_rise(step.rise + rise)
        tangent = self._tangent(rise, sinking, max(kept, 1e-3), moving[jacobian.pool])
        return self.log_price(step, tangent), demand.placed * np.maximum(1 + jacobian.growth(dearer, smoothing), 0)

    def _tangent(self, rise: Floats, sinking: float, kept: float, moving: Mask) -> _Tangent:
        """Splits the tangent's rise into the part that is applied linearly and the part that is applied in logs.

        Logs are used in pools whose α is `moving` with 1/smoothing, and where α is large and the charge moves far.
        There the differences between log prices, and not the multipliers, are nearly linear along the path.
        """
        steepness = self._steepness / self.demand.pricing.power
        # charge_slope @ ~entering is the prices' part of their users' charge, so the cost floor makes up the rest.
        floor_rise = sinking * self._steepness * np.maximum(1 - self._charge_slope @ ~self._entering, 0)
        foreseen = self._charge_slope @ rise + floor_rise
        far = (np.abs(foreseen) > 3) & (self._steepness > 5)
        cost_rise = np.maximum(foreseen / steepness, kept - 1)
        in_logs = rise + far * (np.log1p(cost_rise) - cost_rise) * steepness
        linear = ~(moving | far)
        return _Tangent(rise * linear, in_logs * ~linear, floor_rise * linear, kept)
