"""Pictures over the parameters, read back from their pixels and lines and compared with closed forms."""

import itertools
import shutil

import numpy as np
import pytest
from matplotlib import pyplot

import mmeq
from mmeq.cli.examples import bundled_folder
from mmeq.results.plots import regions
from mmeq.store.store import Store
from tests.results.studies import A12, A21, TWO_LINKS, labels_under, legend, region_of, title, trips, two_arc

POINTS = list(itertools.product(A12, A21))


def assert_regions(ax, places, expected):
    assert [label.split(" (")[0].split(" monotone nor")[0] for label in labels_under(ax, places)] == expected


def test_the_region_map_shows_the_closed_form(region_map):
    ax = region_map.mmeq.plot_regions()
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("a12", "a21")
    assert_regions(ax, POINTS, [region_of(*point) for point in POINTS])
    assert legend(ax)[0] == "monotone (proven): one equilibrium (proven)"
    assert "3 equilibria" in legend(ax)[-1]


def test_axes_can_be_swapped_and_drawn_on_given_axes(region_map):
    given = pyplot.subplots(layout="constrained")[1]
    assert region_map.mmeq.plot_regions(x="a21", ax=given) is given
    assert len(pyplot.get_fignums()) == 1
    assert_regions(given, np.flip(POINTS, axis=1), [region_of(*point) for point in POINTS])


def test_unsorted_values_on_a_log_scale():
    a12, a21 = [10, 0.1, 100, 1], [3, 0.3]
    ax = mmeq.sweep(two_arc(a12=a12, a21=a21, starts=2)).mmeq.plot_regions()
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    points = list(itertools.product(a12, a21))
    assert_regions(ax, points, [region_of(*point) for point in points])


def test_one_parameter_makes_a_strip(region_map):
    ax = region_map.mmeq.plot_regions(a21=A21[1])
    assert_regions(ax, [(a12, 0.5) for a12 in A12], [region_of(a12, A21[1]) for a12 in A12])


def test_jointly_sampled_parameters_are_dots():
    ranges = {"a12": {"start": 0, "stop": 8}, "a21": {"start": 0.01, "stop": 10, "scale": "log"}}
    ranges["a22"] = {"start": 2, "stop": 3}
    ds = mmeq.sweep(two_arc(a12=None, a21=None, a22=None, starts=2, sample={"num": 32, "parameters": ranges}))
    ax = ds.mmeq.plot_regions("a12", "a21")
    assert ax.get_yscale() == "log"
    assert "a22 also varies" in title(ax)
    points = np.transpose([ds.a12, ds.a21, ds.a22])
    assert_regions(ax, points[:, :2], [region_of(*point) for point in points])
    assert ds.mmeq.equilibria(sample=3)["a21"][0] == points[3, 1]
    assert len(ds.mmeq.plot_costs("a21").lines[0].get_xdata()) == 32
    with pytest.raises(mmeq.InputError, match="sample=0"):
        ds.mmeq.plot_basins(a12=1)


def test_a_large_map_is_thinned_and_says_so(region_map, monkeypatch):
    monkeypatch.setattr(regions, "_MOST_CELLS", 3)
    ax = region_map.mmeq.plot_regions()
    assert "9 of 99 points shown" in title(ax)
    kept = list(itertools.product(A12[::5], A21[::4]))
    assert_regions(ax, kept, [region_of(*point) for point in kept])


def test_unfinished_points_are_left_uncoloured(half_store):
    ds = mmeq.open_results(half_store)
    ax = ds.mmeq.plot_regions()
    assert legend(ax)[-1] == "not computed yet"
    assert np.array_equal(ax.collections[0].get_array().mask.all(axis=0), np.arange(A12.size) >= A12.size - 4)
    for along_a12 in (ds.mmeq.plot_costs, ds.mmeq.plot_bifurcation):
        assert "not computed yet" in legend(along_a12(a21=A21[-1]))
    with pytest.raises(mmeq.InputError, match="not computed yet"):
        ds.mmeq.plot_basins(a12=A12[-1], a21=A21[0])


