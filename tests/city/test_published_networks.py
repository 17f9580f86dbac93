import shutil
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

import mmeq
from mmeq.analysis.codes import Evidence, Isolation, Stability, Verdict
from mmeq.solvers.solution import Status
from mmeq.study.study import plan_of
from reference.networks import relative_gap
from reference.published import CHICAGO_FACTORS, OBJECTIVES, files, one_class, two_classes

PIPELINES = Path(__file__).parents[2] / "pipelines"


def starts(num):
    return {"kind": "random", "num": num}


def bpr(network, flow):
    link = network.attributes
    return link["free_flow_time"] * (1 + link["b"] * (flow / link["capacity"]) ** link["power"])


@pytest.mark.parametrize("name", OBJECTIVES)
def test_published_objectives_and_flows(tntp, name):
    study = one_class(tntp, name, starts=starts(2), solver={"tolerance": 1e-12})
    found, model = mmeq.solve(study), plan_of(study).model
    assert (found.status == 0).all()
    assert (found.gap <= 1e-12).all()
    assert found.n_equilibria == 1
    flow, link = found.flow.values[0, 0], model.network.attributes
    extra = np.dot(CHICAGO_FACTORS, [link["toll"], link["length"]]) if name == "Chicago-Sketch" else 0
    costs = bpr(model.network, flow) + extra
    assert abs(relative_gap(model.network, model.classes[0], flow, costs)) <= 1e-12
    delay = link["free_flow_time"] * link["b"] * (flow / link["capacity"]) ** link["power"] / (link["power"] + 1)
    assert (flow * (link["free_flow_time"] + extra + delay)).sum() == pytest.approx(OBJECTIVES[name], rel=1e-12)

    published = np.loadtxt(next((tntp / name).glob("*_flow.tntp")), skiprows=1)
    rising = link["free_flow_time"] * link["b"] * link["power"] > 0
    np.testing.assert_allclose(costs, published[:, 3], rtol=1e-8)
    np.testing.assert_allclose(flow[rising], published[rising, 2], atol=0.01)
    # In Winnipeg some routes differ only in links of constant cost.
    assert found.isolated[0] == (name != "Winnipeg")
    assert found.stability[0] == (Stability.NEUTRAL_OR_UNDECIDED if name == "Winnipeg" else Stability.STABLE)
    assert found.monotone >= Verdict.HELD_AT_EVERY_SAMPLE


@pytest.mark.parametrize("name", ["Braess-Example", "Eastern-Massachusetts", "Berlin-Friedrichshain"])
def test_other_networks_solve(tntp, name):
    study = one_class(tntp, name, starts=starts(4))
    found, model = mmeq.solve(study), plan_of(study).model
    assert (found.status == 0).all()
    assert found.n_equilibria == 1
    flow = found.flow.values[0, 0]
    assert abs(relative_gap(model.network, model.classes[0], flow, bpr(model.network, flow))) <= 1e-10
    if name == "Braess-Example":
        np.testing.assert_allclose(flow, [4, 2, 2, 2, 4], atol=1e-6)


def test_winnipeg_with_priority_junctions(tntp):
    links, trips = map(str, files(tntp, "Winnipeg-Asymmetric"))
    minor = "free_flow_time + 5 * softplus(0.8 * (car / (7 * 400) + major(load) - 1))"
    study = mmeq.Study(
        network={"links": links},
        effects={"major": {"priority": "link_type == 1"}},
        terms={"load": "car / (7 * capacity)"},
        classes={"car": {"demand": trips, "cost": f"where(link_type == 1, 0.75 * (1 + 0.1 * load^1.5), {minor})"}},
        starts=starts(1),
        solver={"tolerance": 1e-8},
    )
    found, model = mmeq.solve(study), plan_of(study).model
    assert found.status == 0
    network, flow = model.network, found.flow.values[0, 0]
    major, load = network.attributes["link_type"] == 1, flow / (7 * network.attributes["capacity"])
    saturation = flow / (7 * 400) + np.bincount(network.head, load * major)[network.head]
    waiting = network.attributes["free_flow_time"] + 5 * np.log1p(np.exp(0.8 * (saturation - 1)))
    costs = np.where(major, 0.75 * (1 + 0.1 * load**1.5), waiting)
    assert abs(relative_gap(network, model.classes[0], flow, costs)) <= 1e-8


def test_tolls_bars_and_a_warm_sweep_from_no_demand_in_anaheim(tntp):
    links, trips = map(str, files(tntp, "Anaheim"))
    barred, tolled = np.array([130, 160, 190]), np.arange(200, 400)
    truck = {"demand": trips, "demand_scale": "scale", "value_of_time": 2, "barred": [str(n + 1) for n in barred]}
    charge = {"links": [str(n + 1) for n in tolled], "set": {"toll": "where(scale == 0.15, -99, 1 + scale)"}}
    study = mmeq.Study(
        network={"links": links, "overrides": [charge]},
        parameters={"scale": [0, 0.1, 0.15, 0.2]},
        classes={
            "car": {"demand": trips, "value_of_time": 0.5, "cost": "bpr(car + 2*truck)"},
            "truck": truck | {"cost": "bpr(car + 2*truck)"},
        },
        starts=starts(1),
        solver={"warm_start": "scale"},
        analysis={"monotonicity": False},
    )
    found, model = mmeq.sweep(study), plan_of(study).model
    assert found.status.sel(scale=0.15) == Status.INVALID_COST
    for scale in (0, 0.1, 0.2):
        cars, trucks = found.flow.sel(scale=scale).values[0]
        time, toll = bpr(model.network, cars + 2 * trucks), (1 + scale) * np.isin(np.arange(cars.size), tolled)
        assert abs(relative_gap(model.network, model.classes[0], cars, time + toll / 0.5)) <= 1e-10
        assert abs(relative_gap(model.network, model.classes[1], trucks, time + toll / 2, scale)) <= 1e-10
        assert cars[barred].any()
        assert not trucks[barred].any()


