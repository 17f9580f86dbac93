"""Ranges of measures and flows, against closed forms, an independent linear programme and known values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq, linprog

import mmeq
from mmeq.analysis.codes import RangeEvidence
from mmeq.study import plan_of
from reference import published
from reference.grids import crossed_grid
from tests.boundaries.studies import two_arc
from tests.ranges.studies import bpr, ends, gap_of, shared_flow, study

EXACT, SEARCHED, SAMPLED = RangeEvidence.EXACT, RangeEvidence.SEARCHED, RangeEvidence.SAMPLED
ONE_START = {"kind": "random", "num": 1}


def test_a_linear_measure_is_exact_on_a_continuum_and_others_are_searched(paths):
    measures = {
        "km": "truck * length",
        "minutes": {"formula": "truck * cost_of(truck)", "links": ["1"]},
        "square": "truck^2",
        "excess": "max(truck - 450, 0)",
    }
    ds = mmeq.solve(shared_flow(paths, measures=measures, starts=ONE_START, analysis={"flow_ranges": ["1"]}))
    expected = {
        "travel_cost": (1400 * 11.5, 1400 * 11.5, EXACT),
        "toll_revenue": (0, 0, EXACT),
        "km": (2000, 2800, EXACT),
        "minutes": (1150, 5750, EXACT),
        "square": (180_000, 260_000, SEARCHED),
        "excess": (0, 50, SEARCHED),
    }
    for name, values in expected.items():
        assert (*ends(ds, name), ds.range_evidence.sel(measure=name)) == pytest.approx(values, abs=1e-3), name
    assert ds.measure_min_flow.sel(measure="km").values == pytest.approx(np.array([[0, 800], [500, 100]]), abs=1e-5)
    assert ds.flow_max.sel(link="1").values == pytest.approx([800, 500])
    assert ds.flow_range_evidence.values.tolist() == [EXACT, SAMPLED]


def test_a_cost_with_a_flat_stretch_leaves_the_weighted_flow_free(paths):
    links, cost = [(1, 2, {"length": 1}), (1, 2, {"length": 0})], "10 + max(car + 2*truck - 1200, 0)"
    classes = {"car": ([(1, 2, 800)], cost), "truck": ([(1, 2, 600)], cost)}
    ds = mmeq.solve(study(links, classes, paths, measures={"load": "(car + 2*truck) * length"}))
    low, high = ends(ds, "load")
    assert 800 - 1e-3 <= low < 810 and 1190 < high <= 1200 + 1e-3
    assert ds.range_evidence.sel(measure="load") != EXACT or (low, high) == pytest.approx((800, 1200))


def test_isolated_equilibria_give_exact_ranges_only_if_their_count_is_proven():
    keys = {"measures": {"first": {"formula": "car", "links": ["1"]}}}
    ds = mmeq.sweep(two_arc(keys, a12=[1, 5]))
    assert ends(ds.sel(a12=1), "first") == pytest.approx((8, 8))
    assert ends(ds.sel(a12=5), "first") == pytest.approx((4 / 3, 44 / 3))
    assert (ds.range_evidence == EXACT).all()
    assert ds.measure_value.sel(a12=5, measure="first").values[:3] == pytest.approx([4 / 3, 44 / 3, 8])
    for analysis, evidence in (({"exact": False}, SEARCHED), ({"search": False}, SAMPLED)):
        assert mmeq.solve(two_arc(keys | {"analysis": analysis})).range_evidence.sel(measure="first") == evidence


def test_a_continuum_of_many_costs_is_searched_to_its_ends(paths):
    links, cost = [(1, 2, {"capacity": 1500, "mu": mu}) for mu in (0.4, 1)], "bpr(human + mu*automated)"
    classes = dict.fromkeys(("human", "automated"), ([(1, 2, 2500)], cost))
    ds = mmeq.solve(study(links, classes, paths, measures={}, starts=ONE_START))
    # Both links carry the same load: 1,750 with all automated vehicles on the first, and 2,500 with none.
    expected = [5000 * 10 * (1 + 0.15 * (load / 1500) ** 4) for load in (1750, 2500)]
    assert ends(ds, "travel_cost") == pytest.approx(expected)
    assert (ds.n_equilibria, ds.range_evidence[0]) == (1, SEARCHED)


@settings(max_examples=8, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6), paths=st.sampled_from(["listed", "generated"]))
def test_flow_ranges_are_those_of_a_programme_over_all_paths(seed, paths):
    keys = crossed_grid(seed, 3, columns=3, paths=paths, starts=1)
    for own in keys["classes"].values():
        own["cost"] = "bpr(car + 1.5*van + 3*bus)"
    ds = mmeq.solve(mmeq.Study(**keys, analysis={"flow_ranges": True, "monotonicity": False}))
    assert (ds.flow_range_evidence == EXACT).all()
    # With the weighted flow fixed, so is its total cost, and that keeps all flow on the cheapest paths.
    model = plan_of(mmeq.Study(**keys | {"network": keys["network"] | {"paths": "listed"}})).model
    weights, blocks = np.array([1, 1.5, 3]), np.eye(3)
    flows = [np.kron(blocks[k], own.incidence) for k, own in enumerate(model.paths)]
    pairs = [np.kron(blocks[k], own.pair == np.arange(3)[:, None]) for k, own in enumerate(model.paths)]
    sums = np.concatenate([weights @ ds.flow.values[0], *(own.trips for own in model.classes)])
    rows = np.vstack([np.tensordot(weights, flows, 1), *pairs])
    for link in range(0, ds.sizes["link"], 2):
        low, high = (sign * linprog(sign * flows[2][link], A_eq=rows, b_eq=sums).fun for sign in (1, -1))
        assert (ds.flow_min.values[2, link], ds.flow_max.values[2, link]) == pytest.approx((low, high), abs=1e-3)


def test_sioux_falls_with_car_equivalents(tntp):
    classes, keys = published.weighted(2, 2, (0.8, 0.1)), {"analysis": {"flow_ranges": True}, "starts": ONE_START}
    trucks = mmeq.solve(published.mixed(tntp, "SiouxFalls", classes, **keys)).sel(user_class="truck")
    assert [trucks[end].sel(link="27") for end in ("flow_min", "flow_max")] == pytest.approx([930, 2539.67], abs=0.005)
    assert (trucks.flow_max - trucks.flow_min).sum() == pytest.approx(50_772, abs=0.5)
    assert (trucks.flow_range_evidence == EXACT).all()


@pytest.mark.parametrize("case", ["crossed", "automated"])
def test_the_search_reaches_the_known_costs_of_sioux_falls(tntp, case):
    classes, (low, high) = {
        "crossed": (published.weighted(2.5, 1.5), (5_287_752, 5_310_783)),
        "automated": (published.automated(), (6_311_993, 6_380_648)),
    }[case]
    keys = published.mixed(tntp, "SiouxFalls", classes, measures={}, analysis={"monotonicity": False})
    ds, network = mmeq.solve(keys).sel(measure="travel_cost"), plan_of(keys).model.network
    assert ds.measure_min <= low + 0.5 and ds.measure_max >= high - 0.5 and ds.range_evidence == SEARCHED
    assert ds.n_equilibria > 8 or case == "automated"
    room = np.where(network.attributes["capacity"] > 10000, 0.4, 0.9)
    for end in ("min", "max"):
        flows = ds[f"measure_{end}_flow"].values
        loads = [flows[0] + weight * flows[1] for weight in ((2.5, 1.5) if case == "crossed" else (room, room))]
        assert gap_of(keys, flows, loads, [share for share, _ in classes.values()]) < 1e-10
        assert (flows * [bpr(network, load) for load in loads]).sum() == pytest.approx(ds[f"measure_{end}"].item())


def test_a_good_toll_lowers_the_travel_cost_and_raises_the_total_cost(paths):
    table = "1 5 5 12 0,1 6 6 18 0,2 5 3 35 4,2 6 9 35 0,5 6 9 20 0,6 5 4 11 0,5 7 2 11 11.2,5 9 8 26 0,6 8 6 33 7.2,"
    table += "6 9 7 32 0,9 7 4 26 3.2,9 8 8 30 0,7 8 2 19 0,8 7 4 36 0,7 3 3 25 4,7 4 6 24 0,8 3 8 39 0,8 4 6 43 0"
    rows = [row.split() for row in table.split(",")]
    links = [
        {"from": a, "to": b, "free_flow_time": float(t), "capacity": float(c), "fee": float(f)}
        for a, b, t, c, f in rows
    ]
    demand = [{"from": a, "to": b, "flow": flow} for a, b, flow in ((1, 3, 10), (1, 4, 20), (2, 3, 30), (2, 4, 40))]
    car = {"demand": demand, "cost": "bpr(car)", "toll": "fee", "value_of_time": 1}
    ds = mmeq.solve(
        mmeq.Study(network={"links": links, "paths": paths}, classes={"car": car}, measures={}, starts=ONE_START)
    )
    assert ds.measure_max.values == pytest.approx([2253.9179, 887.57], abs=0.01)
    assert ds.system_cost_max == pytest.approx(2253.9179 + 887.57, abs=0.02)
    assert ds.mmeq.findings().splitlines()[:2] == [
        "The total cost, with any tolls, is 3,141.5 at every equilibrium.",
        "travel_cost is 2,253.9 at every equilibrium.",
    ]


def test_a_measure_that_is_not_finite_is_refused_with_its_place(paths):
    with pytest.raises(mmeq.InputError, match=r"measures.odd on link '1' is not finite where .*log\(truck - 700\)"):
        mmeq.solve(shared_flow(paths, measures={"odd": "log(truck - 700)"}))
    with pytest.raises(mmeq.InputError, match=r"measures.odd on link '\d' is not finite .*at an equilibrium"):
        mmeq.solve(shared_flow(paths, measures={"odd": "log(900 - car - 2*truck)"}))


def test_a_measure_need_only_be_finite_at_the_equilibria():
    links = [(1, 2, {"capacity": 1e6}), (1, 2, {"capacity": 1, "free_flow_time": 99})]
    measures = {"spare": {"formula": "sqrt(capacity - car)", "links": ["2"]}}
    ds = mmeq.solve(study(links, {"car": ([(1, 2, 1e6)], "bpr(car)")}, measures=measures))
    assert ends(ds, "spare") == (1, 1)


def test_an_invalid_cost_is_explained_and_share_avoids_it(paths):
    def solved(part):
        cost = f"bpr((av + hv) * (1 - 0.5*{part}))"
        links = [(1, 2, {"capacity": 1000}), (1, 2, {"capacity": 1000, "free_flow_time": 12})]
        return mmeq.solve(study(links, dict.fromkeys(("av", "hv"), ([(1, 2, 100)], cost)), paths))

    assert "classes.av.cost on link '" in (text := solved("av / (av + hv)").mmeq.findings())
    assert "(0.5 * av) / (av + hv) is 0 / 0; share(part, whole) is 0 there" in text
    assert solved("share(av, av + hv)").flow.values[0] == pytest.approx(np.array([[100, 0], [100, 0]]))


def test_refine_follows_the_width_of_a_range(tmp_path):
    """Trucks on the first link run from 0 to all of them, which is what sets the width."""
    links, cost = [(1, 2, {"capacity": 1000, "length": length}) for length in (3, 5)], "bpr(car + 2*truck)"
    classes = {"car": ([(1, 2, 2000)], cost), "truck": ([(1, 2, "lorries")], cost)}
    keys = {"measures": {"km": "truck * length^2"}, "parameters": {"lorries": [10, 200, 400]}, "starts": ONE_START}
    ds = mmeq.sweep(study(links, classes, **keys), tmp_path / "s.zarr")
    found = mmeq.refine(ds, 1, measure="km", threshold=1000)
    assert found.quantity.values.tolist() == ["range of km above 1000"]
    assert found.position.item() == pytest.approx(brentq(lambda trucks: (25 - 9) * trucks - 1000, 0, 400), abs=1e-3)
    assert not mmeq.refine(ds, 1, measure="km", threshold="150%").sizes["crossing"]  # it is 178% everywhere
    for options, message in (
        ({"measure": "km"}, "give the width"),
        ({"threshold": "wide"}, "positive number"),
        ({"measure": "kms", "threshold": 1}, "no measure 'kms'"),
    ):
        with pytest.raises(mmeq.InputError, match=message):
            mmeq.refine(ds, 1, **options)
