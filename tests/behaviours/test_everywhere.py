"""The behaviours in sweeps, stores, ranges, margins, skims and pictures, and mistakes in their keys."""

import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import brentq
from scipy.special import expit, softmax

import mmeq
from mmeq.analysis import Analyser
from mmeq.cli import main
from mmeq.study import plan_of
from reference.behaviours import DIAMOND, DIAMOND_TRIPS, network, parallel, rows

BOTH = pytest.mark.parametrize("paths", ["listed", "generated"])
TRIPS = rows({(1, 2): 1000})


def modes(paths="listed", links=1, car="20 + 0.004*car", bus="10 + fare + 30 / (1 + bus/200)", choice=None, **keys):
    own = {"demand": TRIPS, "classes": ["car", "bus"], "logit": 0.5} | (choice or {})
    keys = {"parameters": {"fare": 0}, "classes": {"car": {"cost": car}, "bus": {"cost": bus}}} | keys
    table = [{"from": 1, "to": 2, "length": 3 + 2 * link} for link in range(links)]
    return mmeq.Study(network={"links": table, "paths": paths}, **{"mode_choice": {"people": own}} | keys)


@BOTH
def test_warm_starts_stay_on_their_branch(paths):
    ds = mmeq.sweep(modes(paths, parameters={"fare": [0, 1, 2, 6]}, starts={"num": 6}, solver={"warm_start": "fare"}))
    assert (ds.status == 0).all() and ds.n_equilibria.values.tolist() == [3, 3, 3, 1]
    ends = np.take_along_axis(ds.trips.values[..., 1], ds.reached.values, axis=1)
    assert (ends[:3] > 700).all(axis=0).any() and (ends[:3] < 50).all(axis=0).any() and (ends[3] < 50).all()
    assert ds.sel(fare=[2, 6]).mmeq.branches(tolerance=0.01).change_kind.values.tolist() == ["fold"]


@BOTH
def test_the_margin_includes_the_inverse_demand(paths):
    """Moving a trip changes two link flows and the trips of two modes, so the length of the move is 2."""
    ds = mmeq.solve(modes(paths, bus="30 - 0.01*bus", choice={"logit": 0.1}))
    assert ds.monotone == 1 and ds.order.values.tolist() == ["people"]
    assert ds.monotone_margin == pytest.approx(
        (0.004 - 0.01 + 4 / (0.1 * 1000)) / 4, rel=1e-6 if paths == "listed" else 0.1
    )
    steeper = mmeq.solve(modes(paths, bus="27 - 0.01*bus", choice={"logit": 2}))
    assert steeper.monotone == 0 and steeper.monotone_witness.sum() == pytest.approx(1000)


def test_weights_do_not_prove_uniqueness_between_modes():
    """Each link passes the certificate once the costs of buses are scaled, but travellers compare them as they are."""
    ds = mmeq.solve(modes(car="20 + 0.01*car + 0.05*bus", bus="44.5 + 0.001*car + 0.01*bus", choice={"logit": 1}))
    assert ds.count_evidence == 1 and ds.class_weight.isnull().all()


@BOTH
def test_ranges_on_a_continuum_of_modes_that_share_the_roads(paths):
    cost = "10 + 0.01*(car + bus)"
    measures = {"bus_km": "bus*length", "mean_km": "bus*length / trips_of(bus)", "net": "2*(bus - trips_of(car)) + 1"}
    ds = mmeq.solve(modes(paths, 2, cost, cost, {"constants": {"bus": 2}}, measures=measures))
    riders = 1000 * expit(-1)
    assert (ds.n_equilibria, ds.isolated[0]) == (1, 0)
    ends = ds[["measure_min", "measure_max"]].to_dataarray()
    np.testing.assert_allclose(ends.sel(measure="bus_km"), [3 * riders, 5 * riders])
    np.testing.assert_allclose(ends.sel(measure="mean_km"), [3, 5])
    np.testing.assert_allclose(ends.sel(measure="net"), 2 * riders - 2 * (1000 - riders) + 1)
    assert (ds.range_evidence == 2).all()


