"""No Kubernetes runs here. The manifests meet their schemas, and their commands are run on loopback."""

import json
import shlex
import sys
import tomllib

import pytest
from distributed import Security

from tests.clusters.manifests import documents, jsonschema, kubernetes_validate, validate
from tests.clusters.support import ROOT, cluster_file, free_port, job_processes, listening
from tests.sweep.processes import until
from tests.sweep.studies import TWO_ARC, differences, run_here, two_arc

FOLDER = ROOT / "cluster/kubernetes"


@pytest.fixture
def expected(tmp_path):
    """The store of the study city.toml."""
    (tmp_path / "city.toml").write_text(TWO_ARC)
    run_here(two_arc(starts={"kind": "grid", "num": 11}), tmp_path / "expected")
    return tmp_path / "expected"


@pytest.mark.parametrize(
    "path", [*FOLDER.glob("*.yaml"), *ROOT.glob("pipelines/scheduled/*.yaml")], ids=lambda p: p.name
)
def test_manifests_meet_their_schemas_and_a_misspelt_key_does_not(path):
    for document in documents(path):
        validate(document)
        text = json.dumps(document)
        if (misspelt := text.replace("mountPath", "mountpath").replace("verbs", "verb")) != text:
            with pytest.raises((jsonschema.ValidationError, kubernetes_validate.ValidationError)):
                validate(json.loads(misspelt))


def test_the_dockerfile_copies_all_that_the_wheel_is_built_from():
    lines = [shlex.split(line) for line in (FOLDER / "Dockerfile").read_text().splitlines()]
    copied = {source for line in lines if line[:1] == ["COPY"] for source in line[1:-1]}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    assert {"pyproject.toml", project["project"]["readme"], *wheel["packages"], *wheel["force-include"]} <= copied
    (install,) = (word for line in lines for word in line if word.startswith("/source["))
    assert set(install.removeprefix("/source[").removesuffix("]").split(",")) <= set(
        project["project"]["optional-dependencies"]
    )


def test_the_commands_of_the_dask_job_do_a_sweep_over_tls(processes, tmp_path, expected):
    settings, job = documents(FOLDER / "dask-job.yaml")
    security, port = Security.temporary(), free_port()
    (tmp_path / "tls.crt").write_text(security.tls_worker_cert)
    (tmp_path / "tls.key").write_text(security.tls_worker_key)
    service = f"{job['metadata']['name']}-scheduler"

    def start(pod, *more):
        (container,) = pod["spec"]["containers"]
        assert container["envFrom"] == [{"configMapRef": {"name": settings["metadata"]["name"]}}]
        env = settings["data"] | {each["name"]: each["value"] for each in container.get("env", ())}
        text = json.dumps([container["command"], env])
        for name, value in (env | {"DASK_WORKER_NAME": "worker"}).items():
            text = text.replace(f"$({name})", value)
        text = text.replace("8786", str(port)).replace(service, "127.0.0.1")
        for mount in container["volumeMounts"]:
            text = text.replace(f'"{mount["mountPath"]}/', f'"{tmp_path}/')
        command, env = json.loads(text)
        return processes.python("-m", *command, *more, env=env)

    cluster = job["spec"]["cluster"]["spec"]
    scheduler = start(cluster["scheduler"], "--host=127.0.0.1")
    start(cluster["worker"], "--host=127.0.0.1")
    until(lambda: ("127.0.0.1", port) in listening(scheduler))
    processes.wait(start(job["spec"]["job"]))
    assert f"tls://127.0.0.1:{port}" in scheduler.output()
    assert differences(tmp_path / "city.zarr", expected) == []


def test_pods_are_valid_and_are_deleted(commands, processes, tmp_path, expected):
    commands("kubectl", f'printf "%s\\n" "$@" > "{tmp_path}/kubectl-$3"; [ "$3" != run ] || exec bash -s')
    extras = {"pod": {"nodeSelector": {"pool": "cheap"}}, "container": {"envFrom": [{"secretRef": {"name": "s3"}}]}}
    cluster = cluster_file(
        tmp_path,
        "kubernetes",
        python=sys.executable,
        image="mmeq",
        jobs=5,
        cores=1,
        memory="2GiB",
        namespace="n",
        **extras,
    )
    processes.complete("run", "city.toml", "--cluster", cluster)
    assert differences(tmp_path / "city.zarr", expected) == []
    until(lambda: not job_processes(tmp_path))

    run, delete = ((tmp_path / f"kubectl-{verb}").read_text().splitlines() for verb in ("run", "delete"))
    assert delete[:5] == ["--namespace", "n", "delete", "pod", run[3]]
    pod = json.loads(run[-1].removeprefix("--overrides="))
    validate(pod)
    assert pod["spec"]["containers"][0]["resources"]["requests"] == {"cpu": "1", "memory": str(2**31)}
    assert pod["spec"]["nodeSelector"] == {"pool": "cheap"} and "PRIVATE KEY" not in str(run)


def test_a_failed_dask_job_counts_as_failed():
    """The operator removes the cluster when the pod's phase is Failed, which a pod that restarts never reaches."""
    _, job = documents(FOLDER / "dask-job.yaml")
    assert job["spec"]["job"]["spec"]["restartPolicy"] == "Never"
