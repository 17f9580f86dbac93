import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mmeq
from mmeq.store.arrays import chunk_key
from mmeq.store.store import Store
from tests.boundaries.studies import CRITICAL, FOLD, cusp, excess, parallel, real_roots, span, two_arc


def branches(ds, *along, **keywords):
    return ds.mmeq.branches(*along, **keywords)


def z_of(flows):
    return flows.isel(user_class=0, link=0).values - 2


def changes(found):
    return list(zip(found.change_kind.values, found.count_below.values, found.count_above.values, strict=True))


def assert_bracketed(found, exact):
    assert found.sizes["change"] == len(exact)
    assert (found.change_lower <= exact).all() and (exact <= found.change_upper).all()
    assert (found.change_upper - found.change_lower <= found.tolerance).all()


def assert_labels_point_at_the_stored_flows(ds, found, along):
    ds = ds.sortby(along)
    point, slot = np.nonzero(ds.stability.values >= 0)
    label = found.branch_label.values[point, slot]
    assert label.min() >= 0 and (found.branch_label >= 0).sum() == point.size
    np.testing.assert_array_equal(found.flow.values[point, label], ds.flow.values[point, slot])


def test_an_s_curve_has_three_branches_that_end_at_its_two_folds():
    ds = mmeq.sweep(cusp(c=span(-1, 1, 21)))
    found = branches(ds, "c", tolerance=1e-9)
    assert changes(found) == [("fold", 1, 3), ("fold", 3, 1)]
    assert_bracketed(found, [-FOLD, FOLD])
    assert_labels_point_at_the_stored_flows(ds, found, "c")
    z, turn = z_of(found.flow), 3**-0.5
    lowest, middle, highest = np.argsort(np.nanmean(z, axis=0))
    for c, row in zip(found.c.values, z[:, [lowest, middle, highest]], strict=True):
        np.testing.assert_allclose(row[~np.isnan(row)], real_roots(1, 0, -1, -c), atol=1e-10)
    assert np.nanmax(z[:, lowest]) < -turn < np.nanmin(z[:, middle])
    assert np.nanmax(z[:, middle]) < turn < np.nanmin(z[:, highest])
    np.testing.assert_array_equal(found.stability, np.where(np.isnan(z), -1, np.abs(z) > turn))
    ends = found.isel(branch=[lowest, middle, highest])
    np.testing.assert_allclose(z_of(ends.end_flow), [[np.nan, -turn], [turn, -turn], [turn, np.nan]], atol=1e-4)
    np.testing.assert_allclose(ends.end_at, [[np.nan, FOLD], [-FOLD, FOLD], [-FOLD, np.nan]], atol=1e-9)
    np.testing.assert_allclose(ends.end_total_cost[1], 4 * 50)
    assert ends.end_change.values.tolist() == [[-1, 1], [0, 1], [0, -1]]


@settings(max_examples=6)
@given(st.floats(0.3, 1.2), st.integers(2, 12), st.floats(0.6, 1.5))
def test_folds_are_located_whatever_the_grid(a, num, reach):
    """With few values both folds lie within one step, whose ends have the same count."""
    found = branches(mmeq.sweep(cusp(a=a, c=span(reach, -0.7, num))))
    assert changes(found) == [("fold", 1, 3), ("fold", 3, 1)]
    assert_bracketed(found, FOLD * a**1.5 * np.array([-1, 1]))


def test_a_fold_on_a_point_of_the_grid_belongs_to_both_its_branches():
    found = branches(mmeq.sweep(cusp(a=0.75, c=span(0, 0.5, 5))))
    assert changes(found) == [("fold", 3, 1)]
    assert_bracketed(found, [0.25])
    np.testing.assert_allclose(np.sort(z_of(found.flow.sel(c=0.25))), [-0.5, -0.5, 1], atol=1e-5)  # a double root


@pytest.mark.parametrize("num", [8, 9])  # the second has a point on the crossing
def test_branches_that_cross_keep_their_identity(num):
    found = branches(mmeq.sweep(excess("z*(z - c)*(z - 1.5)", c=span(-1, 1, num))))
    z = z_of(found.flow)
    np.testing.assert_allclose(z[:, np.argsort(z[0])], [[c, 0, 1.5] for c in found.c.values], atol=1e-6)
    assert changes(found) == []


