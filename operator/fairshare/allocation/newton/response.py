"""Newton's step in the prices, and the tangent of the path, at one point."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from fairshare.allocation.arrays import Floats, Ints, Mask
from fairshare.allocation.newton.jacobian import Jacobian
from fairshare.allocation.newton.pricing import Tariff
from fairshare.allocation.newton.smoothed import SPARE, Blur, SmoothedDemand

MAX_PIVOTS = 12  # changes of the active set, in one complementarity problem
MAX_DAMPINGS = 4  # tries at the damping, in one step
MAX_BENDS = 8  # second-order corrections, in one step
LONGEST_STRIDE = 30.0  # about the most that one rise should move a log cost, whatever the radius
LINEAR = (-0.6, 1.5)  # the range of a charge's relative change that is applied linearly; the rest is in logs
SHARP = 0.02  # above this α × blur, ties are soft enough to survive a move that is all in logs
NUDGE = 1e-3  # the step of the finite difference in 1/α, as a fraction of the whole change


@dataclass(frozen=True)
class Step:
    rise: Floats  # [unknowns]
    binding: Mask  # [unknowns] the active set: the resources that have a price after the step
    size: float  # roughly the most that it changes a log cost, in blurs
    stride: Floats  # [unknowns] the trust region, as a bound on each |rise|; a step may reach twice this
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
    kept: float  # the new grain over the old


class Response:
    """The market, linearised at one set of prices: excess after a step ≈ excess − matrix @ rise."""

    def __init__(self, demand: SmoothedDemand) -> None:
        self.demand, self._jacobian = demand, Jacobian(demand)
        jacobian, utility = self._jacobian, demand.tariff.utility
        self.unknown, self._entering = jacobian.unknown, jacobian.entering
        self._matrix, self._company = jacobian.matrix, jacobian.company
        self._excess = demand.excess[self.unknown]
        # relative @ rise = rise − company @ rise: a multiplier's change relative to its users' whole charge. For an
        # entering price it is just the rise.
        self._relative = np.eye(len(self._excess)) - ~self._entering[:, None] * self._company
        # [unknowns] d log multiplier / d log price, which is α in a plain pool.
        self._steepness = utility.in_pools(jacobian.pool).steepness_at(jacobian.log_unit[:, None])[:, 0]

        # How many blurs a rise of ±1 moves a log cost. A rising price affects only its present users. A falling one may
        # attract new users, so it is judged by its largest effect on any workload.
        self._effect_rising = np.maximum(jacobian.effect, 1e-40)
        self._effect_falling = np.maximum(jacobian.largest_effect, 1e-40) / self._steepness
        self._parts = jacobian.largest_part, self._company.diagonal()
        self._sole = (jacobian.largest_part > 0.9) & ~self._entering  # it is nearly all of some workload's charge

    def step(self, radius: float) -> Step:
        """Newton's step with no price below zero, damped so that log costs move by about `radius` blurs at most."""
        excess = self._excess
        # Levenberg-Marquardt-style damping, one value for each unknown:
        #     damping = |excess| / stride
        # A price that had no effect on any load would then move by one stride, and not without bound.
        damping = (np.abs(excess) + 1e-14) / self._stride(excess, radius) + 1e-15 * np.abs(self._matrix.diagonal())
        binding = ~self._entering | (excess > 0)
        for _ in range(MAX_DAMPINGS):
            rise, binding, (factors, order, row_scale) = self._pivoted(self._matrix + np.diag(damping), binding)
            stride = self._stride(np.where(binding, rise, -1), radius)
            over = np.abs(rise) / stride
            if not over.max() > 4:
                break
            # These prices were pulled beyond their strides by their coupling to others, so damp just them harder.
            # Scaling down the whole step instead would leave the other prices almost no progress.
            damping = np.where(over > 2, np.maximum(damping * over, np.abs(excess) / stride), damping)
        # The determinant's sign is the parity of the negative pivots plus the row swaps.
        flips = np.count_nonzero(factors.diagonal() < 0) + np.count_nonzero(order != np.arange(len(order)))
        # As a last resort, scale the whole step to |rise| ≤ 2 · stride. The shorter step releases no price.
        if (overshoot := over.max() / 2) > 1:
            rise, binding = rise / overshoot, binding | ~self._entering
        size = self.size(np.where(self._sole & ~binding, -stride, rise))
        return Step(rise, binding, size, stride, flips % 2 == 0, (factors, order, row_scale))

    def _pivoted(self, matrix: Floats, binding: Mask) -> tuple[Floats, Mask, tuple[Floats, Ints, Floats]]:
        """Solves a step's linear complementarity problem, by block pivoting from the active set `binding`.

            0 ≤ held + relative @ rise  ⊥  matrix @ rise − excess ≥ 0

        `matrix` includes the damping, and `held` is the present multiplier in its own unit: 1, or 0 if entering. So
        each resource ends up either free (left side 0) or full (right side 0). Returns the rise, the active set and the
        system's factors. After MAX_PIVOTS it returns the last try, even if a sign is still wrong.
        """
        excess, held = self._excess, 1.0 - self._entering
        for pivots in range(MAX_PIVOTS + 1):
            # Row i of the system, which is scaled to a largest entry of 1:
            #     (matrix @ rise)[i]   = excess[i]    if binding[i]
            #     (relative @ rise)[i] = −held[i]     otherwise
            system = np.where(binding[:, None], matrix, self._relative)
            row_scale = 1 / (np.abs(system).max(axis=1) + 1e-300)
            factors, order, _ = lapack.dgetrf(system * row_scale[:, None])
            rise = lapack.dgetrs(factors, order, np.where(binding, excess, -held) * row_scale)[0]
            # Release the prices that went negative, and bind the free resources that became overloaded. Late pivots
            # only release, so that the search cannot cycle.
            overloaded = (excess - matrix @ rise > 1e-14) & (pivots < MAX_PIVOTS // 2)
            wrong = np.where(binding, held + self._relative @ rise < 0, overloaded)
            if pivots == MAX_PIVOTS or not wrong.any():
                break
            binding = binding ^ wrong
        return rise, binding, (factors, order, row_scale)

    def size(self, rise: Floats) -> float:
        """The trust region's norm: max |rise| · effect, or roughly the most that a log cost moves, in blurs."""
        return float((np.abs(rise) * np.where(rise < 0, self._effect_falling, self._effect_rising)).max())

    def _stride(self, direction: Floats, radius: float) -> Floats:
        """[unknowns] the |rise| that the radius allows in the given direction: min(radius / effect, longest)."""
        falling = direction < 0
        longest = LONGEST_STRIDE * np.maximum(self._steepness, 1) / np.maximum(np.where(falling, *self._parts), 1e-40)
        effect = np.where(falling, self._effect_falling, self._effect_rising)
        return np.asarray(np.minimum(radius / effect, longest))

    def distance(self, log_price: Floats) -> float:
        """Roughly how many blurs the present users' log costs lie from those at other prices."""
        moved = np.abs(log_price - self.demand.log_price)[self.unknown] * self._steepness * self._effect_rising
        return float(moved[np.isfinite(moved)].max(initial=0))

    def _is_straight(self, step: Step) -> bool:
        """Whether the second-order change of the log costs over the step is estimated to be under half a blur."""
        return bool(step.size * np.abs(self._company @ step.rise / self._steepness).max() < 0.5)

    def along_ties(self, step: Step) -> Floats:
        """The log prices after a step. A long step gets second-order corrections, which keep tied pools tied.

        Log costs are not linear in the rises. With little blur, even a small error in them would send a workload that
        is split between pools wholly to one of them.
        """
        demand, jacobian, tariff = self.demand, self._jacobian, self.demand.tariff
        best = log_price = self.log_price(step)
        if step.size < 30 or self._is_straight(step):
            return best
        bent, least, fall = step, np.inf, self._matrix @ step.rise
        for _ in range(MAX_BENDS):
            # `dearer` is the exact change of the log costs. `miss` is the change of the log loads that follows from it,
            # less the one that the step predicted. The correction reuses the step's factors:
            #     miss = load_rise(growth(as_felt(dearer))) + matrix @ step.rise
            #     (matrix + diag(damping)) @ bend = miss,  in the binding rows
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

        All of `common` goes in logs if the pools' utilities differ or are not plain, or if α × blur is at least SHARP.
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
            # A charge that is predicted to fall faster than the grain would go negative on a straight line. It is taken
            # to fall as a power of the grain instead, by the further factor kept^powers.
            powers = np.clip(foreseen / (kept - 1) - 1, 0, 1.5 * self._steepness / self.demand.tariff.pricing.power)
            in_logs += powers * np.log(kept)
            scale = np.maximum(1 + linear + np.maximum(foreseen, kept - 1), kept * (1 + LINEAR[0]))
            least = np.minimum(rise + shift, -step.stride) - 4 * np.maximum(self._steepness, 1)
        # `change` is the log of the new multiplier over its unit:
        #     exp(change) = exp(in_logs + shift) · scale · max(beyond, 0),  or 0 if not binding
        #     beyond      = 1 + (rise − common) / scale        for an existing price
        #     beyond      = rise − alone + 1 − exp(−alone)     for an entering one; about `rise`, if that is small
        alone = company.diagonal() * rise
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

    def sharpened(self, step: Step, blur: Blur, alpha: Floats) -> tuple[Floats, Floats]:
        """The predictor: the log prices and placed[pools, workloads] that the tangent gives at a smaller blur.

        `alpha` is the capped α at that blur. To `step` it adds the rise that keeps binding resources full, to first
        order:

            (matrix + diag(damping)) @ rise = pressure + SPARE · (old overall − new overall),  in the binding rows

        `pressure` is the change of the log loads that the new blur, cost floor and α would cause at fixed prices.
        """
        demand, tariff, jacobian = self.demand, self.demand.tariff, self._jacobian
        utility, moving = tariff.utility, alpha != tariff.utility.alpha
        kept = np.exp(blur.log_grain - demand.blur.log_grain)
        sinking = (kept - 1) / tariff.pricing.power  # the change of the floor under the log costs, to first order
        # At fixed prices, a log cost falls with the floor, as far as the floor makes up the charge:
        #     dearer = sinking · exp(log_floor) / charge
        dearer = sinking * np.exp(np.maximum(tariff.log_floor - demand.log_charge, -100))
        if moving.any():
            # It also moves as the cap on α rises. That term is a finite difference in 1/α.
            nudged = np.where(moving, 1 / ((1 - NUDGE) / utility.alpha + NUDGE / alpha), alpha)
            near = Tariff(tariff.pricing, replace(utility, alpha=nudged), tariff.floor)
            shifted = near.utility.log_bid(near.log_charge(demand.log_price)) - utility.log_bid(demand.log_charge)
            dearer += shifted / NUDGE
        dearer *= demand.felt_in / demand.felt
        pressure = jacobian.load_rise(jacobian.growth(dearer, blur))
        rise = step.solve(pressure + SPARE * (demand.blur.overall - blur.overall))
        # With the effect of the new prices added, the predicted allocation is placed · max(1 + growth, 0).
        dearer += jacobian.cost_rise(step.rise + rise)
        tangent = self._tangent(rise, sinking, max(kept, 1e-3), moving[jacobian.pool])
        return self.log_price(step, tangent), demand.placed * np.maximum(1 + jacobian.growth(dearer, blur), 0)

    def _tangent(self, rise: Floats, sinking: float, kept: float, moving: Mask) -> _Tangent:
        """Splits the tangent's rise into the part that is applied linearly and the part that is applied in logs.

        Logs are used in pools whose α is `moving` with 1/blur, and where α is large and the charge moves far. There the
        differences between log prices, and not the multipliers, are nearly linear along the path.
        """
        steepness = self._steepness / self.demand.tariff.pricing.power
        # company @ ~entering is the prices' part of their users' charge, so the cost floor makes up the rest.
        floor_rise = sinking * self._steepness * np.maximum(1 - self._company @ ~self._entering, 0)
        foreseen = self._company @ rise + floor_rise
        far = (np.abs(foreseen) > 3) & (self._steepness > 5)
        cost_rise = np.maximum(foreseen / steepness, kept - 1)
        in_logs = rise + far * (np.log1p(cost_rise) - cost_rise) * steepness
        linear = ~(moving | far)
        return _Tangent(rise * linear, in_logs * ~linear, floor_rise * linear, kept)
