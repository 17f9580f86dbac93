"""Long work is cut into short tasks where it can be, and shows signs of life where it cannot."""

import re
import time
from itertools import takewhile

import numpy as np
import pytest

import mmeq
from mmeq import progress
from mmeq.analysis.analyser import Analyser
from mmeq.cli import exit_code
from mmeq.execution.runner import Runner
from mmeq.execution.stages import Stages, Task
from mmeq.model.generated import assignment
from mmeq.solvers import loop
from mmeq.store import DiskFolder, Lock, blocks, lock, read_holder
from mmeq.store.prepared import PreparedStudy
from tests.sweep.processes import until
from tests.sweep.studies import differences, run_here, two_arc

CITY = """
[network]
grid = {{ rows = {side}, columns = {side} }}
paths = "generated"
[parameters]
scale = {scale}
[classes.car]
demand = "grid"
cost = "bpr(scale*car + 2*truck, free_flow_time, capacity)"
[classes.truck]
demand = "grid"
demand_scale = 0.1
cost = "bpr(car + 3*truck, free_flow_time, capacity)"
[starts]
num = 2
"""
LINE = {"a12": [1, 2, 4, 5, 6, 7, 8]}


def test_the_analysis_of_a_citys_chain_is_many_tasks_that_share_the_progress(tmp_path):
    text = CITY.format(side=12, scale="{ start = 1, stop = 2, num = 25 }") + '[solver]\nwarm_start = "scale"\n'
    (tmp_path / "city.toml").write_text(text)
    prepared = PreparedStudy(mmeq.load_study(tmp_path / "city.toml"))
    stages = Stages.of(prepared, prepared.layout)
    assert prepared.layout.blocks == 1 and [point for task in stages.pieces(0) for point in task.piece] == [*range(25)]
    assert len(stages.pieces(0)) > 12
    assert sum(map(stages.progress_of, stages.parts(0))) < prepared.layout.solves / 2
    assert sum(map(stages.progress_of, [*stages.parts(0), *stages.pieces(0), Task(0)])) == prepared.layout.solves


@pytest.mark.parametrize("most_solves", [1000, 21], ids=["one part", "three parts"])
def test_pieces_give_the_results_of_a_whole_and_outlast_a_stop(tmp_path, monkeypatch, small_blocks, most_solves):
    study = two_arc(LINE, solver={"warm_start": "a12"}, measures={"first_link": {"formula": "car", "links": ["1"]}})
    whole = mmeq.sweep(study)
    small_blocks(most_solves)
    monkeypatch.setattr(Analyser, "point_effort", blocks.SHORTEST_PIECE * 1e6 / 2)
    monkeypatch.setattr(blocks, "LONGEST", 3)
    concluded, conclude = [], Analyser.conclude

    def stopping(analyser, parameters, found):
        if (points := parameters[0].tolist()) == [6, 7] and "stop" not in concluded:
            concluded.append("stop")
            raise KeyboardInterrupt
        concluded.append(points)
        return conclude(analyser, parameters, found)

    monkeypatch.setattr(Analyser, "conclude", stopping)
    with pytest.raises(KeyboardInterrupt):
        run_here(study, tmp_path / "s")
    assert run_here(study, tmp_path / "s").store.layout.parts == (3 if most_solves == 21 else 1)
    assert concluded == [[1, 2], [4, 5], "stop", [6, 7], [8]]
    stored = mmeq.open_results(tmp_path / "s").load()
    assert stored.identical(mmeq.sweep(study))
    assert stored.n_equilibria.values.tolist() == [1, 1, 3, 3, 3, 3, 3]
    for name in ("flow", "reached", "basin_fraction", "flow_min", "flow_max", "nested_margin", "measure_min"):
        np.testing.assert_allclose(stored[name], whole[name], atol=1e-9)
    assert run_here(study, tmp_path / "copy", reuse=tmp_path / "s").reused_points == 7
    assert differences(tmp_path / "copy", tmp_path / "s") == []


def test_the_lock_is_renewed_during_a_task_in_this_process(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "RENEWAL", 0.05)

    def work(folder):
        first = read_holder(folder)["renewed"]
        return until(lambda: read_holder(folder)["renewed"] > first, seconds=10)

    with Lock(folder := DiskFolder(tmp_path)) as held:
        (outcome,) = Runner(None, held, progress.Progress(0, quiet=True)).run(work, [folder])
    assert outcome.result and read_holder(folder) is None


def test_many_short_tasks_without_a_bar_are_not_silent(monkeypatch):
    lines = []
    monkeypatch.setattr(progress, "LONG_SECONDS", 0.5)
    monkeypatch.setattr(progress, "say", lines.append)
    pauses = takewhile(lambda _: not lines, [0.01] * 1000)
    assert list(Runner(None, None, progress.Progress(0, quiet=True)).run(time.sleep, pauses))
    assert lines[0].startswith("At work for")


def test_a_long_solve_shows_its_iteration_and_gap_in_a_log(tmp_path, monkeypatch):
    (tmp_path / "city.toml").write_text(CITY.format(side=3, scale=1) + "[analysis]\nmonotonicity = false\n")
    lines = []

    def slow(kind, *step):
        progress.note_step(kind, *step)
        until(lambda: kind in "".join(lines))

    with monkeypatch.context() as patch:
        patch.setattr(assignment, "note_step", slow)
        patch.setattr(loop, "note_step", slow)
        patch.setattr(progress, "LONG_SECONDS", 0.05)
        patch.setattr(progress, "say", lines.append)
        assert exit_code(["solve", str(tmp_path / "city.toml")]) == 0
    assert re.search(r"At work for .*iteration 0, relative gap \d\.\de", "\n".join(lines))
    assert re.search(r"path search \d+, relative gap \d\.\de", "\n".join(lines))
