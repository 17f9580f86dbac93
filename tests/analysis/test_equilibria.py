"""Counting, continua, stability and awkward scales."""

from itertools import combinations

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import mmeq
from mmeq.analysis.analyser import Analyser
from mmeq.analysis.codes import Evidence, Isolation, Stability
from mmeq.analysis.settings import AnalysisSettings
from mmeq.model.starts import StartSettings
from mmeq.solvers.settings import SolverSettings
from reference.models import NO_PARAMETERS, analysed, diamond, equations_3, parallel, section_4

RANDOM = ("random", 40)
TIMES = {"time": [1, 3, 1, 4, 2, 2.5]}
CONTINUA = {
    "shared weighted flow": parallel(3, {"a": (6, "1 + (a + 2*b)^2"), "b": (3, "2 + a + 2*b")}),
    "curved": parallel(2, {"a": (6, "1 + (a + b^2)^2"), "b": (3, "2 + a + b^2")}),
    "constant costs": parallel(3, {"a": (6, ["2", "2", "a"])}),
    "shared links": diamond(dict.fromkeys("ab", (4, 2, "time * (1 + ((a + 2*b)/8)^4)")), TIMES),
}


@pytest.mark.parametrize("name", CONTINUA)
def test_a_continuum_counts_once(name):
    results = analysed(CONTINUA[name], starts=RANDOM, monotonicity=False)
    assert results["n_equilibria"] == 1
    assert results["isolated"][0] == Isolation.PART_OF_A_CONTINUUM
    assert results["stability"][0] == Stability.NEUTRAL_OR_UNDECIDED
    assert results["basin_fraction"][0, 0] == 1
    assert (results["flow_max"] - results["flow_min"]).max() > 0.5


def test_path_flows_that_differ_make_no_continuum():
    results = analysed(diamond({"a": (9, 6, "time + 3*a")}, TIMES), starts=RANDOM)
    assert (results["n_equilibria"], results["isolated"][0], results["stability"][0]) == (1, 1, 1)


def test_a_flat_but_isolated_equilibrium_is_no_continuum():
    results = analysed(parallel(2, {"a": (2, "5 + (a - 1)^3")}))
    assert (results["n_equilibria"], results["isolated"][0]) == (1, Isolation.ISOLATED)
    np.testing.assert_allclose(results["flow"][0], 1, atol=1e-4)


def test_all_equilibria_are_counted_though_few_are_stored():
    # Each class shuns the other: they split three equal links in 2^3 - 1 ways, up to which links they share.
    model = parallel(3, {"a": (6, "1 + a + 3*b"), "b": (3, "2 + 2*a + b")})
    few, all_of_them = (
        analysed(model, starts=RANDOM, max_equilibria=2),
        analysed(model, starts=RANDOM, max_equilibria=20),
    )
    assert few["n_equilibria"] == all_of_them["n_equilibria"] == 7
    np.testing.assert_array_equal(few["flow"], all_of_them["flow"][[0, 6]])
    np.testing.assert_array_equal(few["flow_max"], all_of_them["flow_max"])
    assert (np.diff(all_of_them["total_cost"][:7].sum(axis=1)) > -1e-9).all()
    assert min(np.abs(a - b).max() for a, b in combinations(all_of_them["flow"][:7], 2)) > 0.1


def test_without_search_the_index_sum_shows_that_one_is_missing():
    results = analysed(equations_3(), starts=RANDOM, search=False)
    assert (results["n_equilibria"], results["count_evidence"]) == (2, Evidence.KNOWN_INCOMPLETE)


def test_a_loose_tolerance_gives_the_same_equilibria():
    results = analysed(section_4(p=1), solver={"method": "gauss-seidel", "tolerance": 1e-3}, search=False)
    assert results["gap"].max() > 1e-5
    assert results["n_equilibria"] == 1
    np.testing.assert_allclose(results["flow"][0, :, 0], (3.052430200698, 10.497015420865), atol=1e-10)


@pytest.mark.parametrize("spin", [-0.5, 0.5])
def test_stability_agrees_with_the_dynamics_on_a_spiral(spin):
    costs = [f'20 + {spin}*x + 2*x["{ahead}"] - 2*x["{behind}"]' for ahead, behind in ("23", "31", "12")]
    results = analysed(parallel(3, {"x": (6, costs)}), starts=RANDOM, solver={"method": "newton"})
    centre = np.nanargmin(np.abs(results["flow"][:, 0] - 2).max(axis=1))
    matrix = np.array([[spin, 2, -2], [-2, spin, 2], [2, -2, spin]])
    end = solve_ivp(lambda _, x: (matrix @ x).mean() - matrix @ x, (0, 4), [2.01, 2, 1.99], rtol=1e-8).y[:, -1]
    assert results["stability"][centre] == (np.abs(end - 2).max() < 0.01)


