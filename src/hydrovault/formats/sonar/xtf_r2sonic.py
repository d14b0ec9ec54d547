"""The soundings of an R2Sonic multibeam, whose own big-endian packet follows an XTF ping header."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.sonar.runs import Chain, Ints, offsets, spread
from hydrovault.codecs.sonar.sections import MAX_UNIT_BYTES, Section
from hydrovault.codecs.sonar.table import SwappedTable
from hydrovault.formats.base import Warn
from hydrovault.formats.sonar.base import holding, ignore
from hydrovault.formats.sonar.datagrams import Arrays, Datagrams, groups, positive, sound_speeds
from hydrovault.formats.sonar.rays import straight_rays
from hydrovault.formats.sonar.records import column, words
from hydrovault.formats.sonar.xtf_framing import PING_HEAD_BYTES

_SIGNATURE = int.from_bytes(b"BTH0")
_PACKET_HEAD_BYTES = 12
_BLOCK = Chain(head_bytes=0, count_offset=2, count_bytes=2)
_MOST_BLOCKS = 16
_SETTINGS, _RANGES, _EVEN_ANGLES, _ANGLE_STEPS, _INTENSITIES, _QUALITY, _GATES = (
    int.from_bytes(name) for name in (b"H0", b"R0", b"A0", b"A2", b"I1", b"Q0", b"G1")
)
# The blocks that have values for the beams: where those begin, and their width.
_LISTS = {
    _RANGES: (8, 2), _ANGLE_STEPS: (36, 2), _INTENSITIES: (8, 2), _QUALITY: (4, 1), _GATES: (8, 2),
}  # fmt: skip
# Offsets in the settings.
_PING_NUMBER, _SOUND_SPEED, _FREQUENCY, _SAMPLE_RATE, _BEAMS = 36, 44, 48, 84, 114


@dataclass(frozen=True)
class _Blocks:
    """The blocks of some pings. Each has two letters and a size that counts them."""

    pings: Datagrams
    """Read as big-endian."""
    owners: Ints
    starts: Ints
    names: Ints
    sizes: Ints

    @classmethod
    def of(cls, packets: Datagrams, warn: Warn) -> "_Blocks":
        pings = replace(packets, big_endian=True)
        firsts = pings.starts + PING_HEAD_BYTES
        ends = firsts + pings.at(firsts + 4, "u4")
        fits = holding(pings, ends, warn, pings.at(firsts, "u4") == _SIGNATURE)
        stops = np.minimum(ends, pings.stops)
        walk = _BLOCK.walk(
            pings.data, True, firsts + _PACKET_HEAD_BYTES, stops, fits * _MOST_BLOCKS
        )
        holding(pings, ends, warn, stops - walk.ends < 4)
        owners = np.repeat(np.arange(len(pings)), walk.counts)
        return cls(pings, owners, walk.items, *(pings.at(walk.items + n, "u2") for n in (0, 2)))

    def find(self, name: int, least_bytes: Ints | int) -> Ints:
        """Where each ping has such a block, or else -1."""
        own = self.names == name
        own &= self.sizes >= np.broadcast_to(least_bytes, len(self.pings))[self.owners]
        starts = np.full(len(self.pings), -1)
        starts[self.owners[own]] = self.starts[own]
        return starts


def sections(packets: Datagrams, warn: Warn) -> Iterator[Section]:
    blocks = _Blocks.of(packets, warn)
    for name, alike in groups(blocks.names, most=_MOST_BLOCKS):
        head_bytes, width = _LISTS.get(name, (int(blocks.sizes[alike].min()), 0))
        own = alike & (blocks.sizes >= head_bytes)
        starts, counts = blocks.starts[own], (blocks.sizes[own] - head_bytes) // max(width, 1)
        head = SwappedTable(words(min(head_bytes, MAX_UNIT_BYTES)).columns)
        yield Section(head, starts, np.ones_like(starts))
        if width:
            yield Section(SwappedTable(column(width).columns), starts + head_bytes, counts)


def arrays(packets: Datagrams, times: NDArray[np.datetime64]) -> Arrays:
    blocks = _Blocks.of(packets, ignore)
    pings, settings = blocks.pings, blocks.find(_SETTINGS, _BEAMS + 2)
    stated = pings.at(settings + _BEAMS, "u2")
    ok = (settings >= 0) & (blocks.find(_RANGES, 8 + 2 * stated) >= 0)
    settings, counts = settings[ok], stated[ok]

    def number(starts: Ints, offset: int) -> NDArray[Any]:
        """For each beam, a float of its ping's block."""
        return np.repeat(np.where(starts >= 0, pings.at(starts + offset, "f4"), np.nan), counts)

    def listed(name: int) -> tuple[Ints, Ints]:
        starts = blocks.find(name, _LISTS[name][0] + 2 * stated)[ok]
        return starts, pings.at(spread(starts + _LISTS[name][0], counts, 2), "u2")

    (ranges, steps), (intensities, levels) = listed(_RANGES), listed(_INTENSITIES)
    (uneven, turns), even = listed(_ANGLE_STEPS), blocks.find(_EVEN_ANGLES, 12)[ok]
    firsts, running = np.repeat(offsets(counts), counts), np.cumsum(turns)
    shares = (np.arange(len(firsts)) - firsts) / np.repeat(np.maximum(counts - 1, 1), counts)
    with np.errstate(all="ignore"):
        angles_rad = np.where(
            np.repeat(uneven >= 0, counts),
            number(uneven, 4) + (running - (running - turns)[firsts]) * number(uneven, 8),
            number(even, 4) + shares * (number(even, 8) - number(even, 4)),
        )
        two_way_s = steps * number(ranges, 4)
        amplitudes = (levels * number(intensities, 4)).astype(np.float32)
    speeds_m_s = sound_speeds(pings.at(settings + _SOUND_SPEED, "f4"))
    return straight_rays(angles_rad, two_way_s, np.repeat(speeds_m_s, counts)) | {
        "swath_time": times[ok],
        "swath_ping": pings.at(settings + _PING_NUMBER, "u4"),
        "swath_sounding_count": counts,
        "swath_frequency_hz": positive(pings.at(settings + _FREQUENCY, "f4")),
        "swath_sample_interval_s": 1 / positive(pings.at(settings + _SAMPLE_RATE, "f4")),
        "swath_sound_speed_m_s": speeds_m_s,
        "sounding_amplitude": amplitudes,
        "sounding_valid": steps > 0,
    }
