"""Elastic demand, mode choice and logit routing, against scalar roots, known values and an independent check."""

import os
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra
from scipy.special import expit

import mmeq
from mmeq.solvers import METHODS
from mmeq.study import plan_of
from reference import networks, published
from reference.behaviours import (
    DIAMOND,
    DIAMOND_TRIPS,
    NINE_NODES,
    NINE_NODES_TRIPS,
    bpr,
    equilibrium_error,
    network,
    parallel,
    rows,
    trips_made,
)

BOTH = pytest.mark.parametrize("paths", ["listed", "generated"])
QUICK = {"starts": {"num": 3}, "analysis": {"monotonicity": False, "search": False}}
SHEFFI = ["1.25*(1 + (car/800)^4)", "2.5*(1 + (car/1200)^4)"]
TNTP = os.environ.get("MMEQ_TNTP_DIR")


def test_sheffis_logit_example_for_any_theta():
    def difference(x):
        return 1.25 * (1 + (x / 800) ** 4) - 2.5 * (1 + ((4000 - x) / 1200) ** 4)

    thetas = np.logspace(-3, 3, 7)
    ds = mmeq.sweep(parallel(SHEFFI, 4000, car={"routing": {"logit": "theta"}}, parameters={"theta": thetas}))
    roots = [brentq(lambda x, t=t: np.log(x / (4000 - x)) / t + difference(x), 1, 3999, xtol=1e-12) for t in thetas]
    flows = ds.flow[:, 0, 0, 0].values
    np.testing.assert_allclose(flows, roots, rtol=1e-12)
    assert flows[3] == pytest.approx(1780.969, abs=1e-3) and (ds.status == 0).all() and (ds.count_evidence == 2).all()
    wardrop = np.abs(flows - brentq(difference, 1, 3999))
    assert (np.diff(wardrop) < 0).all() and wardrop[-1] < 2e-3


def test_watlings_logit_example_has_three_equilibria():
    costs = ['car + 3*car["2"] + 1', '2*car["1"] + car + 2', "car + 6"]
    ds = mmeq.solve(parallel(costs, 2, car={"routing": {"logit": 1}}))
    order = np.argsort(-ds.flow.values[:3, 0, 0])
    np.testing.assert_allclose(ds.flow.values[order, 0, 0], [1.751513, 0.767150, 0.225717], atol=1e-6)
    assert ds.stability.values[order].tolist() == [1, 0, 1]
    assert (ds.n_equilibria, ds.count_evidence, ds.monotone) == (3, 1, 0)


@pytest.mark.parametrize("theta", [1, 10, 1000])
def test_path_flows_may_underflow(theta):
    ds = mmeq.solve(parallel(["1 + car", "1 + 2*car", "23"], 3, car={"routing": {"logit": theta}}))
    flows = ds.flow.values[0, 0]
    assert (ds.status == 0).all() and (ds.n_equilibria, ds.stability[0], ds.isolated[0]) == (1, 1, 1)
    assert np.log(flows[0] / flows[1]) == pytest.approx(theta * (2 * flows[1] - flows[0]), abs=1e-10)
    assert flows[2] == pytest.approx(flows[0] * np.exp(-theta * (22 - flows[0])), rel=1e-9, abs=1e-300)


@BOTH
@pytest.mark.parametrize("form", ["exponential", "linear"])
def test_elastic_demand_is_the_root_of_one_equation(paths, form, capsys):
    rates = [0, 1e-9, 0.02, 0.5, 3]
    study = parallel(["10 + 0.1*car^2"], 20, paths, {"elastic": {form: "rate"}}, parameters={"rate": rates})
    ds = mmeq.sweep(study).isel(equilibrium=0, user_class=0)
    roots = [brentq(lambda q, r=r: q - trips_made(20, 10 + 0.1 * q * q, {form: r}), 0, 20, xtol=1e-14) for r in rates]
    np.testing.assert_allclose(ds.trips, roots, atol=1e-11)
    np.testing.assert_allclose(ds.total_cost, ds.trips * (10 + 0.1 * ds.trips**2))  # of the trips that are made
    assert (ds.status == 0).all() and (ds.count_evidence == 2).all() and (ds.stability == 1).all()
    assert ds.link.size == 1 and "Warning" not in capsys.readouterr().err


