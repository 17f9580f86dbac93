"""Networks with dozens or hundreds of listed paths. Gaps are checked by Dijkstra's method on the link flows."""

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from mmeq.model import Flows, StartSettings
from mmeq.model.listed import choice_set
from mmeq.model.listed.link_space import LinkSpace
from mmeq.model.listed.logit_homotopy import follow_logit
from mmeq.solvers import SolverSettings, Status, solve
from mmeq.solvers.momentum import heavy_ball
from mmeq.study.study import Study, plan_of
from reference.grids import crossed_grid
from reference.models import build, equations_3, parallel
from reference.networks import delay, grid, solved, worst_gaps

SHARED = delay("a + 2*b + 3*c")
COSTS = {
    "one class": [delay("a")],
    "two crossed classes": [delay("a + 3*b"), delay("a + 2*b")],
    "a continuum": [SHARED] * 3,
    "tolls on a shared flow": [SHARED, SHARED + " + 0.05*capacity", SHARED + " + 0.2*capacity"],
    "infinite slopes": ["time + sqrt(a) + 0.1*b", "time + b^0.3 + 0.1*c", "time * (1 + sqrt(c + a))"],
    "a flat class": [delay("a + b"), "time", delay("a + c")],
    "effects between links": [delay("a + b") + ' + 0.05*b["3"]', delay("a + 3*b + c") + ' + 0.1*a["1"]', SHARED],
}


def streets(costs, **options):
    return grid(
        dict(zip("abc", costs, strict=False)), **{"rows": 3, "columns": 3, "pairs": 6} | options, paths="listed"
    )


def assert_all_converge(model, starts=6, **options):
    problem, solution = solved(model, starts, **options)
    assert (solution.status == Status.CONVERGED).all()
    assert (worst_gaps(problem, solution.state) <= 1.01e-10).all()


@pytest.mark.parametrize("kind", COSTS)
def test_auto_converges(kind):
    assert_all_converge(streets(COSTS[kind]), max_iterations=40)


def test_a_class_without_demand():
    assert_all_converge(streets([delay("a + b"), delay("a + 3*b + c"), delay("a + c")], trips=(6, 0, 2)))


@pytest.mark.parametrize("method", ["auto", "newton", "mixed-descent"])
def test_far_more_paths_than_links(method):
    assert_all_converge(streets([delay("a")], rows=4, columns=4, pairs=8), 2, method=method, max_iterations=30)


@settings(max_examples=12, deadline=None, derandomize=True, phases=[Phase.generate])
@given(st.integers(0, 10**6), st.integers(3, 6), st.sampled_from([(2, 3), (3, 3), (3, 4)]))
def test_crossed_classes_converge_in_few_iterations(seed, classes, shape):
    assert_all_converge(plan_of(Study(**crossed_grid(seed, classes, *shape))).model, 4, max_iterations=40)


def test_a_case_does_not_depend_on_its_batch():
    problem, together = solved(plan_of(Study(**crossed_grid(3))).model, 5)
    for case in range(5):
        part = problem.take(np.array([case]))
        alone = solve(part, part.starts(StartSettings(), np.array([case])), SolverSettings())
        np.testing.assert_allclose(
            part.link_flows(alone.state)[..., 0], problem.link_flows(together.state)[..., case], atol=1e-3
        )


@pytest.mark.parametrize("tabulated", [True, False])
@pytest.mark.parametrize("effect", [0, 0.3])
def test_link_space_solves_the_equations_of_path_space(effect, tabulated, monkeypatch):
    monkeypatch.setattr(choice_set, "_MOST_TABULATED", 10**6 * tabulated)
    links = [(1, 2), (1, 2), (1, 3), (2, 3), (2, 4), (3, 4), (3, 4)]
    far_effect = f' + {effect}*b["2"]' if effect else ""
    classes = {"a": ({(1, 4): 5, (2, 4): 2, (1, 2): 1}, "1 + 2*a + 3*b" + far_effect), "b": ({(1, 3): 4}, "1 + a + b")}
    problem, random = build(links, classes).problem(np.zeros((0, 1))), np.random.default_rng(0)
    jacobian = np.kron([[2.0, 3], [1, 1]], np.eye(7))
    jacobian[:7, 8] += effect
    incidence = block_diag(*(routes.incidence for routes in problem.routes))
    pairs = block_diag(*(np.eye(routes.pairs.size)[routes.pair_of_path] for routes in problem.routes))
    costs, own_slopes = random.uniform(0.1, 1, (2, len(pairs), 1))
    system = np.block(
        [[incidence.T @ jacobian @ incidence + np.diagflat(own_slopes), pairs], [pairs.T, np.zeros((4, 4))]]
    )
    expected = np.linalg.solve(system, np.vstack([-costs, np.zeros((4, 1))]))[:-4]

    space, case = LinkSpace(problem, problem.evaluate(costs, (0, 1), slopes=True).slopes, (0, 1)), np.arange(1)
    weights, costs = ({k: values[rows] for k, rows in enumerate(problem.rows)} for values in (1 / own_slopes, costs))
    space.factor(case, weights)
    np.testing.assert_allclose(np.vstack(list(space.changes(case, weights, costs).values())), expected, atol=1e-12)


def test_gradient_steps_keep_within_capacity():
    problem = parallel(2, {"x": (10, "time / (size - x)")}, {"time": [1, 50], "size": [6, 20]}).problem(
        np.zeros((0, 2))
    )
    start = problem.evaluate(np.array([[0.0, 3], [10, 7]]), (0,))
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(heavy_ball(problem, start, (0,), 200)[0], 290 / 51, atol=1e-3)


def test_the_homotopy_joins_the_saddle_to_the_stable_equilibrium_that_the_prior_does_not_reach():
    problem = equations_3().problem(np.zeros((0, 4)))
    saddle, prior = np.tile([[8.0], [8], [2], [2]], 4), np.array([[3, 1, 1, 2], [1, 3, 2, 1]] * 2, dtype=float).T
    with np.errstate(all="ignore"):
        ends = follow_logit(problem, (0, 1), saddle, prior, np.array([False, False, True, True]))
    np.testing.assert_allclose(ends[0], [44 / 3, 4 / 3, 4 / 3, 44 / 3], atol=0.01)


def test_a_warm_start_takes_no_gradient_steps():
    problem, solution = solved(streets(COSTS["a continuum"]), 2)
    nearby = 0.999999 * solution.state + 1e-6 * problem.starts(StartSettings(), np.arange(2)).state
    again = solve(problem, Flows(nearby), SolverSettings())
    np.testing.assert_allclose(problem.link_flows(again.state), problem.link_flows(solution.state), atol=1e-3)
