"""The line search of a single class: move along a direction until its cost stops falling.

It finds the s in [0, 1] at which t(x + s d) . d = 0, by false position with a bisection every third step.
"""

import numpy as np

from mmeq.model import Floats, Ints, Problem, dot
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
    steps = np.zeros(problem.cases)
    cases: Ints = np.flatnonzero(initial < 0)
    low, high, trial, at_high = np.outer([0, 1, 1, np.nan], np.ones(cases.size))
    at_low = initial[cases]
    for attempt in range(100):
        if not cases.size:
            break
        along, moved = direction.take(cases, axis=-1), state.take(cases, axis=-1)
        moved[rows] += trial * along
        part = problem if cases.size == problem.cases else problem.take(cases)
        slope = dot(part.row_costs(k, moved), along)
        short = slope <= 0
        close = np.abs(slope) <= -accuracy * initial[cases]
        low, at_low = np.where(short, trial, low), np.where(short, slope, at_low)
        high, at_high = np.where(short, high, trial), np.where(short, at_high, slope)
        steps[cases] = np.where(close, trial, low)
        going = ~close & (high - low > 1e-15 * high)
        cases, low, high, at_low, at_high = cases[going], low[going], high[going], at_low[going], at_high[going]
        # False position, with a halving now and then in case it creeps up from one side.
        fraction = at_low / (at_low - at_high)
        trial = low + (high - low) * (np.where(np.isfinite(fraction), fraction, 0.5) if attempt % 3 != 2 else 0.5)
    moved = np.where(steps > 0, (1 - steps) * state[rows] + steps * target, state[rows])
    return with_rows(state, rows, moved)