@BOTH
def test_elastic_demand_equals_an_excess_demand_link(paths):
    links = [{"from": 1, "to": 2, "base": base} for base in (10, 12, 0)]
    costs = {"car": "base + 0.5*car + 3*bus", "bus": "base + 2*car + 0.5*bus"}  # they keep apart, in two ways

    def solved(count, extra):
        classes = {name: {"demand": rows({(1, 2): 6}), "cost": cost, **extra(name)} for name, cost in costs.items()}
        return mmeq.solve(mmeq.Study(network={"links": links[:count], "paths": paths}, classes=classes))

    by_link = solved(3, lambda name: {"cost": {"default": costs[name], "3": f"{name} / 0.1"}})
    by_key = solved(2, lambda name: {"elastic": {"linear": 0.1}})
    assert by_key.n_equilibria == by_link.n_equilibria == 3 and by_key.monotone == by_link.monotone == 0
    assert by_key.count_evidence == (2 if paths == "listed" else 1)
    first, second = (ds.isel(equilibrium=np.argsort(ds.flow.values[:3, 0, 0])) for ds in (by_key, by_link))
    np.testing.assert_allclose(first.flow, second.flow[..., :2], atol=1e-9)
    np.testing.assert_allclose(first.trips, 6 - second.flow[..., 2], atol=1e-9)
    assert (first.stability.values == second.stability.values).all()
    assert (by_key.nested_monotone == by_link.nested_monotone).all()


def mixed(paths, routings, elastic, theta, links=DIAMOND, demand=DIAMOND_TRIPS, **keys):
    """Cars and buses share a demand, of which buses cannot serve the first pair. Trucks have their own."""
    closed = [tail == 1 for tail, *_ in links]
    formulas = {"car": "bpr(car + 0.2*bus + truck)", "truck": "bpr(0.5*car + 2*truck)", "bus": "bpr(bus + 0.3*car)"}
    classes = {name: {"cost": cost, "routing": routings[k]} for k, (name, cost) in enumerate(formulas.items())}
    classes["truck"] |= {"demand": rows(demand), "elastic": elastic}
    classes["bus"]["barred"] = [str(link + 1) for link in np.flatnonzero(closed)]
    modes = {"demand": rows(demand), "classes": ["bus", "car"], "logit": theta, "constants": {"bus": 1.5}}
    study = mmeq.Study(network=network(links, paths), classes=classes, mode_choice={"people": modes}, **keys)

    def costs(flows):
        car, truck, bus = flows
        return np.array(
            [bpr(links, load) for load in (car + 0.2 * bus + truck, 0.5 * car + 2 * truck, bus + 0.3 * car)]
        )

    own = [{"routing": routings[0]}, {"routing": routings[1], "elastic": elastic}]
    own.append({"routing": routings[2], "allowed": ~np.array(closed)})
    choice = {"classes": [0, 2], "logit": theta, "constants": [0, 1.5]}
    return study, lambda flows: equilibrium_error(links, demand, own, flows, costs, choice)


THETAS = st.sampled_from([1e-3, 0.1, 3.0, 1e3])
ROUTINGS = st.one_of(st.sampled_from(["selfish", "fleet", "system"]), THETAS.map(lambda theta: {"logit": theta}))
DEMANDS = st.sampled_from([None, {"linear": 0.2}, {"linear": 1.2}, {"exponential": 0.05}, {"exponential": 4}])


@settings(max_examples=20)
@given(st.tuples(ROUTINGS, ROUTINGS, ROUTINGS), DEMANDS, THETAS)
def test_all_behaviours_mix(routings, elastic, theta):
    study, check = mixed("listed", routings, elastic, theta, **QUICK)
    ds = mmeq.solve(study)
    error, trips = check(ds.flow.values[0])
    assert (ds.status == 0).all() and error < 1e-8
    np.testing.assert_allclose(ds.trips[0], trips.sum(axis=1), atol=1e-7)


@pytest.mark.parametrize("theta", [1e-3, 0.5, 1e3])
def test_behaviours_mix_on_generated_paths(theta):
    routings = ("selfish", "fleet", "selfish")
    study, check = mixed("generated", routings, {"exponential": 0.05}, theta, NINE_NODES, NINE_NODES_TRIPS, **QUICK)
    ds = mmeq.solve(study)
    error, trips = check(ds.flow.values[0])
    assert (ds.status == 0).all() and error < 1e-8
    np.testing.assert_allclose(ds.trips[0], trips.sum(axis=1), atol=1e-6)
    assert trips[2, :2].sum() == 0 and trips[0, :2].tolist() == [10, 20]  # no bus leaves node 1


