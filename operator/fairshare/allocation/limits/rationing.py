"""Solve a problem with bounds: divide those that the market breaks among their owners' workloads, and solve again."""

from dataclasses import dataclass, replace

import numpy as np

from fairshare.allocation.arrays import Floats, Ints, Mask, ratio
from fairshare.allocation.budgets import level_range
from fairshare.allocation.certificate import TOLERANCE
from fairshare.allocation.limits.ceilings import ceilings
from fairshare.allocation.limits.cover import Cover
from fairshare.allocation.limits.division import Division, with_bounds
from fairshare.allocation.limits.fitted_floors import fitted_floors
from fairshare.allocation.limits.floors import fair_floors
from fairshare.allocation.limits.holdings import Claims
from fairshare.allocation.limits.reserve import Reserve, pinned
from fairshare.allocation.limits.sparing import spared_money
from fairshare.allocation.limits.tranches import Tranches, shut_out
from fairshare.allocation.market import Market, level_for
from fairshare.allocation.newton.equilibrium import Result, find_equilibrium
from fairshare.allocation.newton.path import Waypoint
from fairshare.allocation.problem import Problem, changed

MAX_ROUNDS = 12
LAZY_ROUNDS = 8  # after these, every maximum is divided, so that none can be exceeded
WITHHELD = 1e-4  # another round is run if more than this fraction of a maximum is wanted but unused
NOISE = 3e-7  # a bound that is missed by less than this fraction counts as kept


@dataclass(frozen=True)
class Rationed:
    result: Result
    division: Division | None
    granted: Floats  # [bounds]
    shrunk: Mask  # [bounds]
    binding: Ints  # [bounds]
    withheld: float


@dataclass(frozen=True)
class _Round:
    tranches: Tranches
    closed: Mask  # [pools, resources] used up by the floors
    market: Market  # of the tranches
    found: Result  # that market's result, so its tasks are [tranches, pools]


