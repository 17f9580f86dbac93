"""What a sweep puts where, against closed forms, and read by xarray alone."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mmeq
from mmeq.analysis.variables import VARIABLES
from mmeq.store.arrays import ArraySpec
from mmeq.store.dataset import store_of, study_of
from mmeq.store.store import Store
from mmeq.study.study import plan_of
from tests.sweep.studies import run_here, two_arc

# With a12 a21 < 3.9 the one equilibrium splits both classes evenly, and its costs tell every point apart.
GRID = {"a12": [0.1, 0.7, 0.4, 1.1, 0.9], "a21": [1.0, 2.0, 3.0], "cars": [4, 6, 8, 10, 12, 14, 16]}


def assert_even_split(ds):
    cost = ds.cost.isel(equilibrium=0, link=0, drop=True)
    assert (ds.n_equilibria == 1).all()
    assert (ds.status == 0).all()
    assert (ds.reached == 0).all()
    assert abs(cost.sel(user_class="car") - (0.75 * ds.cars + 2 * ds.a12 + 30)).max(skipna=False) < 1e-8
    assert abs(cost.sel(user_class="bus") - (ds.a21 * ds.cars / 2 + 33.2)).max(skipna=False) < 1e-8


@pytest.mark.parametrize("warm_start", [None, "a12", "a21", "cars"])
@pytest.mark.parametrize("solves", [9 * 16, 9 * 40])
def test_each_point_lands_in_its_place(tmp_path, small_blocks, solves, warm_start):
    small_blocks(solves)
    result = run_here(two_arc(GRID, solver={"warm_start": warm_start}), tmp_path / "s")
    assert result.store.layout.blocks > 2
    assert_even_split(xr.open_zarr(tmp_path / "s").load())


def test_the_region_map_equals_the_closed_form(undisturbed):
    ds = xr.open_zarr(undisturbed).load()
    excess = ds.a12 * ds.a21 - 3.9
    assert (ds.n_equilibria == xr.where(excess > 0, 3, 1)).where(abs(excess) > 1e-6, True).all()


def test_jointly_sampled_parameters(tmp_path, small_blocks):
    small_blocks(90)
    keys = {"rows": {"x": [0.1, 0.5, 0.3, 0.9], "y z": [3.0, 1.0, 2.0, 0.5]}}
    classes = {
        "car": {"demand": [{"from": 1, "to": 2, "flow": "cars"}], "cost": "1.5*car + x*bus + 30"},
        "bus": {"demand": [{"from": 1, "to": 2, "flow": 4}], "cost": "`y z`*car + 2.6*bus + 28"},
    }
    ds = mmeq.sweep(two_arc({"cars": GRID["cars"]}, sample=keys, classes=classes), tmp_path / "s")
    assert ds.coords["y z"].dims == ds.coords["x"].dims == ("sample",)
    assert_even_split(ds.load().rename({"x": "a12", "y z": "a21"}))


@pytest.mark.parametrize("warm_start", [None, "cars"])
def test_starts_cut_into_parts_give_the_same_answers(tmp_path, small_blocks, warm_start):
    study = two_arc(
        {"a12": [1, 5], "cars": [16, 17]},
        starts={"kind": "random", "num": 50},
        solver={"method": ["mixed-descent", "newton"], "warm_start": warm_start},
        output={"keep_flows": True},
    )
    whole = mmeq.sweep(study)
    small_blocks(48)
    assert run_here(study, tmp_path / "s").store.layout.parts >= 3
    cut = mmeq.open_results(tmp_path / "s").load()
    assert not list((tmp_path / "s").rglob("part.*"))
    assert cut.identical(mmeq.sweep(study))
    assert cut.n_equilibria.values.tolist() == [[1, 1], [3, 3]]
    for name in ("status", "reached", "basin_fraction", "flow", "stability"):
        xr.testing.assert_allclose(cut[name], whole[name], atol=1e-8)
    converged = cut.status == 0
    assert abs(cut.final_flow - cut.flow.isel(equilibrium=cut.reached)).where(converged).max() < 1e-6


def test_one_point_with_very_many_starts(tmp_path):
    ds = mmeq.sweep(two_arc(starts={"kind": "grid", "num": 600}), tmp_path / "s").load()
    assert store_of(ds).layout.parts > 1
    assert ds.n_equilibria == 3
    assert np.allclose(ds.start_share_1, np.linspace(0, 1, 600).repeat(600))
    shares = np.bincount(ds.reached.values + 1, minlength=4)[1:] / 600**2
    assert np.allclose(ds.basin_fraction[:3], shares)
    assert shares[0] == pytest.approx(shares[1], abs=0.01)  # the two arcs are alike


def test_warm_starts_keep_to_their_branch():
    line = {"a12": {"start": 5, "stop": 8, "num": 12}}
    ds = mmeq.sweep(two_arc(line, solver={"warm_start": "a12", "method": "projection"}, output={"keep_flows": True}))
    cold = mmeq.sweep(two_arc(line, solver={"method": "projection"}))
    assert (ds.iterations[0] == cold.iterations[0]).all()
    assert ds.iterations[1:].sum() < cold.iterations[1:].sum()
    buses = ds.final_flow.sel(user_class="bus", link="1")
    assert abs(buses - buses[0]).max() < 1e-6


def test_a_city_in_stretches(tmp_path):
    study = two_arc(
        {"a12": [0.5], "a21": [1.0], "cars": {"start": 4, "stop": 30, "num": 27}},
        network={"links": [{"from": 1, "to": 2}] * 2, "paths": "generated"},
        starts={"kind": "random", "num": 2},
        solver={"warm_start": "cars"},
        analysis={"monotonicity": False},
    )
    ds = mmeq.sweep(study, tmp_path / "s")
    assert ds.chunksizes["cars"] == (25, 2)
    assert_even_split(ds.load())


def test_memory_and_disk_give_one_dataset(tmp_path):
    study = two_arc({"a12": [1, 5, 6]}, solver={"method": ["jacobi"]})
    in_memory, on_disk = mmeq.sweep(study), mmeq.sweep(study, tmp_path / "s")
    assert in_memory.identical(on_disk)
    assert on_disk.identical(xr.open_zarr(tmp_path / "s"))
    assert in_memory.status.dims == ("a12", "method", "start")
    assert in_memory.status.chunks is None
    assert on_disk.status.chunks is not None


def test_xarray_alone_reads_a_store_without_warnings(processes, undisturbed):
    script = f"""
