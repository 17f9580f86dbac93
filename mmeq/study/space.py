"""The parameter points of a sweep, addressed by index so that the grid is never made."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mmeq.model import Floats

SAMPLE = "sample"


@dataclass(frozen=True, eq=False)
class ParameterSpace:
    """`coords` gives each swept parameter its dimension and values; jointly sampled ones share `sample`."""

    coords: dict[str, tuple[str, Floats]]

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(dim for dim, _ in self.coords.values()))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple({dim: values.size for dim, values in self.coords.values()}.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def values(self, flat_indices: ArrayLike) -> Floats:
        """The (swept parameter, point) values of the points with these numbers, counted in C order."""
        flat = np.asarray(flat_indices, dtype=np.int64).ravel()
        if not self.coords:
            return np.empty((0, flat.size))
        indices = dict(zip(self.dims, np.unravel_index(flat, self.shape), strict=True))
        return np.stack([values[indices[dim]] for dim, values in self.coords.values()])
