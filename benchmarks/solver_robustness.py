"""How many seeded problems the default solver certifies.

    python -m benchmarks.solver_robustness [--problems 5000] [--first 0] [--teams] [--convex]

Problems cycle through α and three kinds: small whole numbers with exact ties, clusters in Kubernetes' units, and
weights and sizes across six orders of magnitude. All have limits, zero demands and missing resources. With
--teams each also has a random tree, and up to six minimums and maximums that may overlap and conflict. With
--convex they are instead large ones at α = 1, which the interior-point method takes.
"""

import argparse
import sys
from collections import defaultdict

import numpy as np

from fairshare.allocation import solve
from tests.allocation.generators import cluster, convex, in_teams, lopsided, tied, with_bounds

ALPHAS = (0.5, 1, 3, 10, 100, np.inf)
KINDS = (tied, cluster, lopsided)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--problems", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--teams", action="store_true")
    parser.add_argument("--convex", action="store_true")
    args = parser.parse_args()
    results = defaultdict(list)
    for seed in range(args.first, args.first + args.problems):
        alpha, kind = ALPHAS[seed % len(ALPHAS)], KINDS[seed // len(ALPHAS) % len(KINDS)]
        if args.convex:
            alpha, kind = 1, convex
        problem = kind(seed, alpha)
        solution = solve(with_bounds(in_teams(problem, seed), seed) if args.teams else problem)
        results[alpha].append((solution.certified, solution.gap, solution.iterations, solution.withheld))
        if not solution.certified:
            print(f"not certified: {kind.__name__}({seed}, {alpha}), gap {solution.gap:.1e}", flush=True)
    print("alpha  certified  worst gap  median gap  iterations: median, most; withheld: above 1e-4, most")
    for alpha, rows in sorted(results.items()):
        certified, gaps, iterations, withheld = np.transpose(rows)
        print(
            f"{alpha:5g}  {certified.sum():4.0f}/{len(rows):<4}  {gaps.max():9.1e}  {np.median(gaps):10.1e}"
            f"  {np.median(iterations):.0f}, {iterations.max():.0f}; {(withheld > 1e-4).sum()}, {withheld.max():.0e}"
        )
    return 0 if all(row[0] for rows in results.values() for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
