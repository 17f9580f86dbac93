"""The commands: what they print, where, and their exit codes."""

import json
import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from mmeq import solve
from mmeq.cli import examples, exit_code
from mmeq.study.study import load_study
from tests.sweep.studies import TWO_ARC

LINE = TWO_ARC.replace("a12 = 5", "a12 = [1, 2, 5]")


@pytest.fixture
def mmeq(tmp_path, monkeypatch, capsys):
    """Runs a command in an empty folder that holds line.toml, and returns its stdout and stderr."""
    monkeypatch.chdir(tmp_path)
    Path("line.toml").write_text(LINE)

    def run(*arguments, code=0):
        found = exit_code(list(arguments))
        output = capsys.readouterr()
        assert found == code, output
        return output

    return run


def test_run_puts_findings_on_stdout_and_progress_on_stderr(mmeq):
    out, err = mmeq("run", "line.toml")
    assert out.startswith("The total cost, with any tolls, differs between equilibria at 1 of 3 points.")
    assert "Several equilibria (3) were found at 1 of 3 points, with a12 = 5." in out
    assert "100% of 363 solves" in err
    assert "\r" not in err
    assert "line.zarr: 3 of 3 points computed" in err
    again = mmeq("run", "line.toml")
    assert again.out == out
    assert "0 of 3 points computed" in again.err


def test_run_reuses(mmeq):
    mmeq("run", "line.toml")
    Path("wide.toml").write_text(LINE.replace("[1, 2, 5]", "[1, 2, 5, 6]"))
    assert "1 of 4 points computed in this run, and 3 copied" in mmeq("run", "wide.toml", "--reuse", "line.zarr").err


def test_status(mmeq):
    mmeq("run", "line.toml", "-o", "a folder/results")
    status = json.loads(mmeq("status", "a folder/results", "--json").out)
    assert status["state"] == "complete"
    assert status["solves"] == {"done": 363, "total": 363}
    assert sum(status["statuses"].values()) == 363
    assert status["failures"] == []
    assert re.search(r"points +3 of 3", mmeq("status", "a folder/results").out)


def test_check_prints_sizes_and_writes_nothing(mmeq):
    Path("big.toml").write_text(TWO_ARC.replace("a12 = 5", "a12 = { start = 0, stop = 8, num = 1000000 }"))
    out = mmeq("check", "big.toml").out
    assert re.search(r"solves +121,000,000", out)
    assert re.search(r"disk +about [\d.]+ [MG]B", out)
    assert re.search(r"time +about \d+ (s|min|h) on one core", out)
    assert sorted(path.name for path in Path().iterdir()) == ["big.toml", "line.toml"]


def test_solve_prints_the_papers_table(mmeq):
    rows = dict(
        line.split("  ", 1) for line in mmeq("solve", "line.toml", "--set", "a12=5").out.split("\n\n")[1].splitlines()
    )
    assert rows["stability"].split() == ["stable", "stable", "unstable"]
    assert rows["car: flow (cost) on link 1"].split()[::2] == ["1.33333", "14.6667", "8"]
    assert rows["bus: flow (cost) on link 1"].split()[1::2] == ["(40.1333)", "(47.0667)", "(43.6)"]


def test_a_barred_link_is_called_so_in_the_terminal_and_in_a_notebook(mmeq):
    Path("ban.toml").write_text(TWO_ARC.replace("[classes.bus]", '[classes.bus]\nbarred = ["2"]'))
    assert re.findall(r"(\w+): flow \(cost\) on link (\d) +barred", mmeq("solve", "ban.toml").out) == [("bus", "2")]
    assert solve("ban.toml").mmeq.equilibria()._repr_html_().count("barred") == 1


