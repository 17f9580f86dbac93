"""Faults with real processes. After each, the store equals an undisturbed run's, byte for byte."""

import json
import os
import resource
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import mmeq
from mmeq.cli import exit_code
from mmeq.store.lock import LOCK
from tests.sweep.processes import finished, has_ended, until
from tests.sweep.studies import differences, stamps

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these use POSIX signals and limits")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "map.zarr"


@pytest.fixture
def command(region_map, store):
    return ("run", region_map, "-o", store, "--workers", "1")


@pytest.fixture
def read_status(store, capsys):
    def read():
        assert exit_code(["status", str(store), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    return read


@pytest.fixture
def resume(processes, command, store, undisturbed, read_status):
    """Run the command again, and check that it does all that is left and nothing else."""

    def resume():
        status = read_status()
        done, total = status["points"]["done"], status["points"]["total"]
        assert 0 < done < total
        assert status["state"] in ("stopped", "failed")
        shown = int((mmeq.open_results(store).n_equilibria >= 0).sum())
        assert done <= shown < total
        records = {path: stamps(path.parent)[path] for path in finished(store)}
        assert f"{total - done:,} of {total:,} points computed in this run" in processes.complete(*command)
        assert records.items() <= stamps(store).items()
        assert differences(store, undisturbed) == []

    return resume


def faulty(folder, action):
    """The environment of processes in which the block with the last point goes wrong."""
    (folder / "fault").mkdir()
    (folder / "fault" / "sitecustomize.py").write_text(f"""
import os
from mmeq.analysis.analyser import Analyser
run = Analyser.run
def faulty_run(self, parameters, chain=1):
    if parameters[0].max() == 8:
        {action}
    return run(self, parameters, chain)
Analyser.run = faulty_run
""")
    return {"PYTHONPATH": f"{folder / 'fault'}{os.pathsep}{Path(mmeq.__file__).parents[1]}"}


def test_two_workers_give_the_same_bytes_and_listen_on_loopback_only(processes, region_map, store, undisturbed):
    driver = processes.mmeq("run", region_map, "-o", store, "--workers", "2")
    workers = processes.halfway(driver, store)
    assert len(workers) == 2
    for process in (driver, *workers):
        assert {each.laddr.ip for each in process.net_connections() if each.status == "LISTEN"} == {"127.0.0.1"}
    for worker in workers:
        worker.resume()
    processes.wait(driver)
    assert all(map(has_ended, workers))
    assert differences(store, undisturbed) == []


def test_a_killed_worker_costs_a_retry(processes, command, store, undisturbed):
    driver = processes.mmeq(*command)
    processes.halfway(driver, store)[0].kill()
    assert "100% of 968,000 solves" in processes.wait(driver)
    assert differences(store, undisturbed) == []


def test_kill_9_of_the_driver_leaves_no_workers_and_no_lock_that_blocks(processes, command, store, resume):
    driver = processes.mmeq(*command)
    (worker,) = processes.halfway(driver, store)
    driver.kill()
    driver.wait()
    worker.resume()
    until(lambda: has_ended(worker))
    assert (store / LOCK).exists()
    resume()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_and_a_batch_systems_stop(processes, command, store, resume, stop):
    # A shell that starts the tests in the background makes them ignore Ctrl-C, and children inherit that.
    driver = processes.mmeq(*command, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
    (worker,) = processes.halfway(driver, store)
    os.killpg(driver.pid, stop)  # the group that this test started, as a terminal does
    assert "Interrupted" in processes.wait(driver, code=1)
    assert has_ended(worker)
    assert not (store / LOCK).exists()
    resume()


def test_a_second_run_is_turned_away_and_status_shows_the_first(processes, command, store, undisturbed):
    driver = processes.mmeq(*command)
    (worker,) = processes.halfway(driver, store)
    assert f"another run is writing this store (process {driver.pid}" in processes.complete(*command, code=1)
    assert f"running (process {driver.pid}" in processes.complete("status", store)
    worker.resume()
    processes.wait(driver)
    assert differences(store, undisturbed) == []


def test_two_runs_do_no_damage_even_when_the_lock_fails(processes, command, store, undisturbed):
    first = processes.mmeq(*command)
    (worker,) = processes.halfway(first, store)
    first.suspend()
    (store / LOCK).unlink()
    second = processes.mmeq(*command)
    until(lambda: len(finished(store)) > 2)
    first.resume()
    worker.resume()
    processes.wait(first)
    processes.wait(second)
    assert differences(store, undisturbed) == []


def test_a_lost_scheduler(processes, region_map, store, resume):
    scheduler, address = processes.scheduler()
    driver = processes.mmeq("run", region_map, "-o", store, "--scheduler", address)
    worker = processes.worker(address)
    until(lambda: finished(store))
    worker.suspend()
    scheduler.kill()
    assert "connection to the Dask scheduler was lost" in processes.wait(driver, code=1)
    worker.kill()
    resume()


def test_a_limit_on_file_size_stops_the_run_and_loses_nothing(processes, command, store, undisturbed):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    assert "cannot write gap/" in processes.complete(*command, code=1, preexec_fn=limit)
    processes.complete(*command)
    assert differences(store, undisturbed) == []


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    if (
        os.geteuid()
        or subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", disk], check=False).returncode
    ):
        pytest.skip("a disk that can be filled needs the right to mount one")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_a_full_disk(processes, region_map, small_disk, undisturbed):
    store = small_disk / "map.zarr"
    command = ("run", region_map, "-o", store, "--workers", "1")
    driver = processes.mmeq(*command)
    (worker,) = processes.halfway(driver, store)
    with pytest.raises(OSError, match="No space"):
        (small_disk / "ballast").write_bytes(bytes(2**24))
    worker.resume()
    assert "No space left on device" in processes.wait(driver, code=1)
    kept = len(finished(store))
    assert "are free there" in processes.complete(*command, code=2)
    (small_disk / "ballast").unlink()
    assert 0 < kept == len(finished(store))
    processes.complete(*command)
    assert differences(store, undisturbed) == []


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        ("raise MemoryError('no room for ' + os.environ['A_SECRET'])", "MemoryError: no room for ***"),
        ("os._exit(9)", "died"),
    ],
)
def test_a_block_that_keeps_failing_is_recorded_and_the_rest_finish(
    processes, command, store, resume, read_status, action, cause
):
    output = processes.complete(*command, code=1, env=faulty(store.parent, action) | {"A_SECRET": "made-up-secret"})
    status = read_status()
    (failure,) = status["failures"]
    assert cause in failure["cause"]
    assert cause in output
    assert "made-up-secret" not in output
    assert status["blocks"]["done"] == failure["block"] == status["blocks"]["total"] - 1
    assert "Several equilibria" in output
    resume()


def test_verify_recomputes_damaged_and_missing_chunks(processes, command, store, undisturbed):
    shutil.copytree(undisturbed, store)
    (store / "flow" / "c.0.0.0.0.0").unlink()
    (store / "gap" / "c.2.0.0").write_bytes((store / "gap" / "c.2.0.0").read_bytes()[:-100])
    assert "2 of" in processes.complete(*command, "--verify").partition("blocks had damaged")[0].splitlines()[-1]
    assert differences(store, undisturbed) == []
