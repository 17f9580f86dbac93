import os
import shutil
import signal
import subprocess
import sys
import time

import pytest
import xarray as xr

import mmeq
from mmeq.cli import exit_code
from mmeq.workflows.refine import rounds
from mmeq.workflows.refine.rounds import ANSWERS
from tests.boundaries.studies import span, two_arc

OPTIONS = ["--levels", "3", "--tolerance", "1e-4"]


def boundary_files(store):
    files = [store / "zarr.json", *(path for path in (store / "boundary").rglob("*") if path.is_file())]
    return {path.relative_to(store): path.read_bytes() for path in files}


def answers(store):
    return {path: path.stat().st_mtime_ns for path in (store / ANSWERS).glob("*") if not path.suffix}


@pytest.fixture(scope="module")
def stores(tmp_path_factory):
    """A finished sweep, and a copy that was refined undisturbed in this process. The starts make several tasks."""
    swept, refined = (tmp_path_factory.mktemp("maps") / name for name in ("swept.zarr", "refined.zarr"))
    mmeq.sweep(two_arc({"starts": {"kind": "grid", "num": 50}}, a12=span(0, 8, 5), a21=span(0, 4, 5)), swept)
    shutil.copytree(swept, refined)
    assert exit_code(["refine", str(refined), *OPTIONS, "--workers", "0"]) == 0
    return swept, refined


def test_a_killed_run_resumes_to_the_same_bytes_with_other_workers(stores, tmp_path):
    store = shutil.copytree(stores[0], tmp_path / "map.zarr")
    command = [sys.executable, "-m", "mmeq", "refine", str(store), *OPTIONS]
    run = subprocess.Popen([*command, "--workers", "1"], start_new_session=True, stderr=subprocess.DEVNULL)
    try:
        while len(answers(store)) < 3:
            assert run.poll() is None
            time.sleep(0.01)
    finally:
        os.killpg(run.pid, signal.SIGKILL)
        run.wait()
    kept = answers(store)
    assert len(kept) < len(answers(stores[1])) and not (store / "boundary").exists()
    done = subprocess.run([*command, "--workers", "2"], capture_output=True, text=True, check=True)
    assert "33 x 33 values of a12, a21" in done.stdout
    assert f"{len(answers(stores[1])) - len(kept)} tasks computed" in done.stderr
    assert kept.items() <= answers(store).items()
    assert boundary_files(store) == boundary_files(stores[1])


def test_deepening_reuses_the_levels_done_and_gives_the_same_bytes(stores, tmp_path):
    store = shutil.copytree(stores[0], tmp_path / "map.zarr")
    assert exit_code(["refine", str(store), "--levels", "2", "--tolerance", "1", "--workers", "0"]) == 0
    kept = answers(store)
    assert kept and {path.name for path in kept} < {path.name for path in answers(stores[1])}
    assert exit_code(["refine", str(store), *OPTIONS, "--workers", "0"]) == 0
    assert kept.items() <= answers(store).items()
    assert boundary_files(store) == boundary_files(stores[1])


def test_a_rerun_needs_no_workers_and_mends_damage(stores, tmp_path, capsys):
    store = shutil.copytree(stores[1], tmp_path / "map.zarr")
    (store / "boundary/position/c.0.0").write_bytes(b"damaged")
    assert exit_code(["refine", str(store), *OPTIONS, "--scheduler", "no such scheme://"]) == 0
    assert " 0 tasks computed" in capsys.readouterr().err
    damaged = min(answers(store), key=lambda path: path.stat().st_size)
    damaged.write_bytes(damaged.read_bytes()[:-9])
    assert exit_code(["refine", str(store), *OPTIONS, "--workers", "0"]) == 0
    assert " 1 tasks computed" in capsys.readouterr().err
    assert boundary_files(store) == boundary_files(stores[1])


def test_a_task_that_keeps_failing_exits_1_and_keeps_the_last_boundaries(stores, tmp_path, capsys, monkeypatch):
    store = shutil.copytree(stores[1], tmp_path / "map.zarr")
    monkeypatch.setattr(rounds, "_answer", lambda work, item: 1 / 0)
    assert exit_code(["refine", str(store), "--levels", "4", "--workers", "0"]) == 1
    assert "ZeroDivisionError" in capsys.readouterr().err
    assert xr.open_zarr(store, group="boundary").levels == 3
    assert exit_code(["refine", str(store), "--along", "a13"]) == 2