@pytest.mark.parametrize("nonlinear", ["", "^1.0000000001"])
@pytest.mark.parametrize(
    ("cars", "buses", "car_cost", "bus_cost"),
    [
        (1e6, 1e6, 1, 1),
        (1e-6, 1e-6, 1, 1),
        (1, 1, 1e6, 1e6),
        (1, 1, 1e-6, 1e-6),
        (1e6, 1, 1, 1),
        (1, 1, 1e-6, 1),
        (1e6, 1e6, 1e-6, 1e-6),
    ],
)
def test_units_do_not_matter(cars, buses, car_cost, bus_cost, nonlinear):
    classes = {
        "car": (16 * cars, f"{car_cost} * (1.5*car/{cars} + a12*bus/{buses} + 30){nonlinear}"),
        "bus": (4 * buses, f"{bus_cost} * (1.3*car/{cars} + 2.6*bus/{buses} + 28)"),
    }
    results = analysed(parallel(2, classes, swept=("a12",)), [[5, 2]])
    assert results["n_equilibria"].tolist() == [3, 1]
    assert (results["status"] == 0).all()
    np.testing.assert_allclose(np.sort(results["flow"][0, :3, 0, 0]) / cars, [4 / 3, 8, 44 / 3], rtol=1e-6)
    assert sorted(results["stability"][0, :3]) == [0, 1, 1]
    assert results["stability"][1, 0] == Stability.STABLE
    assert (results["nested_monotone"] > 0).tolist() == [[False, False], [True, True]]


def test_a_class_without_demand_and_a_single_route():
    classes = {"car": (16, "1.5*car + 5*bus + 30"), "bus": ("buses", "1.3*car + 2.6*bus^0.5 + 28")}
    results = analysed(parallel(2, classes, swept=("buses",)), [[0, -1]])
    assert results["n_equilibria"].tolist() == [1, 0]
    np.testing.assert_allclose(results["flow"][0, 0], [[8, 8], [0, 0]])
    assert results["monotone_margin"][0] == pytest.approx(1.5)
    assert (results["status"][1] == 4).all()
    single = analysed(parallel(1, classes, fixed={"buses": 4}))
    assert (single["n_equilibria"], single["count_evidence"], single["stability"][0]) == (1, 2, 1)
    np.testing.assert_allclose(single["flow"][0], [[16], [4]])


def test_exploring_the_starts_in_parts_gives_the_same_labels():
    work = Analyser(
        equations_3(), StartSettings("grid", 11), (SolverSettings("jacobi"), SolverSettings()), AnalysisSettings()
    )
    whole = work.run(NO_PARAMETERS)
    parts = [work.explore(NO_PARAMETERS, numbers) for numbers in (range(7), range(7, 100), range(100, 121))]
    results, relabels = work.conclude(NO_PARAMETERS, [part.found for part in parts])
    reached = [np.append(relabel, -1)[part.per_start["reached"]] for part, relabel in zip(parts, relabels, strict=True)]
    np.testing.assert_array_equal(np.concatenate(reached, axis=-1), whole["reached"])
    np.testing.assert_array_equal(results["basin_fraction"], whole["basin_fraction"])


def test_warm_starts_follow_their_own_branch():
    toll = np.linspace(0, 12, 13)
    classes = {"car": (16, "1.5*car + 5*bus + 30"), "bus": (4, "1.3*car + 2.6*bus + 28 + toll*first")}
    model = parallel(2, classes, {"first": [1, 0]}, swept=("toll",))
    work = Analyser(model, StartSettings("random", 9), (SolverSettings(),), AnalysisSettings(), keep_flows=True)
    buses = work.run(toll[None], chain=13)["final_flow"][:, 0, :, 1, 0]
    # All buses stay on link 1 until the toll exceeds their advantage there, 47.0667 - 40.1333.
    expected = np.where(toll[:, None] < 6.9333, buses[0], 0)
    assert {0, 4} == set(buses[0])
    np.testing.assert_allclose(buses, expected, atol=1e-9)


@pytest.mark.parametrize(("beyond", "count"), [(-1e-9, 3), (1e-9, 1)])
def test_flows_that_meet_the_tolerance_just_beyond_a_fold_are_no_equilibrium(beyond, count):
    """z^3 - z = c loses two roots at c = 2 / sqrt(27). A billionth further on, the gap there is still below 1e-10."""
    cost = {"1": f"50 + (car - 2)^3 - (car - 2) - {2 / 27**0.5 + beyond!r}", "2": "50"}
    car = {"demand": [{"from": 1, "to": 2, "flow": 4}], "cost": cost}
    study = mmeq.Study(network={"links": [{"from": 1, "to": 2}] * 2}, classes={"car": car})
    assert mmeq.solve(study).n_equilibria == count
