import numpy as np
import pytest
from scipy.sparse import csr_array

from mmeq.solvers import METHODS
from mmeq.solvers.solution import Status
from reference import models
from reference.networks import cars_and_trucks, changed, delay, grid, solved, worst_gaps

CONVERGENT = [method for method in METHODS if method not in ("newton", "msa")]


@pytest.mark.parametrize("method", CONVERGENT)
def test_every_method_finds_the_equilibrium_of_two_classes(method):
    model = cars_and_trucks(0.5)
    problem, solution = solved(model, starts=2, method=method, tolerance=1e-9, max_iterations=500)
    assert (solution.status == Status.CONVERGED).all()
    assert (worst_gaps(problem, solution.state) < 1.01e-9).all()


def test_successive_averages_close_the_gap_slowly():
    problem, solution = solved(cars_and_trucks(0.5), method="msa", tolerance=1e-2, max_iterations=1000)
    assert solution.status == Status.CONVERGED
    assert 1e-4 < worst_gaps(problem, solution.state) <= 1e-2


@pytest.mark.parametrize("method", ["auto", "mixed-descent", "gauss-seidel"])
def test_the_papers_section_4_with_generated_paths(method):
    _, solution = solved(changed(models.section_4(), paths="generated"), starts=4, method=method, tolerance=1e-12)
    np.testing.assert_allclose(solution.state[[0, 2]].T, [[4.917285627592, 10.055552382200]] * 4, atol=1e-8)


@pytest.mark.parametrize("weight", [1.95, 2, 2.05])
def test_auto_converges_where_classes_nearly_undo_each_others_moves(weight):
    problem, solution = solved(cars_and_trucks(weight), starts=4)
    assert (solution.status == Status.CONVERGED).all()
    assert (worst_gaps(problem, solution.state) < 1.01e-10).all()


def test_auto_converges_where_responses_spiral_outwards():
    classes = {"car": (10, ["50 + car + 3*bus", "52 + car + 3*bus"]), "bus": (10, "50 + bus - 2*car")}
    _, solution = solved(models.parallel(2, classes, paths="generated"), starts=4)
    assert (solution.status == Status.CONVERGED).all()
    np.testing.assert_allclose(solution.state[[0, 2]].T, [[5 + 1 / 7, 5 + 2 / 7]] * 4, atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "mixed-descent", "gauss-seidel"])
def test_three_classes(method):
    costs = {"car": delay("car + van/2"), "van": delay("van + car/2 + bus"), "bus": delay("2*bus + car/3")}
    problem, solution = solved(grid(costs, rows=3, columns=3, pairs=6), method=method, tolerance=1e-8)
    assert solution.status == Status.CONVERGED
    assert worst_gaps(problem, solution.state) < 1.01e-8


@pytest.mark.parametrize(
    ("method", "weight"),
    [("mixed-descent", 0.3), ("decomposed-descent", 0.3), ("jacobi", 0.3), ("auto", 0.3), ("auto", 0.9), ("auto", 1.5)],
)
def test_effects_between_links(method, weight):
    oncoming = csr_array(np.roll(np.eye(48), 24, axis=1))
    model = grid({"car": delay(f"car + {weight} * oncoming(car)")}, effects={"oncoming": oncoming})
    problem, solution = solved(model, starts=2, method=method)
    assert (solution.status == Status.CONVERGED).all()
    assert (worst_gaps(problem, solution.state) < 1.01e-10).all()