def test_no_branch_is_drawn_through_points_that_are_not_computed(map_store, tmp_path):
    store = shutil.copytree(map_store, tmp_path / "holed.zarr")
    Store.open(store).discard(6)
    ax = mmeq.open_results(store).mmeq.plot_bifurcation(a21=A21[3])
    spans = [(min(line.get_xdata()), max(line.get_xdata())) for line in ax.lines]
    assert [sum(low <= A12[i] <= high for low, high in spans) for i in (5, 6, 7)] == [3, 0, 3]


def test_neither_is_said_only_where_every_order_is_refuted(region_map):
    ds = region_map.compute()
    ds.nested_monotone[-1, :, 0] = -1  # as where no inner response can be computed
    ax = ds.mmeq.plot_regions()
    neither, undecided = labels_under(ax, [(A12[-2], A21[-1]), (A12[-1], A21[-1])])
    assert neither.startswith("neither")
    assert undecided.startswith("monotonicity undecided: 3 equilibria")
    colours = [colour for row in regions._COLOURS.values() for colour in row]
    assert len(set(colours)) == len(colours)


def test_a_map_says_when_it_covers_only_some_orders():
    classes = {name: {"demand": trips(1), "cost": f"{name} + base"} for name in "abc"}
    ds = mmeq.sweep(mmeq.Study(network=TWO_LINKS, classes=classes, parameters={"base": [1, 2]}, starts={"num": 2}))
    assert "order" not in title(ds.mmeq.plot_regions())
    assert "2 of 6 orders" in title(ds.mmeq.plot_regions(order=["a,b,c", "c,b,a"]))


def test_hysteresis_shows_where_a_method_stays_on_an_unstable_equilibrium(region_map):
    ax = region_map.mmeq.plot_hysteresis(start=12, a21=A21[3])  # the even split, an equilibrium throughout
    assert legend(ax)[-1] == "stays on an unstable equilibrium"
    assert sorted(set(ax.lines[-1].get_xdata())) == list(A12[A12 * A21[3] > 3.9])


def test_labels_claim_no_more_than_was_shown(nonlinear):
    assert legend(nonlinear.mmeq.plot_regions()) == [
        "monotone (sampled): one equilibrium found",
        "nested monotone only (sampled): one equilibrium found",
    ]
    untested = mmeq.sweep(two_arc(a12=[1, 5], analysis={"monotonicity": False, "search": False}, starts=2))
    assert legend(untested.mmeq.plot_regions()) == ["one equilibrium found", "2 equilibria found, and more exist"]


def test_a_margin_of_zero_is_monotone_with_a_continuum():
    classes = {name: {"demand": trips(4), "cost": "car + bus + base"} for name in ("car", "bus")}
    ds = mmeq.sweep(mmeq.Study(network=TWO_LINKS, classes=classes, parameters={"base": [1, 2]}))
    (label,) = legend(ds.mmeq.plot_regions())
    assert label.startswith("monotone (")
    assert "one continuum" in label
    assert "one continuum disagree on 2 of 2 links" in title(ds.mmeq.plot_network(base=1))
    assert "one member of a continuum" in legend(ds.mmeq.plot_field(base=1))


def test_refined_boundaries_lie_on_the_closed_form(refined_store):
    ax = mmeq.open_results(refined_store).mmeq.plot_regions("a21", "a12")
    assert sum("refined boundary" in label for label in legend(ax)) == 3
    (a21, a12), (straight_a21, straight_a12) = ax.lines[0].get_data(), ax.lines[2].get_data()
    assert np.nanmax(np.abs(a12 * a21 - 3.9)) < 0.01
    assert np.nanmax(np.abs(straight_a12 + straight_a21 - 2 * np.sqrt(3.9))) < 0.01


