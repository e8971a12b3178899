"""αPF-VDS on arrays. Knows nothing of Kubernetes."""

from fairshare.allocation.bounds import Bound
from fairshare.allocation.certificate import Certificate
from fairshare.allocation.limits.division import certify
from fairshare.allocation.paper.baselines import drf, drfh, tsf, uniform
from fairshare.allocation.paper.distributed import PoolAgent
from fairshare.allocation.paper.properties import Violations, deviation, violations
from fairshare.allocation.problem import Problem
from fairshare.allocation.solver import Solution, solve
from fairshare.allocation.teams import Teams

__all__ = [
    "Bound",
    "Certificate",
    "PoolAgent",
    "Problem",
    "Solution",
    "Teams",
    "Violations",
    "certify",
    "deviation",
    "drf",
    "drfh",
    "solve",
    "tsf",
    "uniform",
    "violations",
]
