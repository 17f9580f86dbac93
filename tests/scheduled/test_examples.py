"""The command lines of pipelines/scheduled, run with the bare environment that a scheduler gives."""

import configparser
import os
import shlex
import shutil
import subprocess
import sys

import pytest

from mmeq.cli import exit_code
from tests.clusters.support import ROOT
from tests.scheduled.towns import latest, summary, write_town

EXAMPLES = ROOT / "pipelines/scheduled"


@pytest.fixture
def home(tmp_path):
    (tmp_path / "studies").mkdir()
    program = tmp_path / "mmeq-env/bin/mmeq"
    program.parent.mkdir(parents=True)
    program.write_text(
        f'#!/bin/sh\nPYTHONPATH={shlex.quote(str(ROOT))} exec {shlex.quote(sys.executable)} -m mmeq "$@"\n'
    )
    program.chmod(0o755)
    return tmp_path


def from_table(text, home):
    (entry,) = (line for line in text.splitlines() if line[:1].isdigit())
    assert "%" not in entry  # a line break, to cron
    return ["/bin/sh", "-c", entry.split(maxsplit=5)[5]], home / "results"


def from_unit(text, home):
    unit = configparser.ConfigParser(interpolation=None)
    unit.read_string(text)
    return shlex.split(unit["Service"]["ExecStart"].replace("%h", str(home))), home / "results"


def from_manifest(text, home):
    job = pytest.importorskip("yaml").safe_load(text)["spec"]["jobTemplate"]["spec"]
    (container,) = job["template"]["spec"]["containers"]
    (mount,) = container["volumeMounts"]
    command = [word.replace(mount["mountPath"], str(home / "studies")) for word in container["command"]]
    return [home / "mmeq-env/bin" / command[0], *command[1:]], home / "studies/results"


@pytest.mark.parametrize(
    ("name", "read", "code"),
    [
        ("crontab", from_table, 0),
        ("scrontab", from_table, 3),
        ("mmeq-update.service", from_unit, 3),
        ("cronjob.yaml", from_manifest, 3),
    ],
)
def test_each_example_reports_a_change(name, read, code, home):
    command, results = read((EXAMPLES / name).read_text(), home)
    write_town(home / "studies")
    assert exit_code(["update", str(home / "studies/city.toml"), "--into", str(results)]) == 0
    write_town(home / "studies", bus_effect=3)
    done = subprocess.run(
        command, cwd=home, env={"HOME": str(home), "PATH": os.defpath}, capture_output=True, text=True
    )
    assert done.returncode == code, done.stderr
    assert "More equilibria were found at 2 points" in done.stdout
    assert summary(latest(results / "city"))["alert"]


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="there is no systemd-analyze")
@pytest.mark.parametrize("mistake", [None, ("02:30", "32:30"), ("Type=", "Typ=")])
def test_systemd_finds_fault_with_the_units_only_if_they_are_spoilt(home, mistake):
    units = []
    for example in EXAMPLES.glob("mmeq-update.*"):
        units.append(home / example.name)
        units[-1].write_text(example.read_text().replace("%h", str(home)).replace(*mistake or ("", "")))
    done = subprocess.run(["systemd-analyze", "verify", "--man=no", *units], capture_output=True, text=True)
    assert (done.returncode != 0 or "mmeq-update" in done.stderr) == bool(mistake), done.stderr
