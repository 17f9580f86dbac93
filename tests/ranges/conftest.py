import pytest


@pytest.fixture(params=["listed", "generated"])
def paths(request):
    return request.param
