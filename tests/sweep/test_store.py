"""Refusals, resuming, checksums and the lock, in this process."""

import json
import shutil
import threading
import time

import numpy as np
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from zarr.buffer.cpu import Buffer

import mmeq
from mmeq.analysis.analyser import Analyser
from mmeq.errors import DamagedChunkError, RunError, StoreError, redact
from mmeq.store import lock as locks
from mmeq.store.arrays import ArraySpec, chunk_key
from mmeq.store.disk_folder import DiskFolder
from mmeq.store.lock import LOCK, Lock
from mmeq.store.store import CHECKSUMS, READY, RECORDS, Store
from tests.sweep.studies import differences, files, run_here, stamps, two_arc

LINE = {"a12": [1, 2, 4, 5, 6, 7]}


@pytest.fixture
def store(tmp_path, small_blocks):
    """A finished store of three blocks."""
    small_blocks(18)
    assert run_here(two_arc(LINE), tmp_path / "s").store.layout.blocks == 3
    return tmp_path / "s"


@settings(derandomize=True, max_examples=40, deadline=None)
@given(
    arrays.arrays(
        st.sampled_from(["int8", "int32", "int64", "float32", "float64", "bool"]), arrays.array_shapes(min_dims=0)
    )
    | st.lists(st.text(st.characters(codec="utf-8", min_codepoint=1)), max_size=5).map(lambda x: np.array(x, object)),
    st.integers(1, 4),
)
def test_zarr_reads_what_is_encoded_here(values, chunk):
    fitting = ArraySpec.fitting(values, tuple("xyz"[: values.ndim]))
    spec = ArraySpec(fitting.dims, values.shape, (chunk,) * values.ndim, fitting.dtype)
    data = {chunk_key("a", index): spec.encode(np.asarray(values[spec.region(index)])) for index in spec.indices()}
    data["a/zarr.json"] = json.dumps(spec.metadata).encode()
    buffers = {key: Buffer.from_bytes(file) for key, file in data.items()}
    read = zarr.open_array(zarr.storage.MemoryStore(buffers), path="a", mode="r")[...]
    np.testing.assert_array_equal(np.asarray(read).astype(values.dtype), values)


def test_a_finished_store_is_only_read(store):
    before = stamps(store)
    assert run_here(two_arc(LINE, name="renamed"), store).computed_points == 0
    assert stamps(store) == before


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"parameters": LINE | {"cars": 17}}, "different study"), ({"parameters": {"a12": [1, 2]}}, "--reuse")],
)
def test_the_store_of_another_study_is_refused_untouched(store, changes, message):
    before = stamps(store)
    with pytest.raises(mmeq.InputError, match=message):
        mmeq.sweep(two_arc(**changes), store)
    assert stamps(store) == before


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("thesis.tex", "mine"),
        ("zarr.json", '{"zarr_format": 3, "attributes": {}}'),
        ("zarr.json", "["),
        (".zgroup", "{}"),
    ],
)
def test_a_folder_that_is_no_store_is_refused_untouched(tmp_path, name, text):
    (tmp_path / name).write_text(text)
    for act in (lambda: mmeq.sweep(two_arc(), tmp_path), lambda: mmeq.open_results(tmp_path)):
        with pytest.raises(mmeq.InputError, match="no mmeq store"):
            act()
    with pytest.raises(mmeq.InputError, match="is a file"):
        mmeq.sweep(two_arc(), tmp_path / name / "s")
    assert files(tmp_path) == {name: text.encode()}


@pytest.mark.parametrize("url", ["s3://key:hunter2@bucket/s", "s3://bucket/s?secret=hunter2", "other://hunter2/s"])
def test_a_url_with_more_than_a_place_is_refused_without_repeating_it(url):
    with pytest.raises(mmeq.InputError) as refusal:
        mmeq.open_results(url)
    assert "hunter2" not in str(refusal.value)


