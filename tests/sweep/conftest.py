import pytest

import mmeq
from mmeq.store import blocks
from tests.sweep.processes import Processes
from tests.sweep.studies import REGION_MAP, run_here


@pytest.fixture
def processes(tmp_path):
    processes = Processes(tmp_path)
    yield processes
    processes.end()


@pytest.fixture(scope="session")
def region_map(tmp_path_factory):
    path = tmp_path_factory.mktemp("region-map") / "map.toml"
    path.write_text(REGION_MAP)
    return path


@pytest.fixture(scope="session")
def undisturbed(region_map):
    """The store of the region map, made in this process. It must not be changed."""
    store = region_map.with_suffix(".zarr")
    assert run_here(mmeq.load_study(region_map), store).store.layout.blocks >= 6
    return store


@pytest.fixture
def small_blocks(monkeypatch):
    """Call it with the most solves in a block, to have several blocks or parts in a small study."""

    def limit(solves):
        monkeypatch.setattr(blocks, "BLOCK_SOLVES", solves)
        monkeypatch.setattr(blocks, "BATCH_SOLVES", solves)

    return limit
