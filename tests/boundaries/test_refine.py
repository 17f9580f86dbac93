import json

import numpy as np
import pytest
import xarray as xr
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

import mmeq
from mmeq.analysis.analyser import Analyser
from mmeq.results.boundaries import boundary_segments
from mmeq.store.store import Store
from tests.boundaries.studies import CRITICAL, FOLD, cusp, excess, parallel, span, two_arc

COUNT_ONLY = {"analysis": {"monotonicity": False}}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "map.zarr"


def crossings(boundary, quantity):
    return boundary.isel(crossing=boundary.quantity.values == quantity)


def assert_brackets(found, exact, tolerance):
    """`exact` gives, for each parameter, where the boundary is along it at each crossing."""
    at = np.select([found.along.values == name for name in exact], list(exact.values()), np.nan)
    assert found.sizes["crossing"] and found.narrowed.all()
    assert (found.lower - 1e-11 <= at).all() and (at <= found.upper + 1e-11).all()
    assert (found.upper - found.lower <= tolerance).all()


def sign_changes(inside):
    return sum(int(np.diff(inside, axis=axis).sum()) for axis in range(inside.ndim))


def curves(boundary, quantity):
    """The number of separate curves, and of their loose ends."""
    own = boundary.quantity.values == quantity
    ends = boundary.segment_ends.values[own[boundary.segment_ends.values[:, 0]]]
    _, labels = connected_components(coo_array((np.ones(len(ends)), ends.T), shape=(own.size, own.size)))
    return np.unique(labels[own]).size, int((np.bincount(ends.ravel()) == 1).sum())


def test_a_1025_by_1025_map_is_located_to_a_millionth_for_under_5_percent(store, monkeypatch):
    solved, run = [], Analyser.run
    monkeypatch.setattr(Analyser, "run", lambda self, at, *more: solved.append(at.shape[-1]) or run(self, at, *more))
    monkeypatch.setattr("mmeq.execution.local.cores", lambda: 1)  # so that all points are solved here, and counted
    mmeq.sweep(two_arc({"starts": {"kind": "grid", "num": 2}}, a12=span(0, 8, 33), a21=span(0, 4, 33)), store)
    boundary = mmeq.refine(store, levels=5, tolerance=1e-6)
    assert json.loads(boundary.resolution) == {"a12": 1025, "a21": 1025}
    assert boundary.solves == 4 * sum(solved)
    assert sum(solved) < 0.05 * 1024**2

    x, y = np.linspace(0, 8, 1025)[:, None], np.linspace(0, 4, 1025)
    for quantity in ("count", "nested", "nested car,bus", "nested bus,car"):
        found = crossings(boundary, quantity)
        a12, a21 = found.position.values.T
        assert_brackets(found, {"a12": CRITICAL / a21, "a21": CRITICAL / a12}, 1e-6)
        assert found.sizes["crossing"] == sign_changes(x * y > CRITICAL)
        assert (found.below == 1).all() and (found.above == (3 if quantity == "count" else 0)).all()
        assert curves(boundary, quantity) == (1, 2)
    found, total = crossings(boundary, "monotone"), 2 * CRITICAL**0.5
    a12, a21 = found.position.values.T
    assert_brackets(found, {"a12": total - a21, "a21": total - a12}, 1e-6)
    assert found.sizes["crossing"] == sign_changes(x + y > total)

    a12, a21 = boundary.point_position.values.T
    np.testing.assert_array_equal(boundary.n_equilibria, np.where(a12 * a21 > CRITICAL, 3, 1))
    np.testing.assert_array_equal(boundary.monotone, np.where(a12 + a21 > total, 0, 2))
    assert xr.open_zarr(store, group="boundary").load().identical(boundary)
    assert xr.open_zarr(store).n_equilibria.shape == (33, 33)


def test_folds_are_followed_into_a_cusp_that_slips_between_the_grid_points(store):
    a, c = span(-0.21, 1.03, 7), span(-0.93, 1.21, 5)
    ds = mmeq.sweep(cusp(COUNT_ONLY, a=a, c=c), store)
    assert ds.a.where(ds.n_equilibria == 3).min() > 0.6
    boundary = mmeq.refine(store, levels=4, tolerance=1e-6)
    at_a, at_c = boundary.position.values.T
    exact = {"a": np.abs(at_c / FOLD) ** (2 / 3), "c": np.sign(at_c) * FOLD * np.abs(at_a) ** 1.5}
    assert_brackets(boundary, exact, 1e-6)
    fine_a, fine_c = np.linspace(-0.21, 1.03, 97)[:, None], np.linspace(-0.93, 1.21, 65)
    assert boundary.sizes["crossing"] == sign_changes(27 * fine_c**2 < 4 * fine_a**3)
    assert at_a.min() < 0.15 and curves(boundary, "count") == (1, 2)


def test_one_parameter_on_a_log_scale_with_slices(store):
    mmeq.sweep(two_arc(a21=[1e-3, 30.0, 2.0], a12=span(1e4, 1e-2, 7, scale="log")), store)
    boundary = mmeq.refine(store, 2, along="a12", tolerance=1e-7)
    found = crossings(boundary, "count")
    a12, a21 = (found.position.sel(parameter=name).values for name in ("a12", "a21"))
    assert sorted(a21) == [1e-3, 2, 30] and json.loads(boundary.scale) == {"a12": "log"}
    np.testing.assert_allclose(a12, CRITICAL / a21, rtol=1e-7)
    exponents = 4 * np.log10(boundary.point_position.sel(parameter="a12"))
    np.testing.assert_allclose(exponents, exponents.round(), atol=1e-12)
    assert boundary_segments(mmeq.open_results(store), "a12", "a21") == {}


