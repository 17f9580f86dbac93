"""Reading cluster files, and finding the scheduler's address."""

import socket

import pytest

from mmeq.cli import exit_code
from mmeq.errors import InputError
from mmeq.execution.clusters.launch import cluster_from_file
from mmeq.execution.clusters.scheduler import own_address
from mmeq.execution.clusters.settings import RemoteKeys, read_cluster_file
from tests.clusters.support import BATCH, ROOT, cluster_file
from tests.sweep.studies import TWO_ARC, differences

pytest.importorskip("dask_jobqueue")


@pytest.fixture(autouse=True)
def _no_real_cluster(commands, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("sbatch", "qsub", "bsub", "condor_submit", "ssh", "kubectl"):
        commands(name)


@pytest.mark.parametrize("path", sorted((ROOT / "cluster").glob("*.toml")), ids=lambda path: path.name)
def test_the_examples_are_valid_with_and_without_their_commented_keys(path, tmp_path):
    assert read_cluster_file(path).kind == path.stem and callable(cluster_from_file(path, None))
    lines = path.read_text().splitlines()
    uncommented = [
        line[2:] if line.startswith("# [") or (line[:2] == "# " and " = " in line) else line for line in lines
    ]
    (tmp_path / "all.toml").write_text("\n".join(uncommented))
    assert callable(cluster_from_file(tmp_path / "all.toml", None))


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("slrum", {}, "kind: 'slrum' is unknown (did you mean 'slurm'?)"),
        (None, {}, "kind: this key is required"),
        (["slurm"], {}, "is unknown"),
        ("slurm", {"walltime": "2:00"}, "walltime: expected hours, minutes and seconds"),
        ("slurm", {"walltime": 60}, "walltime: expected hours, minutes and seconds"),
        ("slurm", {"walltime": "00:00:00"}, "walltime: must be more than zero"),
        ("slurm", {"memory": 16}, "memory: expected an amount with its unit"),
        ("slurm", {"cores": 0}, "cores: must be greater than or equal to 1"),
        ("slurm", {"jobs": None}, "jobs: this key is required"),
        ("slurm", {"jobs": True}, "jobs: must be a valid integer"),
        ("slurm", {"wall_time": "1:00:00"}, "wall_time: unknown key (did you mean 'walltime'?)"),
        ("slurm", {"queue": "a b"}, "queue: expected a name without spaces"),
        ("slurm", {"driver": {"memory": "much"}}, "driver.memory: expected an amount"),
        ("slurm", {"driver": 3}, "driver: expected a table"),
        ("slurm", {"options": {"job_men": "1G"}}, "options.job_men: unknown key (did you mean 'job_mem'?)"),
        ("slurm", {"options": {"job_cpu": "many"}}, "options: dask-jobqueue refuses them"),
        ("slurm", {"logs": "my logs"}, "logs: directives cannot name"),
        ("htcondor", {"queue": "q"}, "queue: HTCondor has none"),
        ("htcondor", {"directives": ["-x"]}, 'directives: expected "key = value"'),
        ("oar", {}, "needs the command oarsub"),
        ("ssh", {"hosts": {}}, "hosts: is empty"),
        ("ssh", {"hosts": ["a", "b"]}, "hosts: expected a table"),
        ("ssh", {"hosts": {"-v": 1}}, "expected a name without spaces or a leading dash"),
        ("kubernetes", {}, "image: this key is required"),
    ],
)
def test_mistakes_are_named(kind, keys, message, tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path / "bin"))
    path = cluster_file(tmp_path, kind, **({} if kind in ("ssh", "kubernetes") else BATCH) | keys)
    assert exit_code(["run", "study.toml", "--cluster", str(path)]) == 2
    assert any(line.startswith(f"Error: {path}: ") and message in line for line in capsys.readouterr().err.splitlines())


def test_all_mistakes_are_named_at_once(tmp_path):
    with pytest.raises(InputError) as caught:
        read_cluster_file(cluster_file(tmp_path, "pbs", **BATCH | {"cores": -1, "memory": "?"}, colour="red"))
    assert len(caught.value.problems) == 3


def test_amounts_and_paths(tmp_path):
    (tmp_path / "site").mkdir()
    path = tmp_path / "site/cluster.toml"
    path.write_text(
        'kind = "pbs"\njobs = 1\ncores = 1\nmemory = "1.5 GiB"\nwalltime = 02:03:04\nlogs = "out"\nsetup = "x"'
    )
    keys = read_cluster_file(path)
    assert (keys.memory, keys.walltime, keys.logs, keys.setup) == (3 * 2**29, 7384, tmp_path / "site/out", ["x"])


def test_a_local_cluster(processes, tmp_path, region_map, undisturbed):
    processes.complete("run", region_map, "--cluster", ROOT / "cluster/local.toml")
    assert differences(tmp_path / "map.zarr", undisturbed) == []


def test_submit_needs_a_batch_system(capsys):
    assert exit_code(["submit", "study.toml", "--cluster", str(ROOT / "cluster/local.toml")]) == 2
    assert "a job needs a batch system" in capsys.readouterr().err


def test_a_taken_port_is_named_and_so_is_the_lack_of_tls(tmp_path, capsys):
    (tmp_path / "study.toml").write_text(TWO_ARC)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        cluster = cluster_file(tmp_path, "pbs", **BATCH, port=port, tls=False)
        assert exit_code(["run", "study.toml", "--cluster", str(cluster)]) == 2
    error = capsys.readouterr().err
    assert f"cannot listen on 127.0.0.1, port {port}" in error and "already in use" in error
    assert "turns TLS off" in error


def test_the_address_comes_from_the_file_then_the_name_then_the_route(monkeypatch):
    def address(**keys):
        return own_address(RemoteKeys(kind="ssh", **keys), "cluster.toml")

    monkeypatch.setattr("distributed.utils.get_ip", lambda: "by the route")
    monkeypatch.setattr(socket, "gethostbyname", lambda name: "192.0.2.1")
    assert (address(host="login", interface="lo"), address(interface="lo")) == ("login", "127.0.0.1")
    assert address() == "192.0.2.1"
    monkeypatch.setattr(socket, "gethostbyname", lambda name: "127.0.1.1")
    assert address() == "by the route"
    with pytest.raises(InputError, match=r"has no 'ib99' with an IPv4 address.*it has .*lo"):
        address(interface="ib99")
