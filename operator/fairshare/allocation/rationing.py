"""Solve a problem with bounds: divide those that the market breaks among their owners' workloads, and solve again."""

from dataclasses import dataclass, replace

import numpy as np

from fairshare.allocation.arrays import Floats, Ints, Mask, max_by, min_by, ratio
from fairshare.allocation.budgets import level_range
from fairshare.allocation.ceilings import Claims, ceilings
from fairshare.allocation.certificate import TOLERANCE, Division, with_bounds
from fairshare.allocation.cover import Cover
from fairshare.allocation.equilibrium import Result, find_equilibrium
from fairshare.allocation.floors import fair_floors, fitted_floors
from fairshare.allocation.market import Market, level_for
from fairshare.allocation.path import Waypoint
from fairshare.allocation.problem import Problem
from fairshare.allocation.tranches import Tranches

MAX_ROUNDS = 12
LAZY_ROUNDS = 8  # after these, every maximum is divided, so that none can be exceeded
WITHHELD = 1e-4  # the part of a maximum that is worth another round
NOISE = 1e-7
KEEN = 1e-5
MARGIN = 1e-5  # a resource that the floors leave less of is theirs alone


@dataclass(frozen=True)
class Rationed:
    result: Result
    division: Division | None
    granted: Floats  # [bounds]
    shrunk: Mask  # [bounds]
    binding: Ints  # [bounds]
    withheld: float


