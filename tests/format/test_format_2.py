"""The store of an optimisation as it was first written. Every later version must open it whole."""

import json
import shutil
from pathlib import Path

import pytest
import xarray as xr

import mmeq
from mmeq.cli import exit_code

HERE = Path(__file__).parent
VARIABLES = """
    objective objective_min objective_max objective_evidence feasible outcome stage checked n_equilibria
    constraint_excess measure_min measure_max range_evidence best_trial worst_case_trial best_case_trial jump_at
    jump_objective margin_at margin_objective
"""


@pytest.fixture
def store(tmp_path):
    shutil.unpack_archive(HERE / "format-2.zip", tmp_path / "old.zarr")
    return tmp_path / "old.zarr"


@pytest.mark.parametrize("open_store", [mmeq.open_results, xr.open_zarr])
def test_every_variable_opens_with_its_values(store, open_store):
    ds = open_store(store).load()
    assert ds.mmeq_format == 2 and set(ds.data_vars) >= set(VARIABLES.split())
    assert ds.toll.values.tolist() == [0, 0.5, 1, 4] and ds.feasible.values.tolist() == [True, True, True, False]
    assert ds.best_trial == 2 and ds.objective[0] == pytest.approx(990.726, abs=1e-3)
    assert ds.mmeq.findings().startswith("The optimal choice is toll = 1.")
    assert mmeq.solve(ds.mmeq.study()).measure_max[0] == pytest.approx(float(ds.objective[2]))


def test_its_study_file_still_finds_it_finished(store, capsys):
    before = (store / "zarr.json").stat().st_mtime_ns
    assert exit_code(["optimise", str(HERE / "format-2.toml"), "-o", str(store)]) == 0
    assert (store / "zarr.json").stat().st_mtime_ns == before and "toll = 1." in capsys.readouterr().out
    assert exit_code(["status", str(store), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["state"] == "complete"
