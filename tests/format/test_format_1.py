"""A store as the first release wrote it. Every later version must open it whole."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import mmeq
from mmeq.cli import exit_code

HERE = Path(__file__).parent
VARIABLES = """
    status gap iterations reached final_flow n_equilibria count_evidence new_equilibrium_chance flow cost total_cost
    equilibrium_gap basin_fraction stability isolated diagonalisation_norm diagonally_dominant flow_min flow_max
    total_cost_min total_cost_max system_cost_min system_cost_max monotone monotone_margin monotone_witness
    nested_monotone nested_margin level_margin nested_witness class_weight link_margin flow_radius
"""


@pytest.fixture
def store(tmp_path):
    shutil.unpack_archive(HERE / "format-1.zip", tmp_path / "old.zarr")
    return tmp_path / "old.zarr"


def contents(store):
    return {path: path.read_bytes() for path in store.rglob("*") if path.is_file()}


@pytest.mark.parametrize("open_store", [mmeq.open_results, xr.open_zarr])
def test_every_variable_opens_with_its_values(store, open_store):
    ds = open_store(store).load()
    assert ds.mmeq_format == 1 and set(ds.data_vars) >= set(VARIABLES.split())
    assert ds.link.values.tolist() == ["north", "süd"] and ds.order.values.tolist() == ["car,bus", "bus,car"]
    assert ds.status.dims == ("a12", "a21", "method", "start") and ds.status.dtype == np.int8
    np.testing.assert_array_equal(ds.n_equilibria, np.where(ds.a12 * ds.a21 > 3.9, 3, 1))
    np.testing.assert_array_equal(ds.monotone, np.where((ds.a12 + ds.a21) ** 2 < 15.6, 2, 0))
    paper = ds.sel(a12=5, a21=1.3)
    np.testing.assert_allclose(paper.flow.sel(user_class="car", link="north"), [4 / 3, 44 / 3, 8, np.nan])
    assert paper.stability.values.tolist() == [1, 1, 0, -1]
    np.testing.assert_allclose(paper.nested_margin, [-26 / 15, -1])


def test_its_boundaries_open(store):
    boundary = xr.open_zarr(store, group="boundary").load()
    positions = boundary.position[boundary.quantity.values == "count"]
    assert len(positions) > 1
    np.testing.assert_allclose(positions.prod("parameter"), 3.9, atol=1e-3)


def test_its_study_can_be_solved_again(store):
    ds = mmeq.open_results(store)
    again = mmeq.solve(ds.mmeq.study(a12=5, a21=1.3))
    np.testing.assert_allclose(again.flow, ds.flow.sel(a12=5, a21=1.3), atol=1e-9)


def test_its_study_file_still_finds_it_finished(store, capsys):
    before = contents(store)
    assert exit_code(["run", str(HERE / "format-1.toml"), "-o", str(store)]) == 0
    assert "0 of 6 points computed" in capsys.readouterr().err
    assert contents(store) == before


def test_the_commands_read_it(store, tmp_path, capsys):
    assert exit_code(["status", str(store), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["solves"] == {"done": 108, "total": 108}
    assert exit_code(["diff", str(store), str(store), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["points"]["compared"] == 6
    assert exit_code(["export", str(store), "-o", str(tmp_path / "points.csv")]) == 0
    assert len((tmp_path / "points.csv").read_text().splitlines()) == 7


def test_an_unfinished_store_resumes(tmp_path, capsys):
    store = tmp_path / "old.zarr"
    shutil.unpack_archive(HERE / "format-1-unfinished.zip", store)
    assert mmeq.open_results(store).n_equilibria.values.tolist() == [1, -1, -1]
    assert list(store.glob("mmeq.progress/parts/*"))
    assert exit_code(["run", str(HERE / "format-1-unfinished.toml"), "-o", str(store), "--workers", "0"]) == 0
    printed = capsys.readouterr().err
    assert "2 of 3 points computed" in printed and "(source not recorded). This is mmeq" in printed
    ds = mmeq.open_results(store)
    assert (ds.status == 0).all() and (ds.reached == 0).all() and (ds.n_equilibria == 1).all()
    np.testing.assert_allclose(ds.flow.sel(equilibrium=0, user_class="car", link="1"), 7 - ds.charge)