def recheck(study, flows, weight):
    model = plan_of(study).model
    for cars, trucks in flows:
        for user_class, flow, scale, e in zip(model.classes, (cars, trucks), (0.7, 0.1), (weight, 2), strict=True):
            costs = bpr(model.network, cars + e * trucks)
            assert abs(relative_gap(model.network, user_class, flow, costs, scale)) <= 1.001e-10


def test_equal_weights_in_sioux_falls_give_one_continuum(tntp):
    study = two_classes(tntp, "SiouxFalls", 2, starts=starts(8), output={"keep_flows": True})
    found = mmeq.solve(study)
    assert (found.reached == 0).all()
    assert found.n_equilibria == 1
    assert found.isolated[0] == Isolation.PART_OF_A_CONTINUUM
    np.testing.assert_allclose(found.total_cost[0], [4334328.87, 619189.84], atol=0.01)
    assert 1000 < (found.flow_max - found.flow_min).max() < 4000
    ends = found.final_flow.values
    recheck(study, [found.flow.values[0], *ends, ends.mean(axis=0)], 2)
    assert (found.nested_margin == 0).all()


def test_one_start_is_enough_to_recognise_the_continuum(tntp):
    assert mmeq.solve(two_classes(tntp, "SiouxFalls", 2, starts=starts(1))).isolated[0] == Isolation.PART_OF_A_CONTINUUM


def test_crossed_weights_in_sioux_falls_give_many_equilibria(tntp):
    study = two_classes(tntp, "SiouxFalls", 3, starts=starts(8))
    found = mmeq.solve(study)
    assert found.n_equilibria == 8
    assert found.count_evidence == Evidence.KNOWN_INCOMPLETE
    assert found.new_equilibrium_chance > 0.9
    assert (found.isolated == Isolation.ISOLATED).all()
    assert (found.stability == Stability.STABLE).all()
    assert (found.nested_monotone == Verdict.REFUTED).all()
    flows = found.flow.values
    recheck(study, flows, 3)
    for first, second in pairwise(flows):
        with pytest.raises(AssertionError, match="e-10"):
            recheck(study, [(first + second) / 2], 3)
    np.testing.assert_array_equal(found.flow_min, flows.min(axis=0))
    np.testing.assert_array_equal(found.flow_max, flows.max(axis=0))
    assert 3000 < (found.flow_max - found.flow_min).max() < 8000
    assert 5.20e6 < found.total_cost_min[0] < 5224094 < 5236486 < found.total_cost_max[0] < 5.26e6


@pytest.mark.parametrize("method", ["mixed-descent", "gauss-seidel", "jacobi"])
def test_the_papers_methods_agree_in_sioux_falls(tntp, method):
    keys = {"starts": starts(1), "analysis": {"monotonicity": False}, "output": {"keep_flows": True}}
    study = two_classes(tntp, "SiouxFalls", 1, solver={"method": method}, **keys)
    found = mmeq.solve(study)
    assert found.status == 0
    recheck(study, found.final_flow.values, 1)


def check_map(found):
    """One equilibrium below a truck weight of 2, a continuum at 2, and several above."""
    assert (found.status == 0).all()
    below, at, above = (found.sel(truck_weight=weight) for weight in (1.5, 2, 2.5))
    assert (below.n_equilibria == 1).all()
    assert (below.isolated.isel(equilibrium=0) == Isolation.ISOLATED).all()
    assert (at.n_equilibria == 1).all()
    assert (at.isolated.isel(equilibrium=0) == Isolation.PART_OF_A_CONTINUUM).all()
    assert (above.n_equilibria > 1).all()
    assert (above.nested_monotone == Verdict.REFUTED).all()


def test_the_ready_study_of_sioux_falls(tntp, tmp_path):
    for path in (*files(tntp, "SiouxFalls"), PIPELINES / "sioux-falls-trucks.toml"):
        shutil.copy(path, tmp_path)
    study = mmeq.load_study(tmp_path / "sioux-falls-trucks.toml")
    found = mmeq.sweep(study.with_parameters(truck_weight=[1.5, 2, 2.5], truck_share=0.125))
    check_map(found)
    np.testing.assert_allclose(found.total_cost.sel(truck_weight=2)[0], [4334328.87, 619189.84], atol=0.01)


def test_the_ready_study_of_a_grid_city():
    study = mmeq.load_study(PIPELINES / "grid-city.toml")
    check_map(mmeq.sweep(study.with_parameters(truck_weight=[1.5, 2, 2.5], truck_share=0.2)))
