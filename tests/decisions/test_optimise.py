"""Choices against an enumeration of the equilibria, published designs and closed forms."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmeq
from mmeq.store.trials import Outcome
from reference import design
from reference.design import enumerated_outcomes, worst_case_toll
from tests.boundaries.studies import parallel
from tests.ranges.studies import shared_flow, trips

SHORT = {"budget": 300}


def best_of(ds):
    best = ds.sel(trial=ds.best_trial)
    assert best.feasible and best.checked
    return best


def pigou(goal, cost="car", **keys):
    """Travel cost x^2 + 1 - x, where x = 1 - toll."""
    car = {"demand": trips((1, 2, 1)), "cost": {"1": cost, "2": "1"}, "toll": "toll * first"}
    network = {"links": [{"from": 1, "to": 2, "first": first} for first in (1, 0)]} | keys.pop("network", {})
    goal = {"parameters": {"toll": {"start": 0, "stop": 1}}} | SHORT | goal
    return mmeq.Study(network=network, classes={"car": car}, optimise=goal, **keys)


@pytest.fixture(scope="module")
def toll():
    return mmeq.optimise(worst_case_toll())


def test_the_toll_against_the_worst_equilibrium(toll):
    best = best_of(toll)
    assert best.objective == toll.objective.min() == pytest.approx(916.733, abs=2e-3)
    assert enumerated_outcomes(float(best.toll))[:, 0].max() == pytest.approx(float(best.objective))
    for number in range(0, toll.sizes["trial"], 7):
        own = toll.sel(trial=number, measure="travel_cost")
        costs = enumerated_outcomes(float(own.toll))[:, 0]
        assert (own.measure_min, own.measure_max) == (pytest.approx(costs.min()), pytest.approx(costs.max()))
    assert mmeq.solve(toll.mmeq.study()).measure_max[0] == pytest.approx(float(best.objective))


def test_the_jump_and_the_findings(toll):
    assert 0 < best_of(toll).toll - toll.jump_at.item() < 1e-4
    assert enumerated_outcomes(toll.jump_at.item())[:, 0].max() == pytest.approx(toll.jump_objective.item())
    assert enumerated_outcomes(toll.margin_at.item())[:, 0].max() == pytest.approx(toll.margin_objective.item())
    text = toll.mmeq.findings()
    assert text.startswith("The best choice found is toll = 0.887") and "optimal" not in text
    assert "over the baseline (toll = 0), whose worst case is 990.73" in text
    assert "would have chosen toll = 0, for 915.58 at best, and risked 990.73" in text
    assert "the objective jumps to 990.726" in text


def test_the_best_case_asks_for_no_toll():
    ds = mmeq.optimise(worst_case_toll(goal={"over": "best"} | SHORT))
    assert (best_of(ds).toll, best_of(ds).objective) == (0, pytest.approx(915.577, abs=1e-3))
    assert "This choice risks 990.73" in ds.mmeq.findings() and ds.sizes["trial"] <= 300


def test_a_margin_keeps_its_distance():
    best = best_of(mmeq.optimise(worst_case_toll(goal={"margin": 0.2} | SHORT)))
    assert best.toll == pytest.approx(1.0871, abs=5e-3)
    assert best.objective == pytest.approx(enumerated_outcomes(float(best.toll) + 0.2)[0, 0])


def test_a_winner_that_the_search_flattered_falls_and_the_run_goes_on():
    """One start and no search never meet the bad equilibria, so at first no toll looks best."""
    keys = {"starts": {"kind": "random", "num": 1, "seed": 4}, "analysis": {"search": False}}
    assert mmeq.solve(worst_case_toll(**keys)).measure_max[0] < 916
    best = best_of(mmeq.optimise(worst_case_toll(goal={"budget": 600}, **keys)))
    assert best.objective == pytest.approx(enumerated_outcomes(float(best.toll))[:, 0].max())
    assert best.objective == pytest.approx(916.733, rel=1e-3)


@settings(max_examples=8)
@given(st.lists(st.integers(0, 60), min_size=1, max_size=6, unique=True), st.integers(12, 18), st.integers(2, 12))
def test_enumeration_over_scenarios_equals_the_brute_force(tenths, cars, most):
    tolls = [0.1 * each for each in tenths]
    goal = {"minimise": "travel_cost - 2*toll_revenue", "subject_to": f"toll_revenue <= {most}"}
    ds = mmeq.optimise(worst_case_toll({"cars": [cars, cars + 0.5]}, goal | {"parameters": {"toll": tolls}}))
    outcomes = [np.vstack([enumerated_outcomes(toll, cars + more) for more in (0, 0.5)]) for toll in tolls]
    worst = [(own @ [1, -2]).max() for own in outcomes if own[:, 1].max() <= most]
    assert ds.sizes["trial"] == len(tolls) and ds.feasible.sum() == len(worst)
    if worst:
        assert best_of(ds).objective == pytest.approx(min(worst))
        assert "cover the scenarios and their equilibria" in ds.mmeq.findings()
    assert ds.mmeq.findings().startswith("The optimal choice is" if worst else "No feasible trial was found")


@pytest.mark.parametrize("paths", ["listed", "generated"])
def test_a_formula_of_measures_is_ranged_as_a_whole_on_a_continuum(paths):
    """The two measures peak at opposite ends of it, and add up to 600 all along."""
    measures = {name: {"formula": "truck", "links": [link]} for name, link in (("one", "1"), ("two", "2"))}
    goal = {"minimise": "one + w*two", "parameters": {"w": [1, 3]}}
    ds = mmeq.optimise(shared_flow(paths, measures=measures, optimise=goal))
    np.testing.assert_allclose([ds.objective_min, ds.objective_max], [[600, 800], [600, 1600]])
    assert ds.mmeq.findings().startswith("The optimal choice is w = 1.")
    ds = mmeq.optimise(shared_flow(paths, measures=measures, optimise=goal | {"minimise": "w*one*two"}))
    assert best_of(ds).objective == pytest.approx(300 * 300)
    assert ds.mmeq.findings().startswith("The best choice found")


@pytest.mark.parametrize("paths", ["listed", "generated"])
def test_pigous_toll_with_and_without_a_constraint(paths):
    best = best_of(mmeq.optimise(pigou({"minimize": "travel_cost"}, network={"paths": paths})))
    assert (best.toll, best.objective) == (pytest.approx(0.5, abs=1e-4), pytest.approx(0.75))
    goal = {"maximise": "toll_revenue", "subject_to": ["travel_cost >= 0.84", "toll < 0.5"]}
    ds = mmeq.optimise(pigou(goal, network={"paths": paths}))
    assert best_of(ds).objective == ds.objective.where(ds.feasible).max() == pytest.approx(0.16, abs=1e-5)


def test_a_stated_baseline_may_lie_outside_the_bounds():
    goal = {"minimise": "travel_cost", "parameters": {"toll": {"start": 0.7, "stop": 0.9, "scale": "log"}}}
    ds = mmeq.optimise(pigou(goal, parameters={"toll": 0.5}))
    assert best_of(ds).toll == 0.7 and ds.outcome[0] == Outcome.OUTSIDE_THE_BOUNDS
    assert "It loses 0.04 (5.33%) over the baseline (toll = 0.5)" in ds.mmeq.findings()


def test_discrete_and_continuous_choices_together():
    choices = {"toll": {"start": 0, "stop": 1}, "wide": [0, 1]}
    ds = mmeq.optimise(
        pigou({"minimise": "travel_cost + 0.2*wide", "parameters": choices, "budget": 600}, "car/(1 + wide)")
    )
    # Widened, the first link takes everyone at a cost of a half.
    assert (best_of(ds).wide, best_of(ds).objective) == (1, pytest.approx(0.7))
    many = {f"b{i}": [0, 1] for i in range(14)}
    goal = {"minimise": "travel_cost + (" + " + ".join(f"{i}*b{i}" for i in range(14)) + " - 40)^2", "parameters": many}
    ds = mmeq.optimise(parallel({"car": (2, "car")}, {}, optimise=goal | {"budget": 1500}))
    assert best_of(ds).objective == pytest.approx(2) and not ds.attrs["enumerated"]


def test_failed_trials_are_counted_and_never_win():
    ds = mmeq.optimise(pigou({"minimise": "travel_cost + 0*log(toll - 0.2) - toll"}, "car + 0*sqrt(0.6 - toll)"))
    assert best_of(ds).toll == pytest.approx(0.6, abs=1e-4)
    expected = np.select([ds.toll > 0.6, ds.toll <= 0.2], [Outcome.NOT_CONVERGED, Outcome.NOT_FINITE])
    np.testing.assert_array_equal(ds.outcome, expected)
    np.testing.assert_array_equal(ds.objective.isnull(), ~ds.feasible)
    text = ds.mmeq.findings()
    assert "did not converge to any equilibrium" in text and "There is no gain to state" in text


def test_without_a_feasible_trial_there_is_no_choice():
    ds = mmeq.optimise(pigou({"minimise": "toll", "subject_to": "travel_cost <= 0.7"}))
    assert ds.best_trial == -1 and not ds.feasible.any()
    assert "which misses travel_cost <= 0.7 by 0.05" in ds.mmeq.findings()
    with pytest.raises(mmeq.InputError, match="no best trial"):
        ds.mmeq.study()


def test_published_designs():
    assert best_of(mmeq.optimise(design.network_design(2))).objective == pytest.approx(522.6439, abs=0.01)
    assert best_of(mmeq.optimise(design.nine_node_tolls())).objective == pytest.approx(2253.92, abs=0.01)


@pytest.mark.parametrize(
    ("goal", "words"),
    [
        ({"minimise": "travel_cots"}, "optimise.minimise: unknown name 'travel_cots'.*travel_cost"),
        ({"minimise": "car"}, r"optimise.minimise: a flow cannot be used here; sum it .* in \[measures\]"),
        ({"maximise": "toll"}, "give either minimise or maximise"),
        ({"minimize": "toll"}, "optimise.minimize: is the same as minimise"),
        ({"subject_to": ["toll <= 1", "toll == 1"]}, "optimise.subject_to.2: expected one inequality"),
        ({"over": "wurst"}, "optimise.over: must be 'worst' or 'best'"),
        ({"parameters": {"toll": 3}}, "optimise.parameters.toll: expected { start, stop } or a list"),
        ({"parameters": {"toll": [1, 1]}}, "optimise.parameters.toll: duplicate values"),
        ({"parameters": {"toll": {"start": 1, "stop": 1}}}, "optimise.parameters.toll: the range is empty"),
        ({"parameters": {"toll": [0], "cars": [1, 2]}}, "optimise.parameters.cars: 'cars' is also swept"),
        ({"parameters": {"toll": [0], "trial": [1]}}, "'trial' names a result of the optimisation"),
        ({"margin": {"tol": 1}}, "optimise.margin.tol: only a continuous choice has a margin"),
    ],
)
def test_mistakes_are_named(goal, words):
    with pytest.raises(mmeq.InputError, match=words):
        worst_case_toll({"cars": [15, 16]}, goal)


def test_a_sweep_and_an_optimisation_do_not_pass_for_each_other(toll, capsys):
    with pytest.raises(mmeq.InputError, match=r"no \[optimise\] table"):
        mmeq.optimise(worst_case_toll().with_parameters(toll=1))
    with pytest.raises(mmeq.InputError, match="holds an optimisation"):
        toll.mmeq.plot_regions()
    assert mmeq.sweep(worst_case_toll()).n_equilibria == 3
    assert "this solves the baseline (toll = 0)" in capsys.readouterr().err


@pytest.mark.parametrize("paths", ["listed", "generated"])
def test_the_toll_that_earns_most_from_elastic_demand(paths):
    """Trips are (20 - 2 toll) / 3, which earn most at a toll of 5."""
    car = {"demand": trips((1, 2, 22)), "cost": "1 + car", "toll": "toll", "elastic": {"linear": 2}}
    goal = {"maximise": "toll * made", "parameters": {"toll": {"start": 0, "stop": 9}}} | SHORT
    keys = {"measures": {"made": "trips_of(car)"}, "optimise": goal}
    best = best_of(
        mmeq.optimise(
            mmeq.Study(network={"links": [{"from": 1, "to": 2}], "paths": paths}, classes={"car": car}, **keys)
        )
    )
    assert (best.toll, best.objective) == (pytest.approx(5, abs=1e-3), pytest.approx(50 / 3))


@pytest.mark.parametrize("budget", [2, 9, 40])
def test_any_budget_is_kept(budget):
    choices = {"toll": {"start": 0, "stop": 1}, "k": {"start": 1, "stop": 2}}
    ds = mmeq.optimise(pigou({"minimise": "travel_cost", "parameters": choices, "budget": budget}, "k*car"))
    assert ds.sizes["trial"] <= budget and best_of(ds).objective == ds.objective.min()