def test_several_crossings_on_one_edge_are_all_found(store):
    """z^5 - 2.5 z^3 + z = c has five roots for small c, then three, then one."""
    mmeq.sweep(excess("z^5 - 2.5*z^3 + z - c", COUNT_ONLY, c=[0.0, 2.0]), store)
    boundary = mmeq.refine(store, levels=0)
    turns = np.roots([5, 0, -7.5, 0, 1])
    assert_brackets(boundary, {"c": np.sort(np.polyval([1, 0, -2.5, 0, 1, 0], turns))[2:]}, 2e-6)
    assert boundary.below.values.tolist() == [5, 3] and boundary.above.values.tolist() == [3, 1]


@pytest.mark.parametrize("along", [("a12", "a21", "a22"), None])
def test_three_parameters_together_or_in_slices(store, along):
    ds = mmeq.sweep(two_arc(a12=span(1.1, 5, 4), a22=[3.1, 2.0], a21=span(0.6, 2, 3)), store)
    boundary = mmeq.refine(ds, levels=2, along=along, tolerance=1e-5)
    found = crossings(boundary, "count")
    a12, a21, a22 = (found.position.sel(parameter=name).values for name in ("a12", "a21", "a22"))
    assert_brackets(found, {"a12": 1.5 * a22 / a21, "a21": 1.5 * a22 / a12, "a22": a12 * a21 / 1.5}, 1e-5)
    x, y, z = np.meshgrid(np.linspace(1.1, 5, 13), np.linspace(0.6, 2, 9), np.linspace(2, 3.1, 5), indexing="ij")
    inside = x * y > 1.5 * z
    assert found.sizes["crossing"] == (sign_changes(inside) if along else sum(map(sign_changes, inside.T[::4])))
    lines = boundary_segments(ds.sel(a22=3.1), "a21", "a12")
    assert set(lines) == {"count", "monotone", "nested", "nested car,bus", "nested bus,car"}
    assert lines["count"].shape == (sign_changes(inside[..., -1]) - 1, 2, 2)
    np.testing.assert_allclose(lines["count"].prod(axis=-1), 1.5 * 3.1, atol=1e-4)
    np.testing.assert_allclose(lines["monotone"].sum(axis=-1), 2 * (1.5 * 3.1) ** 0.5, atol=1e-4)
    assert lines["count"][..., 0].max() == 2 and lines["count"][..., 1].max() == 5


def test_an_island_is_a_closed_curve_and_python_costs_can_be_refined(store):
    def cost(car, x, y):
        return 50 + (car - 2) ** 3 + ((x - 0.03) ** 2 + y**2 - 0.3) * (car - 2)

    study = parallel({"car": (4, cost)}, {"x": span(-1, 1, 3), "y": span(-1, 1, 3)}, **COUNT_ONLY)
    boundary = mmeq.refine(mmeq.sweep(study, store), levels=3, tolerance=1e-4)
    x, y = boundary.position.values.T
    np.testing.assert_allclose(np.hypot(x - 0.03, y), 0.3**0.5, atol=1e-4)
    assert curves(boundary, "count") == (1, 0)


def test_a_map_without_boundaries_needs_no_solves(store):
    ds = mmeq.sweep(two_arc(a12=[0.1, 0.2], a21=[0.1, 0.2]), store)
    assert boundary_segments(ds, "a12", "a21") == {}
    boundary = mmeq.refine(store)
    assert boundary.sizes["crossing"] == boundary.sizes["point"] == 0 and boundary.solves == ds.status.size
    assert boundary_segments(ds, "a12", "a21") == {}


def test_bad_input_is_refused_and_the_store_is_left_alone(store, tmp_path):
    study = two_arc(a11=[1, 2], a12=[1, 5], a21=[1, 2], a22=[2, 3])
    mmeq.sweep(study, store)
    mmeq.sweep(two_arc(), tmp_path / "point.zarr")
    before = {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}
    for call, message in [
        (lambda: mmeq.refine(store, -1), "levels: -1"),
        (lambda: mmeq.refine(store, 1.5), "levels: 1.5"),
        (lambda: mmeq.refine(store, 16, along=["a11", "a12", "a21"]), "use fewer levels"),
        (lambda: mmeq.refine(store, along="a112"), "did you mean"),
        (lambda: mmeq.refine(store, along=["a11", "a12", "a21", "a22"]), "at most 3"),
        (lambda: mmeq.refine(store, tolerance=float("nan")), "tolerance"),
        (lambda: mmeq.refine(tmp_path / "point.zarr"), "nothing to refine"),
        (lambda: mmeq.refine(tmp_path / "missing.zarr"), "no mmeq store"),
        (lambda: mmeq.refine(mmeq.sweep(study)), "held in memory"),
        (lambda: mmeq.refine(study), "not Study"),
    ]:
        with pytest.raises(mmeq.InputError, match=message):
            call()
    assert {path: path.read_bytes() for path in store.rglob("*") if path.is_file()} == before
    Store.open(store).discard(0)
    with pytest.raises(mmeq.InputError, match="finish the sweep"):
        mmeq.refine(store)
