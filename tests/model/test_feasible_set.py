"""Paths, starts and projections."""

from itertools import permutations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from mmeq.errors import InputError
from mmeq.model.linalg import least_symmetric_eigenvalue, solve_augmented, solve_large
from mmeq.model.starts import StartSettings
from reference.models import build, diamond, equations_3, parallel

DIAMOND = diamond({"car": (5, 3, "1 + car"), "bus": (2, 0, "1 + bus")})


def test_a_complete_graph_has_the_paths_that_combinatorics_says():
    model = build(list(permutations(range(5), 2)), {"car": ({(0, 4): 1}, "1")})
    paths = model.paths[0].incidence.T
    assert len({tuple(path) for path in paths}) == len(paths) == 1 + 3 + 3 * 2 + 3 * 2 * 1


def test_many_paths_are_left_to_be_generated():
    assert build(list(permutations(range(12), 2)), {"car": ({(0, 4): 1}, "1")}).kind == "generated"


def test_unreachable_demand_names_the_pair():
    with pytest.raises(InputError, match="from node 2 to node 1"):
        build([(1, 2)], {"car": ({(2, 1): 1}, "1")})


@pytest.mark.parametrize("kind", ["grid", "sobol", "random", "segregated"])
def test_starts_are_feasible_diverse_and_independent_of_the_batch(kind):
    settings = StartSettings(kind, 3 if kind == "grid" else 200, seed=1)
    problem = DIAMOND.problem(np.zeros((0, 200)))
    state = problem.starts(settings, np.arange(200)).state
    flows = problem.link_flows(state)
    assert (state >= 0).all()
    np.testing.assert_allclose(flows[:, :2].sum(axis=1).T, [[5, 2]] * 200)
    np.testing.assert_allclose(flows[:, 3:].sum(axis=1).T, [[8, 2]] * 200)
    assert np.unique(flows.reshape(12, -1), axis=1).shape[1] > 10
    np.testing.assert_array_equal(
        problem.take(np.arange(30)).starts(settings, np.arange(90, 120)).state, state[:, 90:120]
    )


def test_the_grid_is_that_of_the_paper():
    model, settings = equations_3(), StartSettings("grid", 11)
    assert model.count_starts(settings) == 121
    flows = model.problem(np.zeros((0, 121))).starts(settings, np.arange(121)).state
    np.testing.assert_allclose(
        flows[::2], np.reshape(np.meshgrid(np.linspace(0, 16, 11), np.linspace(0, 4, 11), indexing="ij"), (2, -1))
    )


def test_random_starts_are_uniform_on_the_simplex():
    problem = parallel(4, {"x": (1, "x")}).problem(np.zeros((0, 20_000)))
    np.testing.assert_allclose(problem.starts(StartSettings(), np.arange(20_000)).state.mean(axis=1), 0.25, atol=0.005)


@given(arrays(float, (8, 1), elements=st.floats(-1e3, 1e3)))
def test_a_projection_satisfies_its_variational_inequality(target):
    problem = DIAMOND.problem(np.zeros((0, 1)))
    routes = problem.routes[0]
    nearest = routes.project(target, problem.demand[0])
    assert (nearest >= 0).all()
    np.testing.assert_allclose(routes.pair_totals(nearest), problem.demand[0])
    best_vertex = problem.cheapest(0, nearest - target)
    assert ((nearest - target) * (best_vertex - nearest)).sum() >= -1e-9


@pytest.mark.parametrize("size", [1, 2, 3, 7, 30])
@pytest.mark.parametrize("solve", [solve_augmented, solve_large])
def test_stacked_algebra_agrees_with_lapack(size, solve):
    system = np.random.default_rng(size).normal(size=(size, size + 1, 50))
    stack = system.transpose(2, 0, 1).copy()
    matrices, unbounded = stack[..., :-1], np.full((size, 50), np.inf)
    least = np.linalg.eigvalsh(matrices + matrices.transpose(0, 2, 1))[:, 0] / 2
    np.testing.assert_allclose(least_symmetric_eigenvalue(system[:, :-1]), least)
    expected = np.linalg.solve(matrices, stack[..., -1:])[..., 0].T
    np.testing.assert_allclose(solve(system, unbounded > 0, -unbounded, unbounded, False), expected, rtol=1e-6)
