import pytest

from monoopt.backends import monoopt_backends


@pytest.fixture(params=monoopt_backends(), ids=lambda backend: backend.name)
def backend(request):
    if obstacle := request.param.obstacle():
        pytest.skip(obstacle)
    return request.param
