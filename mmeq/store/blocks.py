"""How a study is cut into blocks. The cut depends on the study alone, never on the workers."""

import math

import numpy as np

from mmeq.analysis import Analyser
from mmeq.store.layout import Layout
from mmeq.study import Plan

# Enough blocks to share out evenly, and few enough to keep the files few.
BLOCKS = 128
# Seconds of estimated work in a task: well above what Dask spends on it, and little to lose with a worker.
SHORTEST, LONGEST = 0.2, 15.0
# The points of a chain help each other's search, so its analysis is cut into pieces no shorter than this.
SHORTEST_PIECE = 1.0
# What bounds a worker's memory: the results of a block, and the solves that the analyser is given at once.
BLOCK_SOLVES, BLOCK_BYTES, BATCH_SOLVES = 2**20, 2**27, 200_000


def estimated_seconds(plan: Plan, analyser: Analyser) -> float:
    """The whole study on one core, by the analyser's rough efforts."""
    solving = analyser.start_count * len(plan.methods) * analyser.solve_effort
    return plan.space.size * (solving + analyser.point_effort) / 1e6


def choose_layout(plan: Plan, analyser: Analyser) -> Layout:
    space, starts, methods = plan.space, analyser.start_count, len(plan.methods)
    warm_axis = None if plan.warm_start is None else space.dims.index(plan.warm_start)
    block_shape = [1] * len(space.shape)
    if warm_axis is not None:
        block_shape[warm_axis] = min(space.shape[warm_axis], plan.model.longest_chain)
    chain = math.prod(block_shape)

    # The unit is what cannot be cut between points: one point, or one chain, with all its starts.
    total = estimated_seconds(plan, analyser)
    target = _task_seconds(total)
    unit_seconds, unit_solves = total / space.size * chain, chain * starts * methods
    start_bytes, point_bytes = _bytes_per_start_and_point(analyser)
    unit_bytes = chain * (starts * start_bytes + point_bytes)
    solving_seconds = unit_solves * analyser.solve_effort / 1e6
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


def piece_points(plan: Plan, analyser: Analyser, layout: Layout) -> int | None:
    """How many points of a chain one task analyses; None if a block's analysis is short enough to stay whole."""
    target = max(_task_seconds(estimated_seconds(plan, analyser)), SHORTEST_PIECE)
    chain, point_seconds = layout.chain(0), analyser.point_effort / 1e6
    if chain == 1 or layout.points_in(0) > chain or chain * point_seconds <= min(4 * target, LONGEST):
        return None
    return _even_cut(chain, int(target / point_seconds))


def _task_seconds(total: float) -> float:
    return min(max(total / BLOCKS, SHORTEST), LONGEST)


def _even_cut(size: int, most: int) -> int:
    """The length of the fewest equal pieces of `size` that are no longer than `most`."""
    pieces = -(-size // max(1, most))
    return -(-size // pieces)


def _bytes_per_start_and_point(analyser: Analyser) -> tuple[int, int]:
    per_start = per_point = 0
    for variable in analyser.variables.values():
        values = math.prod(analyser.sizes[dim] for dim in variable.dims if dim != "start")
        if "start" in variable.dims:
            per_start += values * np.dtype(variable.dtype).itemsize
        else:
            per_point += values * np.dtype(variable.dtype).itemsize
    return per_start, per_point
