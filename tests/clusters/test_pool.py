"""The pool's decisions, with made-up jobs and a made-up clock."""

from pathlib import Path
from types import SimpleNamespace

import pytest

from mmeq.errors import RunError
from mmeq.execution.clusters import pool
from mmeq.execution.clusters.jobs import Job, Launcher
from mmeq.execution.clusters.settings import RemoteKeys
from mmeq.execution.clusters.worker_config import WorkerConfig
from mmeq.execution.workers import Load


class MadeUpJob(Job):
    def __init__(self, host, name):
        self.host, self.label, self.ended, self.cancelled = host, name, False, False
        self.workers = []  # the number of tasks that each has

    def has_ended(self):
        return self.ended

    def output(self):
        return f"words of {self.label}"

    def cancel(self):
        self.cancelled, self.workers = True, []


class World:
    def __init__(self, monkeypatch, places, tasks):
        self.jobs, self.backlog, self.now, self.room = [], 0, 0.0, 10**6
        monkeypatch.setattr(pool, "time", SimpleNamespace(monotonic=lambda: self.now))
        launcher, config = Launcher(places, self.start, 600), WorkerConfig("nowhere", None, None, None)
        self.pool = pool.Pool(launcher, RemoteKeys(kind="made-up"), config, Path("logs"), tasks)
        self.wait(1)

    def start(self, host, script, log):
        if len(self.live) >= self.room:
            raise RunError("too many jobs")
        self.jobs.append(MadeUpJob(host, log.stem))
        return self.jobs[-1]

    @property
    def load(self):
        workers = {f"{job.label}/{i}": tasks for job in self.jobs for i, tasks in enumerate(job.workers)}
        return Load(self.backlog, workers)

    @property
    def live(self):
        return [job for job in self.jobs if not job.cancelled]

    def wait(self, seconds, broken=()):
        for _ in range(seconds):
            self.now += 1
            self.pool.tend(self.load)
            for job in self.live:
                job.ended |= job.host in broken


@pytest.fixture
def world(monkeypatch):
    return lambda places, tasks: World(monkeypatch, places, tasks)


@pytest.mark.parametrize(("tasks", "jobs"), [(1, 1), (4, 1), (5, 2), (10**6, 10)])
def test_it_asks_for_no_more_jobs_than_the_tasks_can_use(world, tasks, jobs):
    world = world([("", 4)] * 10, tasks)
    world.backlog = min(tasks, 2)
    world.wait(3600)
    assert len(world.jobs) == len(world.live) == jobs
    with world.pool:
        pass
    assert world.live == []


def test_it_shrinks_at_the_end_and_grows_for_more_work(world):
    world = world([("", 2)] * 4, 100)
    idle, busy, *queued = world.jobs
    idle.workers, busy.workers, world.backlog = [0, 0], [1, 0], 1
    world.wait(20)
    assert world.live == [idle, busy, *queued]  # a pause between two rounds of tasks costs no place in the queue
    world.wait(20)
    assert world.live == [busy]
    world.backlog = 8
    world.wait(1)
    assert len(world.live) == 4


def test_jobs_that_expire_are_replaced_without_end(world):
    world = world([("", 1)], 100)
    world.backlog = 5
    for count in range(1, 10):
        (job,) = world.live
        job.workers = [1]
        world.wait(1)
        job.workers, job.ended = [], True
        world.wait(1)
        assert len(world.jobs) == count + 1


def test_a_worker_has_time_to_restart_but_a_silent_job_is_replaced(world):
    world = world([("", 1)], 100)
    (job,), world.backlog = world.jobs, 5
    job.workers = [1]
    world.wait(1)
    job.workers = []
    world.wait(30)
    assert world.live == [job]
    world.wait(60)
    assert job.cancelled and len(world.live) == 1


def test_a_broken_setup_is_not_submitted_over_and_over(world):
    world = world([("", 1)] * 50, 1000)
    world.backlog = 2
    with pytest.raises(RunError, match="words of mmeq-50"):
        world.wait(10, broken=[""])
    assert len(world.jobs) == 50


def test_broken_hosts_are_passed_over_and_tried_ever_more_rarely(world, capsys):
    broken = list("abcd")
    world = world([(host, 1) for host in [*broken, "good"]], 1)
    world.backlog = 1
    world.wait(10, broken)
    (good,) = world.live
    assert good.host == "good"
    good.workers, world.backlog = [5], 5
    world.wait(3600, broken)
    assert not good.cancelled and 5 < sum(job.host == "a" for job in world.jobs) < 15
    assert capsys.readouterr().err.count("Warning") == len(broken)


def test_a_limit_on_jobs_does_not_end_the_run(world):
    world = world([("", 1)] * 20, 1)
    world.room, world.backlog = 2, 20
    world.wait(600)
    assert len(world.live) == 2
    world.live[0].workers, world.room = [3], 20
    world.wait(700)
    assert len(world.live) == 20
