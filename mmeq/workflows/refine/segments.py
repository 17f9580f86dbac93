"""Joins crossings into line segments, square by square (marching squares)."""

import itertools

import numpy as np

from mmeq.analysis.distinct import first_of_each
from mmeq.model import Arrays, Floats, Ints
from mmeq.workflows.refine.lattice import Lattice

_ALONG_ONE_EDGE = 10.0  # counts as the length of a segment that does not cross its square


def join(lattice: Lattice, crossings: Arrays) -> Ints:
    """(segment, end): pairs of crossings, in every plane of two refined axes that passes through grid points."""
    segments: list[Ints] = [np.zeros((0, 2), dtype=np.int64)]
    least, most = (extreme(crossings["below"], crossings["above"]) for extreme in (np.minimum, np.maximum))
    for plane in itertools.combinations(lattice.axes, 2):
        crossing, square, position, around = _sides_of_squares(lattice, crossings, plane)
        for quantity in np.unique(crossings["quantity"]):
            own = crossings["quantity"] == quantity
            # The region in which the value reaches a level is entered as often as it is left, around any square.
            for level in np.unique([least[own], most[own]])[1:]:
                chosen = np.flatnonzero((own & (least < level) & (level <= most))[crossing])
                chosen = chosen[np.lexsort((around[chosen], square[chosen]))]
                segments.append(crossing[chosen[_pairs(square[chosen], position[chosen])]])
    return np.unique(np.sort(np.concatenate(segments), axis=1), axis=0)


def _sides_of_squares(lattice: Lattice, crossings: Arrays, plane: tuple[int, int]) -> tuple[Ints, Ints, Floats, Floats]:
    """For each crossing and square beside it: those two, its position in the square, and how far around that is."""
    keys, parts = crossings["edge"], []
    in_plane = np.ones(keys.size, dtype=bool)
    for axis in set(lattice.axes) - set(plane):
        in_plane &= lattice.index(keys, axis) % lattice.grid_step == 0
    # Bottom, right, top and left: the axis of the side, its offset along the other, where it begins, and its sense.
    for own, offset, begin, sense in ((0, 0, 0, 1), (1, 1, 1, 1), (0, 1, 3, -1), (1, 0, 4, -1)):
        other = plane[1 - own]
        index = lattice.index(keys, other) - offset
        inside = (index >= 0) & (index < lattice.shape[other] - 1)
        crossing = np.flatnonzero(in_plane & inside & (crossings["axis"] == plane[own]))
        position = np.full((crossing.size, 2), float(offset))
        position[:, own] = share = crossings["share"][crossing]
        parts.append((crossing, keys[crossing] - offset * lattice.stride(other), position, begin + sense * share))
    crossing, square, position, around = map(np.concatenate, zip(*parts, strict=True))
    return crossing, square, position, around


def _pairs(square: Ints, position: Floats) -> Ints:
    """Pair the crossings of each square with their neighbours around it, in the shorter of the two possible ways."""
    firsts, sizes = first_of_each(square)
    number, group = np.arange(square.size), np.repeat(np.arange(firsts.size), sizes)
    rank = number - firsts[group]
    following = (firsts[group] + (rank + 1) % sizes[group]).astype(int)
    apart = position[following] - position
    on_one_edge = ((apart == 0) & (position % 1 == 0)).any(axis=1)
    length = np.where(on_one_edge, _ALONG_ONE_EDGE, np.hypot(*apart.T))
    odd_is_shorter = np.bincount(group, weights=length * np.where(rank % 2, 1, -1), minlength=firsts.size) < 0
    chosen = rank % 2 == odd_is_shorter[group]
    return np.stack([number[chosen], following[chosen]], axis=1)