class Rationing:
    def __init__(self, problem: Problem, market: Market, starts: tuple[Waypoint | None, ...]) -> None:
        """`starts` are the `waypoints` of a similar problem."""
        self._problem, self._market, self._starts = problem, market, starts
        self._cover = Cover(problem, market)
        self._wish = self._cover.wishes()
        self._closed: tuple[Tranches, Mask | None] | None = None
        self.iterations = 0
        self.waypoints: list[Waypoint | None] = []  # one for each round

    def solve(self) -> Rationed:
        cover, wish = self._cover, self._wish
        free = self._equilibrium(self._problem, self._market)
        held = cover.in_pieces(free.tasks)
        use, nobody = cover.use(held), np.zeros(len(held), dtype=np.bool_)
        short, divided = use < wish * (1 - NOISE), use > cover.maximum * (1 + NOISE)
        if not (short | divided).any():
            result = replace(free, certificate=with_bounds(free.certificate, cover, free.tasks, wish))
            return Rationed(result, None, wish, short, np.zeros(len(wish), dtype=np.intp), 0.0)

        floor, granted = self._floors(held)
        claims, rounds = Claims(held, nobody, nobody), []
        for turn in range(MAX_ROUNDS):
            tranches = Tranches.of(cover, divided, floor, ceilings(cover, divided, floor, claims))
            if (closed := self._left_to_floors(tranches)) is not None and closed.any():
                tranches = tranches.without(self._problem, closed)
            split, market = tranches.market(self._problem, cover.alone.sum(axis=1))
            found = self._equilibrium(split, market)
            tasks = tranches.joined(found.tasks, len(cover.want))
            result = Result(tasks, found.price, with_bounds(found.certificate, cover, tasks, granted))
            use = cover.use(cover.in_pieces(tasks))
            claims = self._claims(tranches, market, found, floor, closed)
            withheld = self._withheld(divided, use, claims)

            shrunk = granted < wish * (1 - TOLERANCE)
            propped = (granted > 0) & (use <= granted * (1 + WITHHELD)) & (short | shrunk | (wish == cover.minimum))
            binding = np.where(
                divided & (use >= cover.maximum * (1 - max(withheld, WITHHELD) - NOISE)), 1, -1 * propped
            )
            division = Division(tranches, found.tasks, granted)
            rounds.append(Rationed(result, division, granted, shrunk, binding, withheld))
            if (result.certificate.certified and withheld <= WITHHELD) or found.certificate.gap > 0.1:
                break
            divided = (
                divided | (use > cover.maximum * (1 + NOISE)) | (np.isfinite(cover.maximum) & (turn >= LAZY_ROUNDS))
            )
        return min(rounds, key=lambda each: (max(each.result.certificate.gap, TOLERANCE), each.withheld))

    def _equilibrium(self, problem: Problem, market: Market) -> Result:
        turn = len(self.waypoints)
        start = self._starts[turn] if turn < min(len(self._starts), 2) else self.waypoints[-1] if turn else None
        found, iterations, waypoint = find_equilibrium(problem, market, start)
        self.iterations += iterations
        self.waypoints.append(waypoint)
        return found

    def _floors(self, held: Floats) -> tuple[Floats, Floats]:
        """The floors [pieces], and what they grant [bounds]."""
        cover, wish = self._cover, self._wish
        floor = fair_floors(cover, wish, held)
        use = cover.use(floor)
        if ((use >= wish * (1 - 1e-9)) & (use <= cover.maximum * (1 + 1e-9))).all():
            tranches = Tranches.of(cover, np.isfinite(cover.maximum), floor, floor)
            if (closed := self._left_to_floors(tranches)) is not None and not closed.any():
                return floor, wish
        return fitted_floors(cover, self._market, wish, held)

    def _left_to_floors(self, tranches: Tranches) -> Mask | None:
        """[pools, resources] those that the floors use up wherever they run, for which no price would be high enough.

        They are the ones with a price when slightly larger floors have the cluster to themselves. None if unknown.
        """
        forced = tranches.where(tranches.forced)
        if self._closed and all(map(np.array_equal, vars(forced).values(), vars(self._closed[0]).values())):
            return self._closed[1]
        problem = self._problem
        alone = Problem(
            capacity=problem.capacity,
            demand=problem.demand[forced.workload],
            weight=forced.size / self._cover.alone[forced.workload].sum(axis=1),
            eligible=forced.eligible,
            limit=forced.size * (1 + MARGIN),
            divisible=problem.divisible,
        )
        found, iterations, _ = find_equilibrium(alone, Market.of(alone), None)
        self.iterations += iterations
        self._closed = forced, found.price > 0 if found.certificate.certified else None
        return self._closed[1]

    def _claims(self, tranches: Tranches, market: Market, found: Result, floor: Floats, closed: Mask | None) -> Claims:
        cover, problem, whole = self._cover, self._problem, self._market
        workloads, workload = len(cover.want), cover.workload
        bought = cover.in_pieces(tranches.joined(found.tasks * ~tranches.forced[:, None], workloads))
        total = tranches.joined(found.tasks, workloads).sum(axis=1)[workload]
        cost = np.full(cover.alone.shape, np.inf)
        cost[whole.members] = whole.cost(found.price).T
        if closed is not None:
            cost[(problem.demand > 0) @ closed.T | (closed.any(axis=1) & ~problem.divisible)] = np.inf
        cheapest = np.where(cover.pools, cost[workload], np.inf).min(axis=1, initial=np.inf)

        level = np.full(len(problem.weight), np.inf)
        assert market.terms
        if len(market.members):
            placed = found.tasks[market.members].sum(axis=1) / market.reach
            present = np.unique(problem.tenant[tranches.workload[market.members]])
            level[present] = level_range(market, market.terms, placed, market.cost(found.price).min(axis=0))[1]
        needed = level_for(total / cover.alone.sum(axis=1)[workload], cheapest, market.terms.dearest)
        hungry = (total < cover.want[workload] * (1 - KEEN)) & (needed < level[problem.tenant[workload]] * (1 - KEEN))
        dearest = max_by(workload, np.where(bought > KEEN * total, cheapest, 0), workloads)[workload]
        keen = hungry | (cheapest < dearest * (1 - KEEN))
        best = min_by(workload, np.where(keen, cheapest, np.inf), workloads)[workload]
        return Claims(floor + bought, keen, (bought > 0) & (best < cheapest * (1 - KEEN)))

    def _withheld(self, divided: Mask, use: Floats, claims: Claims) -> float:
        """The largest part of its maximums that lies unused while a piece would take more."""
        cover, links = self._cover, self._cover.inside.of(divided)
        room = min_by(links.piece, ratio(cover.maximum - use, cover.maximum)[links.bound], len(claims.keen))
        return float(room[claims.keen & np.isfinite(room)].max(initial=0))
