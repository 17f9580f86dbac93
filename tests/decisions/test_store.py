"""`mmeq optimise` as a process: workers, a kill, and the commands that read its store."""

import json
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import pytest
import xarray as xr

import mmeq
from mmeq.cli import exit_code
from mmeq.workflows.optimise.generations import ANSWERS

STUDY = (Path(__file__).parents[2] / "pipelines" / "worst-case-toll.toml").read_text()
# So many scenarios that a generation is several tasks.
STUDY = STUDY.replace("flow = 15", 'flow = "cars"').replace("[optimise]", "[optimise]\nbudget = 60")
STUDY += "\n[parameters]\ncars = { start = 14.9, stop = 15.1, num = 50 }\n"


def command(folder, store, workers):
    return [sys.executable, "-m", "mmeq", "optimize", folder / "toll.toml", "-o", store, "--workers", str(workers)]


def files(store):
    return {path.relative_to(store): path.read_bytes() for path in store.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("optimise")
    (folder / "toll.toml").write_text(STUDY)
    run = subprocess.run(command(folder, folder / "done.zarr", 0), capture_output=True, text=True, check=True)
    assert run.stdout.startswith("The best choice found is toll") and "trials" in run.stderr
    return folder / "done.zarr"


def test_a_killed_run_resumes_to_the_same_bytes_with_other_workers(done, tmp_path, capsys):
    store = tmp_path / "killed.zarr"
    with subprocess.Popen(command(done.parent, store, 2), stderr=subprocess.DEVNULL) as process:
        while len(list((store / ANSWERS).glob("*"))) < 5:
            assert process.poll() is None
            time.sleep(0.01)
        process.kill()
    assert exit_code(["status", str(store), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["state"] == "stopped"
    assert mmeq.open_results(store).mmeq.findings().startswith("The optimisation is not finished")
    subprocess.run(command(done.parent, store, 2), capture_output=True, check=True)
    assert files(store) == files(done)


def test_status_report_and_export(done, tmp_path, capsys):
    ds = xr.open_zarr(done)
    best = ds.sel(trial=int(ds.best_trial))
    assert ds.mmeq.findings() == mmeq.optimise(done.parent / "toll.toml", done).mmeq.findings()
    assert exit_code(["status", str(done), "--json"]) == 0
    status = json.loads(capsys.readouterr().out)
    assert (status["state"], status["objective"]) == ("complete", float(best.objective))
    for name in ("t.csv", "t.parquet", "t.nc"):
        assert exit_code(["export", str(done), "-o", str(tmp_path / name)]) == 0
    for table in (pd.read_csv(tmp_path / "t.csv"), pd.read_parquet(tmp_path / "t.parquet")):
        assert table["measure_max: travel_cost"].tolist() == pytest.approx(ds.objective.values)
    assert xr.load_dataset(tmp_path / "t.nc").objective.equals(ds.objective.load())
    assert exit_code(["report", str(done), "-o", str(tmp_path / "r.html")]) == 0
    page = (tmp_path / "r.html").read_text()
    assert f"toll = {float(best.toll):.15g}" in page and page.count("<figure>") == 2


def test_other_commands_and_studies_are_refused(done, tmp_path, capsys):
    (tmp_path / "other.toml").write_text(STUDY.replace("stop = 10", "stop = 9"))
    before = files(done)
    for words, *arguments in (
        ("a different optimisation", "optimise", tmp_path / "other.toml", "-o", done),
        ("holds an optimisation", "run", done.parent / "toll.toml", "-o", done),
        ("holds an optimisation", "refine", done),
        ("holds an optimisation", "diff", done, done),
        ("holds no flows", "export", done, "--table", "skims", "-o", tmp_path / "s.csv"),
    ):
        assert exit_code(list(map(str, arguments))) == 2
        assert words in capsys.readouterr().err
    assert files(done) == before
