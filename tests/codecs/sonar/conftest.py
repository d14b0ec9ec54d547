import pytest

from hydrovault.codecs import _sonar


@pytest.fixture(params=_sonar.paths())
def path(request):
    """Runs a test under each instruction set that this processor has."""
    previous = _sonar.use_path(request.param)
    yield request.param
    _sonar.use_path(previous)