class Rationing:
    def __init__(self, problem: Problem, market: Market, starts: dict[str, Waypoint]) -> None:
        """`starts` are the `waypoints` from solving a similar problem, and are used as warm starts."""
        self._problem, self._market, self._starts = problem, market, starts
        self._cover = Cover(problem, market)
        self._reach = self._cover.alone.sum(axis=1)
        self._reserve: Reserve | None = None
        self._spared = np.zeros(len(problem.weight))
        self._turn = self.iterations = 0
        self.waypoints: dict[str, Waypoint] = {}

    def solve(self) -> Rationed:
        cover, wish = self._cover, self._cover.wishes()
        free = self._equilibrium(self._problem, self._market, "free")
        held = cover.in_pieces(free.tasks)
        use, nobody = cover.use(held), np.zeros(len(held), dtype=np.bool_)
        short, divided = use < wish * (1 - NOISE), use > cover.maximum * (1 + NOISE)
        if not (short | divided).any():
            result = replace(free, certificate=with_bounds(free.certificate, cover, free.tasks, wish))
            return Rationed(result, None, wish, short, np.zeros(len(wish), dtype=np.intp), 0.0)

        floor, granted = self._floors(wish, held)
        self._spared = spared_money(cover, self._market, free, floor, granted, short)
        shrunk = granted < wish * (1 - TOLERANCE)
        claims, outcomes, last = Claims(held, nobody, held, nobody), list[Rationed](), None
        unused, failures = np.zeros(len(wish)), 0
        for turn in range(MAX_ROUNDS):
            self._turn = turn
            tranches = Tranches.of(cover, divided, floor, ceilings(cover, divided, floor, claims))
            if last and last.same_as(tranches):
                break
            last, done = tranches, self._round(tranches)
            found, tranches = done.found, done.tranches
            tasks = tranches.joined(found.tasks, len(cover.want))
            result = Result(tasks, found.price, with_bounds(found.certificate, cover, tasks, granted))
            use = cover.use(cover.in_pieces(tasks))
            exceeded = use > cover.maximum * (1 + NOISE)
            forced = cover.in_pieces(tranches.joined(found.tasks * tranches.forced[:, None], len(cover.want)))
            if not exceeded.any() and found.certificate.certified:
                # Move each floor to the pieces where it ran, so that it holds no room under a maximum elsewhere.
                floor = forced * (1 - found.certificate.excess)
            before, claims = claims, self._claims(done, floor, np.maximum(cover.in_pieces(tasks) - forced, 0))
            unused_before, unused = unused, claims.withheld(cover, divided, use)
            claims = claims.ahead(cover, floor, before, ratio(unused, unused_before) * (unused > WITHHELD))
            withheld = float(unused.max())

            at_least = (granted > 0) & (use <= granted * (1 + WITHHELD)) & (short | shrunk | (wish == cover.minimum))
            at_most = divided & (use >= cover.maximum * (1 - np.maximum(unused, WITHHELD) - NOISE))
            division = Division(tranches, found.tasks, granted, self._spared)
            outcomes.append(Rationed(result, division, granted, shrunk, np.where(at_most, 1, -1 * at_least), withheld))
            failures += not found.certificate.certified
            if (result.certificate.certified and withheld <= WITHHELD) or found.certificate.gap > 0.1 or failures > 1:
                break
            divided = divided | exceeded | (np.isfinite(cover.maximum) & (turn >= LAZY_ROUNDS))
        return min(outcomes, key=lambda each: (max(each.result.certificate.gap, TOLERANCE), each.withheld))

    def _floors(self, wish: Floats, held: Floats) -> tuple[Floats, Floats]:
        """The floors [pieces], and what they grant [bounds]."""
        cover = self._cover
        floor, granted = fair_floors(cover, wish, held), wish
        if (short := cover.use(floor) < wish * (1 - 1e-9)).any():
            # Maximums block some minimums. No bound spans two top-level teams or tenants, so the linear programme needs
            # only the subtrees in which a minimum falls short.
            root = cover.tree.ancestors[0, self._problem.tenant[cover.workload]]
            pieces = np.isin(root, root[cover.inside.of(short).piece])
            bounds = np.isin(np.arange(len(wish)), cover.inside.bound[pieces[cover.inside.piece]])
            fitted, met = fitted_floors(cover, wish * bounds, held, None)
            floor, granted = np.where(pieces, fitted, floor), np.where(bounds, met, wish)
        if self._reserved(Tranches.of(cover, np.isfinite(cover.maximum), floor, floor)).ample:
            return floor, granted
        return fitted_floors(cover, wish, held, self._market)

    def _reserved(self, tranches: Tranches) -> Reserve:
        if not (self._reserve and self._reserve.forced.same_as(tranches.where(tranches.forced))):
            self._reserve = Reserve.of(self._problem, tranches, self._cover.alone)
            self.iterations += self._reserve.iterations
        return self._reserve

    def _round(self, tranches: Tranches) -> _Round:
        """Solve the market of the tranches, and pin the floors to pools if they do not fit otherwise.

        Only at α = 1 are there sure to be prices at which feasible floors fit. At any other α, tight floors are
        therefore pinned to the pools that they get at α = 1.
        """
        problem, reserve, utility = self._problem, self._reserved(tranches), self._market.utility
        linear = bool((utility.alpha == 1).all())
        if linear or not reserve.iterations:
            done = self._market_of(problem, tranches, reserve.closed, "divided")
            if done.found.certificate.certified or not tranches.forced.any():
                return done
        if not linear:
            done = self._market_of(changed(problem, alpha=1), tranches, reserve.closed, "placing")
        placed = done.found.tasks[done.tranches.forced] if done.found.certificate.certified else reserve.tasks
        tranches, closed = pinned(problem, tranches, placed)
        done = self._market_of(problem, tranches, closed, "divided")
        if done.found.certificate.certified or not closed.any():
            return done
        # A workload whose other pools are tiny can drive up the price of a closed resource as far as one with no other
        # pool can. So the last resort is to let no unforced tranche bid for closed resources.
        return self._market_of(problem, tranches.without(problem, closed, bidding=False), closed, "divided")

    def _market_of(self, problem: Problem, tranches: Tranches, closed: Mask, role: str) -> _Round:
        tranches = tranches.without(problem, closed)
        split, market = tranches.market(problem, self._reach, self._spared)
        return _Round(tranches, closed, market, self._equilibrium(split, market, role))

    def _equilibrium(self, problem: Problem, market: Market, role: str) -> Result:
        """Solve one market, starting from the same round of the similar problem, or else from the previous round."""
        name = role if role == "free" else f"{role} {self._turn}"
        start = self._starts.get(name) or self.waypoints.get(f"{role} {self._turn - 1}")
        if start is None and role == "divided" and (free := self.waypoints.get("free")):
            start = free.earlier
        found, iterations, waypoint = find_equilibrium(problem, market, start)
        self.iterations += iterations
        if waypoint:
            self.waypoints[name] = waypoint
        return found

    def _claims(self, done: _Round, floor: Floats, bought: Floats) -> Claims:
        cover, problem, market, price = self._cover, self._problem, done.market, done.found.price
        cost = np.full(cover.alone.T.shape, np.inf)
        cost[:, self._market.members] = self._market.cost(price)
        if done.closed.any():
            cost[shut_out(problem, done.closed).T] = np.inf
        cheapest = np.where(cover.pools.T, cost.take(cover.workload, axis=1), np.inf).min(axis=0, initial=np.inf)

        assert market.terms
        total = done.found.tasks[market.members].sum(axis=1) / market.reach
        level = np.full(len(problem.weight), np.inf)
        present = np.unique(problem.tenant[done.tranches.workload[market.members]])
        level[present] = level_range(market, market.terms, total, market.cost(price).min(axis=0, initial=np.inf))[1]
        for_one_task = level_for(1 / self._reach[cover.workload], cheapest, market.terms.dearest)
        affordable = np.where(cheapest > 0, ratio(level[problem.tenant[cover.workload]], for_one_task), np.inf)
        return Claims.of(cover, floor, bought, cheapest, np.where(np.isfinite(cheapest), affordable, 0))
