"""Real workers that are paused, stopped, unreachable or short-lived, and what a run leaves on a shared cluster."""

import asyncio
import os
import resource
import sys
import time

import numpy as np
import pytest
from distributed import Client, LocalCluster, Status

import mmeq
from mmeq.errors import RunError
from mmeq.execution import dispatch, health, local, monitor
from mmeq.execution.runner import Runner
from mmeq.progress import Progress
from tests.clusters.support import free_port
from tests.sweep.processes import until
from tests.sweep.studies import two_arc
from tests.sweep.test_workers import client, linux_only, runner_on, scheduler, threaded  # noqa: F401

# ruff: noqa: F811
pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these use POSIX signals")


@pytest.fixture
def impatient(monkeypatch):
    for module in (health, monitor, local):
        monkeypatch.setattr(module, "silence_limit", lambda: 2.0)


def pause(worker):
    """Have Dask find the memory of a worker in this process full."""
    worker.memory_manager.memory_pause_fraction = 1e-9
    until(lambda: worker.status == Status.paused)


def test_tasks_leave_a_paused_worker_and_a_run_with_no_other_names_the_cause(impatient, capsys):
    with scheduler(n_workers=2, threads_per_worker=1) as cluster, Client(cluster, set_as_default=False) as client:
        first, second = cluster.workers.values()
        name = first.name

        def work(item):
            from distributed import get_worker

            if get_worker().name == name:
                pause(get_worker())
            return item

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(monitor, "_PAUSED_LIMITS", 60)
            # Without stealing, nothing but the run moves a task.
            client.sync(cluster.scheduler.extensions["stealing"].stop)
            assert sorted(each.result for each in runner_on(client).run(work, range(12))) == list(range(12))
        assert f"the worker {first.address} is paused" in capsys.readouterr().err
        pause(second)
        with pytest.raises(RunError, match=r"No worker has been able to work(.|\n)* is paused by Dask"):
            list(runner_on(client).run(abs, [1]))


def stop_once(flag):
    def work(item):
        import signal

        if item == 3 and not flag.exists():
            flag.touch()
            os.kill(os.getpid(), signal.SIGSTOP)
        return item

    return work


def test_tasks_leave_a_stopped_worker_and_the_next_run_begins_without_it(
    client, processes, impatient, tmp_path, capsys
):
    for _ in range(2):
        processes.worker(client.scheduler.address)
    client.wait_for_workers(2, timeout=60)
    for work in (stop_once(tmp_path / "stopped"), abs):
        assert sorted(each.result for each in runner_on(client).run(work, range(8))) == list(range(8))
        assert "Its tasks go to others" in capsys.readouterr().err
    assert len(client.nthreads()) == 2  # it is not this run's to remove


def test_a_stopped_local_worker_is_replaced(impatient, tmp_path, capsys):
    with local.local_workers(1) as workers:
        outcomes = Runner(workers, None, Progress(0, quiet=True)).run(stop_once(tmp_path / "stopped"), range(5))
        assert sorted(each.result for each in outcomes) == list(range(5))
    assert "has been stopped; another takes its place" in capsys.readouterr().err


