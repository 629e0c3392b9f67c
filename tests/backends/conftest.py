import pytest

from monoopt.plugins import build_registry


@pytest.fixture(params=build_registry().backends.values(), ids=lambda backend: backend.name)
def backend(request):
    if obstacle := request.param.obstacle():
        pytest.skip(obstacle)
    return request.param
