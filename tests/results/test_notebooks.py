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
assert hopeful < careful == float(ds.charge[ds.n_equilibria == 1][0])
assert best.min() < worst.min() < best.sel(charge=0)
stable, trucks = hours.where(ds.stability == 1).sel(charge=hopeful), in_town.sel(user_class="truck", charge=hopeful)
assert stable.where(trucks < 1).max() == best.min() and stable.where(trucks > 199).min() > worst.sel(charge=0)
assert ds.stability.sel(charge=0)[int(hours.sel(charge=0).idxmax())] == 0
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