import sys, xarray
ds = xarray.open_zarr({str(undisturbed)!r}).load()
assert "mmeq" not in sys.modules
assert ds.attrs["mmeq_format"] == 1
assert ds.status.dtype == "int8" and ds.n_equilibria.dtype == "int32"
assert ds.status.flag_meanings.split()[ds.status.flag_values.index(3)] == "cycling"
assert ds.flow.dims == ("a12", "a21", "equilibrium", "user_class", "link")
assert abs(ds.flow.sel(user_class="car", link="1")[0, 0, 0] - 8) < 1e-9
assert list(ds.order.values) == ["car,bus", "bus,car"]
"""
    assert processes.wait(processes.python("-W", "error", "-c", script)) == ""


def test_the_store_alone_is_enough_to_solve_a_point_again(tmp_path):
    (tmp_path / "links.csv").write_text("id,from,to,base\nhigh road,1,2,30\nlow road,1,2,31\n")
    study = two_arc({"a12": [1, 5]}, network={"links": str(tmp_path / "links.csv")})
    mmeq.sweep(study, tmp_path / "s")
    (tmp_path / "links.csv").unlink()
    ds = mmeq.open_results(tmp_path / "s")
    assert list(json.loads(ds.attrs["inputs"])) == [str(tmp_path / "links.csv")]
    assert json.loads(ds.attrs["versions"])["mmeq"] == mmeq.__version__
    again = study_of(ds.sel(a12=5))
    assert again is not study
    assert plan_of(again).fingerprint == plan_of(study).fingerprint
    xr.testing.assert_allclose(mmeq.solve(again, a12=5).flow, ds.flow.sel(a12=5))


def test_the_study_survives_what_users_do_to_a_dataset(tmp_path):
    study = two_arc({"a12": [1, 2, 5]})
    ds = mmeq.sweep(study)
    for derived in (ds.isel(a12=0), ds.copy(deep=True), ds[["flow"]], ds.where(ds.n_equilibria > 1)):
        assert study_of(derived) is study
    assert plan_of(study_of(pickle.loads(pickle.dumps(ds)))).fingerprint == ds.attrs["fingerprint"]
    run_here(other := two_arc({"a12": [3, 4]}), tmp_path / "s")
    assert plan_of(study_of(xr.open_zarr(tmp_path / "s"))).fingerprint == plan_of(other).fingerprint
    with pytest.raises(mmeq.InputError, match="lost the link"):
        study_of(xr.Dataset())


def test_solve_gives_the_papers_equilibria_and_a_history():
    ds = mmeq.solve(two_arc({"a12": [1, 2]}, solver={"method": "gauss-seidel"}), history=True, a12=5)
    assert ds.a12 == 5
    assert sorted(ds.flow.sel(user_class="car", link="1").values[:3]) == pytest.approx([4 / 3, 8, 44 / 3])
    assert ds.flow_history.dims == ("start", "iteration", "user_class", "link")
    assert set(ds.flow_history.sel(iteration=0, user_class="car", link="1").values) == {0, 8, 16}
    assert (ds.gap_history.isel(iteration=ds.iterations) <= 1e-10).all()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({}, "each swept parameter: a12"), ({"a12": [1, 2]}, "one value"), ({"a12": 1, "a13": 1}, "no parameter 'a13'")],
)
def test_solve_needs_exactly_one_point(parameters, message):
    with pytest.raises(mmeq.InputError, match=message):
        mmeq.solve(two_arc({"a12": [1, 2]}), **parameters)


def test_a_group_beside_the_grid_is_seen_by_xarray_and_survives_a_repair(tmp_path):
    study = two_arc({"a12": [1, 5]})
    store = run_here(study, tmp_path / "s").store
    store.put_group("extra", {"note": "kept"}, {"x": ArraySpec(("n",), (5,), (2,), "float64")})
    store.write("extra/x", np.arange(5.0))
    (tmp_path / "s" / "a12" / "c.0").unlink()
    run_here(study, tmp_path / "s", verify=True)
    assert xr.open_zarr(tmp_path / "s").a12.values.tolist() == [1, 5]
    assert xr.open_zarr(tmp_path / "s", group="extra").x.values.tolist() == [0, 1, 2, 3, 4]
    assert Store.open(tmp_path / "s").read("extra/x", {"n": slice(1, 4)}).tolist() == [1, 2, 3]


def test_the_manual_names_every_variable():
    page = (Path(__file__).parents[2] / "docs" / "dataset.md").read_text()
    assert [name for name in VARIABLES if f"`{name}`" not in page] == []
