"""A simulated deployment: a line array whose recorder misses one file."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from fractions import Fraction
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hydrovault.formats.model import SampleType, Signal
from hydrovault.query.export.wav import wav_header
from hydrovault.simulate.sound import line_array, quantise, whistles
from hydrovault.times import to_ns

_START = datetime(2024, 6, 1, 12, tzinfo=UTC)
_RATE_HZ = 16_000
_CHANNELS = 8
_FILE_S = 10
_FILES = 6
_MISSING_FILE = 3


@dataclass(frozen=True)
class Deployment:
    """A simulated recording that was written to files, with the samples that they hold."""

    stream: str
    signal: Signal
    start_ns: int
    gap_s: range
    samples: NDArray[np.int16]
    """The whole deployment, with zeros in the gap."""


def write_deployment(folder: Path, seed: int = 0) -> Deployment:
    signal = Signal(Fraction(_RATE_HZ), _CHANNELS, SampleType.INT16)
    samples = line_array(_FILES * _FILE_S * _RATE_HZ, _CHANNELS, rate_hz=_RATE_HZ, seed=seed)
    # A dolphin abeam of the array, whose calls reach every hydrophone at once.
    samples = quantise(samples + whistles(len(samples), seed=seed, peak=400)[:, np.newaxis])
    site = folder / "mooring" / f"{_START:%Y}"
    site.mkdir(parents=True, exist_ok=True)
    for number, recorded in enumerate(np.split(samples, _FILES)):
        if number == _MISSING_FILE:
            recorded[:] = 0
            continue
        path = site / f"array_{_START + timedelta(seconds=number * _FILE_S):%Y%m%d_%H%M%S}.wav"
        path.write_bytes(wav_header(signal, len(recorded)) + recorded.astype("<i2").tobytes())
    gap_s = range(_MISSING_FILE * _FILE_S, (_MISSING_FILE + 1) * _FILE_S)
    return Deployment("mooring.array", signal, to_ns(_START), gap_s, samples)
