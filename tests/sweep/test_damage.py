"""A store that has lost files is never taken for a whole one, and a plain run repairs it."""

import errno
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import pytest

import mmeq
from mmeq.cli import exit_code
from mmeq.errors import DamagedChunkError, StoreError
from mmeq.store import disk, disk_folder
from mmeq.store.disk_folder import DiskFolder
from mmeq.store.lock import LOCK, Lock
from mmeq.store.store import CHECKSUMS, FAILURES, PARTS, RECORDS, Store
from tests.sweep.studies import TWO_ARC, differences, files, run_here, two_arc

HARMS = {
    "missing": Path.unlink,
    "empty": lambda path: path.write_bytes(b""),
    "short": lambda path: path.write_bytes(path.read_bytes()[:-1]),
}


@pytest.fixture
def store(tmp_path, small_blocks, monkeypatch):
    """Three blocks of line.toml, in the working folder."""
    monkeypatch.chdir(tmp_path)
    small_blocks(18)
    Path("line.toml").write_text(TWO_ARC.replace("a12 = 5", "a12 = [1, 2, 4, 5, 6, 7]").replace("num = 11", "num = 3"))
    assert run_here(mmeq.load_study("line.toml"), "line.zarr").store.layout.blocks == 3
    return Path("line.zarr")


@pytest.fixture
def command(capsys):
    def run(*arguments, code=0):
        capsys.readouterr()
        assert exit_code(list(map(str, arguments))) == code
        return capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("key", "harm", "points"),
    [
        *(("flow/c.1.0.0.0", harm, 2) for harm in HARMS),
        *((f"{CHECKSUMS}/c.2.0", harm, 2) for harm in ("empty", "short")),
        ("a12/c.0", "missing", 0),
        ("mmeq.study/table_0/c.0", "short", 0),
    ],
)
def test_every_reader_notices_and_a_run_repairs(store, command, key, harm, points):
    whole = files(store)
    HARMS[harm](store / key)
    status = json.loads(command("status", store, "--json").out)
    assert (status["state"], status["damaged"], status["points"]["done"]) == ("damaged", [key], 6 - points)
    assert status["statuses"]["converged"] == 9 * (6 - points)
    for reader in (("report",), ("export", "-o", "out.csv"), ("diff", store), ("refine", "--workers", 0)):
        assert key in command(reader[0], store, *reader[1:], code=1).err
    with pytest.raises(DamagedChunkError, match=key):
        mmeq.open_results(store)
    assert f"{points} of 6 points computed" in command("run", "line.toml", "--workers", 0).err
    assert differences(store, whole) == []


@pytest.mark.parametrize("harm", HARMS)
def test_damage_is_noticed_without_records_too(store, harm):
    shutil.rmtree(store / RECORDS)
    assert not Store.open(store).find_damage()
    for key in ("cost/c.0.0.0.0", "link/c.0"):
        HARMS[harm](store / key)
    assert Store.open(store).find_damage().files == ["cost/c.0.0.0.0", "link/c.0"]


def test_a_whole_store_is_checked_without_opening_a_chunk(store, monkeypatch):
    opened, open_file = [], Path.open
    monkeypatch.setattr(Path, "open", lambda path, *more, **keys: opened.append(path) or open_file(path, *more, **keys))
    assert not Store.open(store).find_damage()
    assert {path.parent.name for path in opened} == {"line.zarr", "mmeq.progress", "checksums", "records"}


@pytest.mark.parametrize(
    "lost",
    [[f"{CHECKSUMS}/c.1.0", "flow/c.1.0.0.0"], [CHECKSUMS, RECORDS, "flow"]],
    ids=["a mark and a chunk", "whole directories"],
)
def test_a_copy_that_lacks_the_marks_too_is_not_read_as_blank(store, command, lost):
    whole = files(store)
    for path in map(store.joinpath, lost):
        (shutil.rmtree if path.is_dir() else Path.unlink)(path)
    with pytest.raises(DamagedChunkError, match="flow/"):
        mmeq.open_results(store)
    command("run", "line.toml", "--workers", 0)
    assert differences(store, whole) == []


