"""Tables, and selecting by keyword."""

import gc
import itertools

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot
from scipy.optimize import brentq

import mmeq
from mmeq.cli.examples import bundled_folder
from tests.results.studies import A12, A21, CAR, region_of, title


@pytest.mark.filterwarnings("error")
def test_the_equilibria_of_the_paper(paper):
    table = paper.mmeq.equilibria()
    assert list(table["stability"]) == ["stable", "stable", "unstable"]
    assert list(table["flow", "car", "1"]) == pytest.approx([4 / 3, 44 / 3, 8])
    assert table["cost", "bus"].iloc[0].tolist() == pytest.approx([40.1333, 47.0667], abs=1e-4)
    assert list(table["basin_fraction", "jacobi"] * 121) == pytest.approx([25, 25, 1])
    narrowed = paper.mmeq.equilibria(method="gauss-seidel", user_class="bus", link=2)
    assert list(narrowed["basin_fraction"] * 121) == pytest.approx([55, 55, 11])
    assert narrowed["flow"].to_numpy().ravel() == pytest.approx([0, 4, 2])


def test_the_summary_counts_as_the_closed_form_does(region_map, half_store):
    regions = [region_of(*point) for point in itertools.product(A12, A21)]
    count = region_map.mmeq.summary()["count"]
    assert count["equilibria found", "several"] == regions.count("neither")
    assert count["monotone", "proven"] == regions.count("monotone")
    assert count["nested monotone", "without being monotone"] == regions.count("nested monotone only")
    assert f"found at {regions.count('neither')} of 99 points" in region_map.mmeq.findings()
    half = mmeq.open_results(half_store).mmeq.summary()
    assert list(half.loc["points", "not computed"]) == pytest.approx([36, 99, 36 / 99])


def test_the_study_at_a_point_gives_the_same_equilibria(region_map):
    point = {"a12": A12[7], "a21": A21[2]}
    for study in (region_map.mmeq.study(**point), region_map.sel(point).mmeq.study()):
        assert mmeq.solve(study).flow.values == pytest.approx(region_map.flow.sel(point).values, nan_ok=True)
    assert mmeq.sweep(region_map.mmeq.study(a12=A12[0])).n_equilibria.dims == ("a21",)


def test_a_value_between_those_swept_gives_the_nearest_and_says_so(region_map):
    with pytest.warns(UserWarning, match="a12 = 5 was not swept; taking the nearest value, 4.75") as caught:
        ax = region_map.mmeq.plot_basins(a12=5, a21=1.5)
    assert [each.filename for each in caught] == [__file__]
    assert "a12 = 4.75, a21 = 1.5" in title(ax)


def test_a_parameter_may_have_the_name_of_an_option(hostile_store):
    ds = mmeq.open_results(hostile_store)
    ax = ds.mmeq.plot_regions(x=5)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("show", "along é")
    assert ds.mmeq.plot_regions(x="show", **{"along é": 2.6}).get_ylabel() == "x"
    assert ds.sel(x=5).mmeq.plot_regions(x="along é").get_ylabel() == "show"
    table = ds.mmeq.equilibria(x=5, show=1.3, **{"along é": 2.6})
    assert sorted(table["flow", CAR, "-7"]) == pytest.approx([4 / 3, 8, 44 / 3])


