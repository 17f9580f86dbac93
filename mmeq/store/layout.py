"""The blocks of a store.

A block is a box of points, and one chunk of every variable. Where a point has too many starts for one task, the
starts are cut into parts too: each part is then a task, and one more task joins them.
"""

import math
from dataclasses import dataclass

import numpy as np

from mmeq.store.arrays import Index, Region, extent


@dataclass(frozen=True)
class Layout:
    dims: tuple[str, ...]  # the swept ones
    shape: tuple[int, ...]
    block_shape: tuple[int, ...]
    starts: int
    part_starts: int
    methods: int
    warm_axis: int | None  # along this axis each block is one stretch of warm starts

    @property
    def grid(self) -> tuple[int, ...]:
        return tuple(-(-size // block) for size, block in zip(self.shape, self.block_shape, strict=True))

    @property
    def blocks(self) -> int:
        return math.prod(self.grid)

    @property
    def parts(self) -> int:
        return -(-self.starts // self.part_starts)

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @property
    def solves(self) -> int:
        return self.points * self.starts * self.methods

    def index(self, block: int) -> Index:
        return tuple(int(i) for i in np.unravel_index(block, self.grid))

    def region(self, block: int) -> Region:
        spans = zip(self.index(block), self.block_shape, self.shape, strict=True)
        return tuple(slice(i * length, min((i + 1) * length, size)) for i, length, size in spans)

    def locate(self, flat: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The block of each of some points, and its (axis, point) place within that block."""
        if not self.shape:
            return np.zeros_like(flat), np.zeros((0, flat.size), dtype=int)
        outer, inner = np.divmod(np.unravel_index(flat, self.shape), np.array(self.block_shape)[:, None])
        return np.ravel_multi_index(tuple(outer), self.grid), inner

    def solves_in(self, block: int, part: int | None = None) -> int:
        return self.points_in(block) * (self.starts if part is None else len(self.starts_in(part))) * self.methods

    def points_in(self, block: int) -> int:
        return math.prod(extent(self.region(block)))

    def starts_in(self, part: int) -> range:
        return range(part * self.part_starts, min((part + 1) * self.part_starts, self.starts))

    def chain(self, block: int) -> int:
        """How many consecutive points of `flat_indices` form one chain of warm starts."""
        return 1 if self.warm_axis is None else extent(self.region(block))[self.warm_axis]

    def flat_indices(self, block: int) -> np.ndarray:
        """The block's points, as flat indices into the grid, in the order in which they are solved."""
        flat = np.zeros((), np.int64)
        for span, size in zip(self.region(block), self.shape, strict=True):
            flat = flat[..., None] * size + np.arange(span.start, span.stop)
        return (flat if self.warm_axis is None else np.moveaxis(flat, self.warm_axis, -1)).ravel()

    def to_box(self, block: int, rows: np.ndarray) -> np.ndarray:
        """Turn one row for each of `flat_indices` into the block's box, followed by the rows' own axes."""
        box = list(extent(self.region(block)))
        if self.warm_axis is None:
            return rows.reshape((*box, *rows.shape[1:]))
        box.append(box.pop(self.warm_axis))
        return np.moveaxis(rows.reshape((*box, *rows.shape[1:])), len(box) - 1, self.warm_axis)
