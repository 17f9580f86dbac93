"""The line search of a single class: move along a direction until its cost stops falling."""

import numpy as np

from mmeq.model.arrays import Floats, Ints, dot
from mmeq.model.problem import Problem
from mmeq.solvers.run import with_rows


def move_while_cheaper(
    problem: Problem, k: int, state: Floats, costs: Floats, target: Floats, accuracy: float = 1e-2
) -> Floats:
    """Move class k towards the flows `target`, to where cost . direction has shrunk by the factor `accuracy`.

    Where the costs have a potential, such as Beckmann's, this minimises it on the segment. An invalid cost counts
    as a step too far.
    """
    rows = problem.rows[k]
    direction = target - state[rows]
    initial = dot(costs, direction)
    steps = np.zeros(problem.lanes)
    lanes: Ints = np.flatnonzero(initial < 0)
    low, high, trial, at_high = np.outer([0, 1, 1, np.nan], np.ones(lanes.size))
    at_low = initial[lanes]
    for attempt in range(100):
        if not lanes.size:
            break
        along, moved = direction.take(lanes, axis=-1), state.take(lanes, axis=-1)
        moved[rows] += trial * along
        part = problem if lanes.size == problem.lanes else problem.take(lanes)
        slope = dot(part.row_costs(k, moved), along)
        short = slope <= 0
        close = np.abs(slope) <= -accuracy * initial[lanes]
        low, at_low = np.where(short, trial, low), np.where(short, slope, at_low)
        high, at_high = np.where(short, high, trial), np.where(short, at_high, slope)
        steps[lanes] = np.where(close, trial, low)
        going = ~close & (high - low > 1e-15 * high)
        lanes, low, high, at_low, at_high = lanes[going], low[going], high[going], at_low[going], at_high[going]
        # False position, with a halving now and then in case it creeps up from one side.
        fraction = at_low / (at_low - at_high)
        trial = low + (high - low) * (np.where(np.isfinite(fraction), fraction, 0.5) if attempt % 3 != 2 else 0.5)
    moved = np.where(steps > 0, (1 - steps) * state[rows] + steps * target, state[rows])
    return with_rows(state, rows, moved)