def test_solve_shows_a_dozen_links_of_many(mmeq):
    links = ", ".join(f"{{ from = {node}, to = {node + 1} }}" for node in range(2, 20))
    Path("long.toml").write_text(
        TWO_ARC.replace("links = [{ from = 1, to = 2 }, ", f"links = [{links}, {{ from = 1, to = 2 }}, ")
    )
    out = mmeq("solve", "long.toml").out
    assert "12 of 20 links on which the equilibria differ most" in out
    assert "car: flow (cost) on link 20" in out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run missing.toml", "missing.toml"),
        ("check bad.toml", "bad.toml: classes.car.cost"),
        ("run bad.toml", "did you mean"),
        ("run line.toml -o .", "not empty"),
        ("run line.toml --workers -1", "--workers"),
        ("run line.toml --workers 2 --scheduler tcp://127.0.0.1:1", "only one of"),
        ("run line.toml --reuse nowhere", "no mmeq store"),
        ("solve line.toml", "each swept parameter: a12"),
        ("solve line.toml --set a12", "a finite number"),
        ("solve line.toml --set a12=nan", "a finite number"),
        ("solve line.toml --set a12=1 --set a12=2", "set twice"),
        ("solve line.toml --set a12=1 --set car=2", "did you mean 'cars'"),
        ("status nowhere", "no mmeq store"),
        ("examples nothing", "no example"),
        ("walk", "No such command"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(mmeq, arguments, message):
    Path("bad.toml").write_text(LINE.replace("a12*bus", "a12*buss"))
    out, err = mmeq(*arguments.split(), code=2)
    assert message in err
    assert out == ""
    assert sorted(path.name for path in Path().iterdir()) == ["bad.toml", "line.toml"]


def test_a_scheduler_that_does_not_answer_exits_with_1(mmeq):
    with socket.socket() as own:
        own.bind(("127.0.0.1", 0))  # held, and not listening
        address = f"tcp://127.0.0.1:{own.getsockname()[1]}"
        assert (
            "no Dask scheduler answers" in mmeq("run", "line.toml", "--scheduler", address, "--wait", "1", code=1).err
        )


def test_names_stay_text(mmeq):
    text = LINE.replace('"two-arc"', '"[red]x[/red]"').replace("[{ from", '[{ id = "[/bold]", from', 1)
    Path("line.toml").write_text(text)
    assert mmeq("check", "line.toml").out.startswith("[red]x[/red]: ")
    assert "on link [/bold]" in mmeq("solve", "line.toml", "--set", "a12=1").out
    assert "\\x1b[2J" in mmeq("solve", "line.toml", "--set", "\x1b[2J", code=2).err


def test_every_example_is_listed_with_a_description(mmeq):
    listed = dict(line.split(maxsplit=1) for line in mmeq("examples").out.splitlines())
    assert listed.keys() == {path.stem for path in (Path(__file__).parents[2] / "pipelines").glob("*.toml")} != set()


def test_an_example_is_copied_with_its_files_and_overwrites_nothing(mmeq, monkeypatch, tmp_path_factory):
    bundle = tmp_path_factory.mktemp("pipelines")
    monkeypatch.setattr(examples, "bundled_folder", lambda: bundle)
    (bundle / "data").mkdir()
    (bundle / "data" / "links.csv").write_text("from,to\n1,2\n1,2\n")
    (bundle / "data" / "other.csv").write_text("")
    (bundle / "demo.toml").write_text("# A [red] demo.\n" + re.sub("links = .*", 'links = "data/links.csv"', TWO_ARC))
    assert mmeq("examples").out == "demo  A [red] demo.\n"
    mmeq("examples", "demo")
    assert load_study("demo.toml").name == "two-arc"
    assert not Path("data/other.csv").exists()
    mmeq("examples", "demo")
    Path("demo.toml").write_text("my edits")
    assert "nothing was copied" in mmeq("examples", "demo", code=2).err
    assert Path("demo.toml").read_text() == "my edits"


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_a_terminal_gets_a_bar_with_rate_and_time_left(tmp_path):
    (tmp_path / "map.toml").write_text(TWO_ARC.replace("a12 = 5", "a12 = { start = 0, stop = 8, num = 5000 }"))
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "mmeq", "run", "map.toml", "--workers", "0"]
    subprocess.run(command, cwd=tmp_path, stderr=terminal, stdout=subprocess.DEVNULL, check=True, timeout=120)
    shown = os.read(screen, 2**16).decode()
    os.close(screen)
    os.close(terminal)
    assert re.search(r"\rsolves: +\d+%\|.+\| [\d.]+k/605k \[\d\d:\d\d<\d\d:\d\d, [\d.]+[kM]?/s\]", shown)
