import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.sparse import csr_array

from mmeq.errors import InputError
from mmeq.model import Flows
from mmeq.model.build import compile_model
from mmeq.model.definition import Definition, Network, UserClass
from mmeq.model.starts import StartSettings
from mmeq.solvers.methods import solve
from mmeq.solvers.settings import SolverSettings
from mmeq.solvers.solution import Status
from reference import models
from reference.networks import NO_PARAMETERS, cars_and_trucks, changed, delay, grid, relative_gap, solved, worst_gaps


def parallel(trips, costs, **options):
    return models.parallel(len(costs), {"x": (trips, costs)}, paths="generated", **options)


def starts(model, numbers, **options):
    problem = model.problem(np.zeros((0, len(numbers))))
    start = problem.starts(StartSettings(**options), np.array(numbers))
    return problem.with_paths(start.paths), start.state


def test_the_gap_is_that_of_the_state_whatever_paths_are_remembered():
    problem, state = starts(cars_and_trucks(3), range(4))
    mixed = 0.3 * state + 0.7 * state[:, ::-1]
    np.testing.assert_allclose(problem.evaluate(mixed, (0, 1)).gap, worst_gaps(problem, mixed), rtol=1e-12)


@pytest.mark.parametrize(
    ("trips", "costs", "expected"),
    [
        (10, ["1 + x", "2 + 2*x"], [7, 3]),
        (10, ["5", "1 + x", "6"], [6, 4, 0]),
        (10, ["0", "x"], [10, 0]),
        (10, ["0", "x^4"], [10, 0]),
        (5, ["1 + sqrt(x)", "2 + sqrt(x)"], [4, 1]),
        (1, ["1.001", "1 + x^0.25"], [1 - 1e-12, 1e-12]),
        (10, ["1 + 5*max(x - 2, 0)", "3 + abs(x - 1)"], [10 / 3 + 0.1666666666666667, 6.5]),
        (0, ["1 + x", "2 + x"], [0, 0]),
        (1e7, ["1e-6 + 1e-12*x", "2e-6 + 2e-12*x"], [7e6, 3e6]),
        (4, ["exp(20*x)", "exp(60*x)"], [3, 1]),
    ],
    ids=[
        "affine",
        "constant",
        "free",
        "free and flat",
        "roots",
        "steep root",
        "kinks",
        "no demand",
        "units",
        "exponential",
    ],
)
def test_parallel_links_match_closed_forms(trips, costs, expected):
    _, solution = solved(parallel(trips, costs), starts=6, tolerance=1e-13)
    assert (solution.status == Status.CONVERGED).all()
    np.testing.assert_allclose(solution.state.T, [expected] * 6, atol=1e-9 * trips)


def test_a_step_retreats_from_beyond_a_pole():
    problem = parallel(10, ["1 + x", "1 / (8 - x)"]).problem(NO_PARAMETERS)
    assert np.isnan(problem.evaluate(np.array([[0.0], [10.0]]), (0,)).gap)
    state = np.array([[9.9], [0.1]])
    problem.retrace(state, np.array([1e-9]))
    solution = solve(problem, Flows(state, problem.paths), SolverSettings("gauss-seidel"))
    assert solution.state[1, 0] == pytest.approx(brentq(lambda x: 11 - x - 1 / (8 - x), 0, 7.99))


@pytest.mark.parametrize("method", ["auto", "mixed-descent", "jacobi", "projection", "extragradient", "msa"])
def test_invalid_costs_and_demand_mark_their_cases_only(method):
    model = parallel("trips", ["1 + x", "2 + x + toll"], swept=("toll", "trips"))
    parameters = np.array([[-50, np.nan, np.inf, 0, 0, 20], [5, 5, 5, -1, np.nan, 5]])
    _, solution = solved(model, parameters=parameters, method=method, tolerance=0.05)
    assert solution.status.tolist() == [Status.INVALID_COST] * 5 + [Status.CONVERGED]


def test_a_jump_with_no_equilibrium_is_not_called_converged():
    _, solution = solved(parallel(10, ["1 + 5*(x > 4)", "3"]), starts=2, max_iterations=8)
    assert (solution.status != Status.CONVERGED).all()
    assert (solution.gap > 0.01).all()


def awkward_model(seed):
    """Random links with loops, parallels, zones and bars, and with free, constant and steep costs."""
    random = np.random.default_rng(seed)
    nodes, links = random.integers(3, 8), random.integers(12, 31)
    tail, head = random.integers(nodes, size=(2, links))
    attributes = {
        name: random.choice(values, links) for name, values in {"a": [0, 0, 1, 2.5], "b": [0, 1, 0.3]}.items()
    }
    attributes["p"] = np.resize([0.5, 1, 4, 0], links)
    network = Network(
        tuple(map(str, range(links))), tuple(map(str, range(nodes))), tail, head, random.random(nodes) > 0.2, attributes
    )
    origins, destinations = random.permutation(np.argwhere(~np.eye(nodes, dtype=bool)))[:4].T
    classes = tuple(
        UserClass(name, origins, destinations, random.choice([0, 1, 3.0], 4), random.random(links) > 0.1, cost)
        for name, cost in (("car", "a + b * (car + 0.5*bus)^p"), ("bus", "a + b * (bus + 0.5*car)^p"))
    )
    try:
        return compile_model(Definition(network, classes, paths="generated"))
    except InputError:  # a pair has no path
        return awkward_model(random)