def test_credentials_are_blanked_out(monkeypatch):
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "made-up-secret")
    text = "made-up-secret at http://me:word@127.0.0.1/x?X-Amz-Signature=abc&page=2"
    assert redact(text) == "*** at http://***@127.0.0.1/x?X-Amz-Signature=***&page=2"


def test_a_study_too_large_is_refused_before_anything_is_written(tmp_path):
    huge = {name: {"start": 1, "stop": 2, "num": 10**5} for name in ("a12", "a21")}
    study = two_arc(huge, starts={"kind": "grid", "num": 100})
    with pytest.raises(mmeq.InputError, match=r"need about [\d.,]+ TB"):
        mmeq.sweep(study, tmp_path / "s")
    with pytest.raises(mmeq.InputError, match="free memory; sweep into a store"):
        mmeq.sweep(study)
    assert not list(tmp_path.iterdir())


def edit_metadata(store, change):
    root = json.loads((store / "zarr.json").read_text())
    change(root)
    (store / "zarr.json").write_text(json.dumps(root))


def test_a_store_that_names_other_codecs_is_not_opened(store):
    edit_metadata(
        store, lambda root: root["consolidated_metadata"]["metadata"]["link"].update(codecs=[{"name": "pickle"}])
    )
    with pytest.raises(mmeq.InputError, match="link has codecs"):
        mmeq.open_results(store)


def test_only_the_checked_metadata_is_used(store):
    (store / "link" / "zarr.json").write_text('{"codecs": [{"name": "pickle"}]}')
    assert mmeq.open_results(store).link.values.tolist() == ["1", "2"]


def test_a_later_format_is_refused(store):
    edit_metadata(store, lambda root: root["attributes"].update(mmeq_format=2))
    with pytest.raises(mmeq.InputError, match="newer mmeq"):
        mmeq.open_results(store)


def test_a_store_of_another_version_is_finished_with_a_warning(store, capsys):
    edit_metadata(store, lambda root: root["attributes"].update(versions='{"mmeq": "0.1"}'))
    shutil.rmtree(store / RECORDS)
    Store.open(store).discard(1)
    assert mmeq.sweep(two_arc(LINE), store).n_equilibria.values.tolist() == [1, 1, 3, 3, 3, 3]
    assert "has results from mmeq 0.1 (source not recorded)" in capsys.readouterr().err


def test_a_store_with_other_variables_is_not_added_to(store):
    Store.open(store).discard(1)
    progress = "mmeq.progress"
    edit_metadata(
        store, lambda root: root["consolidated_metadata"]["metadata"][progress]["attributes"]["variables"].pop()
    )
    with pytest.raises(mmeq.InputError, match="only one of the two computes 'status'"):
        mmeq.sweep(two_arc(LINE), store)


def test_a_half_finished_store_shows_what_is_missing_and_keeps_its_layout(store, small_blocks):
    whole = files(store)
    Store.open(store).discard(1)
    ds = mmeq.open_results(store).load()
    assert ds.n_equilibria.values.tolist() == [1, 1, -1, -1, 3, 3]
    assert (ds.status[2:4] == -1).all()
    assert ds.flow[2:4].isnull().all()
    small_blocks(1000)
    assert run_here(two_arc(LINE), store).computed_points == 2
    assert differences(store, whole) == []


def test_an_interrupted_set_up_is_finished(store):
    whole = files(store)
    for path in store.iterdir():
        if path.is_dir():
            shutil.rmtree(path)
    (store / "zarr.json.1234.unfinished").write_text("{")
    with pytest.raises(mmeq.InputError, match="not set up yet"):
        mmeq.open_results(store)
    run_here(two_arc(LINE), store)
    assert differences(store, whole) == []


