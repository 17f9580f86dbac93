"""The finest grid of a refinement. It is never made: its points are addressed by key, their number in C order."""

import itertools
import math

import numpy as np

from mmeq.analysis.branches.scale import Scale
from mmeq.model import Floats, Ints
from mmeq.study import ParameterSpace


class Lattice:
    """The sweep's grid with its values in ascending order and each step along `along` halved `levels` times."""

    def __init__(self, space: ParameterSpace, along: tuple[str, ...], levels: int) -> None:
        self.space, self.along, self.levels = space, along, levels
        self.axes = [space.dims.index(dim) for dim in along]
        self.values = {dim: np.sort(space.coords[dim][1]) for dim in along}
        self.scales = {dim: Scale.of(values) for dim, values in self.values.items()}
        self.grid_step = 2**levels
        self._spacing = [self.grid_step if dim in along else 1 for dim in space.dims]
        self.shape = [(size - 1) * spacing + 1 for size, spacing in zip(space.shape, self._spacing, strict=True)]
        self.size = math.prod(self.shape)
        self._strides = [math.prod(self.shape[axis + 1 :]) for axis in range(len(self.shape))]
        # For each corner of a cell, whether it lies at the upper end of each refined axis.
        self.corner_bits = np.array(list(itertools.product((0, 1), repeat=len(along))))

    def stride(self, axis: int) -> int:
        return self._strides[axis]

    def index(self, keys: Ints, axis: int) -> Ints:
        return keys // self._strides[axis] % self.shape[axis]

    def corners(self, cells: Ints, size: int) -> Ints:
        """(cell, corner). A cell is known by the key of its lowest corner, and its edges are `size` steps long."""
        return cells[:, None] + size * (self.corner_bits @ [self._strides[axis] for axis in self.axes])

    def ascending(self, grid: np.ndarray) -> np.ndarray:
        """An array over the sweep's grid, in the order of this lattice."""
        for dim, axis in zip(self.along, self.axes, strict=True):
            grid = grid.take(np.argsort(self.space.coords[dim][1]), axis=axis)
        return grid

    def grid_keys(self, indices: tuple[Ints, ...]) -> Ints:
        steps = zip(indices, self._spacing, self._strides, strict=True)
        return np.sum([index * (spacing * stride) for index, spacing, stride in steps], axis=0, dtype=np.int64)

    def grid_numbers(self, keys: Ints) -> Ints:
        """The number of each point in the sweep's ascending grid, or -1 if it lies between those."""
        indices, offsets = np.divmod(np.unravel_index(keys, self.shape), np.array(self._spacing)[:, None])
        return np.where(offsets.any(axis=0), -1, np.ravel_multi_index(tuple(indices), self.space.shape))

    def parameters(self, keys: Ints) -> Floats:
        """(swept parameter, point). A point has the same values, to the last bit, for any number of levels."""
        rows = []
        for dim, values in self.space.coords.values():
            index = self.index(keys, self.space.dims.index(dim))
            rows.append(self._interpolated(dim, index) if dim in self.along else values[index])
        return np.stack(rows)

    def _interpolated(self, dim: str, index: Ints) -> Floats:
        values, (below, offset) = self.values[dim], np.divmod(index, self.grid_step)
        above = np.minimum(below + 1, values.size - 1)
        return self.scales[dim].between(values[below], values[above], offset / self.grid_step)
