"""How a study is cut into blocks. The cut depends on the study alone, never on the workers.

A block is a box of points, and one chunk of every variable. Where a point has too many starts for one task, the
starts are cut into parts too: each part is then a task, and one more task joins them.
"""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from mmeq.sweep.arrays import Index, Region, extent

if TYPE_CHECKING:
    from mmeq.analysis.survey import Survey
    from mmeq.study import Plan

# Enough blocks to share out evenly, and few enough to keep the files few.
BLOCKS = 128
# Seconds of estimated work in a task: well above what Dask spends on it, and little to lose with a worker.
SHORTEST, LONGEST = 0.2, 15.0
# What bounds a worker's memory: the results of a block, and the solves that the survey is given at once.
BLOCK_SOLVES, BLOCK_BYTES, BATCH_SOLVES = 2**20, 2**27, 2**18
# The most points in one chain of warm starts. Results depend on these, so they are part of the manual.
LISTED_STRETCH, GENERATED_STRETCH = 10_000, 25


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


def estimated_seconds(plan: "Plan", survey: "Survey") -> float:
    """The whole study on one core, by the survey's rough efforts."""
    return plan.space.size * (survey.start_count * len(plan.methods) * survey.solve_effort + survey.point_effort) / 1e6


def choose_layout(plan: "Plan", survey: "Survey") -> Layout:
    space, starts, methods = plan.space, survey.start_count, len(plan.methods)
    warm_axis = None if plan.warm_start is None else space.dims.index(plan.warm_start)
    block_shape = [1] * len(space.shape)
    if warm_axis is not None:
        stretch = GENERATED_STRETCH if plan.model.paths is None else LISTED_STRETCH
        block_shape[warm_axis] = min(space.shape[warm_axis], stretch)
    chain = math.prod(block_shape)

    # The unit is what cannot be cut between points: one point, or one chain, with all its starts.
    total = estimated_seconds(plan, survey)
    target = min(max(total / BLOCKS, SHORTEST), LONGEST)
    unit_seconds, unit_solves = total / space.size * chain, chain * starts * methods
    start_bytes, point_bytes = _bytes_per_start_and_point(survey)
    unit_bytes = chain * (starts * start_bytes + point_bytes)
    solving_seconds = unit_solves * survey.solve_effort / 1e6
    most_solves = BATCH_SOLVES if chain == 1 else BLOCK_SOLVES  # a chain is solved a point at a time
    parts = max(
        unit_solves / most_solves,
        chain * starts * start_bytes / BLOCK_BYTES,
        solving_seconds / target if solving_seconds > min(4 * target, LONGEST) else 1,
    )
    if parts <= 1:
        wanted = math.ceil(target / unit_seconds)
        allowed = min(BLOCK_SOLVES // unit_solves, BLOCK_BYTES // unit_bytes)
        for axis in reversed(range(len(block_shape))):
            if axis != warm_axis:
                block_shape[axis] = _even_cut(space.shape[axis], min(wanted, allowed))
                wanted, allowed = -(-wanted // block_shape[axis]), allowed // block_shape[axis]
                if block_shape[axis] < space.shape[axis]:
                    break
    part_starts = _even_cut(starts, int(starts / max(parts, 1)))
    return Layout(space.dims, space.shape, tuple(block_shape), starts, part_starts, methods, warm_axis)


def _even_cut(size: int, most: int) -> int:
    """The length of the fewest equal pieces of `size` that are no longer than `most`."""
    pieces = -(-size // max(1, most))
    return -(-size // pieces)


def _bytes_per_start_and_point(survey: "Survey") -> tuple[int, int]:
    per_start = per_point = 0
    for variable in survey.variables.values():
        values = math.prod(survey.sizes[dim] for dim in variable.dims if dim != "start")
        if "start" in variable.dims:
            per_start += values * np.dtype(variable.dtype).itemsize
        else:
            per_point += values * np.dtype(variable.dtype).itemsize
    return per_start, per_point
