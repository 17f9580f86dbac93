"""Every method, against the reference values and against Wardrop's conditions checked from link costs alone."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

from mmeq.model import Flows
from mmeq.model.starts import StartSettings
from mmeq.solvers import METHODS, SolverSettings
from mmeq.solvers.methods import solve
from mmeq.solvers.solution import Status
from reference.models import analysed, diamond, equations_3, parallel, section_4

SECTION_4 = {
    1.2: (4.917285627592, 10.055552382200),
    1: (3.052430200698, 10.497015420865),
    2: (5.389035196118, 9.907976982762),
}
GRID = StartSettings("grid", 11)


def run(model, count=121, starts=GRID, parameters=None, history=False, **options):
    problem = model.problem(np.zeros((0, count)) if parameters is None else np.array(parameters, dtype=float))
    solution = solve(problem, problem.starts(starts, np.arange(problem.cases)), SolverSettings(**options), history)
    return problem, solution


def landings(solution):
    cars = solution.state[0, solution.status == Status.CONVERGED]
    return [int(np.isclose(cars, flow, atol=1e-6).sum()) for flow in (4 / 3, 8, 44 / 3)]


VARIANTS = [{"method": method} for method in METHODS if method != "msa"] + [
    {"method": "mixed-descent", "newton_trials": False},
    {"method": "mixed-descent", "newton_trials": False, "order": (1, 0)},
    {"method": "mixed-descent", "newton_trials": False, "metric": 1.0},
    {"method": "mixed-descent", "newton_trials": False, "metric": 1.0, "line_search": "exact"},
    {"method": "decomposed-descent", "newton_trials": False},
    {"method": "auto", "newton_trials": False},
    {"method": "projection", "metric": 60.0, "max_iterations": 20_000},
]


@pytest.mark.parametrize("options", VARIANTS, ids=str)
def test_section_4_from_every_start(options):
    power = np.repeat(list(SECTION_4), 9)
    _, solution = run(
        section_4(("p",)), starts=StartSettings("grid", 3), parameters=[power], **{"max_iterations": 2000} | options
    )
    assert (solution.status == Status.CONVERGED).all()
    assert (solution.gap <= 1e-10).all()
    np.testing.assert_allclose(solution.state[::2].T, [SECTION_4[p] for p in power], atol=1e-5)


def test_msa_approaches_the_equilibrium_but_does_not_claim_it():
    _, solution = run(section_4(), method="msa", max_iterations=2000)
    assert (solution.status == Status.ITERATION_LIMIT).all()
    assert (solution.iterations == 2000).all()
    np.testing.assert_allclose(solution.state[::2].T, [SECTION_4[1.2]] * 121, atol=0.1)


def test_gauss_seidel_on_equations_3():
    assert landings(run(equations_3(), method="gauss-seidel")[1]) == [55, 11, 55]


def test_jacobi_on_equations_3():
    _, solution = run(equations_3(), method="jacobi")
    assert landings(solution) == [25, 1, 25]
    assert (solution.status == Status.CYCLING).sum() == 70


def test_newton_reaches_the_unstable_equilibrium_and_auto_leaves_it():
    assert landings(run(equations_3(), method="newton")[1])[1] > 60
    assert landings(run(equations_3(), 100, StartSettings("random", 100))[1])[1] == 0


def test_the_classical_set_up_is_told_that_it_stopped_off_equilibrium():
    _, solution = run(section_4(), 4, method="gauss-seidel", inner="frank-wolfe", step_tolerance=1e-2)
    assert (solution.status == Status.STALLED_OFF_EQUILIBRIUM).all()
    assert (solution.gap > 1e-6).all()


def test_plain_descent_stalls_where_nested_monotonicity_fails():
    _, solution = run(equations_3(), method="mixed-descent", newton_trials=False)
    stalled = solution.status == Status.STALLED_OFF_EQUILIBRIUM
    assert stalled.any()
    assert (solution.gap[stalled] > 1e-3).all()
    assert sum(landings(solution)) + stalled.sum() == 121


@pytest.mark.parametrize("method", METHODS)
def test_invalid_costs_do_not_spoil_the_batch(method):
    model = parallel(2, {"x": (4, "size * x + sqrt(a) - b + 1/c")}, {"size": [1, 3]}, swept=("a", "b", "c"))
    parameters = [[1, -1, 1, 1, 1], [0, 0, 50, 0, 0], [1, 1, 1, 0, 1]]
    _, solution = run(model, starts=StartSettings("random"), parameters=parameters, method=method, tolerance=1e-2)
    assert solution.status.tolist() == [0, 4, 4, 4, 0]
    np.testing.assert_allclose(solution.state[0, [0, 4]], 3, atol=0.1)


@pytest.mark.parametrize("method", ["auto", "mixed-descent", "decomposed-descent", "gauss-seidel", "newton"])
def test_a_step_past_capacity_is_retried_rather_than_called_invalid(method):
    model = parallel(2, {"x": (10, "time / (size - x)")}, {"time": [1, 5], "size": [6, 20]})
    problem = model.problem(np.zeros((0, 3)))
    solution = solve(problem, Flows(np.array([[0.0, 1, 3], [10, 9, 7]])), SolverSettings(method))
    np.testing.assert_allclose(solution.state[0], 10 / 3)


def test_history_runs_from_the_start_to_the_solution():
    problem, solution = run(section_4(), history=True, method="mixed-descent")
    history, cases = solution.history, np.arange(121)
    np.testing.assert_array_equal(history.flow[0], problem.link_flows(problem.starts(GRID, cases).state))
    np.testing.assert_array_equal(history.gap[solution.iterations, cases], solution.gap)
    np.testing.assert_array_equal((~np.isnan(history.gap)).sum(axis=0), solution.iterations + 1)


THREE_CLASSES = diamond(
    {
        "car": (6, 3, "time * (1 + ((car + 0.5*truck + 0.3*bus) / 5)^2) + car"),
        "truck": (3, 2, "time + 2*truck + 0.1*car^2 + 0.2*bus"),
        "bus": (2, 1, '2*time + 3*bus + 0.5*car + 0.5*bus["3"]'),
    },
    {"time": [1, 3, 1, 4, 2, 2.5]},
)


@pytest.mark.parametrize(
    "options",
    [{"method": method} for method in METHODS if method != "msa"]
    + [
        {"method": "mixed-descent", "order": (2, 0, 1)},
        {"method": "mixed-descent", "newton_trials": False, "tolerance": 1e-8},
    ],
    ids=str,
)
def test_three_classes_on_shared_links_meet_wardrops_conditions(options):
    problem, solution = run(THREE_CLASSES, 3, StartSettings("random"), **{"max_iterations": 3000} | options)
    assert (solution.status == Status.CONVERGED).all()
    flow, cost = problem.link_flows(solution.state), problem.link_costs(solution.state)
    from_3 = np.minimum(cost[:, 4], cost[:, 5])
    from_2 = np.minimum(cost[:, 3], cost[:, 2] + from_3)
    from_1 = np.minimum(cost[:, 0] + from_2, cost[:, 1] + from_3)
    least = np.array([[6], [3], [2]]) * from_1 + np.array([[3], [2], [1]]) * from_2
    np.testing.assert_allclose((flow * cost).sum(axis=1), least, rtol=2 * options.get("tolerance", 1e-10))


@pytest.mark.parametrize("trials", [True, False])
def test_decomposed_descent_allows_strongly_asymmetric_effects_between_links(trials):
    costs = ['20 + x + 2*x["2"] - 2*x["3"]', '21 + x + 2*x["3"] - 2*x["1"]', '22 + x + 2*x["1"] - 2*x["2"]']
    options = {"method": "decomposed-descent", "newton_trials": trials, "max_iterations": 2000}
    _, solution = run(parallel(3, {"x": (6, costs)}), 10, StartSettings("random"), **options)
    system = [[1, 2, -2, -1], [-2, 1, 2, -1], [2, -2, 1, -1], [1, 1, 1, 0]]
    np.testing.assert_allclose(solution.state.T, [np.linalg.solve(system, [-20, -21, -22, 6])[:3]] * 10, atol=1e-6)


COEFFICIENTS = ("a", "b", "c", "d", "p", "q", "r", "shift")
FAMILY = parallel(
    2,
    {
        "car": (10, "size * (1 + car/4 + a*(car/5)^p + b*bus/3) + shift*first"),
        "bus": (6, "2 + c*(car/5)^q + d*size*(bus + bus^r)"),
    },
    {"size": [1, 1.4], "first": [1, 0]},
    swept=COEFFICIENTS,
)


@settings(max_examples=4)
@given(st.integers(0, 2**32), st.sampled_from([(0, 1), (1, 0)]))
def test_mixed_descent_converges_wherever_the_nested_margin_is_positive(seed, order):
    low, high = np.array([[0, 0, 0, 0.1, 1, 1, 1, 0], [3, 12, 4, 1.5, 4, 2, 2, 10]])[..., None]
    parameters = np.random.default_rng(seed).uniform(low, high, (8, 150))
    margins = analysed(FAMILY, parameters, ("grid", 2), search=False, orders=(order,))
    nested = margins["nested_margin"][:, 0] > 0
    assert (nested & (margins["monotone"] == 0)).sum() >= 5
    for trials in (True, False):
        solver = {"method": "mixed-descent", "order": order, "newton_trials": trials}
        results = analysed(FAMILY, parameters[:, nested], ("grid", 5), solver, search=False, monotonicity=False)
        assert (results["status"] == Status.CONVERGED).all()
        assert (results["n_equilibria"] == 1).all()


@pytest.mark.parametrize("method", ["auto", "mixed-descent", "gauss-seidel", "newton"])
@pytest.mark.parametrize("power", [0.2, 0.5, 0.9])
def test_an_infinite_slope_at_zero_flow(method, power):
    model = parallel(3, {"x": (6, f"base + x^{power}")}, {"base": [1, 2, 9]})
    _, solution = run(model, 9, StartSettings("grid", 3), method=method)
    expected = brentq(lambda x: x**power - 1 - (6 - x) ** power, 0, 6, xtol=1e-14)
    assert (solution.status == Status.CONVERGED).all()
    np.testing.assert_allclose(solution.state.T, [[expected, 6 - expected, 0]] * 9, atol=1e-6)


@pytest.mark.parametrize("method", ["auto", "mixed-descent", "newton"])
def test_classes_that_share_a_weighted_flow_and_differ_in_tolls(method):
    time = "time * (1 + steepness * ((car + 2*truck) / 8)^4)"
    attributes = {"time": [1, 3, 1, 4, 2, 2.5], "toll": [0.3, 0, 0.9, 0.1, 1, 0.5]}
    model = diamond(
        {"car": (6, 4, time), "truck": (2, 2, time + " + rate*toll")}, attributes, swept=("steepness", "rate")
    )
    parameters = 10 ** np.random.default_rng(0).uniform(-2, 0.5, (2, 200))
    _, solution = run(model, starts=StartSettings("random"), parameters=parameters, method=method)
    assert (solution.status == Status.CONVERGED).all()


def test_auto_gets_away_from_an_almost_degenerate_saddle():
    parameters = np.repeat([[3.001, 3.01, 3.1]], 121, axis=1)
    problem = equations_3(("a12",)).problem(parameters)
    solution = solve(problem, problem.starts(GRID, np.arange(363) % 121), SolverSettings())
    assert (solution.status == Status.CONVERGED).all()
    assert solution.iterations.max() < 20


def test_a_numerical_error_ends_only_the_cases_that_meet_it(monkeypatch):
    problem = equations_3(swept=("a12",)).problem(np.array([[1.0, 2, 2.5, 4, 5, 2.5, 6]]))
    kind = type(problem.for_newton_trials(problem.classes))
    start, step = problem.starts(GRID, np.full(7, 25)), kind.newton_trial

    def faulty(self, *arguments):
        if (self.parameters == 2.5).any():
            raise np.linalg.LinAlgError
        return step(self, *arguments)

    expected = solve(problem, start, SolverSettings())
    monkeypatch.setattr(kind, "newton_trial", faulty)
    solution, spared = solve(problem, start, SolverSettings()), problem.parameters[0] != 2.5
    np.testing.assert_array_equal(solution.status, np.where(spared, Status.CONVERGED, Status.ERROR))
    np.testing.assert_allclose(solution.state[:, spared], expected.state[:, spared], atol=1e-9)
    assert np.isnan(solution.gap[~spared]).all()