def test_a_worker_gets_the_same_backend():
    plan = plan_of(modes("generated"))
    analyser = Analyser(plan.model, plan.starts, plan.methods, plan.analysis)
    kind = type(analyser.backend)
    sent = pickle.loads(pickle.dumps(analyser))
    assert type(sent.backend) is kind and sent.run(np.zeros((0, 1)))["n_equilibria"] == 3


def test_trips_of_a_class_with_fixed_demand():
    ds = mmeq.solve(parallel(["1 + car", "1 + car"], 4, measures={"mean": "car*cost_of(car) / trips_of(car)"}))
    assert ds.measure_max.sel(measure="mean") == pytest.approx(3) and "trips" not in ds


def test_skims_and_paths_of_logit_routing_with_elastic_demand():
    car = {"demand": rows(DIAMOND_TRIPS), "cost": "bpr(car)", "routing": {"logit": 0.7}, "elastic": {"linear": 0.3}}
    ds = mmeq.solve(mmeq.Study(network=network(DIAMOND), classes={"car": car}))
    paths, skims = ds.mmeq.paths(), ds.mmeq.skims("free_flow_time").set_index("origin")
    assert len(paths) == 8 and ("1", "3", "5") in paths.links.tolist()
    for origin, own in paths.groupby("origin"):
        trips = DIAMOND_TRIPS[int(origin), 4] + 0.3 * np.log(np.exp(-0.7 * own.cost).sum()) / 0.7
        np.testing.assert_allclose(own.flow, trips * softmax(-0.7 * own.cost.to_numpy()))
        np.testing.assert_allclose(skims.loc[origin, ["flow", "cost"]].tolist(), [trips, own.flow @ own.cost / trips])
    np.testing.assert_allclose(ds.mmeq.select_link("3").flow.sum(), ds.flow[0, 0, 2])


def test_a_fleet_with_elastic_demand_responds_to_its_marginal_cost():
    ds = mmeq.solve(parallel(["1 + car"], 9, car={"routing": "fleet", "elastic": {"exponential": 0.1}}))
    assert ds.trips[0, 0] == pytest.approx(brentq(lambda q: q - 9 * np.exp(-0.1 * (1 + 2 * q)), 0, 9))
    assert ds.best_response[0, 0] == 2


@pytest.mark.parametrize("kind", ["modes", "logit"])
def test_stores_exports_and_pictures(kind, tmp_path, monkeypatch):
    swept = {"parameters": {"fare": [0, 1, 6]}}
    logit = parallel(["1 + car + fare", "2*car"], 4, car={"routing": {"logit": 2}, "elastic": {"linear": 0.1}}, **swept)
    study = modes(choice={"constants": {"bus": "0.1*fare"}}, **swept) if kind == "modes" else logit
    first = mmeq.sweep(study, tmp_path / "a.zarr").load()
    ds = mmeq.open_results(tmp_path / "a.zarr")
    assert plan_of(study.with_parameters(fare=[0, 1, 6])).fingerprint == plan_of(study).fingerprint
    np.testing.assert_allclose(ds.mmeq.skims(fare=1).flow, first.trips[1, 0])
    for name in ("field", "basins", "nested", "convergence"):
        assert getattr(ds.mmeq, f"plot_{name}")(fare=1, ax=Figure().add_subplot()).has_data()
    for name in ("bifurcation", "hysteresis", "regions"):
        assert getattr(ds.mmeq, f"plot_{name}")(ax=Figure().add_subplot()).has_data()
    monkeypatch.chdir(tmp_path)
    for command in ("export a.zarr -o costs.csv --table costs", "report a.zarr"):
        monkeypatch.setattr("sys.argv", ["mmeq", *command.split()])
        with pytest.raises(SystemExit) as end:
            main()
        assert not end.value.code
    assert "trips" in (tmp_path / "costs.csv").read_text().splitlines()[0]


