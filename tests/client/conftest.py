import threading

import pytest

import hydrovault
from hydrovault.formats.pcm import PcmFormat
from hydrovault.workers.tasks import stop_if_cancelled
from tests.support.recordings import SOUND
from tests.support.vault import NAME
from tests.support.wavs import wav


@pytest.fixture
def client(api, vault):
    vault.add(f"2024/{NAME}", wav(SOUND))
    with hydrovault.Client(str(api.base_url)) as client:
        yield client


@pytest.fixture
def gate(monkeypatch):
    """Holds every task that codes samples, until it is set or the task is cancelled."""
    opened, pack = threading.Event(), PcmFormat.pack

    def held(*arguments):
        while not opened.wait(0.01):
            stop_if_cancelled()
        return pack(*arguments)

    monkeypatch.setattr(PcmFormat, "pack", held)
    yield opened
    opened.set()