def test_identity_survives_a_swap_in_the_order_of_total_cost():
    cost = {"1": "50 + z^3 - z + c*z", "2": "50 - c*z"}  # equilibria at z = -1, 0 and 1, with costs 50 + c z
    ds = mmeq.sweep(parallel({"car": (4, cost)}, {"c": [0.7, -1.0, 0.2, -0.3]}, terms={"z": "car - 2"}))
    assert np.ptp(z_of(ds.flow)[:, 0]) == pytest.approx(2)
    found = branches(ds)
    np.testing.assert_allclose(z_of(found.flow), [[1, 0, -1]] * 4, atol=1e-12)
    assert_labels_point_at_the_stored_flows(ds, found, "c")


@pytest.mark.parametrize("num", [8, 9])
def test_a_pitchfork_is_a_branch_point(num):
    found = branches(mmeq.sweep(cusp(a=span(-1, 1, num), c=0)))
    assert changes(found) == [("branch point", 1, 3)]
    assert_bracketed(found, [0])
    np.testing.assert_allclose(z_of(found.flow)[:, 0], 0, atol=1e-4)
    np.testing.assert_allclose(np.sort(z_of(found.flow)[-1]), [-1, 0, 1], atol=1e-12)


@pytest.mark.parametrize("num", [9, 10])
def test_the_two_arc_family_changes_through_a_continuum(num):
    found = branches(mmeq.sweep(two_arc(a12=span(0, 8, num))))
    assert changes(found) == [("continuum", 1, 3)]
    assert_bracketed(found, [CRITICAL / 1.3])
    beyond = found.sel(a12=slice(3.1, None))
    offset = np.minimum(2 * beyond.a12.values / 1.5, 8)  # with all buses on one arc, until the cars are on the other
    np.testing.assert_allclose(beyond.flow[:, :, 0, 0], 8 + np.outer(offset, [0, -1, 1]), atol=1e-9)
    assert (found.branch_label[:, 0] >= 0).all()


def test_a_log_scale_has_a_relative_tolerance():
    found = branches(mmeq.sweep(cusp(c=0.001, a=span(1e-4, 1, 5, scale="log"))), tolerance=1e-7)
    assert found.scale == "log"
    assert found.change_lower <= (0.001 / FOLD) ** (2 / 3) <= found.change_upper <= found.change_lower * (1 + 1e-7)


def test_a_branch_that_ends_at_invalid_costs_is_not_called_a_fold():
    found = branches(mmeq.sweep(parallel({"car": (4, {"1": "car + c", "2": "car + 3"})}, {"c": span(-9, 6, 8)})))
    assert changes(found) == [("other", 0, 1)]
    assert_bracketed(found, [-4])


def test_a_continuum_at_every_point_is_one_branch():
    cost = "car + 2*bus + c"
    found = branches(mmeq.sweep(parallel({"car": (16, cost), "bus": (4, cost)}, {"c": span(1, 2, 5)})))
    assert found.sizes["branch"] == 1 and changes(found) == []
    np.testing.assert_allclose(found.cost[:, 0, 0, 0], 12 + found.c)


def test_continuation_fills_in_what_the_sweep_did_not_store():
    cost = {"1": "50 + z^3 - z + c*z", "2": "50 - c*z"}
    study = parallel({"car": (4, cost)}, {"c": [-1, 1]}, terms={"z": "car - 2"}, analysis={"max_equilibria": 1})
    found = branches(mmeq.sweep(study))
    np.testing.assert_allclose(z_of(found.flow), [[1, -1]] * 2, atol=1e-12)
    np.testing.assert_allclose(found.total_cost[..., 0], [[196, 204], [204, 196]])
    assert (found.stability == 1).all() and changes(found) == []


def test_shared_links_and_a_swept_demand():
    """Two stages in series, so four paths whose flows are not unique. The first stage has an S-curve in d."""
    links = [{"from": 1, "to": 2}] * 2 + [{"from": 2, "to": 3}] * 2
    cost = {"1": "50 + (car - 2)^3 - (car - 2) - (d - 5)", "2": "50", "3": "car", "4": "3*car"}
    classes = {"car": {"demand": [{"from": 1, "to": 3, "flow": "d"}], "cost": cost}}
    found = branches(mmeq.sweep(mmeq.Study(network={"links": links}, classes=classes, parameters={"d": span(4, 6, 7)})))
    assert changes(found) == [("fold", 1, 3), ("fold", 3, 1)]
    assert_bracketed(found, [5 - FOLD, 5 + FOLD])


