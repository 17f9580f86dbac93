"""mmeq update: what it computes, what it says, and that no interruption loses either."""

import json
import shutil
from pathlib import Path

import pytest

import mmeq
from mmeq.cli import exit_code
from mmeq.execution.task import BlockSolver
from mmeq.store.disk_folder import DiskFolder
from tests.scheduled.towns import latest, leave_alone, stores, summary, write_town
from tests.sweep.processes import finished, until
from tests.sweep.studies import REGION_MAP, differences, run_here, stamps

HERE, CITY = Path(), Path("results/city")


@pytest.fixture
def update(tmp_path, monkeypatch, capsys, small_blocks):
    """Runs the command in this process, and returns what it printed."""
    small_blocks(18)  # two points
    monkeypatch.chdir(tmp_path)
    write_town(HERE)

    def run(*arguments, code=0, studies=("city.toml",), into="results"):
        ended = exit_code(["update", *studies, "--into", into, "--workers", "0", *arguments])
        printed = capsys.readouterr()
        assert ended == code, printed
        return printed

    return run


def is_as_if_run_alone(store):
    shutil.rmtree("alone", ignore_errors=True)
    run_here(mmeq.load_study("city.toml"), "alone")
    return differences(store, "alone") == []


def test_unchanged_inputs_cost_nothing(update):
    assert "is the first store" in update("--alert").out
    before = stamps("results")
    write_town(HERE, bus_effect="1.00")
    Path("city.toml").write_text("# a comment\n" + Path("city.toml").read_text())
    leave_alone("city.toml")
    assert tuple(update("--alert", "--keep", "1")) == ("", "")
    assert stamps("results") == before


def test_changed_inputs_give_a_new_store_a_summary_and_one_alert(update):
    update()
    first, untouched = latest(CITY), stamps(latest(CITY))
    write_town(HERE, bus_effect=3)
    printed = update("--alert", code=3).out
    assert stores(CITY) == [first, latest(CITY)] and stamps(first) == untouched
    assert is_as_if_run_alone(latest(CITY))
    text = latest(CITY).with_suffix(".changes.txt").read_text()
    for line in ("Changed input files: city.csv.", "More equilibria were found at 2 points, with a21 from 1.5 to 2."):
        assert line in printed and line in text
    changes = summary(latest(CITY))["diff"]["changes"]
    assert [each["parameters"]["a21"] for each in changes["lost_nested_monotonicity"]["listed"]] == [1.5, 2]
    assert update("--alert").out == ""

    write_town(HERE, bus_effect=3.1)
    assert "None changed" in update("--alert").out and len(stores(CITY)) == 3


def test_widening_and_going_back_reuse_the_best_old_store(update):
    update()
    write_town(HERE, values=[0.5, 1])
    assert ": 0 points computed in this run, and 2 copied" in update().err
    write_town(HERE, bus_effect=3)
    update()
    write_town(HERE, values=[0.25, 0.5, 1, 1.5, 2, 5])
    printed = update("--alert", code=3)
    assert f": 2 points computed in this run, and 4 copied from {stores(CITY)[0].name}" in printed.err
    assert "Fewer equilibria were found at 2 points" in printed.out and "2 points only in the new store" in printed.out
    assert is_as_if_run_alone(latest(CITY))


def test_one_bad_study_stops_neither_the_others_nor_their_alerts(update):
    Path("bad.toml").write_text("[network]")
    leave_alone("bad.toml")
    studies = ("bad.toml", "missing.toml", "city.toml", "./city.toml")
    bad, missing, city = json.loads(update("--json", studies=studies, code=2).out)
    assert "classes" in bad["errors"][0] and missing["errors"] and bad["latest"] is None
    assert city["latest"] == str(latest(CITY).absolute()) and len(city["summaries"]) == 1 and not city["errors"]
    write_town(HERE, bus_effect=3)
    assert "bad.toml" in update("--alert", studies=studies, code=3).err
    update("--alert", studies=studies, code=2)
    assert [path.name for path in Path("results").iterdir()] == ["city"]


def test_bad_arguments_write_nothing(update):
    assert "would share the folder" in update(studies=("city.toml", "other/city.toml"), code=2).err
    assert "this is a file" in update(into="city.csv", code=2).err
    update(into="", code=2)
    update("--keep", "0", code=2)
    assert sorted(path.name for path in HERE.iterdir()) == ["city.csv", "city.toml"]


