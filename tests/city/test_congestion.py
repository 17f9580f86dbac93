"""Networks that carry many times their capacity."""

import pytest

from mmeq.model.generated import assignment
from reference.networks import delay, grid, solved, worst_gaps

JAMMED = {"rows": 12, "columns": 12, "pairs": 300, "trips": (12, 3)}


@pytest.mark.parametrize(
    "costs",
    [
        {"car": delay("car")},
        {"car": "time * (1 + sqrt(car / capacity))"},
        {"car": "time * (1 + max(car / capacity - 6, 0))"},
        {"car": delay("car + 2 * truck"), "truck": delay("car + 2 * truck")},
        {"car": delay("car + 3 * truck"), "truck": delay("car + 2 * truck")},
    ],
)
def test_a_jammed_grid_is_solved_to_rounding(costs, monkeypatch):
    monkeypatch.setattr(assignment, "_SWEEPS_BEFORE_NEWTON", 1)
    monkeypatch.setattr(assignment, "_LEAST_COST_OF_NEWTON", 0)
    problem, solution = solved(grid(costs, **JAMMED), tolerance=1e-13)
    assert worst_gaps(problem, solution.state) < 1.1e-13


def test_newton_steps_save_rounds_in_a_jam(monkeypatch):
    model, rounds = grid({"car": delay("car")}, **JAMMED), []
    monkeypatch.setattr(assignment, "note_step", lambda *step: rounds.append(step))
    solved(model)
    with_newton_steps = len(rounds)
    monkeypatch.setattr(assignment, "_SWEEPS_BEFORE_NEWTON", 200)
    monkeypatch.setattr(assignment, "_NEWTON_STEPS", 0)
    solved(model)
    assert with_newton_steps < len(rounds) - with_newton_steps