def test_a_store_opened_by_xarray_or_masked_works_too(map_store):
    assert xr.open_zarr(map_store).sel(a12=A12[0]).mmeq.summary()["count"]["points", "computed"] == A21.size
    ds = mmeq.open_results(map_store)
    ds = ds.where(ds.a12 < 3)
    gc.collect()  # the dataset that was opened is gone
    ax = ds.mmeq.plot_regions()
    assert ax.collections[0].get_array().count() == np.count_nonzero(A12 < 3) * A21.size


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda ds: ds.mmeq.plot_basins(), "give a value to a12 and a21, as in a12=4, a21=1.95"),
        (lambda ds: ds.mmeq.plot_bifurcation(), "drawn along a12, so give a value to a21"),
        (lambda ds: ds.mmeq.equilibria(a122=1), r"cannot select by 'a122' \(did you mean 'a12'"),
        (lambda ds: ds.mmeq.equilibria(a12=9, a21=1.5), "a12=9 is outside the sweep, from 0.25 to 7.75"),
        (lambda ds: ds.mmeq.equilibria(a12=np.nan, a21=1.5), "outside the sweep"),
        (lambda ds: ds.mmeq.equilibria(a12=[1, 4], a21=1.5), "expected one number"),
        (lambda ds: ds.mmeq.summary(a22=3), "a22 is 2.6 and nothing else"),
        (lambda ds: ds.sel(a12=4).mmeq.summary(a12=1), "a12 is 4 and nothing else"),
        (lambda ds: ds.sel(a12=4, drop=True).mmeq.summary(), "lost the values of 'a12'"),
        (lambda ds: ds.sel(a12=slice(20, 30)).mmeq.plot_regions(), "empty"),
        (lambda ds: ds.mmeq.plot_regions("a12", "a12"), "both axes"),
        (lambda ds: ds.mmeq.plot_regions("a13"), "cannot draw along 'a13'"),
        (lambda ds: ds.mmeq.plot_regions(a12=4, a21=1.5), "none is left"),
        (lambda ds: ds.mmeq.plot_regions(order="car"), "there is no order 'car'"),
        (lambda ds: ds.mmeq.plot_regions(ax=3), "expected one matplotlib Axes"),
        (lambda ds: ds.mmeq.plot_nested("arc", a12=4, a21=1.5), "expected one of 'operator', 'arcs'"),
        (lambda ds: ds.mmeq.plot_convergence(start=25, a12=4, a21=1.5), "from 0 to 24"),
        (lambda ds: ds.isel(start=[3]).mmeq.plot_basins(a12=4, a21=1.5), "whole dimension 'start'"),
        (lambda ds: ds.sel(link=["2", "1"]).mmeq.plot_field(a12=4, a21=1.5), "whole dimension 'link'"),
        (lambda ds: ds[["n_equilibria"]].mmeq.plot_regions(), "no variable"),
        (lambda ds: ds[["flow"]].mmeq.summary(), "no variable"),
        (lambda ds: ds.isel(equilibrium=0).mmeq.findings(), "whole dimension 'equilibrium'"),
        (lambda ds: xr.Dataset().mmeq.summary(), "lost the link to its study"),
    ],
)
def test_mistakes_are_named_and_leave_no_figure(region_map, call, message):
    with pytest.raises(mmeq.InputError, match=message):
        call(region_map)
    assert not pyplot.get_fignums()


def test_several_methods_need_a_choice(paper):
    with pytest.raises(mmeq.InputError, match="choose one method, as in method='gauss-seidel'"):
        paper.mmeq.plot_basins()


def test_elastic_demand_equals_its_closed_form():
    """Where both classes travel, car = 2000 - 50 * its cost and truck = 300 - 5 * its cost."""
    ds = mmeq.sweep(bundled_folder() / "elastic-demand.toml")
    both = np.linalg.solve([[1.5, 1], [0.025, 1.15]], [1500 - 50 * ds.charge.values, np.full(ds.charge.size, 225)])
    assert (both[0] < 0).any()  # so the charges go beyond the last car
    expected = np.where(both[0] > 0, both, [[0], [225 / 1.15]])
    assert (ds.n_equilibria == 1).all()
    np.testing.assert_allclose(ds.flow.sel(equilibrium=0, link="road").values.T, expected, atol=1e-6)


def test_exponential_demand_of_two_pairs_that_share_a_road():
    """Zones keep each pair off the other's excess-demand link."""
    ends = {"a": ("A", 1), "b": ("B", 1), "road": (1, "C"), "AB": ("A", "B"), "stay": ("B", "C"), "rest": ("A", "C")}
    cost = {"default": "0", "road": "5 + car/10", "stay": "-log(1 - car/100.0001)/0.1", "rest": "car"}
    study = mmeq.Study(
        network={"links": [{"id": k, "from": a, "to": b} for k, (a, b) in ends.items()], "zones": ["A", "B", "C"]},
        classes={"car": {"demand": [{"from": zone, "to": "C", "flow": 100} for zone in "AB"], "cost": cost}},
    )
    ds = mmeq.solve(study)
    time = brentq(lambda u: 5 + (100 - u + 100 * np.exp(-0.1 * u)) / 10 - u, 0, 100)
    assert (ds.status == 0).all()
    assert ds.flow.sel(link=["a", "b"])[0, 0].values == pytest.approx([100 - time, 100 * np.exp(-0.1 * time)], abs=1e-3)
