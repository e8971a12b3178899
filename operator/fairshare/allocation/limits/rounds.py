"""Solve a problem with bounds: divide those that the market breaks among their owners' workloads, and solve again."""

from dataclasses import dataclass, replace

import numpy as np

from fairshare.allocation.arrays import Floats, Ints, Mask, ratio
from fairshare.allocation.budgets import level_range
from fairshare.allocation.certificate import TOLERANCE
from fairshare.allocation.limits.division import Division, with_bounds
from fairshare.allocation.limits.maximums import Wants, divide_maximums
from fairshare.allocation.limits.minimums import within_maximums, within_pools
from fairshare.allocation.limits.pieces import Pieces
from fairshare.allocation.limits.placement import Placement, pinned
from fairshare.allocation.limits.spared_money import spared_money
from fairshare.allocation.limits.subworkloads import Subworkloads, shut_out
from fairshare.allocation.market import Market, level_for
from fairshare.allocation.newton.equilibrium import Result, find_equilibrium
from fairshare.allocation.newton.path import Waypoint
from fairshare.allocation.problem import Problem, changed

MAX_ROUNDS = 12
LAZY_ROUNDS = 8  # until then a maximum is divided only once it has been exceeded; afterwards all are
WITHHELD = 1e-4  # another round is run if more than this fraction of a maximum is wanted but unused
NOISE = 3e-7  # a bound that is missed by less than this fraction counts as kept
HOPELESS = 0.1  # no further round follows a market with a gap this large


@dataclass(frozen=True)
class BoundedResult:
    """A result, and the fields of Solution that are about bounds."""

    result: Result
    division: Division | None
    granted: Floats  # [bounds]
    shrunk: Mask  # [bounds]
    binding: Ints  # [bounds]
    withheld: float


@dataclass(frozen=True)
class _Round:
    subworkloads: Subworkloads
    used_up: Mask  # [pools, resources] by the tasks within minimums
    market: Market  # of the subworkloads
    found: Result  # that market's result, so its tasks are [subworkloads, pools]


