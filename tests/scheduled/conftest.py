from tests.sweep.conftest import processes, small_blocks  # noqa: F401
