"""The contents of GSF's swath pings: their models, and their values in units."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.sonar.runs import Chain, Ints, spread
from hydrovault.codecs.sonar.sections import Section
from hydrovault.formats.base import Warn
from hydrovault.formats.sonar import gsf_framing as framing
from hydrovault.formats.sonar.base import NATIVE_ONLY
from hydrovault.formats.sonar.datagrams import Arrays, Datagrams, groups, within
from hydrovault.formats.sonar.gsf_framing import Subrecords, bodies
from hydrovault.formats.sonar.records import Field, Record, column, like_records

_DEPTH, _ACROSS, _ALONG, _TRAVEL_TIME, _ANGLE, _CALIBRATED, _RELATIVE = range(1, 8)
_FLAGS, _SNIPPETS = 16, 21
_SIGNED = (_ACROSS, _ALONG, _ANGLE, _CALIBRATED)
_IGNORE = 1  # In the flags of a ping and of a beam.
_PACKED = 0x0F  # In a scale factor's flags: the array is compressed already.

HEAD = Record(
    Field("seconds", "u4"),
    Field("nanoseconds", "u4"),
    Field("longitude", "i4"),
    Field("latitude", "i4"),
    Field("beams", "u2"),
    Field("centre_beam", "u2"),
    Field("flags", "u2"),
    Field("reserved", "u2"),
    Field("tide", "i2"),
    Field("depth_corrector", "i4"),
    Field("heading", "u2"),
    Field("pitch", "i2"),
    Field("roll", "i2"),
    Field("heave", "i2"),
    Field("course", "u2"),
    Field("speed", "u2"),
)

_SNIPPET = Record(
    Field("sample_count", "u2"),
    Field("bottom_sample", "u2"),
    Field("first_sample", "u2"),
    Field("spare", "u2"),
    Field("more_spare", "u4"),
)
_SNIPPETS_HEAD_BYTES = 21
# What each make of sonar adds before its snippets. Its size shows in where the beams then end.
_SONAR_BLOCK_BYTES = (50, 18, 66, 168, 64, 8, 0)
_MOST_PADDING_BYTES = 7


def sections(pings: Datagrams, warn: Warn) -> Iterator[Section]:
    starts, head_sizes = bodies(pings), framing.head_sizes(pings)
    for size, alike in groups(head_sizes):
        yield Section(HEAD.table(size), starts[alike], np.ones_like(starts[alike]))
    every = Subrecords.of(pings)
    is_array = (every.ids <= framing.LAST_ARRAY) & (every.ids != _SNIPPETS)
    arrays = every[is_array & (every.widths > 0)]
    if not every.with_id(_DEPTH).widths.all():
        warn(NATIVE_ONLY.format("GSF with compressed arrays"))
    period = _period(arrays.with_id(_ACROSS))
    for key, alike in groups(arrays.ids << 3 | arrays.widths):
        yield Section(column(key & 7, period), arrays.starts[alike], arrays.beams[alike])
    for found in _snippets(every):
        size = _SNIPPET.size_bytes
        yield Section(_SNIPPET.table(), found.beams, np.ones_like(found.beams))
        yield Section(column(found.width_bytes), found.beams + size, found.counts, size)
    own = every[every.ids > framing.SCALE_FACTORS]
    for size, alike in groups(own.sizes, most=4):
        yield from like_records(own.starts[alike], size)


def _period(across: Subrecords) -> int:
    """2 if two heads take turns, which shows in where the first beam lies, and else 1."""
    firsts = across.pings.at(across.starts, "i2")
    return 2 if np.abs(firsts[2:] - firsts[:-2]).sum() < np.abs(np.diff(firsts)[1:]).sum() else 1


@dataclass(frozen=True)
class _Snippets:
    """The snippets of some pings, which have samples of one width."""

    owners: Ints
    width_bytes: int
    beams: Ints
    """Where each beam's head lies."""
    counts: Ints


def _snippets(every: Subrecords) -> Iterator[_Snippets]:
    data, snippets = every.pings.data, every.with_id(_SNIPPETS)
    bits = every.pings.at(snippets.starts, "u1")
    for width in 1, 2, 4:
        left, chain = snippets[bits == 8 * width], Chain(_SNIPPET.size_bytes, 0, 2, width)
        for block_bytes in _SONAR_BLOCK_BYTES:
            if not len(left.ids):
                break
            firsts, stops = (
                left.starts + _SNIPPETS_HEAD_BYTES + block_bytes,
                left.starts + left.sizes,
            )
            walk = chain.walk(data, True, firsts, stops, left.beams)
            fits = (walk.counts == left.beams) & (stops - walk.ends <= _MOST_PADDING_BYTES)
            if len(beams := walk.items[np.repeat(fits, walk.counts)]):
                yield _Snippets(left.owners[fits], width, beams, every.pings.at(beams, "u2"))
            left = left[~fits]