class Rounds:
    def __init__(self, problem: Problem, market: Market, starts: dict[str, Waypoint]) -> None:
        """`starts` are the `waypoints` from solving a similar problem, and are used as warm starts."""
        self._problem, self._market, self._starts = problem, market, starts
        self._pieces = Pieces(problem, market)
        self._reach = self._pieces.alone.sum(axis=1)
        self._last_placement: Placement | None = None
        self._spared = np.zeros(len(problem.weight))
        self._round = self.iterations = 0
        self.waypoints: dict[str, Waypoint] = {}

    def solve(self) -> BoundedResult:
        pieces, wanted = self._pieces, self._pieces.wanted_minimums()

        # 1. Solve without bounds. If that breaks none, it is the result.
        free = self._equilibrium(self._problem, self._market, "free")
        held = pieces.in_pieces(free.tasks)
        use, nobody = pieces.use(held), np.zeros(len(held), dtype=np.bool_)
        short, divided = use < wanted * (1 - NOISE), use > pieces.maximum * (1 + NOISE)
        if not (short | divided).any():
            result = replace(free, certificate=with_bounds(free.certificate, pieces, free.tasks, wanted))
            return BoundedResult(result, None, wanted, short, np.zeros(len(wanted), dtype=np.intp), 0.0)

        # 2. Divide the minimums, once.
        min_tasks, granted = within_maximums(pieces, wanted, held)
        if not self._placement(Subworkloads.of(pieces, np.isfinite(pieces.maximum), min_tasks, min_tasks)).fits:
            min_tasks, granted = within_pools(pieces, wanted, held, min_tasks, granted)
        self._spared = spared_money(pieces, self._market, free, min_tasks, granted, short)
        shrunk = granted < wanted * (1 - TOLERANCE)
        may_bind = (granted > 0) & (short | shrunk | (wanted == pieces.minimum))

        wants, results, last = Wants(held, nobody, held, nobody), list[BoundedResult](), None
        withheld, failures = np.zeros(len(wanted)), 0
        for self._round in range(MAX_ROUNDS):
            # 3. Divide the maximums by what the last market showed, and solve within both.
            split = Subworkloads.of(pieces, divided, min_tasks, divide_maximums(pieces, divided, min_tasks, wants))
            if last and last.same_as(split):
                break
            last, done = split, self._solve_round(split)
            found, split = done.found, done.subworkloads
            tasks = split.joined(found.tasks, len(pieces.want))
            result = Result(tasks, found.price, with_bounds(found.certificate, pieces, tasks, granted))

            # 4. See who left room unused under a maximum, and who would take it.
            held = pieces.in_pieces(tasks)
            forced = pieces.in_pieces(split.joined(found.tasks * split.forced[:, None], len(pieces.want)))
            use = pieces.use(held)
            exceeded = use > pieces.maximum * (1 + NOISE)
            if not exceeded.any() and found.certificate.certified:
                # Move `min_tasks` to the pieces where they ran, so that they hold no room under a maximum elsewhere.
                min_tasks = forced * (1 - found.certificate.excess)
            wants_before, wants = wants, self._wants(done, min_tasks, np.maximum(held - forced, 0))
            withheld_before, withheld = withheld, wants.withheld(pieces, divided, use)
            kept = ratio(withheld, withheld_before) * (withheld > WITHHELD)
            wants = wants.extrapolated(pieces, min_tasks, wants_before, kept)

            # 5. Keep the result, and stop if it is good enough or the solver is failing.
            at_minimum = may_bind & (use <= granted * (1 + WITHHELD))
            at_maximum = divided & (use >= pieces.maximum * (1 - np.maximum(withheld, WITHHELD) - NOISE))
            division = Division(split, found.tasks, granted, self._spared)
            binding = np.where(at_maximum, 1, -1 * at_minimum)
            results.append(BoundedResult(result, division, granted, shrunk, binding, float(withheld.max())))
            failures += not found.certificate.certified
            failing = failures > 1 or found.certificate.gap > HOPELESS
            if failing or (result.certificate.certified and withheld.max() <= WITHHELD):
                break
            divided = divided | exceeded | (np.isfinite(pieces.maximum) & (self._round >= LAZY_ROUNDS))
        return min(results, key=lambda each: (max(each.result.certificate.gap, TOLERANCE), each.withheld))

    def _placement(self, split: Subworkloads) -> Placement:
        forced = split.where(split.forced)
        if not (self._last_placement and self._last_placement.forced.same_as(forced)):
            self._last_placement = Placement.of(self._pieces, forced)
        return self._last_placement

    def _solve_round(self, split: Subworkloads) -> _Round:
        """Solve the market of the subworkloads, and pin the forced ones to pools if they do not fit otherwise.

        Only at α = 1 are there sure to be prices at which they fit. At any other α, tight ones are therefore pinned to
        the pools that they get at α = 1.
        """
        problem, placement = self._problem, self._placement(split)
        linear = bool((self._market.utility.alpha == 1).all())
        if linear or not placement.tight:
            done = self._solve_market(problem, split, placement.used_up, "divided")
            if done.found.certificate.certified or not split.forced.any():
                return done
        if not linear:
            done = self._solve_market(changed(problem, alpha=1), split, placement.used_up, "placing")
        # Even an uncertified market places them better than the linear programme, which knows no prices.
        fitted = max(done.found.certificate.excess, done.found.certificate.unmet) <= TOLERANCE
        placed = done.found.tasks[done.subworkloads.forced] if fitted else placement.tasks
        split, used_up = pinned(self._pieces, split, placed)
        done = self._solve_market(problem, split, used_up, "divided")
        if done.found.certificate.certified or not used_up.any():
            return done
        # A workload whose other pools are tiny can drive up the price of a used-up resource as far as one with no other
        # pool can. So the last resort is to let only forced subworkloads into such pools.
        return self._solve_market(problem, split.without(problem, used_up, bidding=False), used_up, "divided")

    def _solve_market(self, problem: Problem, split: Subworkloads, used_up: Mask, role: str) -> _Round:
        split = split.without(problem, used_up)
        as_problem, market = split.market(problem, self._reach, self._spared)
        # If minimums use up a resource, the prices are so unlike those without bounds that a cold start is quicker.
        free = self.waypoints.get("free") if role == "divided" and not used_up.any() else None
        found = self._equilibrium(as_problem, market, role, free and free.earlier, used_up=bool(used_up.any()))
        return _Round(split, used_up, market, found)

    def _equilibrium(
        self, problem: Problem, market: Market, role: str, fallback: Waypoint | None = None, *, used_up: bool = False
    ) -> Result:
        """Solve one market, starting from the same round of the similar problem, or else from the previous round."""
        name = role if role == "free" else f"{role} {self._round}"
        start = self._starts.get(name) or self.waypoints.get(f"{role} {self._round - 1}") or fallback
        found, iterations, waypoint = find_equilibrium(problem, market, start, used_up=used_up)
        self.iterations += iterations
        if waypoint:
            self.waypoints[name] = waypoint
        return found

    def _wants(self, done: _Round, min_tasks: Floats, bought: Floats) -> Wants:
        """What each piece would buy at the round's prices and its tenant's level, by rule 4 of docs/mechanism.md."""
        pieces, problem, market, price = self._pieces, self._problem, done.market, done.found.price
        cost = np.full(pieces.alone.T.shape, np.inf)
        cost[:, self._market.members] = self._market.cost(price)
        if done.used_up.any():
            cost[shut_out(problem, done.used_up).T] = np.inf
        cheapest = np.where(pieces.pools.T, cost.take(pieces.workload, axis=1), np.inf).min(axis=0, initial=np.inf)

        assert market.terms
        total = done.found.tasks[market.members].sum(axis=1) / market.reach
        level = np.full(len(problem.weight), np.inf)
        present = np.unique(problem.tenant[done.subworkloads.workload[market.members]])
        level[present] = level_range(market, market.terms, total, market.cost(price).min(axis=0, initial=np.inf))[1]
        for_one_task = level_for(1 / self._reach[pieces.workload], cheapest, market.terms.dearest)
        affordable = np.where(cheapest > 0, ratio(level[problem.tenant[pieces.workload]], for_one_task), np.inf)
        return Wants.of(pieces, min_tasks, bought, cheapest, np.where(np.isfinite(cheapest), affordable, 0))
