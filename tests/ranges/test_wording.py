"""The findings, the summary, differences and pictures say how large the effect is, and how sure that is."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import mmeq
from mmeq.results.diff import compare, sentences
from mmeq.store import Store
from tests.boundaries.studies import parallel, two_arc
from tests.ranges.studies import shared_flow, study


def test_findings_lead_with_the_range_even_without_measures():
    links, cost = [(1, 2, {"capacity": 1500, "mu": mu}) for mu in (0.4, 1)], "bpr(human + mu*automated)"
    ds = mmeq.solve(study(links, dict.fromkeys(("human", "automated"), ([(1, 2, 2500)], cost))))
    words = "ranges from 63,895 to 107,870, by at least 43,976 (68.8%; sampled)"
    first, second, third, *_ = ds.mmeq.findings().splitlines()
    assert first == f"The total cost, with any tolls, {words}."
    assert "automated on link 1 by at least 2,500 (0 to 2,500)" in second
    assert third.startswith("One equilibrium was found")
    assert ds.mmeq.summary().index[0] == ("total cost", words)


def test_an_exact_range_is_not_hedged():
    ds = mmeq.solve(shared_flow(measures={"km": "truck * length"}, analysis={"flow_ranges": True}))
    lines = ds.mmeq.findings().splitlines()
    assert lines[:2] == [
        "The total cost (travel_cost) is 16,100 at every equilibrium.",
        "km ranges from 2,000 to 2,800, by 800 (40%; exact).",
    ]
    assert "truck on link 1 by 400 (100 to 500)" in lines[2]
    assert "km ranges" in ds.sel(measure="km", user_class="truck").mmeq.findings()


def test_findings_name_the_worst_point():
    ds = mmeq.sweep(two_arc(a12=[1, 8, 5]))
    widths = (ds.system_cost_max - ds.system_cost_min) / ds.system_cost_min
    first = ds.mmeq.findings().splitlines()[0]
    assert "differs between equilibria at 2 of 3 points" in first
    assert f"({100 * widths.max().item():.3g}%; exact), at a12 = {widths.idxmax().item():g}." in first


def test_parameters_may_bear_the_names_of_new_variables():
    ds = mmeq.sweep(
        parallel(
            {"car": (4, "1 + measure*car + range_evidence + measure_min")},
            dict.fromkeys(("measure", "range_evidence", "measure_min"), (1.5, 2.5)),
        )
    )
    assert ds.mmeq.findings().startswith("The total cost, with any tolls, is the same at every equilibrium of a point.")
    assert ds.mmeq.plot_ranges(measure=1.5, range_evidence=2.5).get_xlabel() == "measure_min"
    plt.close("all")


def test_diff_says_how_costs_ranges_and_flows_moved(tmp_path):
    def stored(name, trips):
        mmeq.sweep(parallel({"car": (trips, "10 + k*car")}, {"k": [1, 2]}), tmp_path / name)
        return Store.open(tmp_path / name)

    old = stored("old", 10)
    assert compare(old, old)["movement"] == {"values": {}, "ranges": {}, "flows": None, "large": False}
    assert not compare(old, stored("near", 10.1))["movement"]["large"]
    differences = compare(old, stored("far", 20))
    assert differences["movement"]["large"] and not differences["alert"]
    assert sentences(differences)[:2] == [
        "The total cost rose by up to 200%, at k = 2: it was 200, and is 600.",
        "Link flows moved by at least 100% of their sum, at k = 1; car on link 1 gained most, 5.",
    ]
    for name, a12 in (("one", 1), ("three", 8)):
        mmeq.sweep(two_arc(a12=a12), tmp_path / name)
    first = sentences(compare(Store.open(tmp_path / "one"), Store.open(tmp_path / "three")))[0]
    assert first.startswith("The range of total cost widened most: it was") and first.endswith("exact).")


def test_plot_ranges_draws_a_band_and_a_map():
    ds = mmeq.sweep(two_arc({"measures": {"first": {"formula": "car", "links": ["1"]}}}, a12=[1, 2, 5], a21=[0.1, 1.3]))
    band = ds.mmeq.plot_ranges("first", a21=1.3)
    assert np.array([line.get_ydata() for line in band.lines]) == pytest.approx(
        np.array([[8, 8, 44 / 3], [8, 8, 4 / 3]])
    )
    assert "exact" in band.get_title("left")
    cells = ds.mmeq.plot_ranges("first").collections[0].get_array()
    assert np.asarray(cells) == pytest.approx(np.array([[0, 0, 0], [0, 0, 40 / 3]]))
    sampled = mmeq.sweep(two_arc({"analysis": {"search": False}}, a12=[1, 5]))
    assert "at least" in sampled.mmeq.plot_ranges().get_title("left")
    with pytest.raises(mmeq.InputError, match=r"no measure 'first'.*needs a .measures. table"):
        sampled.mmeq.plot_ranges("first")
    plt.close("all")
