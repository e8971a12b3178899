"""The settings of each attempt to follow the smoothed market's path."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class PathSettings:
    smoothing: float = 0.3  # of the first stage
    base: float = 0.05  # absolute / relative at α = 1; a workload that costs less gets a smoother choice than the rest
    shrink: float = 0.25  # the smoothing's usual ratio from one stage to the next
    least_shrink: float = 0.01  # the least that this ratio may become, after stages that took few iterations
    tolerance: float = 0.3  # how well the loads must balance on the way
    stage_iterations: int = 60
    iterations: int = 600  # for all stages
    retries: int = 2  # how often a stage that does not converge is tried again with more smoothing
    used_up: bool = False  # minimums use up a resource, so a stage may end while its price is still creeping


USUAL = PathSettings()
# A cold start tries these in turn. The later ones start with more smoothing, and take shorter, more exact stages.
COLD = (
    USUAL,
    PathSettings(1.0, 1e-6, 0.5, 0.3, tolerance=1e-3, stage_iterations=150, iterations=1000, retries=3),
    PathSettings(3.0, 0.01, 0.35, 0.1, tolerance=1e-2, stage_iterations=600, iterations=1500, retries=3),
)
WARM = PathSettings(stage_iterations=30, iterations=150, retries=1)
# A short try from the very end of the last path, which succeeds if the same pools are still tied.
BRIEF = PathSettings(stage_iterations=7, iterations=150, retries=0)
# The base when minimums use up a resource. A reach may then cost all the money or more, and the spurious prices grow in
# proportion, so it takes a larger base to hide them.
USED_UP_BASE = 5.0


def attempts(*, used_up: bool) -> tuple[PathSettings, PathSettings, tuple[PathSettings, ...]]:
    """BRIEF, WARM and COLD, or what replaces them if minimums use up a resource."""
    if not used_up:
        return BRIEF, WARM, COLD
    brief, warm, first = (replace(each, base=USED_UP_BASE, used_up=True) for each in (BRIEF, WARM, USUAL))
    return brief, warm, (first, replace(USUAL, used_up=True), replace(COLD[-1], used_up=True))