# From 114 on, a class travels free of charge at equilibrium, so its gap is 1 until the last dear path is empty.
@pytest.mark.parametrize("seed", [*range(30), 114, 417, 468])
def test_awkward_networks_reach_what_scipy_confirms_as_equilibria(seed):
    problem, solution = solved(awkward_model(seed), starts=2)
    assert (solution.status == Status.CONVERGED).all()
    assert (np.abs(worst_gaps(problem, solution.state)) < 1.01e-10).all()


def test_a_response_holds_other_classes_and_effects_between_links_still():
    effects = {"next": csr_array(np.array([[0, 1.0], [0, 0]]))}
    classes = {"car": (10, "1 + car + bus + next(car)"), "bus": (4, "1 + bus")}
    problem = models.parallel(2, classes, effects=effects, paths="generated").problem(NO_PARAMETERS)
    response = problem.compiled_response((0,), np.array([[7.0], [3], [1], [3]]), np.array([1e-14]))
    np.testing.assert_allclose(response[:, 0], [4.5, 5.5, 1, 3])  # x + 1 + 3 = (10 - x) + 3


def test_projection_matches_that_onto_a_simplex():
    problem = parallel(6, ["1", "1", "1"]).problem(NO_PARAMETERS)
    flows, costs, metric = np.array([[1.0, 2, 3], [10, 12, 20], [1, 2, 1]])[..., None]
    np.testing.assert_allclose(problem.project(0, flows, costs, metric)[:, 0], [11 / 3, 7 / 3, 0], atol=1e-12)


def test_cheapest_flows_have_no_gap_at_their_costs():
    model = grid({"car": delay("car")})
    costs = np.random.default_rng(1).random((model.costs.link_count, 1))
    flows = model.problem(NO_PARAMETERS).cheapest(0, costs)
    assert abs(relative_gap(model.network, model.classes[0], flows[:, 0], costs[:, 0])) < 1e-15


@pytest.mark.parametrize("kind", ["random", "segregated"])
def test_starts_are_feasible_distinct_seeded_and_independent_of_the_batch(kind):
    model = cars_and_trucks(3)
    problem, state = starts(model, range(8), kind=kind)
    assert (worst_gaps(problem, state) > 0.01).all()
    apart = np.abs(state[:, :, None] - state[:, None]).max(axis=0)
    assert (apart[~np.eye(8, dtype=bool)] > 3).all()
    np.testing.assert_array_equal(starts(model, [5, 2], kind=kind)[1], state[:, [5, 2]])
    assert (starts(model, range(8), kind=kind, seed=1)[1] != state).any(axis=0).all()


def test_segregated_starts_keep_the_classes_apart_and_are_half_of_the_random_ones():
    model = cars_and_trucks(3)
    segregated, random = (starts(model, range(40), kind=kind)[1] for kind in ("segregated", "random"))
    np.testing.assert_array_equal(segregated[:, 1::2], random[:, 1::2])

    def overlap(state):
        cars, trucks = np.split(state, 2)
        return np.minimum(cars / cars.sum(axis=0), trucks / trucks.sum(axis=0)).sum(axis=0).mean()

    assert overlap(segregated) < 0.7 * overlap(random[:, ::2])


def test_a_case_gives_the_same_bits_alone_in_a_batch_and_after_pickling():
    model = cars_and_trucks(3)
    together = solved(model, starts=4)[1].state
    problem, state = starts(pickle.loads(pickle.dumps(model)), [2])
    twice = problem.take(np.array([0, 0]))
    np.testing.assert_array_equal(
        solve(twice, Flows(state[:, [0, 0]], twice.paths), SolverSettings()).state, together[:, [2, 2]]
    )
    np.testing.assert_array_equal(solve(problem, Flows(state, problem.paths), SolverSettings()).state, together[:, [2]])


@pytest.mark.parametrize("remembered", [True, False])
def test_a_warm_start_serves_the_new_demand_and_is_nearly_there(remembered):
    model = grid({"car": delay("car")})
    model = changed(model, classes=(replace(model.classes[0], demand_scale="scale"),), swept=("scale",))
    previous, solution = solved(model, parameters=np.array([[1.0]]))
    problem = model.problem(np.array([[1.001]]))
    state = problem.carry_over(previous, solution.flows if remembered else Flows(solution.state)).state
    costs = problem.link_costs(state)[0, :, 0]
    assert 0 < relative_gap(model.network, model.classes[0], state[:, 0], costs, scale=1.001) < 1e-3


def test_a_warm_start_from_no_demand_has_paths_for_it():
    model = parallel("trips", ["1 + x", "2 + 2*x"], swept=("trips",))
    previous, solution = solved(model, parameters=np.array([[0.0]]))
    assert model.problem(np.array([[10.0]])).carry_over(previous, solution.flows).state.sum() == pytest.approx(10)


def test_a_solution_carries_its_paths_and_leaves_the_problem_as_it_was():
    model = cars_and_trucks(3)
    problem = model.problem(np.zeros((0, 1)))
    start = problem.starts(StartSettings(), np.array([0]))
    first, second = (solve(problem, start, SolverSettings()) for _ in range(2))
    np.testing.assert_array_equal(first.state, second.state)
    assert not any(paths.shares.size for paths in problem.paths[0])
    for user_class, paths, flows in zip(model.classes, first.paths[0], problem.link_flows(first.state), strict=True):
        trips = np.repeat(user_class.trips[np.argsort(user_class.origins, kind="stable")], np.diff(paths.first_path))
        on_links = np.repeat(trips * paths.shares, np.diff(paths.first_link))
        np.testing.assert_allclose(np.bincount(paths.links, on_links, len(flows)), flows[:, 0], atol=1e-12)
