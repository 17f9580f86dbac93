"""Job scripts as generated, and whole runs against a stand-in for PBS that runs its jobs at once."""

import socket
import ssl
import time

import pytest

from mmeq.cli import exit_code
from mmeq.execution.clusters.batch import batch_launcher
from mmeq.execution.clusters.launch import cluster_from_file
from mmeq.execution.clusters.settings import read_cluster_file
from mmeq.execution.workers import Load
from tests.clusters.support import BATCH, cluster_file, free_port, job_processes, shells
from tests.sweep.processes import has_ended, until
from tests.sweep.studies import TWO_ARC

pytest.importorskip("dask_jobqueue")

# From each system's manual, for 8 cores, 16 GiB and 90 minutes on the queue q, charged to the account a.
PBS = ["#PBS -q q", "#PBS -A a", "#PBS -l select=1:ncpus=8:mem=16GB", "#PBS -l walltime=01:30:00"]
DIRECTIVES = {
    "slurm": ["#SBATCH -p q", "#SBATCH -A a", "#SBATCH --cpus-per-task=8", "#SBATCH --mem=16G", "#SBATCH -t 01:30:00"],
    "pbs": PBS,
    "moab": PBS,
    "sge": ["#$ -q q", "#$ -P a", "#$ -l h_rt=01:30:00"],
    "lsf": ["#BSUB -q q", '#BSUB -P "a"', "#BSUB -n 8", "#BSUB -W 01:30"],
    "oar": ["#OAR -q q", "#OAR --project a", "#OAR -l /nodes=1/core=8,walltime=01:30:00"],
    "htcondor": ["MY.DaskWorkerCores = 8", f"MY.DaskWorkerMemory = {16 * 2**30}", "nice_user = True"],
}
# The submitting and cancelling commands, what the first prints, and the id in that.
COMMANDS = {
    "slurm": ("sbatch", "scancel", "Submitted batch job 77", "77"),
    "pbs": ("qsub", "qdel", "77.server", "77"),
    "moab": ("msub", "canceljob", "77", "77"),
    "sge": ("qsub", "qdel", 'Your job 77 ("mmeq-1") has been submitted', "77"),
    "lsf": ("bsub", "bkill", "Job <77> is submitted to queue <q>.", "77"),
    "oar": ("oarsub", "oardel", "OAR_JOB_ID=77", "77"),
    "htcondor": ("condor_submit", "condor_rm", "1 job(s) submitted to cluster 77.", "77.0"),
}


def sized(folder, kind, **keys):
    own = {"directives": ["nice_user = True"]} if kind == "htcondor" else {"queue": "q", "account": "a"}
    return cluster_file(folder, kind, jobs=2, cores=8, memory="16GiB", walltime="1:30:00", **own, **keys)


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(TWO_ARC)
    return "study.toml"


@pytest.fixture
def pbs(commands, tmp_path):
    commands("qsub", 'set -m; bash -c "$(cat "$1")" </dev/null >/dev/null 2>&1 & echo $!.server')
    commands("qdel", 'kill -- "-$1"')
    commands("qstat", 'echo "$1 is running"')
    yield
    for process in job_processes(tmp_path):
        process.kill()


@pytest.mark.parametrize("kind", DIRECTIVES)
def test_job_scripts_ask_for_what_the_file_says(kind, study, tmp_path, capsys):
    assert exit_code(["submit", study, "--cluster", str(sized(tmp_path, kind)), "--dry-run"]) == 0
    driver, workers = capsys.readouterr().out.split("\n#!", 1)
    assert set(DIRECTIVES[kind]) <= set(workers.splitlines())
    assert "-m mmeq run --output=study.zarr --cluster=" in driver
    assert "24:00" in driver or kind == "htcondor"
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cluster.toml", "study.toml"]


