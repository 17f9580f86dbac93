"""Finds the cells through which a boundary runs, on finer and finer grids."""

from collections.abc import Callable

import numpy as np

from mmeq.model import Bools, Floats, Ints
from mmeq.workflows.refine.lattice import Lattice
from mmeq.workflows.refine.readings import VALUE

Solver = Callable[[Floats], np.ndarray]  # from parameters to readings


class Cells:
    """`mixed` holds the cells of the present level whose corners disagree; their edges are `size` lattice steps long.

    `keys` and `readings` are those of the points solved between the grid's, in the order of their keys.
    """

    def __init__(self, lattice: Lattice, grid: np.ndarray) -> None:
        self.lattice, self.size = lattice, lattice.grid_step
        self._grid = grid.reshape(-1, *grid.shape[-2:])
        self.keys: Ints = np.zeros(0, dtype=np.int64)
        self.readings = self._grid[:0]
        self.mixed = lattice.grid_keys(np.nonzero(_mixed_in_grid(lattice, grid[..., VALUE, :])))

    def halve(self, solve: Solver) -> None:
        """Go one level down.

        A boundary may leave a cell between two corners that agree, into a neighbour that seemed to hold none. So it is
        followed through every face whose new corners disagree, until it closes or leaves the map.
        """
        self.size //= 2
        seen = fresh = np.sort(self.lattice.corners(self.mixed, self.size).ravel())
        mixed = [fresh[:0]]
        while fresh.size:
            corners = self.lattice.corners(fresh, self.size)
            self._learn(np.unique(corners), solve)
            values = self.at(corners)[..., VALUE, :]
            mixed.append(fresh[_disagree(values)])
            fresh = np.setdiff1d(self._beyond_mixed_faces(fresh, values), seen)
            seen = np.concatenate([seen, fresh])
        self.mixed = np.sort(np.concatenate(mixed))

    def crossed_edges(self, axis: int) -> tuple[Ints, Ints]:
        """The lower and upper keys of the edges along an axis whose ends disagree."""
        lattice = self.lattice
        is_lower = lattice.corner_bits[:, lattice.axes.index(axis)] == 0
        lower = np.unique(lattice.corners(self.mixed, self.size)[:, is_lower])
        upper = lower + self.size * lattice.stride(axis)
        crossed = (self.at(lower)[:, VALUE] != self.at(upper)[:, VALUE]).any(axis=-1)
        return lower[crossed], upper[crossed]

    def at(self, keys: Ints) -> np.ndarray:
        """The readings of points that have been solved."""
        numbers = self.lattice.grid_numbers(keys.ravel())
        readings, between = self._grid[numbers], numbers < 0
        readings[between] = self.readings[np.searchsorted(self.keys, keys.ravel()[between])]
        return readings.reshape(*keys.shape, *readings.shape[1:])

    def _learn(self, keys: Ints, solve: Solver) -> None:
        keys = np.setdiff1d(keys[self.lattice.grid_numbers(keys) < 0], self.keys, assume_unique=True)
        if keys.size:
            places = np.searchsorted(self.keys, keys)
            self.readings = np.insert(self.readings, places, solve(self.lattice.parameters(keys)), axis=0)
            self.keys = np.insert(self.keys, places, keys)

    def _beyond_mixed_faces(self, cells: Ints, values: np.ndarray) -> Ints:
        lattice, neighbours = self.lattice, []
        for axis, bits in zip(lattice.axes, lattice.corner_bits.T, strict=True):
            for side, step in ((0, -self.size), (1, self.size)):
                index = lattice.index(cells, axis) + step
                leaves = _disagree(values[:, bits == side]) & (index >= 0) & (index < lattice.shape[axis] - 1)
                neighbours.append(cells[leaves] + step * lattice.stride(axis))
        return np.concatenate(neighbours)


def _disagree(values: np.ndarray) -> Bools:
    """`values` is (cell, corner, quantity)."""
    return (values != values[:, :1]).any(axis=(1, 2))


def _mixed_in_grid(lattice: Lattice, values: np.ndarray) -> Bools:
    def corner(bits: Ints) -> np.ndarray:
        spans = dict(zip(lattice.axes, (slice(1, None) if bit else slice(-1) for bit in bits), strict=True))
        return values[tuple(spans.get(axis, slice(None)) for axis in range(values.ndim))]

    lowest = corner(lattice.corner_bits[0])
    return np.any([(corner(bits) != lowest).any(axis=-1) for bits in lattice.corner_bits[1:]], axis=0)