@pytest.fixture(params=["local disk", "shared disk"])
def either_disk(request, monkeypatch):
    monkeypatch.setattr(disk_folder, "is_on_local_disk", lambda path: request.param == "local disk")


def test_the_counts_of_a_block_appear_after_its_flows_and_its_mark_after_all(tmp_path, monkeypatch, either_disk):
    order, replace = [], os.replace

    def slow_for_flows(staged, path):
        key = Path(path).relative_to(tmp_path / "s").as_posix()
        time.sleep(0.2 * key.startswith("flow/c"))
        replace(staged, path)
        order.append(key)

    monkeypatch.setattr(os, "replace", slow_for_flows)
    run_here(two_arc(), tmp_path / "s")
    directories = [key.rpartition("/")[0] for key in order if key != LOCK]
    assert "flow" in directories and directories[-4:] == ["n_equilibria", "status", RECORDS, CHECKSUMS]


def test_many_files_are_written_and_deleted_at_once(tmp_path, either_disk):
    wanted = {f"{number % 3}/{number}": bytes([number]) for number in range(100)}
    (folder := DiskFolder(tmp_path)).write_many(wanted.items())
    folder.write_many([("0/0", None), ("1/1", b"new"), ("0/never there", None), ("nor/this", None)])
    del wanted["0/0"]
    assert files(tmp_path) == wanted | {"1/1": b"new"}


def test_a_full_disk_among_many_files_names_one_and_leaves_no_pieces(tmp_path, monkeypatch, either_disk):
    def sync(descriptor):
        if os.fstat(descriptor).st_size == 3:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", sync)
    wanted = {"a": b"1", "b": b"123", "c": b"1"}
    with pytest.raises(StoreError, match="cannot write b: No space"):
        DiskFolder(tmp_path).write_many(wanted.items())
    assert files(tmp_path).keys() <= {"a", "c"}


def test_stray_files_are_passed_over_and_kept(store, command):
    for directory in (CHECKSUMS, FAILURES, PARTS, RECORDS, "flow"):
        (store / directory).mkdir(exist_ok=True)
        for name in ("c.tmp", "c.0.0.bak", "c.99.0", "c.1 (copy).0", "part.x.y", "part", ".DS_Store"):
            (store / directory / name).write_text("stray")
    whole = files(store)
    assert json.loads(command("status", store, "--json").out)["state"] == "complete"
    Store.open(store).discard(1)
    assert "2 of 6 points computed" in command("run", "line.toml", "--workers", 0).err
    assert differences(store, whole) == []


def test_a_lost_chunk_of_a_finished_part_is_computed_in_the_same_run(tmp_path, small_blocks, monkeypatch):
    small_blocks(4)
    run_here(two_arc(), tmp_path / "whole")
    with monkeypatch.context() as patch:
        patch.setattr(Store, "mark_finished", lambda *_: 1 / 0)
        assert run_here(two_arc(), tmp_path / "s").failures
    (tmp_path / "s/gap/c.1").unlink()
    assert not run_here(two_arc(), tmp_path / "s").failures
    assert differences(tmp_path / "s", tmp_path / "whole") == []


def test_a_missing_chunk_of_the_boundaries_is_not_read_as_blank(store, command):
    command("refine", store, "--levels", 0, "--tolerance", 0.5, "--workers", 0)
    (store / "boundary/position/c.0.0").unlink()
    assert "`mmeq refine` computes it" in command("export", store, "--table", "boundary", "-o", "b.csv", code=1).err


def test_a_run_clears_up_after_one_whose_workers_finished_without_it(store):
    whole = files(store)
    (store / "flow/c.0.0.0.0.1234.unfinished").write_text("half")
    assert run_here(mmeq.load_study("line.toml"), store).computed_points == 0
    assert differences(store, whole) == []


