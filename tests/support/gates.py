"""Holds work at a known point, so that a test needs no sleep to meet it there."""

import threading

from hydrovault.formats.pcm import PcmFormat
from hydrovault.workers.engine.tasks import checkpoint


class Gate:
    """Holds every call of a WAV method until it is opened, or the task is cancelled."""

    def __init__(self, monkeypatch, method="pack"):
        self._reached, self._opened = threading.Event(), threading.Event()
        original = getattr(PcmFormat, method)

        def held(*arguments):
            self._reached.set()
            while not self._opened.wait(0.01):
                checkpoint()
            return original(*arguments)

        monkeypatch.setattr(PcmFormat, method, held)

    def wait_until_reached(self):
        assert self._reached.wait(90), "nothing came to the gate"

    def open(self):
        self._opened.set()
