"""Triggered AudioMoth and HydroMoth recordings, which leave out their quiet stretches.

A block of 512 bytes stands for a number of such blocks of silence. Its first 32 samples are that
number in binary, lowest bit first, as 1 and -1, and the rest are 0.
"""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from hydrovault.formats.base import Source, Warn
from hydrovault.formats.model import AudioTrack, SampleType
from hydrovault.formats.naming.suffixes import unpacked_name
from hydrovault.formats.runs import MAX_GAPS, Gap, with_gaps
from hydrovault.times import SECOND_NS

_BLOCK_BYTES = 512
_BLOCK_SAMPLES = 256
_BITS = 32
_READ_BYTES = 8 << 20

# The recorder's header takes 488 bytes, so its first block begins this far into the audio.
_FIRST_BLOCK = 24

_NAME = re.compile(r"\d{6}T(?:[-_ ][^.]*)?\.\w+$", re.ASCII | re.IGNORECASE)


def may_be_triggered(name: str, metadata: Mapping[str, str]) -> bool:
    """Whether a recording is worth searching for the blocks that stand for silence."""
    return "trigger" in metadata or is_named_triggered(name)


def is_named_triggered(name: str) -> bool:
    return bool(_NAME.search(unpacked_name(name)))


def with_silences(
    track: AudioTrack, source: Source, data_start: int, warn: Warn
) -> AudioTrack | None:
    """The track with a gap for each block that stands for silence. It reads all of the audio."""
    signal = track.signal
    if (signal.channels, signal.sample_type, track.big_endian) != (1, SampleType.INT16, False):
        return None
    gaps: list[Gap] = []
    for sample, blocks in _markers(source, data_start, track.sample_stop):
        if len(gaps) == MAX_GAPS:
            warn("there are too many gaps to index, so the later audio is served too early")
            break
        length_ns = blocks * _BLOCK_SAMPLES * SECOND_NS / signal.rate_hz
        gaps.append(Gap(sample, length_ns, _BLOCK_SAMPLES))
    return with_gaps(track, gaps) if gaps else None


def _markers(source: Source, data_start: int, sample_count: int) -> Iterator[tuple[int, int]]:
    """The first sample of each marker, and how many blocks it stands for."""
    # A program that rewrites the header moves the blocks off the file's own grid.
    firsts = {-data_start % _BLOCK_BYTES, _FIRST_BLOCK}
    for offset in range(0, 2 * sample_count, _READ_BYTES):
        length = min(_READ_BYTES + _BLOCK_BYTES - 2, 2 * sample_count - offset)
        samples = np.frombuffer(source.read(data_start + offset, length), "<i2")
        found: list[tuple[int, int]] = []
        for first in (each // 2 for each in firsts if each % 2 == 0):
            count = max(0, len(samples) - first) // _BLOCK_SAMPLES
            blocks = samples[first : first + count * _BLOCK_SAMPLES].reshape(-1, _BLOCK_SAMPLES)
            rows = np.flatnonzero((np.abs(blocks[:, :_BITS]) == 1).all(axis=1))
            rows = rows[~blocks[rows, _BITS:].any(axis=1)]
            numbers = (blocks[rows, :_BITS] == 1) @ (1 << np.arange(_BITS, dtype=np.int64))
            places = offset // 2 + first + rows * _BLOCK_SAMPLES
            found += zip(places.tolist(), numbers.tolist(), strict=True)
        yield from sorted(marker for marker in found if marker[1])
