"""Shrinks bounds on the equilibria of parallel links, by holding each cost between two parallel lines in its load.

The conditions of a face are then linear equations with a small uncertain right side. Unlike an interval Newton step on
the flows, this keeps the loads' own bounds, which are far narrower where classes weigh each other almost alike.
"""

import numpy as np

from mmeq.analysis.proofs.intervals import Interval, joined
from mmeq.analysis.proofs.link_flows import ParallelLinks
from mmeq.analysis.proofs.loads import Loads, cells
from mmeq.analysis.proofs.matrices import product, rough_inverse
from mmeq.model import Bools, Floats, Ints

_CELLS = 32
_TIGHT = 1e-7  # as a share of the demand, or of the range of a load
_MOST_AT_ONCE = 2000


def close_in(links: ParallelLinks, face: Ints, bounds: Interval, most_boxes: int) -> tuple[Ints, Interval, int]:
    """Contract (box, flows and loads, link, class) bounds, and cut those that hardly shrink across a load."""
    last_faces, last_bounds, spent = [face[:0]], [bounds[:0]], 0
    sizes = np.stack(np.broadcast_arrays(links.demand.hi, links.loads.reach.hi - links.loads.reach.lo)) + 1e-300
    while face.size and spent + face.size <= most_boxes and face.size <= _MOST_AT_ONCE:
        spent += face.size
        used = (links.faces[:, face].T[..., None] >> np.arange(sizes.shape[-1]) & 1).astype(bool)
        before = ((bounds.hi - bounds.lo) / sizes).max(axis=(1, 2, 3))
        cases_last = bounds.each(lambda end: np.moveaxis(end, 0, -1))
        narrowed, possible = _contract(links.loads, links.demand, links.is_open, np.moveaxis(used, 0, -1), cases_last)
        bounds = narrowed.each(lambda end: np.moveaxis(end, -1, 0))
        widths = (bounds.hi - bounds.lo) / sizes
        after, of_loads = widths.max(axis=(1, 2, 3)), (widths[:, 1] * used).reshape(face.size, -1)
        slow = after > 0.6 * before
        ended = (after < _TIGHT) | (slow & (of_loads.max(axis=1) < _TIGHT))
        last_faces.append(face[possible & ended])
        last_bounds.append(bounds[possible & ended])
        cases = np.repeat(np.arange(face.size), (possible & ~ended) * (1 + slow))
        face, bounds, first = face[cases], bounds[cases], np.flatnonzero(cases[1:] == cases[:-1])
        side = (1, *np.unravel_index(of_loads[cases[first]].argmax(axis=1), used.shape[1:]))
        bounds.hi[first, *side] = bounds.lo[first + 1, *side] = bounds[first, *side].middle
    return np.concatenate([*last_faces, face]), joined([*last_bounds, bounds]), spent


def _contract(loads: Loads, demand: Interval, is_open: Bools, used: Bools, bounds: Interval) -> tuple[Interval, Bools]:
    """New bounds, and whether they may still hold an equilibrium.

    `is_open` is (link, class), `used` (link, class, case), and `bounds` (flows and loads, link, class, case).
    """
    links, classes, cases = used.shape
    size, parts = links * classes, cells(bounds[1], _CELLS)
    costs = loads.costs(parts)
    slopes = (costs.middle[..., -1] - costs.middle[..., 0]) / (parts.middle[..., -1] - parts.middle[..., 0])
    slopes = np.where(np.isfinite(slopes), slopes, 0.0)
    heights = _hull(costs - Interval(slopes[..., None]) * parts)
    costs = _hull(costs)
    least = Interval(
        np.where(used, costs.lo, -np.inf).max(axis=0), np.where(is_open[..., None], costs.hi, np.inf).min(axis=0)
    )
    possible, travels = ~(least.lo > least.hi).any(axis=0), used.max(axis=0)
    least = least.each(lambda end: np.where(travels, end, 0.0))

    # The unknowns are the flows and then each class's least cost u. On a used link, slope * load - u = -height.
    on_links = loads.weights.each(lambda end: np.einsum("lkj,lm->lkmj", end, np.eye(links)).reshape(size, size, 1))
    of_class, unit = np.tile(np.eye(classes), links)[..., None], np.eye(size + classes)[..., None]
    in_use = used.reshape(size, 1, cases)
    sloped = on_links * Interval(slopes.reshape(size, 1, cases))

    def equations(end: Floats) -> Floats:
        paying = np.concatenate([end, np.broadcast_to(-of_class.swapaxes(0, 1), (size, classes, cases))], axis=1)
        adding = np.pad(of_class, ((0, 0), (0, classes), (0, 0)))
        return np.vstack([np.where(in_use, paying, unit[:size]), np.where(travels[:, None], adding, unit[size:])])

    matrix = sloped.each(equations)
    sides = joined(
        [
            (-heights).each(lambda end: np.where(used, end, 0.0).reshape(size, cases)),
            demand[:, None].spread_to((classes, cases)),
        ]
    )
    unknowns = joined([bounds[0].each(lambda end: end.reshape(size, cases)), least])
    wanted = joined([Interval(unit[:size, :size]), on_links]).each(
        lambda end: np.pad(end, ((0, 0), (0, classes), (0, 0)))
    )
    scale = (
        np.vstack([np.tile(demand.hi[:, None], (links, cases)), np.nan_to_num(least.magnitude, posinf=1.0)]) + 1e-100
    )
    image = _solved_for(wanted, matrix, sides, unknowns, scale).each(lambda end: end.reshape(bounds.lo.shape))
    narrowed = Interval(np.fmax(bounds.lo, image.lo), np.fmin(bounds.hi, image.hi))
    return narrowed, possible & ~(narrowed.lo > narrowed.hi).any(axis=(0, 1, 2))


def _hull(parts: Interval) -> Interval:
    return Interval(parts.lo.min(axis=-1), parts.hi.max(axis=-1))


def _solved_for(wanted: Interval, matrix: Interval, sides: Interval, unknowns: Interval, scale: Floats) -> Interval:
    """Bounds on wanted v, where matrix v = sides. For any R, it is R sides + (wanted - R matrix) v."""
    combination = np.einsum("ij,jkl->ikl", wanted.middle[..., 0], scale[:, None] * rough_inverse(matrix.middle * scale))
    rest = (wanted - product(combination, matrix)) * unknowns
    return sum((rest[:, j] for j in range(len(scale))), product(combination, sides[:, None])[:, 0])
