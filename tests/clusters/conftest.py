import os

import pytest

from tests.sweep.conftest import processes, region_map, undisturbed  # noqa: F401


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """Call it with a name and a shell script, to put a stand-in for that command on the PATH."""
    folder = tmp_path / "bin"
    folder.mkdir()
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")

    def add(name, script="exit 1"):
        (folder / name).write_text(f"#!/bin/bash\n{script}\n")
        (folder / name).chmod(0o755)

    return add
