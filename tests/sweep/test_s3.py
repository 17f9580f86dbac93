"""Stores on S3, against moto on loopback with made-up credentials."""

import pytest

import mmeq
from mmeq.errors import DamagedChunkError, LockedError
from mmeq.store import folder_at
from mmeq.store.lock import LOCK, Lock
from tests.sweep.processes import until
from tests.sweep.studies import differences, run_here, two_arc

s3fs = pytest.importorskip("s3fs")
moto = pytest.importorskip("moto.server")

SECRET = "made-up-secret-key"


@pytest.fixture
def bucket(monkeypatch, tmp_path):
    server = moto.ThreadedMotoServer("127.0.0.1", port=0, verbose=False)
    server.start()
    settings = {
        "AWS_ENDPOINT_URL": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "AWS_ACCESS_KEY_ID": "made-up-key-id",
        "AWS_SECRET_ACCESS_KEY": SECRET,
        "AWS_DEFAULT_REGION": "us-east-1",
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_CONFIG_FILE": str(tmp_path / "no-config"),
        "AWS_SHARED_CREDENTIALS_FILE": str(tmp_path / "no-credentials"),
    }
    for name in ("AWS_PROFILE", "AWS_SESSION_TOKEN", "AWS_ENDPOINT_URL_S3", "AWS_IGNORE_CONFIGURED_ENDPOINT_URLS"):
        monkeypatch.delenv(name, raising=False)
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    s3fs.S3FileSystem.clear_instance_cache()
    files = s3fs.S3FileSystem(use_listings_cache=False)
    assert files.s3.meta.endpoint_url == settings["AWS_ENDPOINT_URL"]
    files.mkdir("results")
    yield files
    files.rm("results", recursive=True)
    s3fs.S3FileSystem.clear_instance_cache()
    server.stop()


def contents(bucket, path):
    return {key.removeprefix(f"{path}/"): data for key, data in bucket.cat(bucket.find(path)).items()}


def test_a_killed_run_to_s3_resumes_and_equals_one_to_disk(bucket, processes, region_map, undisturbed):
    command = ("run", region_map, "-o", "s3://results/map.zarr", "--workers", "1")
    driver = processes.mmeq(*command)
    until(
        lambda: bucket.exists("results/map.zarr/mmeq.progress/checksums/c.0.0") or driver.poll() is not None, pause=0.2
    )
    for process in (*driver.children(), driver):
        process.kill()
    driver.wait()
    assert bucket.exists(f"results/map.zarr/{LOCK}")
    output = processes.complete(*command)
    assert "8,000 of 8,000" not in output
    assert SECRET not in output + driver.output()
    assert differences(contents(bucket, "results/map.zarr"), undisturbed) == []  # and so it holds no credential
    assert mmeq.open_results("s3://results/map.zarr").flow.identical(mmeq.open_results(undisturbed).flow)


def test_refusals_verify_and_reuse_on_s3(bucket):
    bucket.pipe("results/notes/thesis.tex", b"mine")
    with pytest.raises(mmeq.InputError, match="not empty"):
        mmeq.sweep(two_arc(), "s3://results/notes")
    assert contents(bucket, "results/notes") == {"thesis.tex": b"mine"}
    with pytest.raises(RuntimeError, match="s3://no-such-bucket/s: cannot write"):
        mmeq.sweep(two_arc(), "s3://no-such-bucket/s")

    run_here(two_arc({"a12": [1, 5]}), "s3://results/old")
    bucket.rm_file("results/old/status/c.0.0")
    assert run_here(two_arc({"a12": [1, 5]}), "s3://results/old", verify=True).computed_points == 2
    assert run_here(two_arc({"a12": [1, 5, 6]}), "s3://results/new", reuse="s3://results/old").reused_points == 2


def test_missing_empty_and_short_chunks_on_s3_are_noticed_and_repaired(bucket):
    run_here(two_arc(), "s3://results/s")
    whole = contents(bucket, "results/s")
    bucket.rm_file("results/s/flow/c.0.0.0")
    bucket.pipe({"results/s/gap/c.0": b"", "results/s/cost/c.0.0.0": whole["cost/c.0.0.0"][:-1]})
    with pytest.raises(DamagedChunkError, match="3 files are missing"):
        mmeq.open_results("s3://results/s")
    assert run_here(two_arc(), "s3://results/s").computed_points == 1
    assert differences(contents(bucket, "results/s"), whole) == []


def test_a_whole_store_on_s3_is_checked_in_a_few_requests(bucket, monkeypatch):
    store = run_here(two_arc(), "s3://results/s").store
    answer, requests = moto.DomainDispatcherApplication.__call__, []
    monkeypatch.setattr(
        moto.DomainDispatcherApplication, "__call__", lambda *given: requests.append(1) or answer(*given)
    )
    assert not store.find_damage() and not store.leftovers()
    assert 0 < len(requests) < len(store.arrays) / 2


@pytest.mark.parametrize("habit", ["stores and answers 500", "refuses the condition", "ignores the condition"])
def test_the_lock_on_an_odd_server(bucket, monkeypatch, habit):
    answer, seen = moto.DomainDispatcherApplication.__call__, []

    def odd(server, environ, start_response):
        if "HTTP_IF_NONE_MATCH" not in environ or (seen and habit == "stores and answers 500"):
            return answer(server, environ, start_response)
        seen.append(environ.pop("HTTP_IF_NONE_MATCH"))
        if habit == "ignores the condition":
            return answer(server, environ, start_response)
        if habit == "refuses the condition":
            status, code = "501 Not Implemented", b"NotImplemented"
        else:
            status, code = "500 Internal Server Error", b"InternalError"
            list(answer(server, environ, lambda *_: None))
        start_response(status, [("Content-Type", "application/xml")])
        return [b"<Error><Code>%s</Code><Message>odd</Message></Error>" % code]

    monkeypatch.setattr(moto.DomainDispatcherApplication, "__call__", odd)
    folder = folder_at("s3://results/s")
    with Lock(folder), pytest.raises(LockedError), Lock(folder):
        pass
    assert seen and folder.read(LOCK) is None