def test_each_block_records_its_software_and_a_mix_is_told(store, command):
    record = store / RECORDS / "block.0"
    (this,) = json.loads(record.read_text())["software"]
    assert all(word in this for word in ("source", "numpy", "scipy", "numba", f"Python {sys.version.split()[0]}"))
    Store.open(store).discard(1)
    assert "Warning" not in command("run", "line.toml", "--workers", 0).err

    other = this.replace("numba ", "numba 0.0.")
    record.write_text(record.read_text().replace(this, other))
    Store.open(store).discard(1)
    assert f"has results from {other}. This is {this}." in command("run", "line.toml", "--workers", 0).err
    assert f"1 block computed with {other}" in command("status", store).out
    assert other in command("run", "line.toml", "-o", "copy.zarr", "--reuse", store, "--workers", 0).err
    for each in (store, "copy.zarr"):
        assert json.loads(command("status", each, "--json").out)["software"] == {this: 2, other: 1}


@pytest.fixture
def mount(tmp_path):
    """Call it with the image of a disk."""
    mounted = []

    def mount(image):
        (folder := image.with_suffix("")).mkdir()
        if subprocess.run(["mount", "-o", "loop", image, folder], capture_output=True, check=False).returncode:
            pytest.skip("a power cut needs the right to mount a disk image")
        mounted.append(folder)
        return folder

    if not shutil.which("mkfs.ext4"):
        pytest.skip("a power cut needs mkfs.ext4")
    yield mount
    for folder in mounted:
        subprocess.run(["umount", folder], check=True)


def test_a_power_cut_keeps_every_block_that_was_marked(tmp_path, mount, small_blocks, monkeypatch):
    """The image of a mounted disk holds only what the kernel has sent to that disk."""
    small_blocks(18)
    image, mark = tmp_path / "disk.img", Store.mark_finished
    subprocess.run(["mkfs.ext4", "-q", "-j", image, "8M"], check=True, capture_output=True)

    def mark_then_cut(store, block, *more):
        mark(store, block, *more)
        shutil.copy(image, tmp_path / f"cut-{block}.img")

    monkeypatch.setattr(Store, "mark_finished", mark_then_cut)
    run_here(two_arc({"a12": [1, 2, 4, 5]}), mount(image) / "s")
    for block in (0, 1):
        after = Store.open(mount(tmp_path / f"cut-{block}.img") / "s")
        assert after.finished_blocks() == set(range(block + 1))
        assert after.is_set_up and not after.find_damage() and all(map(after.is_sound, range(block + 1)))


@pytest.mark.parametrize(("call", "error"), [("link", FileExistsError), ("replace", FileNotFoundError)])
def test_nfs_may_do_a_link_or_a_rename_and_report_a_fault(tmp_path, monkeypatch, call, error):
    done, act = [], getattr(os, call)

    def with_a_lost_reply(*paths):
        act(*paths)
        if not done:
            done.append(paths)
            raise error

    monkeypatch.setattr(os, call, with_a_lost_reply)
    with Lock(folder := DiskFolder(tmp_path)):
        folder.write("file", b"data")
        assert folder.read(LOCK)
    assert done and files(tmp_path) == {"file": b"data"}


@pytest.mark.parametrize(("platform", "code"), [("win32", errno.EACCES), ("linux", errno.ESTALE)])
def test_a_file_that_another_process_holds_for_a_moment_is_replaced(tmp_path, monkeypatch, platform, code):
    refusals, replace = [OSError(code, "in use")] * 2, os.replace

    def refusing(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(disk, "sys", type("sys", (), {"platform": platform}))
    monkeypatch.setattr(os, "replace", refusing)
    DiskFolder(tmp_path).write("file", b"data")
    assert not refusals and files(tmp_path) == {"file": b"data"}


@pytest.mark.skipif(sys.platform == "win32", reason="no name there has a colon")
def test_a_path_with_two_colons(tmp_path):
    assert mmeq.sweep(two_arc({"a12": [1, 5]}), tmp_path / "a::b.zarr").n_equilibria.values.tolist() == [1, 3]
    assert "count" in mmeq.refine(tmp_path / "a::b.zarr", levels=0, tolerance=1).quantity
    assert exit_code(["report", str(tmp_path / "a::b.zarr"), "-o", str(tmp_path / "report.html")]) == 0
