"""Workers that mmeq did not start, and the runner that hands them their tasks."""

import os
import resource
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from distributed import Client, LocalCluster
from threadpoolctl import threadpool_info

import mmeq
from mmeq.analysis import Analyser
from mmeq.cli import exit_code
from mmeq.errors import RunError
from mmeq.execution import monitor
from mmeq.execution.runner import TRIES, Runner
from mmeq.execution.workers import Workers
from mmeq.progress import Progress
from mmeq.store import Store
from tests.sweep.processes import finished, until
from tests.sweep.studies import TWO_ARC, differences, run_here, two_arc

ROOT = Path(mmeq.__file__).parent.parent
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="this uses /proc or glibc")


def scheduler(**options):
    return LocalCluster(host="127.0.0.1", dashboard_address="127.0.0.1:0", processes=False, protocol="tcp", **options)


@pytest.fixture
def client():
    """With no workers yet."""
    with scheduler(n_workers=0) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


@pytest.fixture
def threaded():
    with scheduler(n_workers=1, threads_per_worker=2) as cluster, Client(cluster, set_as_default=False) as client:
        yield client


def runner_on(client, **options):
    return Runner(client and Workers(client, **options), None, Progress(0, quiet=True))


def test_a_users_client_with_threads_gives_the_same_results(threaded, tmp_path, small_blocks):
    small_blocks(6)
    study = two_arc({"a12": [1, 5, 6]})
    assert run_here(study, tmp_path / "here").store.layout.parts > 1
    assert mmeq.sweep(study, client=threaded).identical(mmeq.sweep(study, tmp_path / "there", threaded))
    assert differences(tmp_path / "there", tmp_path / "here") == []
    assert threaded.submit(abs, -1).result() == 1
    assert not [name for name in threaded.cluster.scheduler.worker_plugins if "mmeq" in name]


def test_items_are_drawn_only_as_they_are_needed(threaded):
    drawn, ahead = [], []
    items = (drawn.append(i) or i for i in range(100))
    results = [
        ahead.append(len(drawn) - n) or each.result for n, each in enumerate(runner_on(threaded).run(abs, items))
    ]
    assert sorted(results) == list(range(100))
    assert 2 < max(ahead) <= 8


@pytest.mark.parametrize("on_dask", [False, True])
def test_a_task_is_tried_three_times(threaded, tmp_path, on_dask):
    def work(failures):
        with (tmp_path / str(failures)).open("a") as log:
            log.write("x")
            if log.tell() <= failures:
                raise ArithmeticError("not yet")
        return failures

    outcomes = {each.item: each for each in runner_on(threaded if on_dask else None).run(work, [0, TRIES - 1, 99])}
    assert [outcomes[item].result for item in (0, TRIES - 1, 99)] == [0, TRIES - 1, None]
    assert outcomes[99].failure.startswith("ArithmeticError: not yet")
    assert [len((tmp_path / name).read_text()) for name in ("0", "99")] == [1, TRIES]


@pytest.mark.parametrize("on_dask", [False, True])
def test_bad_input_that_a_task_finds_ends_the_run_at_once(threaded, tmp_path, monkeypatch, capsys, on_dask):
    tries, run = [], Analyser.run
    monkeypatch.setattr(Analyser, "run", lambda *given: tries.append(1) or run(*given))
    (study := tmp_path / "study.toml").write_text(TWO_ARC + '[measures]\nper_bus = "car / bus"\n')
    where = ["--scheduler", threaded.scheduler.address] if on_dask else ["--workers", "0"]
    assert exit_code(["run", str(study), "-o", str(tmp_path / "s"), *where]) == 2
    assert len(tries) == 1 and not Store.open(tmp_path / "s").failures()
    with pytest.raises(mmeq.InputError, match=r"^measures\.per_bus.*at an equilibrium") as raised:
        mmeq.sweep(study, client=threaded if on_dask else None)
    assert f"Error: {raised.value}\n" in capsys.readouterr().err


def test_no_workers_is_said_with_the_jobs_own_output(client, monkeypatch, capsys):
    monkeypatch.setattr(monitor, "_FIRST_NOTICE_SECONDS", 0.5)
    runner = runner_on(client, job_output=lambda: "python: command not found", patience=2.5)
    with pytest.raises(RunError, match=r"No workers have arrived .* gives up.\npython: command not found"):
        list(runner.run(abs, [1]))
    assert "still waiting.\npython: command not found" in capsys.readouterr().err


def test_the_command_gives_up_on_a_scheduler_without_workers(client, processes, region_map):
    output = processes.complete("run", region_map, "--scheduler", client.scheduler.address, "--wait", "1", code=1)
    assert "No workers have arrived" in output


def test_a_worker_with_another_mmeq_is_refused_before_any_work(client, processes, region_map, tmp_path):
    shutil.copytree(ROOT / "mmeq", tmp_path / "other" / "mmeq")
    with (tmp_path / "other" / "mmeq" / "errors.py").open("a") as file:
        file.write("# the same version number, another source\n")
    processes.worker(client.scheduler.address, env={"PYTHONPATH": str(tmp_path / "other")})
    client.wait_for_workers(1, timeout=60)
    with pytest.raises(RunError, match=r"cannot take part: it has mmeq .* and the driver has mmeq"):
        mmeq.sweep(region_map, tmp_path / "s", client)
    assert not finished(tmp_path / "s")


def test_a_late_worker_without_mmeq_is_named(client, processes, region_map, tmp_path):
    (tmp_path / "bare" / "mmeq").mkdir(parents=True)
    (tmp_path / "bare" / "mmeq" / "__init__.py").write_text("raise ModuleNotFoundError(\"No module named 'mmeq'\")")
    driver = processes.mmeq("run", region_map, "--scheduler", client.scheduler.address)
    until(lambda: client.cluster.scheduler.tasks)
    processes.worker(client.scheduler.address, env={"PYTHONPATH": str(tmp_path / "bare")})
    assert "cannot take part: No module named 'mmeq'" in processes.wait(driver, code=1)


@linux_only
def test_a_late_worker_that_sees_only_a_copy_of_the_store_writes_nothing(client, processes, region_map, tmp_path):
    # This path leads each process to its own working folder, as /scratch does on nodes with their own disks.
    driver = processes.mmeq("run", region_map, "-o", "/proc/self/cwd/s", "--scheduler", client.scheduler.address)
    until(lambda: client.cluster.scheduler.tasks)
    shutil.copytree(tmp_path / "s", tmp_path / "node" / "s", ignore=shutil.ignore_patterns("lock*"))
    processes.worker(client.scheduler.address, cwd=tmp_path / "node")
    assert "does not see the store" in processes.wait(driver, code=1)
    assert not finished(tmp_path / "s") + finished(tmp_path / "node" / "s")


@linux_only
def test_a_worker_has_one_blas_thread_and_keeps_its_freed_memory(client, processes):
    def measure(_):
        def faults():
            return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt

        np.ones(10**5)
        before = faults()
        for _ in range(100):
            np.ones(10**5)
        return {pool["num_threads"] for pool in threadpool_info()}, faults() - before

    environment = {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2", "MALLOC_TRIM_THRESHOLD_": "65536"}
    processes.worker(client.scheduler.address, env=environment)
    threads, faults = client.submit(measure, 0).result(timeout=60)
    assert threads == {min(2, len(os.sched_getaffinity(0)))}
    assert faults > 10_000
    ((threads, faults),) = [outcome.result for outcome in runner_on(client).run(measure, [0])]
    assert threads == {1}
    assert faults < 1000