def test_a_store_with_failed_blocks_is_not_published_but_resumed(update, monkeypatch):
    update()
    first, work = latest(CITY), BlockSolver.__call__
    write_town(HERE, bus_effect=3)
    with monkeypatch.context() as patch:
        patch.setattr(BlockSolver, "__call__", lambda job, task: 1 / 0 if task.block else work(job, task))
        assert "1 of 2 blocks failed" in update("--alert", "--keep", "1", code=1).err
    assert latest(CITY) == first and first.exists()
    assert ": 2 points computed" in update("--alert", code=3).err
    assert len(stores(CITY)) == 2 and is_as_if_run_alone(latest(CITY))


@pytest.mark.parametrize("next_effect", [3, 3.1, 1], ids=["the same", "changed again", "changed back"])
def test_an_interruption_at_any_step_loses_no_alert(update, monkeypatch, next_effect):
    update()
    shutil.copytree("results", "begun")
    write = DiskFolder.write
    for step in (
        "mmeq.progress/zarr.json",
        "checksums/c.1.0",
        ".changes.json",
        ".changes.txt",
        "latest.txt",
        "reported.txt",
    ):

        def interrupted(folder, key, data, step=step):
            if key.endswith(step):
                raise KeyboardInterrupt
            write(folder, key, data)

        shutil.rmtree("results")
        shutil.copytree("begun", "results")
        write_town(HERE, bus_effect=3)
        with monkeypatch.context() as patch:
            patch.setattr(DiskFolder, "write", interrupted)
            update("--alert", code=1)
        is_published = step == "reported.txt"
        assert mmeq.open_results(latest(CITY)).n_equilibria.values.tolist() == [1, 1, *[3 if is_published else 1] * 2]

        write_town(HERE, bus_effect=next_effect)
        has_news = is_published or next_effect != 1
        printed = update("--alert", code=3 * has_news).out
        assert printed.count("More equilibria were found at 2 points") == has_news
        assert len(stores(CITY)) == 2 + (next_effect != 3 and has_news)
        assert update("--alert").out == ""
    assert is_as_if_run_alone(latest(CITY))


def test_an_overlapping_update_steps_back_and_a_killed_one_is_resumed(update, processes, monkeypatch):
    monkeypatch.undo()  # blocks of the usual size, as in the other process
    monkeypatch.chdir(processes.folder)
    Path("city.toml").write_text(REGION_MAP)
    leave_alone("city.toml")
    first = processes.mmeq("update", "city.toml", "--into", "results", "--workers", 0)
    until(lambda: any(map(finished, stores(CITY))))
    first.suspend()
    write_town(HERE, name="other")
    printed = update(studies=("city.toml", "other.toml"), code=1)
    assert f"another update is at work in {CITY.absolute()} (process {first.pid}" in printed.err
    assert latest(Path("results/other")).exists() and not (CITY / "latest.txt").exists()
    first.kill()
    first.wait()
    assert ": 8,000 points computed" not in update().err
    assert stores(CITY) == [latest(CITY)] and (mmeq.open_results(latest(CITY)).n_equilibria > 0).all()


def test_old_stores_go_only_on_request(update):
    for effect in (1, 1.01, 1.02):
        write_town(HERE, bus_effect=effect)
        update()
    made = stores(CITY)
    shutil.copytree(made[0], CITY / "for-the-paper")
    assert len(made) == 3
    update("--keep", "5")
    assert stores(CITY) == made
    assert f"Removed {made[0].absolute()}" in update("--keep", "2").err
    assert stores(CITY) == made[1:]
    update("--keep", "1")
    assert stores(CITY) == [latest(CITY)] and (CITY / "for-the-paper/zarr.json").exists()
    assert len(list(CITY.glob("*.changes.*"))) == 6


@pytest.mark.parametrize("harm", [shutil.rmtree, lambda store: (store / "n_equilibria/c.0").write_bytes(b"?")])
def test_a_lost_or_damaged_previous_store_is_an_alert(update, harm):
    update()
    harm(latest(CITY))
    write_town(HERE, bus_effect=1.1)
    assert "No point could be compared" in update("--alert", code=3).out


def test_a_pointer_that_names_no_store_is_refused(update):
    update()
    (CITY / "latest.txt").write_text("../elsewhere")
    assert "latest.txt: expected the name of" in update("--keep", "1", code=2).err
    assert len(stores(CITY)) == 1