def test_every_number_is_part_of_the_fingerprint():
    studies = [modes(choice=own) for own in ({}, {"logit": 0.4}, {"constants": {"bus": 1}}, {"demand_scale": 2})]
    for own in ({"linear": 1}, {"linear": 2}, {"exponential": 1}):
        studies.append(parallel(["car"], 1, car={"elastic": own}))
    studies += [parallel(["car"], 1, car={"routing": own}) for own in ("selfish", {"logit": 1}, {"logit": 2})]
    assert len({plan_of(study).fingerprint for study in studies}) == len(studies)


def test_an_excess_demand_link_of_a_small_pair_draws_no_warning():
    links = [{"from": a, "to": b} for a, b in ((1, 2), (3, 4), (3, 4))]
    car = {"demand": rows({(1, 2): 5000, (3, 4): 1}), "cost": {"default": "1 + car", "3": "-log(1 - car/1.001)"}}
    assert not plan_of(mmeq.Study(network={"links": links}, classes={"car": car})).warnings


def one(**car):
    return parallel(["car", "1"], 1, car=car, parameters={"a": [1, -1]})


OWN = {"car": {"cost": 1}, "bus": {"cost": 1}}
CHOICE = {"demand": TRIPS, "classes": ["car", "bus"], "logit": 1}
MISTAKES = {
    r"classes.car.elastic.linear: is -1 at a = -1, but must be finite and not negative": lambda: one(
        elastic={"linear": "a"}
    ),
    r"classes.car.elastic: must be \{ exponential": lambda: one(elastic={"linear": 1, "exponential": 1}),
    r"classes.car.elastic.exponential: a flow cannot be used here": lambda: one(elastic={"exponential": "car"}),
    r"classes.car.routing.logit: is 0, but must be finite and positive": lambda: one(routing={"logit": 0}),
    r"classes.car.routing: must be .* 'fleet'\?": lambda: one(routing="flet"),
    r"classes.car.routing: logit .* needs listed paths": lambda: parallel(
        ["1"], 1, "generated", {"routing": {"logit": 1}}
    ),
    r"classes.car.cost.*: trips_of can be used only in": lambda: parallel(["trips_of(car)"], 1),
    r"mode_choice.people.logit: is -2, but": lambda: modes(choice={"logit": -2}),
    r"mode_choice.people.classes: there is no class 'tram'": lambda: modes(choice={"classes": ["car", "bus", "tram"]}),
    r"mode_choice.people.classes: a choice needs at least two": lambda: modes(choice={"classes": ["car"]}),
    r"mode_choice.people.constants: 'tram' is not one": lambda: modes(choice={"constants": {"tram": 1}}),
    r"mode_choice.b.classes: 'car' is in mode_choice.a too": lambda: modes(mode_choice={"a": CHOICE, "b": CHOICE}),
    r"classes.bus.demand: this class gets its trips from mode_choice.people": lambda: modes(
        classes=OWN | {"bus": {"cost": 1, "demand": TRIPS}}
    ),
    r"mode_choice.people.demand: none of its classes has a path from node 2 to node 1": lambda: modes(
        choice={"demand": rows({(1, 2): 1, (2, 1): 1})}
    ),
    r"mode_choice.people.classes: no path open to bus": lambda: modes(
        classes=OWN | {"bus": {"cost": 1, "barred": ["1"]}}
    ),
    r"analysis.system_optimum: compares the travel costs of the same trips": lambda: modes(
        analysis={"system_optimum": True}
    ),
    r"parameters.trips: in this study": lambda: modes(parameters={"fare": 0, "trips": 1}),
}


@pytest.mark.parametrize("message", MISTAKES)
def test_mistakes_are_named(message):
    with pytest.raises(mmeq.InputError, match=message):
        MISTAKES[message]()