def test_the_bifurcation_diagram_is_solid_where_stable_and_dashed_where_not(region_map):
    a21 = A21[3]
    ax = region_map.mmeq.plot_bifurcation(a21=a21, user_class="bus", link="1")
    assert ax.get_ylabel() == "flow of bus on link 1"
    (dashed,) = (line for line in ax.lines if line.get_linestyle() == "--")
    assert dashed.get_xdata()[[0, -1]] == pytest.approx([3.9 / a21, A12[-1]], abs=1e-4)
    assert dashed.get_ydata() == pytest.approx(2)
    solid = {round(line.get_ydata()[-1], 6): line.get_xdata() for line in ax.lines if line.get_linestyle() == "-"}
    assert solid[2][[0, -1]] == pytest.approx([A12[0], 3.9 / a21], abs=1e-4)
    assert solid[0][-1] == solid[4][-1] == A12[-1]


def test_the_toll_has_a_fold_and_hysteresis():
    from scipy.optimize import fsolve

    def both_indifferent(unknown):  # with all trucks in town
        cars, charge = unknown
        return [
            10 * (1 + ((cars + 200 * weight) / 1400) ** 2) + toll * charge - 14 * (1 + ((2000 - cars) / 2000) ** 2)
            for weight, toll in ((5, 1 / 0.25), (2, 5 / 0.8))
        ]

    fold = fsolve(both_indifferent, [200, 2])[1]
    ds = mmeq.sweep(mmeq.load_study(bundled_folder() / "toll.toml").with_parameters(charge=np.linspace(0, 3, 7)))
    assert ds.mmeq.branches().change_at.values == pytest.approx([fold], abs=1e-4)
    assert f"fold at {fold:.4g}" in legend(ds.mmeq.plot_bifurcation(show="total_cost"))
    up, down = ds.mmeq.plot_hysteresis(start=6, user_class="truck", link="town").lines
    assert up.get_ydata() == pytest.approx(200 * (ds.charge.values < fold))
    assert down.get_ydata() == pytest.approx(0)
    assert ds.mmeq.hysteresis(start=6).flow.sel(direction="up", user_class="truck", link="town")[0] == 200


def test_best_and_worst_costs(region_map):
    a12, a21 = A12[4], A21[3]
    worst, best = (line.get_ydata()[4] for line in region_map.mmeq.plot_costs(a21=a21, user_class="bus").lines)
    cars_with_the_buses = 8 - 2 * a12 / 1.5
    assert worst == pytest.approx(4 * (a21 * 8 + 2.6 * 2 + 28))
    assert best == pytest.approx(4 * (a21 * cars_with_the_buses + 2.6 * 4 + 28))


def test_a_constant_is_drawn_level():
    ds = mmeq.sweep(two_arc(a22=[2.6, 2.6 + 1e-9, 2.6 + 2e-9], a12=1, starts=2))
    for ax in (ds.mmeq.plot_costs(), ds.mmeq.plot_hysteresis(show="cost")):
        assert np.ptp(ax.get_ylim()) > 1


def test_only_the_chunks_that_are_needed_are_read(map_store, tmp_path):
    store = shutil.copytree(map_store, tmp_path / "copy.zarr")
    ds = mmeq.open_results(store)
    for chunk in store.glob("*/c.*.*"):
        if chunk.parent.name in ds.data_vars and chunk.name.split(".")[1] != "4":
            chunk.write_bytes(b"damaged")
    for name in ("plot_basins", "plot_field", "plot_nested", "plot_network", "plot_methods", "summary", "equilibria"):
        assert getattr(ds.mmeq, name)(a12=A12[4], a21=A21[3]) is not None
    for chunk in [*store.glob("status/c.*"), *store.glob("flow/c.*")]:
        chunk.write_bytes(b"damaged")
    assert len(legend(ds.mmeq.plot_regions(a12=A12[4]))) == 3
    with pytest.raises(ValueError, match="checksum"):
        ds.mmeq.plot_regions()
