import ast
import os
import re
import subprocess
import sys

import numpy as np
import pytest

from mmeq.model.formulas.program import OPERATIONS
from mmeq.model.generated import code_cache
from mmeq.model.generated.code_cache import cache_folder
from mmeq.model.generated.compiling import kernel
from mmeq.model.generated.link_costs import TEMPLATES, write_source
from reference import models
from reference.networks import NO_PARAMETERS

FORMULAS = [
    "size * (1 + (car + 2*bus)^4 / size) - -car",
    "exp(-car) + log(car) + sqrt(car) + abs(car - size)",
    "min(car, size) * max(car, sqrt(bus - 1)) + softplus(800 * (car - size))",
    "where(car < size, car^2, 1) + (car >= bus) + (log(bus - 1) == car) + (car != 1)",
    "car^size + car^0.5 + size^car + car^(size - 1)",
]


def test_every_operation_has_a_template():
    assert TEMPLATES.keys() == OPERATIONS.keys()


@pytest.mark.parametrize("formula", FORMULAS)
def test_compiled_costs_and_slopes_equal_those_of_numpy(formula):
    model = models.parallel(
        6, {"car": (1, formula), "bus": (1, "1")}, {"size": [1, 2, 1, 3, 0.5, 2]}, paths="generated"
    )
    flows = np.array([[0, 0, 1, 2.5, 0.3, 7], [0, 2, 2, 0.5, 1.5, 7]], dtype=float)
    with np.errstate(all="ignore"):
        (costs,), slopes = model.costs.evaluate(flows[..., None], NO_PARAMETERS, (0,), slopes=True)
    compiled = model.problem(NO_PARAMETERS).members[0].prices(0, flows)
    np.testing.assert_allclose(compiled, [costs[:, 0], slopes["local", 0, 0][:, 0]], rtol=1e-14)


def test_the_source_of_a_piecewise_cost_has_no_branches_to_slow_the_compiler():
    model = models.parallel(2, {"car": (1, FORMULAS[3] + " + max(car, 2)^size"), "bus": (1, "1")}, {"size": [1, 2.5]})
    source = write_source(model.costs.graph, list(model.costs.nodes[0].values()))[0]
    assert not any(isinstance(node, ast.IfExp | ast.If | ast.BoolOp) for node in ast.walk(ast.parse(source)))


def test_formulas_of_one_shape_share_a_source_that_holds_no_text_of_theirs():
    def source(name, attribute, factor):
        model = models.parallel(2, {name: (1, f"{attribute} + {factor} * {name}")}, {attribute: [1, 2]})
        return write_source(model.costs.graph, model.costs.groups[0].costs)[0]

    assert source("car", "toll", 3.25) == source("lorry", "exit", 7)
    assert not any(word in source("car", "toll", 3.25) for word in ("car", "toll", "3.25"))


WORKER = """
import sys
import numpy as np
from mmeq.model.generated.link_costs import linear_costs, price_links

prices = price_links(linear_costs(np.ones(1), np.full(1, 5.0), np.full(1, 2.0)), np.full((1, 1), 3.0))
print(prices[0, 0], "compiled" if "numba" in sys.modules else "loaded")
"""


def run_workers(cache, count=1):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-c", WORKER]
    workers = [subprocess.Popen(command, env=environment, stdout=subprocess.PIPE, text=True) for _ in range(count)]
    return [worker.communicate(timeout=200)[0].strip() for worker in workers]


def test_workers_share_one_cache_and_survive_its_damage(tmp_path):
    assert [result.split()[0] for result in run_workers(tmp_path, 2)] == ["9.0", "9.0"]
    cut, changed = tmp_path.rglob("*.code")
    assert run_workers(tmp_path) == ["9.0 loaded"]
    cut.write_bytes(cut.read_bytes()[:40])
    changed.write_bytes(changed.read_bytes()[:-300] + bytes(300))
    assert run_workers(tmp_path) == ["9.0 compiled"]
    assert run_workers(tmp_path) == ["9.0 loaded"]


def test_a_cache_that_cannot_be_made_is_done_without(tmp_path):
    (tmp_path / "file").touch()
    assert run_workers(tmp_path / "file") == ["9.0 compiled"]


@pytest.mark.parametrize("fault", ["open to all", "another's"])
def test_a_cache_that_others_can_write_to_is_refused_with_a_warning(tmp_path, monkeypatch, capsys, fault):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    folder = cache_folder.__wrapped__().parent
    assert folder.stat().st_mode & 0o077 == 0
    if fault == "open to all":
        folder.chmod(0o777)
    else:
        other = os.getuid() + 1
        folder.rename(tmp_path / f"mmeq-{other}")
        monkeypatch.setattr(os, "getuid", lambda: other)
    assert cache_folder.__wrapped__() is None
    assert "other users can write" in capsys.readouterr().err


WHOLE_SOLVE = """
import sys, mmeq
classes = {"car": {"demand": "grid", "demand_scale": 9, "cost": "bpr(car) + softplus(car^0.3) + log(2 + exp(-car))"}}
mmeq.solve(mmeq.Study(network={"grid": {"rows": 6, "columns": 6}}, classes=classes, starts={"num": 2}))
print("numba" in sys.modules)
"""


def test_once_compiled_a_solve_needs_no_numba():
    for _ in range(2):
        done = subprocess.run([sys.executable, "-c", WHOLE_SOLVE], capture_output=True, text=True, check=True)
    assert done.stdout == "False\n"


def first_of(values: np.ndarray) -> float:
    if not values.size:
        raise ValueError
    return values[0]


def test_code_that_needs_numba_runs_but_is_not_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(code_cache, "cache_folder", lambda: tmp_path)
    assert kernel(first_of)(np.array([4.0, 5.0])) == 4
    assert not list(tmp_path.glob("*.code"))


def test_a_kernel_refuses_an_array_with_gaps():
    with pytest.raises(ValueError, match="contiguous"):
        kernel(first_of)(np.arange(6.0)[::2])


def test_a_command_that_solves_one_class_imports_no_heavy_library(tmp_path):
    (tmp_path / "links.csv").write_text("from,to,time\n1,2,1\n1,2,2\n")
    (tmp_path / "od.csv").write_text("from,to,flow\n1,2,3\n")
    (tmp_path / "city.toml").write_text(
        'network = { links = "links.csv", paths = "generated" }\n'
        'classes.car = { demand = "od.csv", cost = "time + car" }\n'
        "analysis = { monotonicity = false, search = false }\n"
    )
    command = [sys.executable, "-X", "importtime", "-m", "mmeq", "solve", tmp_path / "city.toml"]
    for _ in range(2):
        done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert re.search(r"stability +stable", done.stdout)
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported
    assert not imported & {"numba", "scipy.sparse", "scipy.linalg", "asyncio", "dask", "xarray", "pandas"}
