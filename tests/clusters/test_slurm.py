"""Sweeps through a real Slurm."""

import os
import re
import signal

import pytest

from tests.clusters.one_machine_slurm import running_slurm
from tests.clusters.support import BATCH, ROOT, cluster_file, freeze_halfway, holding_a_key, listening, shells
from tests.sweep.processes import until
from tests.sweep.studies import differences

pytestmark = pytest.mark.skipif(os.environ.get("MMEQ_TEST_SLURM") != "1", reason="set MMEQ_TEST_SLURM=1 to start Slurm")


@pytest.fixture(scope="module")
def started_slurm(tmp_path_factory):
    with running_slurm(tmp_path_factory.mktemp("slurm")) as slurm:
        yield slurm


@pytest.fixture
def slurm(started_slurm):
    yield started_slurm
    started_slurm.clear()


def test_a_job_cancelled_halfway_is_replaced(slurm, processes, tmp_path, region_map, undisturbed):
    cluster = cluster_file(tmp_path, "slurm", **BATCH | {"cores": 2}, host=None, interface="lo", setup=["set -x"])
    store = tmp_path / "map.zarr"
    driver = processes.mmeq("run", region_map, "--cluster", cluster, env=slurm.env | {"OMP_NUM_THREADS": "8"})
    frozen = freeze_halfway(processes, driver, store, undisturbed)
    (job,) = slurm.jobs()
    assert {address.ip for process in (driver, *frozen) for address in listening(process)} == {"127.0.0.1"}
    workers = [process for process in frozen if listening(process) and "spawn_main" in " ".join(process.cmdline())]
    assert {worker.environ()["OMP_NUM_THREADS"] for worker in workers} == {"1"}
    assert not holding_a_key(tmp_path)
    assert "PRIVATE KEY" not in slurm("scontrol", "write", "batch_script", job, "-")
    assert not any("PRIVATE KEY" in str((process.cmdline(), process.environ())) for process in frozen)

    told = driver.output().count("solves")
    until(lambda: driver.output().count("solves") >= told + 2)  # by now the driver has seen the job's workers
    slurm("scancel", job)
    output = processes.wait(driver)
    assert "tls://127.0.0.1" in output and f"The workers of job {job} have left" in output
    assert len(shells(tmp_path)) == 2
    assert differences(store, undisturbed) == []
    assert not slurm.jobs("--states=pending,running")
    assert not (tmp_path / "mmeq-logs").exists()


def test_a_submitted_driver_finishes_by_itself(slurm, processes, tmp_path, region_map, undisturbed):
    cluster = cluster_file(tmp_path, "slurm", **BATCH | {"jobs": 2}, setup=["cd /"], driver={"walltime": "1-00:00:00"})
    output = processes.complete("submit", region_map, "--cluster", cluster.name, "-o", "my map.zarr", env=slurm.env)
    job, log = re.search(r"Submitted job (\d+). Its log will be (.*)", output).groups()
    assert slurm("squeue", "--noheader", "--format=%l", "--jobs", job).strip() == "1-00:00:00"
    until(lambda: job not in slurm.jobs())
    assert "ExitCode=0:0" in slurm("scontrol", "show", "job", job)
    assert "Several equilibria (3) were found" in (tmp_path / log).read_text()
    assert differences(tmp_path / "my map.zarr", undisturbed) == []
    assert not slurm.jobs("--states=pending,running")


def test_queued_jobs_are_replaced_and_go_when_the_driver_is_stopped(slurm, processes, tmp_path, region_map):
    cluster = cluster_file(tmp_path, "slurm", **BATCH | {"jobs": 2}, directives=["--hold"])
    driver = processes.mmeq("run", region_map, "--cluster", cluster, env=slurm.env)
    until(lambda: len(slurm.jobs()) == 2)
    for script in holding_a_key(tmp_path):
        assert (script.stat().st_mode & 0o777, script.parent.stat().st_mode & 0o777) == (0o600, 0o700)
    assert len(holding_a_key(tmp_path)) == 2
    first = slurm.jobs()[0]
    slurm("scancel", first)
    until(lambda: len(slurm.jobs()) == 2)
    driver.send_signal(signal.SIGTERM)
    assert f"job {first}:\n  squeue: it is no longer in the queue" in processes.wait(driver, 1)
    assert slurm.jobs() == [] and not holding_a_key(tmp_path)


def test_giving_up_shows_why_the_job_waits(slurm, processes, tmp_path, region_map):
    cluster = cluster_file(tmp_path, "slurm", **BATCH, directives=["--hold"])
    output = processes.complete("run", region_map, "--cluster", cluster, "--wait", 1, code=1, env=slurm.env)
    assert "No workers have arrived" in output and "PENDING (JobHeldUser)" in output
    assert slurm.jobs() == []


def test_a_refused_job_is_told_in_the_words_of_slurm(slurm, processes, tmp_path, region_map):
    cluster = cluster_file(tmp_path, "slurm", **BATCH, queue="nowhere")
    output = processes.complete("run", region_map, "--cluster", cluster, code=1, env=slurm.env)
    assert "sbatch refused the job" in output and "invalid partition specified: nowhere" in output
    assert not (tmp_path / "mmeq-logs").exists()


def test_slurm_takes_the_options_of_the_example_scrontab(slurm, tmp_path):
    """They are those of sbatch. Not every build of Slurm has scrontab itself."""
    lines = (ROOT / "pipelines/scheduled/scrontab").read_text().splitlines()
    options = [line.removeprefix("#SCRON ") for line in lines if line.startswith("#SCRON ")]
    slurm("sbatch", *options, "--hold", "--wrap=true", cwd=tmp_path)
    assert slurm("squeue", "--noheader", "--format=%j %c %l") == "mmeq-update 2 4:00:00\n"
