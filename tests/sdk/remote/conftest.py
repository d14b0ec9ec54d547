import pytest

import hydrovault
from tests.support.recordings import SOUND
from tests.support.vault import NAME
from tests.support.wavs import wav


@pytest.fixture
def client(api, vault):
    vault.add(f"2024/{NAME}", wav(SOUND))
    with hydrovault.Client(str(api.base_url)) as client:
        yield client
