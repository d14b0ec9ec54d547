import pytest

from hydrovault.codecs import _sonar

PATHS = ("portable", "avx2", "avx512")


@pytest.fixture(params=PATHS)
def path(request):
    """Runs a test under each instruction set that this processor has."""
    if not _sonar.use_path(request.param):
        pytest.skip(f"this processor has no {request.param}")
    yield request.param
    for name in PATHS:
        _sonar.use_path(name)