@BOTH
@pytest.mark.parametrize("method", METHODS)
def test_every_method_works(paths, method):
    if (method, paths) == ("newton", "generated"):
        with pytest.raises(mmeq.InputError, match="needs listed paths"):
            mixed(paths, ["selfish"] * 3, None, 1, solver={"method": method})
        return
    tolerance = 3e-3 if method == "msa" else 1e-7
    solver = {"method": method, "tolerance": tolerance, "max_iterations": 2000}
    if paths == "generated" and method in ("projection", "extragradient"):  # each of their steps is a whole solve
        solver["tolerance"] = tolerance = 1e-3
    routings = ({"logit": 1} if paths == "listed" else "selfish", "selfish", "selfish")
    keys = QUICK | {"starts": {"num": 1}, "solver": solver, "output": {"keep_flows": True}}
    study, check = mixed(paths, routings, {"exponential": 0.1}, 0.5, **keys)
    ds = mmeq.solve(study)
    assert ds.status[0] == 0 and check(ds.final_flow.values[0])[0] < 30 * tolerance


def riders(fare):
    """The roots of the bundled study's one equation."""

    def excess(bus):
        return bus - 1000 * expit(0.5 * (20 + 0.004 * (1000 - bus) - 10 - 30 / (1 + bus / 200) - 2 * fare))

    grid = np.linspace(0, 1000, 20_001)
    return [brentq(excess, grid[i], grid[i + 1], xtol=1e-12) for i in np.flatnonzero(np.diff(np.sign(excess(grid))))]


def test_buses_that_improve_with_ridership():
    study = mmeq.load_study(Path(__file__).parents[2] / "pipelines/car-or-bus.toml")
    ds = mmeq.sweep(study.with_parameters(fare=[0, 0.5, 1, 2, 3]))
    for fare in ds.fare.values:
        point, roots = ds.sel(fare=fare), riders(fare)
        order = np.argsort(point.trips.values[: int(point.n_equilibria), 1])
        np.testing.assert_allclose(point.trips.values[order, 1], roots, rtol=1e-9)
        np.testing.assert_allclose(point.measure_value.sel(measure="bus_share")[order], np.divide(roots, 1000))
        assert point.stability.values[order].tolist() == [1, 0, 1][: len(roots)]
    assert ds.n_equilibria.values[[0, -1]].tolist() == [3, 1] and (ds.count_evidence == 1).all()
    branches = ds.mmeq.branches()
    (fold,) = branches.change_at.values
    np.testing.assert_allclose(branches.trips, branches.flow.sum("link", skipna=False))
    np.testing.assert_allclose(branches.end_trips, branches.end_flow.sum("link", skipna=False))
    assert branches.change_kind == "fold" and (len(riders(fold - 1e-4)), len(riders(fold + 1e-4))) == (3, 1)


@pytest.mark.skipif(not TNTP, reason="MMEQ_TNTP_DIR is not set")
def test_elastic_demand_and_mode_choice_on_sioux_falls():
    links, table = published.files(Path(TNTP), "SiouxFalls")
    classes = {
        "car": {"cost": "bpr(car + truck)"},
        "bus": {"cost": "1.3*bpr(0.5*bus)"},
        "truck": {"demand": table, "demand_scale": 0.2, "cost": "bpr(car + truck)", "elastic": {"exponential": 0.02}},
    }
    modes = {"people": {"demand": table, "classes": ["car", "bus"], "logit": 0.1, "constants": {"bus": 5}}}
    study = mmeq.Study(network={"links": links}, classes=classes, mode_choice=modes, **QUICK)
    ds, model = mmeq.solve(study), plan_of(study).model
    roads, cars, (flows, costs) = model.network, model.classes[0], (ds[name].values[0] for name in ("flow", "cost"))
    od = [dijkstra(csr_array((own, (roads.tail, roads.head))))[cars.origins, cars.destinations] for own in costs]
    by_bus = cars.trips * expit(0.1 * (od[0] - od[1] - 5))
    trips = [cars.trips - by_bus, by_bus, 0.2 * cars.trips * np.exp(-0.02 * od[2])]
    fixed = networks.with_trips(model, trips)
    assert max(map(networks.relative_gap, [roads] * 3, fixed.classes, flows, costs)) < 1e-11
    np.testing.assert_allclose(ds.trips[0], np.sum(trips, axis=1), rtol=1e-11)
    np.testing.assert_allclose(ds.mmeq.skims(user_class="bus").flow, by_bus, rtol=1e-9)
    assert (ds.n_equilibria, ds.isolated[0], ds.link.size) == (1, 0, 76)
