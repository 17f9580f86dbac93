import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")
os.environ["COLUMNS"] = ""  # or commands would wrap their output to the width of whoever runs the tests

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")

# These wait for processes, servers and time limits, or solve whole studies.
SLOW = (
    *("tests/clusters/", "tests/test_docs.py::test_the_page_runs", "tests/results/test_notebooks.py"),
    *(f"tests/sweep/test_{name}.py" for name in ("s3", "faults", "bad_workers", "workers")),
    *("tests/scheduled/test_update", "tests/city/test_published_networks.py", "tests/decisions/test_store.py"),
    "tests/decisions/test_optimise.py::test_published_designs",
)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.startswith(SLOW):
            item.add_marker("slow")


@pytest.fixture
def too_many_paths(monkeypatch):
    """Treats a small network with generated paths as a city, whose paths cannot be listed for the search."""
    monkeypatch.setattr("mmeq.model.generated.model.GeneratedModel.with_listed_paths", None)


@pytest.fixture
def tntp():
    if "MMEQ_TNTP_DIR" not in os.environ:
        pytest.skip("MMEQ_TNTP_DIR does not name the folder of TNTP networks")
    return Path(os.environ["MMEQ_TNTP_DIR"]).resolve()
