"""The outside of the datagrams in .all and .wcd files."""

from collections.abc import Hashable

import numpy as np

from hydrovault.codecs.sonar.runs import Ints, Mask, byte_sums
from hydrovault.formats.sonar import framing
from hydrovault.formats.sonar.datagrams import Buffer, Datagrams
from hydrovault.formats.sonar.framing import Framing, days_from, marks_from, spelled, stamps_from

# Offsets in a datagram. _PART is in water column datagrams only.
_START, _KIND, _DATE, _MILLISECONDS, _COUNTER, _SERIAL, _PART = 4, 5, 8, 12, 16, 18, 22
_START_BYTE, _END_BYTE = 2, 3

WATER_COLUMN, INSTALLATION, _EXTRA_PARAMETERS = b"kI3"
# A .wcd may repeat the soundings ("X") of its line, but never these.
ONLY_IN_ALL = b"NYFfS"
MB_SYSTEM_PINGS = bytes(range(0xE1, 0xE6))
"""The kinds in which MB-System's .mb57 and .mb59 files hold processed pings."""
_MARKS = {
    **dict.fromkeys(b"kXODKlm" + ONLY_IN_ALL + MB_SYSTEM_PINGS, framing.PING_MARK),
    INSTALLATION: framing.INSTALLATION_MARK,
    ord("R"): framing.RUNTIME_MARK,
    ord("U"): framing.ENVIRONMENT_MARK,
    _EXTRA_PARAMETERS: framing.OTHER_SETTINGS_MARK,
    # The processing unit's versions, and the sound speed profile in its older and its input form.
    **dict.fromkeys(b"0VW", framing.AUXILIARY_MARK),
}


class KongsbergAllFraming(Framing):
    """The framing of .all datagrams, each of which ends with an end byte and a checksum."""

    length_excess = 4
    least_bytes = 23
    byte_orders = (False, True)
    counts_pings = True

    def plausible(self, heads: Datagrams) -> Mask:
        is_processed = heads.data[heads.starts + _KIND] - np.uint8(0xE1) < len(MB_SYSTEM_PINGS)
        is_known = spelled(heads, _KIND, "0z") | is_processed
        return np.asarray(spelled(heads, _START, chr(_START_BYTE) * 2) & is_known)

    def recognised(self, heads: Datagrams) -> Mask:
        return _is_time(heads.field(_DATE, "u4"), heads.field(_MILLISECONDS, "u4"))

    def closed(self, datagrams: Datagrams, sizes: Ints) -> Mask:
        stops = datagrams.stops
        end, checksum = datagrams.at(stops - 3, "u1"), datagrams.at(stops - 2, "u2")
        # Some loggers leave both at zero. Zeros are common, so what follows has to agree.
        followed = (stops + _START >= len(datagrams.data)) | (
            datagrams.at(stops + _START, "u1") == _START_BYTE
        )
        return np.asarray((end == _END_BYTE) | ((end == 0) & (checksum == 0) & followed))

    def toggle_trailers(self, datagrams: Datagrams) -> None:
        datagrams.toggle(datagrams.stops - 2, 2, _checksums(datagrams))

    def checksums_hold(self, datagrams: Datagrams) -> Mask:
        stops = datagrams.stops
        is_ended = datagrams.at(stops - 3, "u1") == _END_BYTE
        return np.asarray(is_ended & (datagrams.at(stops - 2, "u2") == _checksums(datagrams)))

    def kinds(self, datagrams: Datagrams) -> Ints:
        return datagrams.field(_KIND, "u1")

    def marks(self, datagrams: Datagrams) -> Ints:
        return marks_from(self.kinds(datagrams), _MARKS)

    def stamps_ns(self, datagrams: Datagrams) -> Ints:
        date, milliseconds = datagrams.field(_DATE, "u4"), datagrams.field(_MILLISECONDS, "u4")
        days = days_from(date // 10000, date // 100 % 100, date % 100)
        seconds, rest = np.divmod(milliseconds, 1000)
        return stamps_from(days * 86400 + seconds, rest * 1_000_000, _is_time(date, milliseconds))

    def ping_numbers(self, pings: Datagrams) -> tuple[Ints, Ints]:
        kinds = self.kinds(pings)
        parts = np.where(kinds == WATER_COLUMN, pings.field(_PART, "u2"), 0)
        return pings.field(_COUNTER, "u2"), kinds << 32 | pings.field(_SERIAL, "u2") << 16 | parts

    def sets(self, configuration: Buffer) -> set[Hashable]:
        kind = configuration[_KIND]
        # Extra parameters go on to say what they contain.
        stop = _SERIAL + (4 if kind == _EXTRA_PARAMETERS else 2)
        return {(kind, bytes(configuration[_SERIAL:stop]))}

    def content(self, configuration: Buffer) -> bytes:
        return bytes(configuration[:_DATE]) + configuration[_SERIAL:-3]


def _checksums(datagrams: Datagrams) -> Ints:
    return byte_sums(datagrams.data, datagrams.starts + _KIND, datagrams.sizes - _KIND - 3)


def _is_time(date: Ints, milliseconds: Ints) -> Mask:
    month, day = date // 100 % 100, date % 100
    in_year = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    return in_year & (date > 1970_00_00) & (date < 2200_00_00) & (milliseconds <= 86_401_000)
