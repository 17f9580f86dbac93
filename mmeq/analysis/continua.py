"""The two tests for a continuum, which may be curved: stepping off an equilibrium, and filling in between two."""

from collections.abc import Callable

import numpy as np

from mmeq.analysis.backend import Kind
from mmeq.analysis.distance import flow_scale
from mmeq.model import Bools, Floats

Polish = Callable[[Kind, Floats, Floats], tuple[Floats, Floats]]  # as Backend.polish

_POLISHED = 1e-13
_PROBE_STEP = 0.02
_MOST_HALVINGS, _MOST_PIECES = 14, 128
_RESOLVED = 0.3  # of the greatest change over a longer piece
_NOISE = 1e-7  # of a cost


def _nearest_equilibrium(polish: Polish[Kind], problem: Kind, state: Floats) -> tuple[Floats, Bools]:
    state, gap = polish(problem, state, np.ones(problem.cases))
    return state, gap <= _POLISHED


def steps_along(polish: Polish[Kind], problem: Kind, base: Floats, corner: Floats) -> Bools:
    """Whether a step from an equilibrium towards `corner` leads along a continuum, or is all drawn back."""
    scale = _scale_of_move(problem, base, corner)

    def from_base(state: Floats) -> Floats:
        return (np.abs(problem.link_flows(state - base)) / scale).max(axis=(0, 1))

    probe = base + _PROBE_STEP * (corner - base)
    found, valid = _nearest_equilibrium(polish, problem, probe)
    apart = from_base(found)
    valid &= (apart > 0.05 * from_base(probe)) & (apart > 1e-6) & (apart < 10 * _PROBE_STEP)
    if not valid.any():
        return valid
    # It may have been drawn to another isolated equilibrium nearby; then there is none in between.
    between, also_valid = _nearest_equilibrium(polish, problem, base + 0.382 * (found - base))
    return valid & also_valid & (np.abs(from_base(between) - 0.382 * apart) < 0.1 * apart)


def are_joined(polish: Polish[Kind], problem: Kind, start: Floats, end: Floats) -> Bools:
    """Whether equilibria fill the way between two, which is tried by halving it again and again.

    Along a continuum, the change in each link's cost shrinks with the pieces. Across a gap it stays in one of them,
    however small it is beside what changes elsewhere, so each cost is followed by itself.
    """
    joined, owner = np.ones(problem.cases, dtype=bool), np.arange(problem.cases)
    scale = _scale_of_move(problem, start, end)

    def changes(part: Kind, first: Floats, second: Floats) -> Floats:
        """(link cost of each class and then the flows as a whole, piece)."""
        before, after = part.link_costs(first), part.link_costs(second)
        costs = np.abs(after - before) / (before + np.median(before, axis=1, keepdims=True) + 1e-300)
        flows = np.abs(part.link_flows(second - first)) / scale[..., owner]
        return np.vstack([costs.reshape(-1, owner.size), flows.max(axis=(0, 1))])

    greatest, followed = changes(problem, start, end), np.ones((1, owner.size), dtype=bool)
    for _ in range(_MOST_HALVINGS):
        middle, valid = _nearest_equilibrium(polish, problem.take(owner), 0.5 * (start + end))
        joined[owner[~valid]] = False
        owner, greatest, followed = np.tile(owner, 2), np.tile(greatest, 2), np.tile(followed, 2)
        start, end = np.hstack([start, middle]), np.hstack([middle, end])
        change = changes(problem.take(owner), start, end)
        joined[owner[change[-1] > 0.99 * greatest[-1]]] = False  # the middle fell back to an end, or further
        greatest = np.maximum(greatest, change)
        followed = followed & (change > np.maximum(_RESOLVED * greatest, _NOISE))
        joined &= np.bincount(owner[followed.any(axis=0)], minlength=joined.size) <= _MOST_PIECES
        if not (left := np.flatnonzero(followed.any(axis=0) & joined[owner])).size:
            return joined
        owner, start, end = owner[left], start[:, left], end[:, left]
        greatest, followed = greatest[:, left], followed[:, left]
    joined[owner] = False
    return joined


def _scale_of_move(problem: Kind, start: Floats, end: Floats) -> Floats:
    """(class, link, case). Links that neither end uses may fill on the way, as far as others change."""
    return np.maximum(
        flow_scale(problem, start, end), np.abs(problem.link_flows(end - start)).max(axis=1, keepdims=True)
    )