@pytest.mark.parametrize(
    ("key", "points"),
    [
        ("status/c.1.0", 2),
        ("flow/c.2.0.0.0", 2),
        (f"{CHECKSUMS}/c.0.0", 2),
        ("a12/c.0", 0),
        ("gap/zarr.json", 0),
        (READY, 0),
    ],
)
@pytest.mark.parametrize(
    "harm", [lambda data: None, lambda data: b"", lambda data: data[:9] + bytes([data[9] ^ 1]) + data[10:]]
)
def test_verify_redoes_exactly_what_is_damaged(store, key, points, harm):
    whole = files(store)
    (store / key).unlink()
    if (data := harm(whole[key])) is not None:
        (store / key).write_bytes(data)
    assert run_here(two_arc(LINE), store, verify=True).computed_points == points
    assert differences(store, whole) == []


def test_verify_notices_an_intact_chunk_in_the_wrong_place(store):
    whole = files(store)
    shutil.copy(store / "n_equilibria/c.0", store / "n_equilibria/c.1")
    assert run_here(two_arc(LINE), store, verify=True).computed_points == 2
    assert differences(store, whole) == []


def test_a_damaged_chunk_is_never_read_as_data(store):
    (store / "gap/c.0.0").write_bytes((store / "gap/c.0.0").read_bytes()[:-1] + b"?")
    with pytest.raises(ValueError, match="checksum"):
        mmeq.open_results(store).gap.load()
    with pytest.raises(DamagedChunkError, match="--verify"):
        Store.open(store).read("gap")


def test_finished_parts_are_not_redone_and_damaged_ones_are(tmp_path, small_blocks, monkeypatch):
    small_blocks(4)
    run_here(two_arc(), tmp_path / "whole")
    explored, explore = [], Analyser.explore
    monkeypatch.setattr(Analyser, "explore", lambda *given: explored.append(given[2]) or explore(*given))
    with monkeypatch.context() as patch:
        patch.setattr(Analyser, "conclude", lambda *_: 1 / 0)
        assert run_here(two_arc(), tmp_path / "s").failures[0].startswith("ZeroDivisionError")
    assert explored == [range(3), range(3, 6), range(6, 9)]
    next((tmp_path / "s").rglob("part.0.1")).write_bytes(b"cut short")
    assert "part.0.1 was missing or damaged" in run_here(two_arc(), tmp_path / "s").failures[0]
    assert not run_here(two_arc(), tmp_path / "s").failures
    assert explored[3:] == [range(3, 6)]
    assert differences(tmp_path / "s", tmp_path / "whole") == []


def test_a_worker_that_lost_the_disk_makes_no_store_of_its_own(tmp_path):
    with pytest.raises(StoreError):
        DiskFolder(tmp_path / "unmounted").write("status/c.0", b"data")
    assert not list(tmp_path.iterdir())


def foreign_lock(folder):
    holder = {"host": "another-machine", "pid": 1, "born": 0, "token": "theirs", "renewed": time.time()}
    folder.write(LOCK, json.dumps(holder).encode())


def test_the_lock_of_a_dead_run_on_another_machine_runs_out(tmp_path, monkeypatch):
    monkeypatch.setattr(locks, "LEASE", 0.6)
    foreign_lock(folder := DiskFolder(tmp_path))
    with Lock(folder) as lock:
        assert locks.is_held_by(folder, lock.token)
    assert folder.read(LOCK) is None


def test_the_lock_of_a_live_run_on_another_machine_holds(tmp_path):
    foreign_lock(folder := DiskFolder(tmp_path))
    (renewal := threading.Timer(0.7, foreign_lock, [folder])).start()
    with pytest.raises(RunError, match="process 1 on another-machine"), Lock(folder):
        pass
    renewal.join()
    assert locks.is_held_by(folder, "theirs")


def test_an_unreadable_lock_does_not_block(tmp_path):
    (folder := DiskFolder(tmp_path)).write(LOCK, b"")
    with Lock(folder) as lock:
        assert locks.is_held_by(folder, lock.token)