def test_an_unreachable_worker_is_passed_over(threaded, processes, impatient, capsys):
    wrong = f"tcp://127.0.0.1:{free_port()}"
    addresses = [f"--listen-address=tcp://127.0.0.1:{free_port()}", f"--contact-address={wrong}"]
    quiet = ["--nthreads=1", "--no-nanny", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
    processes.python("-m", "dask", "worker", threaded.scheduler.address, *addresses, *quiet)
    threaded.wait_for_workers(2, timeout=60)
    assert sorted(each.result for each in runner_on(threaded).run(abs, range(20))) == list(range(20))
    assert f"the worker {wrong} does not answer" in capsys.readouterr().err


def test_a_lifetime_shorter_than_a_task_ends_the_run(client, processes, monkeypatch):
    monkeypatch.setattr(dispatch, "MOST_DEPARTURES", 2)
    script = f"""
import asyncio, distributed
async def main():
    for _ in range(30):
        worker = await distributed.Worker(
            {client.scheduler.address!r}, nthreads=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", lifetime="2s"
        )
        await worker.finished()
asyncio.run(main())
"""
    processes.python("-c", script)

    def work(_):
        from distributed import get_worker

        worker = get_worker()
        while worker.status == Status.running:
            time.sleep(0.05)
        time.sleep(1)

    with pytest.raises(RunError, match=r"left before they had finished a task.*--lifetime"):
        list(runner_on(client).run(work, [0]))


def test_workers_that_expire_together_do_not_end_the_run(monkeypatch, tmp_path):
    monkeypatch.setattr(dispatch, "MOST_DEPARTURES", 1)
    with scheduler(n_workers=2, threads_per_worker=1) as cluster, Client(cluster, set_as_default=False) as client:
        flag, polls = tmp_path / "expired", []

        def work(item):
            if item == "long":
                until(flag.exists)

        def expire(load):
            polls.append(bool(outcomes) and any(load.tasks.values()))
            if polls[-1] and sum(polls) == 2:  # so the run has seen who has the long task
                worker = next(each for each in cluster.workers.values() if load.tasks[str(each.name)])
                client.sync(worker.close, executor_wait=False)
            if sum(polls) == 4:
                flag.touch()

        runner, outcomes = runner_on(client, tend=expire), []
        for outcome in runner.run(work, ["short"]):
            outcomes.append(outcome.failure or outcome.item)
            if outcome.item == "short":
                runner.add("long")
        assert outcomes == ["short", "long"] and len(client.nthreads()) == 1


def test_kill_9_leaves_no_plugin_on_a_shared_cluster(threaded, processes, region_map):
    dcall_scheduler, (worker,) = threaded.cluster.scheduler, threaded.cluster.workers.values()

    def plugins():
        return [
            name
            for name in (*dcall_scheduler.plugins, *dcall_scheduler.worker_plugins, *worker.plugins)
            if "mmeq" in name
        ]

    driver = processes.mmeq("run", region_map, "--scheduler", threaded.scheduler.address)
    until(lambda: len(plugins()) == 3)
    driver.kill()
    until(lambda: not plugins(), seconds=30)


@linux_only
def test_a_shared_worker_gets_its_allocator_back(client, processes):
    def page_faults(_):
        np.ones(10**5)
        before = resource.getrusage(resource.RUSAGE_THREAD).ru_minflt
        for _ in range(100):
            np.ones(10**5)
        return resource.getrusage(resource.RUSAGE_THREAD).ru_minflt - before

    processes.worker(client.scheduler.address, env={"MALLOC_TRIM_THRESHOLD_": "65536"})
    (during,) = runner_on(client).run(page_faults, [0])
    assert during.result < 1000
    until(lambda: client.submit(page_faults, 0, pure=False).result(timeout=60) > 10_000, seconds=20)


def test_client_may_be_a_cluster_or_an_address(threaded):
    for given in (threaded.cluster, threaded.scheduler.address):
        before = threaded.cluster.scheduler.n_tasks
        assert mmeq.sweep(two_arc(), client=given).n_equilibria == 3
        assert threaded.cluster.scheduler.n_tasks > before
    assert threaded.submit(abs, -1).result() == 1


def test_a_client_that_cannot_serve_is_refused_with_advice(tmp_path):
    async def in_a_loop():
        places = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
        async with (
            LocalCluster(n_workers=1, processes=False, asynchronous=True, **places) as cluster,
            Client(cluster, asynchronous=True, set_as_default=False) as client,
        ):
            for given in (client, cluster):
                with pytest.raises(mmeq.InputError, match=r"asynchronous.*to_thread"):
                    mmeq.sweep(two_arc(), tmp_path / "s", given)
            assert (await asyncio.to_thread(mmeq.sweep, two_arc(), client=client)).n_equilibria == 3
        return client

    for given, message in ((asyncio.run(in_a_loop()), "client: this"), (4, "expected a distributed.Client.*not int")):
        with pytest.raises(mmeq.InputError, match=message):
            mmeq.sweep(two_arc(), tmp_path / "s", given)
    assert not list(tmp_path.iterdir())