@pytest.mark.parametrize("kind", COMMANDS)
def test_jobs_are_submitted_and_cancelled_by_their_id(kind, commands, tmp_path):
    submit, cancel, answer, job_id = COMMANDS[kind]
    read_script = {"lsf": "cat", "oar": 'echo "$@"'}.get(kind, 'cat "$1"')
    commands(submit, f"{read_script} > {tmp_path}/submitted; echo '{answer}'")
    commands(cancel, f'echo "$@" > {tmp_path}/cancelled')
    path = sized(tmp_path, kind, logs="logs")
    launcher = batch_launcher(read_cluster_file(path), path)
    job = launcher.start("", "the secret", tmp_path / "mmeq-1.log")
    submitted = (tmp_path / "submitted").read_text()
    assert f"bash -s <{tmp_path}/mmeq-1.sh >{tmp_path}/mmeq-1.log" in submitted and "secret" not in submitted
    assert launcher.lifetime == 88 * 60
    job.cancel()
    assert (tmp_path / "cancelled").read_text().split() == [job_id]
    assert not (tmp_path / "mmeq-1.sh").exists()


def test_a_driver_with_workers_of_its_own_asks_for_their_cores(study, tmp_path, capsys):
    cluster = sized(tmp_path, "slurm", driver={"queue": "long"})
    assert exit_code(["submit", study, "--cluster", str(cluster), "--workers", "4", "--dry-run"]) == 0
    driver = capsys.readouterr().out.split("\n#!")[0]
    assert {"#SBATCH --cpus-per-task=4", "#SBATCH --mem=10G", "#SBATCH -p long"} <= set(driver.splitlines())
    assert "--workers=4" in driver and "--cluster" not in driver


def test_a_bad_study_or_store_is_refused_before_it_is_queued(study, commands, tmp_path, capsys):
    commands("qsub", f"touch {tmp_path}/queued")
    cluster = ["--cluster", str(sized(tmp_path, "pbs"))]
    assert exit_code(["submit", "missing.toml", *cluster]) == 2
    assert exit_code(["submit", study, "-o", "bin", *cluster]) == 2
    assert "is no mmeq store" in capsys.readouterr().err
    assert not (tmp_path / "queued").exists()


def test_failing_jobs_end_the_run_with_their_output(pbs, study, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("SITE_TOKEN", "made-up-token")
    cluster = cluster_file(tmp_path, "pbs", **BATCH, setup=["echo no module for $SITE_TOKEN >&2", "exit 9"])
    assert exit_code(["run", study, "--cluster", str(cluster)]) == 1
    error = capsys.readouterr().err.partition("Error: ")[2]
    assert "3 jobs in a row brought no worker" in error
    assert "no module for ***\n  The job ended with status 9." in error


def test_workers_need_the_key_and_leave_before_the_walltime(pbs, study, tmp_path, monkeypatch):
    """The job's clock is set so that its lifetime is over a moment after it has begun, unless it is the second."""
    port = free_port()
    early = f"[ $(wc -l < {tmp_path}/shells) = 2 ] || export MMEQ_JOB_BEGAN=$(( $(date +%s) - 540 ))"
    cluster = cluster_file(tmp_path, "pbs", **BATCH, port=port, setup=[early])
    with cluster_from_file(cluster, None)(1) as workers:
        until(lambda: workers.tend(Load(1, {})) or time.sleep(0.1) or workers.client.nthreads())
        assert "walltime is nearly over" in workers.job_output() and len(shells(tmp_path)) == 2
        assert list(workers.client.nthreads().values()) == [1]

        without_key = ssl.create_default_context()
        without_key.check_hostname, without_key.verify_mode = False, ssl.CERT_NONE
        with socket.create_connection(("127.0.0.1", port), 30) as plain, without_key.wrap_socket(plain) as connection:
            assert _first_byte(connection) == b""  # with the key, the scheduler begins its greeting
        running = job_processes(tmp_path)
    assert running
    until(lambda: all(map(has_ended, running)))


def _first_byte(connection):
    try:
        return connection.recv(1)
    except (ssl.SSLError, ConnectionError):
        return b""
