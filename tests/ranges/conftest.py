import os
from pathlib import Path

import pytest


@pytest.fixture
def tntp():
    if "MMEQ_TNTP_DIR" not in os.environ:
        pytest.skip("MMEQ_TNTP_DIR does not name the folder of TNTP networks")
    return Path(os.environ["MMEQ_TNTP_DIR"]).resolve()


@pytest.fixture(params=["listed", "generated"])
def paths(request):
    return request.param
