"""XTF's sidescan and sub-bottom pings: for each channel a head, and then its samples."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.sonar.runs import Ints, Mask
from hydrovault.codecs.sonar.sections import Section
from hydrovault.formats.base import Warn
from hydrovault.formats.sonar.base import MISCOUNTED
from hydrovault.formats.sonar.datagrams import Arrays, Datagrams, groups, positive, sound_speeds
from hydrovault.formats.sonar.records import amplitudes, words
from hydrovault.formats.sonar.xtf_framing import CHANNEL_BYTES, CHANNELS, PING_HEAD_BYTES

_HEAD_BYTES = 64
_MOST_CHANNELS = 32
# Offsets in a ping's header, in a channel's head, and in a channel of the file header.
_CHANNEL_COUNT, _PING_NUMBER, _SOUND_SPEED = 4, 28, 32
_SLANT_RANGE, _DURATION, _KILOHERTZ, _SAMPLE_COUNT = 4, 16, 26, 42
_IS_UNSIGNED, _WIDTH, _OLD_SAMPLE_COUNT, _SAMPLE_FORMAT = 4, 6, 8, 74
_SUB_BOTTOM, _IBM_FLOAT, _IEEE_FLOAT = 0, 1, 5

_Sizing = Callable[[Datagrams, Ints, int], tuple[Ints, Ints]]
"""Gives the sample counts and widths of channels from their pings, heads and place in the ping."""


@dataclass(frozen=True)
class _Channels:
    """The channels of the pings that hold all that they state, in the order of the file."""

    owners: Ints
    places: Ints
    """In their pings."""
    heads: Ints
    counts: Ints
    widths: Ints

    @classmethod
    def of(cls, pings: Datagrams, sizing: _Sizing) -> "_Channels":
        stated, ends = pings.field(_CHANNEL_COUNT, "u2"), pings.starts + PING_HEAD_BYTES
        fits, found = stated <= _MOST_CHANNELS, [np.empty((5, 0), np.int64)]
        for place in range(stated[fits].max(initial=0)):
            own = np.flatnonzero(fits & (stated > place))
            counts, widths = sizing(pings[own], ends[own], place)
            found.append(np.stack([own, np.full_like(own, place), ends[own], counts, widths]))
            ends[own] += _HEAD_BYTES + counts * widths
            fits[own] = (ends[own] <= pings.stops[own]) & np.isin(widths, (1, 2, 4))
        table = np.concatenate(found, axis=1)
        table = table[:, fits[table[0]]]
        return cls(*table[:, table[2].argsort()].copy(order="C"))


def sections(pings: Datagrams, warn: Warn) -> Iterator[Section]:
    channels = _Channels.of(pings, _as_it_seems)
    if len(np.unique(channels.owners)) < np.count_nonzero(pings.field(_CHANNEL_COUNT, "u2")):
        warn(MISCOUNTED)
    numbers = pings.at(channels.heads, "u2")
    for key, alike in groups(numbers << 3 | channels.widths, most=_MOST_CHANNELS):
        heads = channels.heads[alike]
        yield Section(words(_HEAD_BYTES), heads, np.ones_like(heads))
        yield amplitudes(pings, heads + _HEAD_BYTES, channels.counts[alike], key & 7)


def _as_it_seems(pings: Datagrams, heads: Ints, place: int) -> tuple[Ints, Ints]:
    """Only the file header states widths, and frames are coded without it. A miss costs size."""
    counts, widths = pings.at(heads + _SAMPLE_COUNT, "u4"), np.ones_like(heads)
    is_last = pings.field(_CHANNEL_COUNT, "u2") == place + 1
    for width in 2, 4:
        ends = heads + _HEAD_BYTES + counts * width
        widths[(ends <= pings.stops) & (is_last | _is_head(pings, ends))] = width
    return counts, widths


def _is_head(pings: Datagrams, heads: Ints) -> Mask:
    counts = pings.at(heads + _SAMPLE_COUNT, "u4")
    fits = (counts > 0) & (heads + _HEAD_BYTES + counts <= pings.stops)
    return np.asarray(fits & (pings.at(heads, "u2") < _MOST_CHANNELS))


def arrays(header: Datagrams, pings: Datagrams, times: NDArray[np.datetime64]) -> Arrays:
    """`header` is the file header that describes these pings' channels."""

    def described(heads: Ints, places: Ints | int) -> Ints:
        """Where the header describes each channel: by its number, or else by its place."""
        numbered, placed = (
            header.starts[0] + CHANNELS + CHANNEL_BYTES * each
            for each in (pings.at(heads, "u2"), places)
        )
        is_described = (numbered < header.stops[0]) & (pings.at(numbered + _WIDTH, "u2") > 0)
        return np.asarray(np.where(is_described, numbered, placed))

    def as_stated(_pings: Datagrams, heads: Ints, place: int) -> tuple[Ints, Ints]:
        infos, counts = described(heads, place), pings.at(heads + _SAMPLE_COUNT, "u4")
        counts = np.where(counts > 0, counts, pings.at(infos + _OLD_SAMPLE_COUNT, "u4"))
        is_read = (infos < header.stops[0]) & (pings.at(infos + _SAMPLE_FORMAT, "u1") != _IBM_FLOAT)
        return counts, np.where(is_read, pings.at(infos + _WIDTH, "u2"), 0)

    channels = _Channels.of(pings, as_stated)
    heads, counts, owners = channels.heads, channels.counts, pings[channels.owners]
    codes = _sample_codes(pings, described(heads, channels.places), channels.widths)
    speeds_m_s = positive(owners.field(_SOUND_SPEED, "f4"))
    return {
        "echo_time": times[channels.owners],
        "echo_channel": pings.at(heads, "u2").astype("U5"),
        "echo_ping": owners.field(_PING_NUMBER, "u4"),
        "echo_amplitude_count": counts,
        "echo_slant_range_m": positive(pings.at(heads + _SLANT_RANGE, "f4")),
        "echo_frequency_hz": 1000 * positive(pings.at(heads + _KILOHERTZ, "u2")),
        "echo_sample_interval_s": positive(pings.at(heads + _DURATION, "f4")) / positive(counts),
        # Some loggers state half the speed, by which time turns into range.
        "echo_sound_speed_m_s": sound_speeds(speeds_m_s * (1 + (speeds_m_s < 1000))),
        "amplitude": pings.mixed_samples(heads + _HEAD_BYTES, counts, codes),
    }


def _sample_codes(pings: Datagrams, infos: Ints, widths: Ints) -> NDArray[Any]:
    is_float = (pings.at(infos + _SAMPLE_FORMAT, "u1") == _IEEE_FLOAT) & (widths == 4)
    # Loggers often leave the flag unset for sidescan, whose samples have no sign.
    is_signed = (pings.at(infos, "u1") == _SUB_BOTTOM) & (pings.at(infos + _IS_UNSIGNED, "u2") == 0)
    return np.char.add(np.select([is_float, is_signed], ["f", "i"], "u"), widths.astype("U1"))
