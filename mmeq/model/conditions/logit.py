"""Logit routing: the shares of an OD pair's paths are in proportion to exp(-theta cost).

That adds ln(path flow) / theta to each path's cost. With f the path flows and y those that the costs call for, the gap
is (sum |f - y| + sum f ln(f / y)) / (trips + theta f . cost). It is of first order in the error of f, and tends to
Wardrop's gap as theta grows.

The functions serve any logit choice. Their arrays are (alternative, pair, case), and `demand` is (pair, case).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mmeq.model.arrays import Floats
from mmeq.model.conditions.wardrop import Wardrop

LEAST_SHARE = 1e-100  # a smaller one has the logarithm of this, so that an empty path has a finite cost
_MOST_STEPS = 100


@dataclass(frozen=True)
class LogitRouting(Wardrop):
    theta: str
    name = "logit"


def logsum(costs: Floats, theta: Any) -> Floats:
    """The cost of the choice as a whole: -ln(sum of exp(-theta cost)) / theta."""
    least = costs.min(axis=0)
    return least - np.log(np.exp(-theta * (costs - least)).sum(axis=0)) / theta


def log_shares(costs: Floats, theta: Any) -> Floats:
    exponents = -theta * (costs - costs.min(axis=0))
    return exponents - np.log(np.exp(exponents).sum(axis=0))


def log_share(flows: Floats, whole: Floats) -> Floats:
    return np.log(np.maximum(flows / (whole + 1e-300), LEAST_SHARE))


def gap_terms(flows: Floats, costs: Floats, demand: Floats, theta: Any) -> Floats:
    """(numerator or denominator, case)."""
    wanted, is_used = log_shares(costs, theta), flows > 0
    divergence = np.where(is_used, flows * (log_share(flows, demand) - wanted), 0.0).sum(axis=(0, 1))
    misplaced = np.abs(flows - demand * np.exp(wanted)).sum(axis=(0, 1))
    total = np.where(is_used, flows * np.abs(costs), 0.0).sum(axis=(0, 1))
    return np.stack([misplaced + np.abs(divergence), demand.sum(axis=0) + theta * total + 1e-300])


def logit_step(flows: Floats, costs: Floats, slopes: Floats, demand: Floats, theta: Any) -> Floats:
    """The logit flows if each cost rises by its positive slope for each unit beyond `flows`.

    Each share s solves ln s + a s = level - b, which Wright's omega function does without underflow. Their sum is
    convex in the level, so Newton's method comes down to 1 from a level at which one alternative has everything.
    """
    from scipy.special import wrightomega  # slow to import

    a = np.maximum(theta * slopes * demand, 1e-6)
    b = theta * (costs - costs.min(axis=0)) - a * flows / (demand + 1e-300)
    level, offset = (a + b).min(axis=0), np.log(a) - b
    for _ in range(_MOST_STEPS):
        omega = wrightomega(level + offset)
        shares = omega / a
        total = shares.sum(axis=0)
        change = total * np.log(total) / (shares / (1 + omega)).sum(axis=0)
        # The bolder step, for the logarithm of the sum, is exact where the slopes are slight.
        level = level - np.where(omega.max(axis=0) < 1, change, change * (total - 1) / (total * np.log(total) + 1e-300))
        if not (np.abs(total - 1) > 1e-14).any():
            break
    return np.where(shares < LEAST_SHARE, 0.0, demand * (shares / total))
