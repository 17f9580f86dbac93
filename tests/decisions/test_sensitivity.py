"""Exact derivatives against differences of fresh solves and closed forms, and the places where there is none."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmeq
from mmeq.analysis.sensitivity.derivatives import Obstacle
from reference import published
from reference.design import NINE_NODES
from tests.boundaries.studies import cusp, parallel, two_arc
from tests.ranges.studies import trips

PATHS = pytest.mark.parametrize("paths", ["listed", "generated"])
QUICK = {
    "starts": {"kind": "random", "num": 1},
    "analysis": {"monotonicity": False, "search": False, "proof_budget": 1},
}


def assert_like_differences(study, values, rtol=2e-4, names=None):
    found = mmeq.solve(study).mmeq.sensitivity().isel(equilibrium=0)
    for name in names or values:
        step = 1e-5 * (abs(values[name]) or 1)
        down, up = (mmeq.solve(study, **{name: values[name] + side * step}).isel(equilibrium=0) for side in (-1, 1))
        for variable, derivative in (("flow", "flow_derivative"), ("measure_value", "measure_derivative")):
            expected = (up[variable] - down[variable]).values / (2 * step)
            atol = rtol * np.abs(expected).max() + 1e-6
            np.testing.assert_allclose(found[derivative].sel(parameter=name), expected, rtol, atol, err_msg=name)


def nine_nodes(paths, values, car=None, bus=None, **keys):
    links = [
        {"from": a, "to": b, "free_flow_time": t, "capacity": c, "fee": "toll" if (a, b) == (5, 7) else 0}
        for a, b, t, c in NINE_NODES
    ]
    demand = {"demand": trips((2, 4, 40), (1, 3, "few"), (1, 4, 20), (2, 3, 30)), "demand_scale": "scale"}
    classes = {
        "car": {
            "cost": "bpr(car + weight*bus, free_flow_time, capacity, 0.15, p)",
            "toll": "fee",
            "value_of_time": "vot",
        },
        "bus": {"cost": "bpr(3*bus + 0.2*car) + 0.3*bus"},
    }
    if keys.get("mode_choice"):
        keys["mode_choice"]["all"] |= demand
    else:
        classes = {"car": classes["car"] | demand, "bus": classes["bus"] | {"demand": trips((1, 4, 6), (2, 3, 5))}}
    classes = {"car": classes["car"] | (car or {}), "bus": classes["bus"] | (bus or {})}
    measures = {"delay": "car * (cost_of(car) - free_flow_time) * scale", "riders": "trips_of(bus)"}
    network = {"links": links, "paths": paths}
    return mmeq.Study(network=network, classes=classes, parameters=values, measures=measures, **QUICK, **keys)


BASE = {"toll": 1.5, "vot": 0.8, "weight": 0.7, "p": 3.5, "few": 10, "scale": 0.9}


@PATHS
def test_every_kind_of_parameter(paths):
    assert_like_differences(nine_nodes(paths, BASE), BASE)


BEHAVIOURS = {
    "fleet": {"bus": {"routing": "fleet"}},
    "exponential": {"car": {"elastic": {"exponential": "rate / 10"}}},
    "linear": {"car": {"elastic": {"linear": "3 * rate"}}},
    "modes": {"mode_choice": {"all": {"classes": ["car", "bus"], "logit": "rate", "constants": {"bus": "5 * vot"}}}},
    "logit": {"car": {"routing": {"logit": "rate"}, "elastic": {"exponential": 0.01}}},
}


@pytest.mark.parametrize(
    ("paths", "behaviour"),
    [(p, b) for b in BEHAVIOURS for p in ("listed", "generated") if (p, b) != ("generated", "logit")],
)
def test_every_behaviour(paths, behaviour):
    values = BASE | {"rate": 0.2}
    study = nine_nodes(paths, values, **BEHAVIOURS[behaviour])
    assert_like_differences(study, values, names=["rate", "vot", "few"])


def test_effects_between_links():
    values = {"w": 0.4, "q": 1.5}
    effects = {"beside": [{"link": "1", "other": "2", "weight": 0.5}, {"link": "2", "other": "1", "weight": 0.2}]}
    keys = {"effects": effects, "measures": {"felt": "beside(w * car^2)"}}
    assert_like_differences(parallel({"car": (6, "5 + car^2 + beside(w * car^q)")}, values, **keys), values)


def test_a_city(tntp):
    values = {"e": 1.5, "price": 0.3}
    classes = {
        "car": (0.7, "bpr(car + e*truck) + price*length*(capacity > 20000)"),
        "truck": (0.1, "bpr(car + 4*truck)"),
    }
    study = published.mixed(tntp, "SiouxFalls", classes, parameters=values, measures={"km": "truck*length"}, **QUICK)
    assert_like_differences(study, values, rtol=2e-3)


@settings(max_examples=15)
@given(st.lists(st.floats(0.2, 3), min_size=3, max_size=3), st.floats(5, 20))
def test_parallel_links_have_the_closed_form(slopes, demand):
    costs = {str(i): f"{1 + 0.01 * i} + {slope}*car" + " + toll" * (i == 1) for i, slope in enumerate(slopes, 1)}
    study = mmeq.Study(
        network={"links": [{"from": 1, "to": 2}] * 3},
        classes={"car": {"demand": trips((1, 2, "d")), "cost": costs}},
        parameters={"toll": 0, "d": demand},
        **QUICK,
    )
    found, ease = mmeq.solve(study).mmeq.sensitivity().flow_derivative[0, 0], 1 / np.array(slopes)
    np.testing.assert_allclose(found.sel(parameter="d"), ease / ease.sum())
    np.testing.assert_allclose(found.sel(parameter="toll"), ease[0] * (ease / ease.sum() - [1, 0, 0]))


def test_each_equilibrium_of_a_swept_point_has_its_own():
    found = mmeq.sweep(two_arc(a12=[1, 5])).mmeq.sensitivity(a12=5)
    # With all buses on one link, cars on link 1 are 8 -+ 4 a12 / 3. At the even split nothing moves.
    cars = found.flow_derivative.sel(parameter="a12", user_class="car", link="1")
    np.testing.assert_allclose(cars, [-4 / 3, 4 / 3, 0], atol=1e-9)
    assert found.attrs["finding"] == "Every derivative exists."


def test_at_a_fold_there_is_none():
    ds = mmeq.solve(cusp(a=0.75, c=0.25))
    found, z = ds.mmeq.sensitivity().sel(parameter="c", user_class="car", link="1"), ds.flow[:2, 0, 0].values - 2
    at_fold, other = np.argsort(z)
    assert found.flow_obstacle[at_fold] == Obstacle.FOLD and np.isnan(found.flow_derivative[at_fold])
    assert found.flow_derivative[other] == pytest.approx(1 / (3 - 0.75))
    assert "fold" in found.attrs["finding"]
    near = mmeq.solve(cusp(a=0.75, c=0.2499))
    z = near.flow[:3, 0, 0].values - 2
    np.testing.assert_allclose(
        near.mmeq.sensitivity().flow_derivative.sel(parameter="c")[:, 0, 0], 1 / (3 * z**2 - 0.75), 1e-6
    )


@PATHS
def test_a_tie_blocks_only_the_parameters_that_would_break_it(paths):
    costs, network = {"1": "k*(1 + car)", "2": "k*(empty + car)"}, {"links": [{"from": 1, "to": 2}] * 2, "paths": paths}
    found = mmeq.solve(parallel({"car": (4, costs)}, {"empty": 5, "k": 2}, network=network, **QUICK)).mmeq.sensitivity()
    cost = found.sel(equilibrium=0, measure="travel_cost")
    assert cost.measure_obstacle.values.tolist() == [Obstacle.TIE, Obstacle.NONE]
    np.testing.assert_allclose(cost.measure_derivative, [np.nan, 20])


@PATHS
def test_a_tie_on_links_that_others_use(paths):
    """Trips from 1 to 3 could go by 2 at the same cost, on links that only the other two pairs use."""
    links = [{"from": a, "to": b, "t": t} for a, b, t in ((1, 2, 1), (2, 3, 1), (1, 3, "direct"))]
    car = {"demand": trips((1, 2, 1), (2, 3, 1), (1, 3, 1)), "cost": "t + car"}
    study = mmeq.Study(
        network={"links": links, "paths": paths}, classes={"car": car}, parameters={"direct": 3}, **QUICK
    )
    assert (mmeq.solve(study).mmeq.sensitivity().flow_obstacle == Obstacle.TIE).all()


@PATHS
def test_on_a_continuum_only_what_is_the_same_all_over_it_has_one(paths):
    links = [{"from": 1, "to": 2, "length": length, "first": 1 * (length == 3)} for length in (3, 5)]
    cost = "10 + slope*(car + 2*truck)"
    classes = {
        "car": {"demand": trips((1, 2, "cars")), "cost": cost},
        "truck": {"demand": trips((1, 2, 6)), "cost": cost + " + surcharge*first"},
    }
    keys = {"parameters": {"cars": 8, "slope": 0.5, "surcharge": 0}, "measures": {"km": "truck * length"}}
    found = mmeq.solve(mmeq.Study(network={"links": links, "paths": paths}, classes=classes, **keys)).mmeq.sensitivity()
    # All 14 trips cost 10 + slope (cars + 12) / 2.
    cost = found.measure_derivative.sel(equilibrium=0, measure="travel_cost")
    np.testing.assert_allclose(cost, [15 + 14 * 0.25, 140, np.nan])
    assert (found.measure_obstacle.sel(measure="km") == Obstacle.CONTINUUM).all()
    assert np.isnan(found.flow_derivative).all() and "continuum" in found.attrs["finding"]


def test_a_kink_is_named():
    costs, values = {"1": "1 + car + max(0, toll)", "2": "k + car"}, {"toll": 0, "k": 1}
    found = (
        mmeq.solve(parallel({"car": (4, costs)}, values, measures={"m": "abs(k - 1)"}))
        .mmeq.sensitivity()
        .isel(equilibrium=0)
    )
    assert found.flow_obstacle.values[0, 0].tolist() == [Obstacle.KINK, Obstacle.NONE]
    assert found.measure_obstacle.sel(parameter="k").values.tolist() == [0, 0, Obstacle.KINK]


def test_what_cannot_be_differentiated_is_refused():
    with pytest.raises(mmeq.InputError, match="give a value to a12"):
        mmeq.sweep(two_arc(a12=[1, 5])).mmeq.sensitivity()
    with pytest.raises(mmeq.InputError, match="no parameter to differentiate by"):
        mmeq.solve(parallel({"car": (4, "1 + car")}, {})).mmeq.sensitivity()