def test_a_store_is_read_along_the_line_only(tmp_path):
    study = cusp({"starts": {"kind": "grid", "num": 18000}}, a=np.linspace(0.5, 1, 8), c=span(-1, 1, 7))
    ds = mmeq.sweep(study, tmp_path / "s.zarr")
    store = Store.open(tmp_path / "s.zarr")
    assert store.layout.block_shape[0] < 8
    (tmp_path / "s.zarr" / chunk_key("flow", store.chunk_index("flow", 0))).write_bytes(b"unreadable")
    found = branches(ds, "c", a=1.0)
    assert found.a == 1.0
    assert_bracketed(found, [-FOLD, FOLD])


@pytest.mark.usefixtures("too_many_paths")
def test_generated_paths_follow_the_stable_branches_to_their_ends():
    classes = {"car": (16, "1.5*car + a12*bus + 30"), "bus": (4, "1.3*car + 2.6*bus + 28")}
    network = {"links": [{"from": 1, "to": 2}] * 2, "paths": "generated"}
    keys = {"network": network, "starts": {"kind": "random", "num": 8}, "analysis": {"monotonicity": False}}
    found = branches(mmeq.sweep(parallel(classes, {"a12": [2.5, 4, 5]}, **keys)))
    assert_bracketed(found, [3])
    assert found.change_kind == "other"
    cars = found.flow.isel(user_class=0, link=0).sel(a12=[4, 5])[:, found.stability.sel(a12=5).values == 1]
    np.testing.assert_allclose(cars.sortby(cars[0]), [[8 / 3, 40 / 3], [4 / 3, 44 / 3]], atol=1e-8)


def test_a_warm_sweep_jumps_at_a_different_fold_in_each_direction():
    study = cusp(a=[0.5, 1], c=span(1, -1, 41))
    found = mmeq.sweep(study).mmeq.hysteresis("c", a=1)
    roots = [real_roots(1, 0, -1, -c) for c in found.c.values]
    np.testing.assert_allclose(z_of(found.flow.sel(direction="up")), [each[0] for each in roots], atol=1e-9)
    np.testing.assert_allclose(z_of(found.flow.sel(direction="down")), [each[-1] for each in roots], atol=1e-9)
    assert (found.status == 0).all() and (found.stability == 1).all()


def test_a_warm_sweep_shows_its_start_its_method_and_its_failures():
    keys = {"solver": {"method": ["auto", "msa"], "max_iterations": 20}}
    ds = mmeq.sweep(cusp(keys, c=[-0.1, 0.1]))
    assert (z_of(ds.mmeq.hysteresis(start=0, method="auto").flow) < -0.9).all()
    assert (z_of(ds.sel({"method": "auto"}).mmeq.hysteresis(start=2).flow) > 0.9).all()
    slow = ds.mmeq.hysteresis(method="msa")
    assert (slow.status == 1).all() and slow.flow.isnull().all()


def test_bad_input_is_refused():
    study = cusp({"solver": {"method": ["auto", "newton"]}}, a=[0.5, 1], c=[0.5, 1])
    ds = mmeq.sweep(study)
    sampled = parallel({"car": (4, "car + c")}, {}, sample={"rows": {"c": [1.0, 2.0]}})
    for call, message in [
        (lambda: branches(ds, "c"), "give a value to a"),
        (lambda: branches(ds, "cc", a=1), "'cc'"),
        (lambda: branches(ds, "c", a=1, tolerance=0), "positive"),
        (lambda: branches(ds, "c", a=1, tolerance=1e-17), "rounding"),
        (lambda: branches(ds.isel(link=[0]), "c", a=1), "whole dimension"),
        (lambda: branches(mmeq.sweep(sampled), "c"), "sampled jointly"),
        (lambda: branches(mmeq.sweep(excess("z - end", end=[0, 1]))), "another name"),
        (lambda: ds.mmeq.hysteresis("c", method="auto"), "give a value to a"),
        (lambda: ds.mmeq.hysteresis("c", a=1), "choose one method"),
        (lambda: ds.mmeq.hysteresis("c", a=1, method="auto", start=3), "start=3"),
    ]:
        with pytest.raises(mmeq.InputError, match=message):
            call()
