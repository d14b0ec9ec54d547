import os
import random

import pytest


@pytest.fixture
def chance(request):
    """The same in every run, unless FUZZ_SEED asks for other mutations."""
    return random.Random(f"{request.node.name} {os.environ.get('FUZZ_SEED', '')}")
