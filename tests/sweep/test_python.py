"""`import mmeq` and `mmeq.sweep`, in a script and in a notebook."""

import nbclient
import nbformat
import pytest

from tests.sweep.studies import differences


def test_the_import_is_light(processes):
    script = """
import sys, mmeq, mmeq.cli
assert mmeq.cli.exit_code(["run", "--help"]) == 0
heavy = {"numpy", "scipy", "pandas", "dask", "distributed", "xarray", "zarr", "numba", "matplotlib"}
assert not heavy & set(sys.modules), heavy & set(sys.modules)
"""
    assert "--workers" in processes.wait(processes.python("-c", script))


@pytest.mark.parametrize(
    "imports",
    [
        "from mmeq.sweep.task import Task; from mmeq import sweep",
        "from mmeq import *; from mmeq.sweep.task import Task",
    ],
)
def test_sweep_is_a_function_and_a_package_in_any_order(processes, imports):
    script = f"""
{imports}
import inspect, pickle, mmeq, mmeq.sweep.api as api
assert sweep is mmeq.sweep
assert list(inspect.signature(sweep).parameters) == list(inspect.signature(api.sweep).parameters)
assert pickle.loads(pickle.dumps(Task(1))) == Task(1)
try:
    sweep(7)
except mmeq.InputError as error:
    print(error)
"""
    assert "expected an mmeq.Study" in processes.wait(processes.python("-c", script))


_ON_A_CLUSTER = """
import mmeq, mmeq.sweep.api, mmeq.sweep.workers
mmeq.sweep.api._WORTH_A_CLUSTER, mmeq.sweep.workers.cores = 0, lambda: 2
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
    (output,) = notebook.cells[0].outputs
    assert output.data["text/plain"].startswith("[####################] 100% of 968,000 solves")