def arrays(pings: Datagrams, times: NDArray[np.datetime64]) -> Arrays:
    """The pings must begin with one that has scale factors, or its values are NaN."""

    def head(name: str) -> NDArray[Any]:
        return HEAD.read(pings, bodies(pings), name)

    every = Subrecords.of(pings)
    # A ping's beam count is believed only as far as its size bears it out.
    counts = head("beams") * (head("beams") <= pings.sizes)
    beams = _Beams(every, counts)
    depths_m, calibrated_db = beams.values(_DEPTH), beams.values(_CALIBRATED)
    flags = np.nan_to_num(beams.stored(_FLAGS)).astype(np.int64) | np.repeat(head("flags"), counts)
    return _snippet_arrays(every, times) | {
        "swath_time": times,
        "swath_sounding_count": counts,
        "swath_latitude_deg": within(head("latitude") / 1e7, -90, 90),
        "swath_longitude_deg": within(head("longitude") / 1e7, -180, 180),
        "swath_heading_deg": within(head("heading") / 100, 0, 360),
        # 99 stands for "not available".
        "swath_roll_deg": within(head("roll") / 100, -90, 90),
        "swath_pitch_deg": within(head("pitch") / 100, -90, 90),
        "swath_heave_m": within(head("heave") / 100, -90, 90),
        "sounding_x_m": beams.values(_ALONG),
        "sounding_y_m": beams.values(_ACROSS),
        "sounding_z_m": depths_m,
        "sounding_angle_deg": beams.values(_ANGLE),
        "sounding_two_way_time_s": beams.values(_TRAVEL_TIME),
        "sounding_reflectivity_db": np.where(
            np.isnan(calibrated_db), beams.values(_RELATIVE), calibrated_db
        ),
        "sounding_valid": (flags & _IGNORE == 0) & (np.abs(depths_m) > 0),
    }


class _Beams:
    """Reads one value for every beam of some pings, and NaN where a ping lacks that array."""

    def __init__(self, every: Subrecords, counts: Ints) -> None:
        self._every, self._counts, pings = every, counts, every.pings
        tables, size = every.with_id(framing.SCALE_FACTORS), framing.SCALE_FACTOR_BYTES
        listed = np.minimum(pings.at(tables.starts, "u4"), (tables.sizes - 4).clip(0) // size)
        self._factors = spread(tables.starts + 4, listed, size)
        self._factor_owners = np.repeat(tables.owners, listed)

    def stored(self, array: int) -> NDArray[np.float64]:
        own = self._every.with_id(array)
        own, values = own[own.widths > 0], np.full(self._counts.sum(), np.nan)
        present = np.zeros(len(self._counts), np.bool_)
        present[own.owners] = True
        codes = np.char.add("i" if array in _SIGNED else "u", own.widths.astype("U1"))
        stored = own.pings.mixed_samples(own.starts, own.beams, codes)
        values[np.repeat(present, self._counts)] = stored
        return values

    def values(self, array: int) -> NDArray[np.float32]:
        pings = self._every.pings
        own = pings.at(self._factors, "u1") == array
        factors = self._factors[own]
        is_plain = pings.at(factors + 1, "u1") & _PACKED == 0
        multipliers = within(pings.at(factors + 4, "u4") * is_plain, 1, 2**32)
        # Each ping goes by the last factor up to it. Before the first, that is the NaN at the end.
        latest = np.searchsorted(self._factor_owners[own], np.arange(len(pings)), "right") - 1
        multipliers, offsets = (
            np.repeat(np.append(each, np.nan)[latest], self._counts)
            for each in (multipliers, pings.at(factors + 8, "i4"))
        )
        return np.asarray(self.stored(array) / multipliers - offsets, np.float32)


def _snippet_arrays(every: Subrecords, times: NDArray[np.datetime64]) -> Arrays:
    if not (found := list(_snippets(every))):
        return {}
    pings, owners = every.pings, np.sort(np.concatenate([each.owners for each in found]))
    beams = np.concatenate([each.beams for each in found])
    codes = np.repeat([f"u{each.width_bytes}" for each in found], [len(e.beams) for e in found])
    beams, codes = beams[order := beams.argsort()], codes[order]
    counts = _SNIPPET.read(pings, beams, "sample_count")
    return {
        "snippets_time": times[owners],
        "snippets_beam_count": HEAD.read(pings, bodies(pings), "beams")[owners],
        "seabed_sample_count": counts,
        "seabed_amplitude": pings.mixed_samples(beams + _SNIPPET.size_bytes, counts, codes),
    }
