import os
import shutil

import pytest
from matplotlib import pyplot

import mmeq
from mmeq.cli import exit_code
from mmeq.store import blocks
from mmeq.store.store import Store
from tests.results.studies import A12, A21, HOSTILE, hostile, section_4, six_parameters, two_arc

pyplot.switch_backend("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("there is no Chromium on PATH")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path)


def _swept_row_by_row(study, path):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "BLOCK_SOLVES", 25 * A21.size)
        mmeq.sweep(study, path)
    return path


@pytest.fixture(scope="session")
def map_store(tmp_path_factory):
    """Equations (3) over (a12, a21), with a block for each a12."""
    path = _swept_row_by_row(two_arc(a12=A12, a21=A21), tmp_path_factory.mktemp("map") / "map.zarr")
    assert Store.open(path).layout.block_shape == (1, A21.size)
    return path


@pytest.fixture(scope="session")
def region_map(map_store):
    return mmeq.open_results(map_store)


@pytest.fixture(scope="session")
def refined_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("refined") / "refined.zarr"
    mmeq.sweep(two_arc(a12=A12[::2], a21=A21[::2]), path)
    assert exit_code(["refine", str(path), "--levels", "1", "--tolerance", "1e-3", "--workers", "0"]) == 0
    return path


@pytest.fixture(scope="session")
def half_store(map_store, tmp_path_factory):
    """The map without its last four values of a12, of which one failed."""
    store = Store.open(shutil.copytree(map_store, tmp_path_factory.mktemp("half") / "half.zarr"))
    for block in range(A12.size - 4, A12.size):
        store.discard(block)
    store.record_failure(A12.size - 1, f"MemoryError: {HOSTILE}")
    return store.folder.location


@pytest.fixture(scope="session")
def paper():
    """Equations (3) from the paper's starts."""
    return mmeq.solve(two_arc(starts=11, solver={"method": ["gauss-seidel", "jacobi", "projection"]}))


@pytest.fixture(scope="session")
def nonlinear():
    return mmeq.sweep(section_4(power=[1.2, 1, 2]))


@pytest.fixture(scope="session")
def sample_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("sample") / "sample.zarr"
    mmeq.sweep(six_parameters(), path)
    return path


@pytest.fixture(scope="session")
def hostile_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("hostile") / "hostile.zarr"
    mmeq.sweep(hostile(), path)
    return path


@pytest.fixture(scope="session")
def city_store(tmp_path_factory):
    classes = {
        "car": {"demand": "grid", "demand_scale": 0.8, "cost": "bpr(car + weight * truck)"},
        "truck": {"demand": "grid", "demand_scale": 0.2, "cost": "bpr(car + 2 * truck)"},
    }
    study = mmeq.Study(
        network={"grid": {"rows": 4, "columns": 4}, "paths": "generated"},
        parameters={"weight": [1.5, 3]},
        classes=classes,
        starts={"kind": "random", "num": 4},
        analysis={"monotonicity": False},
    )
    path = tmp_path_factory.mktemp("city") / "city.zarr"
    mmeq.sweep(study, path)
    return path
