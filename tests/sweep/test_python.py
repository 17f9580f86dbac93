"""`import mmeq` and `mmeq.sweep`, in a script and in a notebook."""

import inspect
import re

import nbclient
import nbformat
import pytest

import mmeq
from tests.sweep.studies import differences


def test_the_import_is_light(processes):
    script = """
import sys, mmeq, mmeq.cli
assert mmeq.cli.exit_code(["run", "--help"]) == 0
heavy = {"numpy", "scipy", "pandas", "dask", "distributed", "xarray", "zarr", "numba", "matplotlib"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
"""
    assert "--workers" in processes.wait(processes.python("-c", script))


def test_sweep_is_a_plain_function():
    assert inspect.isfunction(mmeq.sweep)


@pytest.mark.parametrize("imports", ["mmeq, xarray", "xarray, mmeq", "mmeq.results.accessor, xarray"])
def test_importing_mmeq_is_enough_for_the_accessor(processes, undisturbed, imports):
    script = f"import {imports}; print(xarray.open_zarr({str(undisturbed)!r}).mmeq.equilibria(a12=8, a21=2).shape[0])"
    assert processes.wait(processes.python("-W", "error", "-c", script)).strip() == "3"


_ON_A_CLUSTER = """
import mmeq, mmeq.api, mmeq.execution.local
mmeq.api._WORTH_A_CLUSTER, mmeq.execution.local.cores = 0, lambda: 2
"""


def test_a_script_needs_no_main_guard(processes, region_map, undisturbed, tmp_path):
    (tmp_path / "script.py").write_text(f"""{_ON_A_CLUSTER}
import psutil, threading
print("the script runs")
threading.Thread(target=threading.Event().wait, daemon=True).start()  # rules out a fork
mmeq.sweep(mmeq.load_study({str(region_map)!r}), "s")
assert psutil.Process().cpu_times().children_user > 0.1 and not psutil.Process().children()
""")
    assert processes.wait(processes.python("script.py")).count("the script runs") == 1
    assert differences(tmp_path / "s", undisturbed) == []


def test_a_notebook_shows_one_bar_that_is_updated(region_map, undisturbed, tmp_path):
    code = f"""{_ON_A_CLUSTER}
assert mmeq.sweep({str(region_map)!r}).identical(mmeq.open_results({str(undisturbed)!r}))
"""
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)])
    nbclient.NotebookClient(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    frames = "".join(output.text for output in notebook.cells[0].outputs)
    assert frames.strip().count("\n") == 0
    assert re.match(r"solves: 100%.* 968k/968k", frames.rpartition("\r")[2])
