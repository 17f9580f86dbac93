"""Routing for least total cost, and the system optimum."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmeq
from mmeq.study import plan_of
from reference import published
from reference.behaviours import (
    DIAMOND,
    DIAMOND_TRIPS,
    NINE_NODES,
    NINE_NODES_TRIPS,
    bpr,
    marginal_costs,
    network,
    parallel,
    rows,
    wardrop_error,
)

BOTH = pytest.mark.parametrize("paths", ["listed", "generated"])
OPTIMUM = {"system_optimum": True, "monotonicity": False}
TNTP = os.environ.get("MMEQ_TNTP_DIR")


@BOTH
@pytest.mark.parametrize("routing", ["fleet", "system"])
def test_one_routed_class_finds_the_optimum_of_pigous_example(paths, routing):
    ds = mmeq.solve(parallel(["1", "car"], 1, paths, {"routing": routing})).isel(equilibrium=0)
    np.testing.assert_allclose(ds.flow[0], [0.5, 0.5])
    np.testing.assert_allclose(ds.cost[0], [1, 0.5])  # what is paid, and not what is equalised
    assert (ds.n_equilibria, ds.stability, ds.best_response[0]) == (1, 1, 2)


@BOTH
def test_the_price_of_anarchy_is_four_thirds_for_pigou_and_braess(paths):
    links = [{"from": a, "to": b} for a, b in ((1, 2), (1, 3), (2, 3), (2, 4), (3, 4))]
    costs = dict(zip("12345", ("car", "1", "0", "1", "car"), strict=True))
    classes = {"car": {"demand": rows({(1, 4): 1}), "cost": costs}}
    braess = mmeq.Study(network={"links": links, "paths": paths}, classes=classes, analysis=OPTIMUM)
    for study, least in ((parallel(["1", "car"], 1, paths, analysis=OPTIMUM), 0.75), (braess, 1.5)):
        ds = mmeq.solve(study)
        assert ds.optimal_travel_cost == pytest.approx(least) and ds.optimum_evidence == 2
        np.testing.assert_allclose([ds.price_of_anarchy_min, ds.price_of_anarchy_max], 4 / 3, rtol=1e-6)
    assert "The price of anarchy is 1.3333. The system optimum is proven." in str(ds.mmeq.findings())


@BOTH
def test_nine_nodes_and_marginal_cost_tolls(paths):
    def solved(**keys):
        car = {"demand": rows(NINE_NODES_TRIPS), "cost": "bpr(car)"} | ({"toll": "charge"} if keys else {})
        links = network(NINE_NODES, paths, **keys)
        return mmeq.solve(mmeq.Study(network=links, classes={"car": car}, analysis=OPTIMUM, starts={"num": 2}))

    ds = solved()
    assert ds.optimal_travel_cost == pytest.approx(2253.9179, abs=1e-4) and ds.optimum_evidence == 2
    assert ds.price_of_anarchy_max == pytest.approx(2455.8699 / 2253.9179, rel=1e-7)
    best = ds.optimal_flow.values[0]
    tolled = solved(charge=(4 * (bpr(NINE_NODES, best) - bpr(NINE_NODES, 0 * best))).tolist())
    np.testing.assert_allclose(tolled.flow[0, 0], best, atol=1e-6)
    assert tolled.price_of_anarchy_max == pytest.approx(1, abs=1e-9)  # a toll is a transfer, and no travel cost


@pytest.mark.skipif(not TNTP, reason="MMEQ_TNTP_DIR is not set")
def test_the_optimum_of_sioux_falls():
    ds = mmeq.solve(published.one_class(Path(TNTP), "SiouxFalls", analysis=OPTIMUM, starts={"num": 1}))
    assert ds.optimal_travel_cost == pytest.approx(7194256.05, abs=0.01) and ds.optimum_evidence == 2
    assert ds.price_of_anarchy_min == pytest.approx(7480225.345 / 7194256.05, rel=1e-9)


def crossing(weights, routings, paths="listed"):
    """Three classes whose costs feel other links, in ways that are linear and that are not."""
    effect = [{"link": a + 1, "other": b + 1, "weight": weights[a, b]} for a, b in np.argwhere(weights)]
    formulas = {
        "car": "bpr(car + taxi + bus + near(car + 2*taxi))",
        "taxi": {"default": "bpr(car + 1.5*taxi + near(bus)) + 0.01*near(taxi^2)", "3": '1 + 0.02*taxi*car["1"]'},
        "bus": "bpr(bus + 0.5*car) + sqrt(1 + near(car + 2*taxi))",
    }
    classes = {
        name: {"demand": rows(DIAMOND_TRIPS, 0.3), "cost": cost, "routing": routing}
        for (name, cost), routing in zip(formulas.items(), routings, strict=True)
    }

    def costs(flows):
        car, taxi, bus = flows
        own = bpr(DIAMOND, car + 1.5 * taxi + weights @ bus) + 0.01 * weights @ taxi**2
        own[2] = 1 + 0.02 * taxi[2] * car[0]
        felt = weights @ (car + 2 * taxi)
        return np.array([bpr(DIAMOND, car + taxi + bus + felt), own, bpr(DIAMOND, bus + 0.5 * car) + np.sqrt(1 + felt)])

    keys = {"effects": {"near": effect}, "starts": {"num": 3}, "analysis": {"monotonicity": False, "search": False}}
    return mmeq.Study(network=network(DIAMOND, paths), classes=classes, **keys), costs


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_marginal_costs_include_the_effects_between_links(seed):
    random = np.random.default_rng(seed)
    weights, flows = random.random((6, 6)) * (random.random((6, 6)) < 0.4), random.uniform(0, 4, (3, 6))
    weights[0, 1] = 0.3
    study, costs = crossing(weights, ("system", "fleet", "system"))
    found = plan_of(study).model.costs.values("cost", flows[..., None], np.zeros((0, 1)))[..., 0]
    expected = [marginal_costs(costs, flows, k, [1] if k == 1 else [0, 1, 2]) for k in range(3)]
    np.testing.assert_allclose(found, expected, rtol=1e-12)


@BOTH
def test_selfish_fleet_and_system_classes_mix(paths):
    study, costs = crossing(0.2 * np.eye(6, k=1), ("selfish", "fleet", "system"), paths)
    ds = mmeq.solve(study).isel(equilibrium=0)
    flows, trips = ds.flow.values, {pair: 0.3 * flow for pair, flow in DIAMOND_TRIPS.items()}
    equalised = [costs(flows)[0], marginal_costs(costs, flows, 1, [1]), marginal_costs(costs, flows, 2, [0, 1, 2])]
    assert max(wardrop_error(DIAMOND, trips, *own) for own in zip(flows, equalised, strict=True)) < 1e-9
    np.testing.assert_allclose(ds.cost, costs(flows))
    assert ds.best_response[0] == -1 and (ds.best_response[1:] > 0).all()


def test_a_stationary_point_is_told_from_a_best_response():
    """The total is concave, so the fleet keeps together. Only the first link is best."""
    ds = mmeq.solve(parallel(["10 - car", "10.5 - car"], 3, car={"routing": "fleet"}, analysis=OPTIMUM))
    np.testing.assert_allclose(ds.flow[:3, 0, 0], [3, 0, 1.375], atol=1e-9)
    assert ds.best_response.values[:4, 0].tolist() == [1, 0, 0, -1]
    assert "only stationary points" in str(ds.mmeq.findings())
    assert ds.mmeq.equilibria()["best_response", "car", ""].tolist()[1] == "refuted"
    assert ds.optimal_travel_cost == pytest.approx(21) and ds.optimum_evidence == 2  # all stationary points are known
    assert ds.price_of_anarchy_max == pytest.approx((1.375 * 8.625 + 1.625 * 8.875) / 21)


@BOTH
def test_an_optimum_that_is_not_convex_is_only_searched(paths):
    ds = mmeq.solve(parallel(["1 + 4*exp(-car)", "2 + 0.1*car"], 3, paths, analysis=OPTIMUM))
    x = np.linspace(0, 3, 300_001)
    least = (x * (1 + 4 * np.exp(-x)) + (3 - x) * (2 + 0.1 * (3 - x))).min()
    assert ds.optimal_travel_cost == pytest.approx(least) and ds.optimum_evidence == 1


@BOTH
def test_a_root_has_a_marginal_cost_at_zero_flow(paths):
    ds = mmeq.solve(parallel(["sqrt(car)", "1.5", "4 + car^0.3"], 2, paths, {"routing": "fleet"}))
    np.testing.assert_allclose(ds.flow[0, 0], [1, 1, 0], atol=1e-9)
    assert (ds.status == 0).all()


def test_powers_that_differ_by_link_allow_a_proof():
    links = network([(1, 2, 1, 1)] * 3, "generated", power=[0, 1, 3.5], b=[3, 1, 1])
    car = {"demand": rows({(1, 2): 4}), "cost": "bpr(car)"}
    ds = mmeq.solve(mmeq.Study(network=links, classes={"car": car}, analysis=OPTIMUM, starts={"num": 1}))
    np.testing.assert_allclose(ds.optimal_flow[0, 1:], [1.5, (3 / 4.5) ** (1 / 3.5)])  # marginal costs of 4
    assert ds.optimum_evidence == 2


def test_routing_is_part_of_the_fingerprint_and_of_the_store(tmp_path):
    def study(**car):
        return parallel(["1", "a*car"], 1, car=car, parameters={"a": [1, 2]})

    prints = [plan_of(study(**own)).fingerprint for own in ({}, {"routing": "selfish"}, {"routing": "fleet"})]
    assert prints[0] == prints[1] != prints[2]
    mmeq.sweep(study(routing="fleet"), tmp_path / "fleet.zarr")
    np.testing.assert_allclose(mmeq.open_results(tmp_path / "fleet.zarr").mmeq.branches().flow[:, 0, 0, 1], [0.5, 0.25])


def test_the_names_of_new_results_are_free_in_other_studies():
    keys = {"parameters": {"optimal_flow": [1, 2]}}
    assert "anarchy" not in str(mmeq.sweep(parallel(["optimal_flow", "car"], 1, **keys)).mmeq.findings())
    with pytest.raises(mmeq.InputError, match=r"parameters\.optimal_flow: in this study"):
        parallel(["optimal_flow", "car"], 1, analysis=OPTIMUM, **keys)
