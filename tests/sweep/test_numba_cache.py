"""numba's cache folder is set through a variable that is no public interface."""

import numba
import pytest

from mmeq.model.generated import compiling


def double(value):
    return 2 * value


@pytest.mark.parametrize("has_variable", [True, False])
def test_machine_code_goes_to_mmeqs_folder_or_nowhere(tmp_path, monkeypatch, has_variable):
    before = numba.config.CACHE_DIR
    with monkeypatch.context() as patch:
        patch.setattr(compiling, "cache_folder", lambda: tmp_path)
        if not has_variable:
            patch.delattr(numba.config, "CACHE_DIR")
        assert compiling.kernel(double)(21) == 42
    assert len(list(tmp_path.rglob("*.nbc"))) == has_variable
    assert before == numba.config.CACHE_DIR
