"""Runs each notebook in a real kernel, and checks what its text says of its results."""

import shutil

import nbformat
import pytest
from nbclient import NotebookClient

from mmeq.cli.examples import bundled_folder

NOTEBOOKS = sorted((bundled_folder() / "notebooks").glob("*.ipynb"))
CLAIMS = {
    "1-the-paper": """
assert list(linear.stability.values[:3]) == [1, 1, 0]
assert list((diagonalised.status == 0).sum("start")) == [121, 51]
assert list((descent.status.values == 2).reshape(11, 11).sum(axis=0)) == [0, 0, 0, 11, 11, 0, 11, 11, 0, 0, 0]
assert list(models.monotone.values) == [0, 0, 2] and (models.nested_monotone == 2).all()
assert swapped.nested_monotone.sel(order="car,bus") == 2
assert [abs(determinant(*at) - value) < 2e-5 for at, value in printed.items()] == [True] * 4 + [False] * 2
assert all((run.status == 0).all() for run in runs.values())
assert runs["exact line search, G = I"].iterations.max() <= 2
""",
    "2-your-own-costs": """
assert again.n_equilibria == 3 and ds.n_equilibria.min() == 1
assert branches.sizes["change"] >= 1
""",
    "3-a-city": """
assert list(ds.n_equilibria.values > 1) == [False, False, True, True]
assert ds.system_cost_max[1] - ds.system_cost_min[1] < 1e-6 * ds.system_cost_min[1]
assert list(ds.isolated.sel(equilibrium=0).values[:2]) == [1, 0]
""",
    "4-a-toll": """
assert (ds.count_evidence == 2).all()
assert not comparison.settled and comparison.difference_min < -70 and 0 < comparison.difference_max < 2
assert ds.n_equilibria[0] == 3 and ds.n_equilibria.sel(toll=1) == 1 and slopes[0, 0] > 0
assert 0 < trials.sel(trial=trials.best_trial).toll - trials.jump_at.item() < 1e-4
loop = ds.mmeq.hysteresis(start=110).total_cost.sum("user_class").sel(toll=0)
assert loop.sel(direction="up") > 980 and abs(loop.sel(direction="down") - 915.577) < 1e-3
""",
}


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_the_notebook_runs_and_its_text_is_true(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells), "commit notebooks without their outputs"
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[path.stem]))
    folder = shutil.copytree(bundled_folder(), tmp_path / "pipelines") / "notebooks"
    monkeypatch.delenv("MPLBACKEND", raising=False)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": folder}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("image/png" in output.get("data", ()) for output in outputs) >= 3
    assert any("solves: 100%" in output.get("text", "") for output in outputs), "no progress shown"
    assert not [output.text for output in outputs if output.get("name") == "stderr"]


def test_all_four_are_there():
    assert [path.stem for path in NOTEBOOKS] == list(CLAIMS)
