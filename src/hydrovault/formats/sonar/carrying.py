"""Settings that lie inside one ping and hold for the pings after it, as GSF's scale factors do."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from hydrovault.codecs.sonar.runs import Mask
from hydrovault.formats.sonar.datagrams import Datagrams
from hydrovault.formats.sonar.framing import CARRIED_MARK, Framing
from hydrovault.formats.sonar.recording import Datagram, Frame, FrameReader, Recording
from hydrovault.formats.sonar.scanning import Scanner


class Carrier:
    """Picks datagrams from a file's frames. A ping gains what it needs from those left out."""

    def __init__(self, reader: FrameReader, recording: Recording) -> None:
        self._reader, self._recording = reader, recording
        self._frames = [extent for extent in recording.extents if extent.marks & CARRIED_MARK]
        self._done_bytes = 0
        self._unsent: bytes | None = None
        """The last ping that stated settings, unless they have been passed on."""

    def each(self, frame: Frame, wanted: Mask) -> Iterator[Datagram]:
        """The wanted datagrams of a frame. Frames must come in the order of the file."""
        if not self._frames:
            return frame.each(wanted)
        framing, completed = self._reader.framing, {}
        relying, stating = framing.carrying(frame.datagrams)
        early = relying & wanted & (stating.cumsum() == 0)
        if early.any():
            self._catch_up(frame.extent.source_offset)
        pings = frame.datagrams[chosen := stating | (relying & wanted)]
        facts = pings.starts.tolist(), stating[chosen].tolist(), wanted[chosen].tolist()
        for ping, start, states, is_wanted in zip(pings, *facts, strict=True):
            if states:
                self._unsent = None if is_wanted else bytes(ping)
            elif self._unsent:
                offset = frame.extent.source_offset + start
                completed[offset], self._unsent = framing.completed(ping, self._unsent), None
        if chosen.any():
            self._done_bytes = frame.extent.source_offset + frame.extent.source_bytes
        return (
            replace(each, data=completed[each.offset]) if each.offset in completed else each
            for each in frame.each(wanted)
        )

    def _catch_up(self, offset: int) -> None:
        skipped = [each for each in self._frames if self._done_bytes <= each.source_offset < offset]
        for frame in self._reader.read(self._recording, skipped[-1:]):
            self._unsent = last_stating(self._reader.framing, frame.datagrams)


def last_stating(framing: Framing, datagrams: Datagrams) -> bytes | None:
    """The last of these that holds settings for later pings."""
    return next(map(bytes, datagrams[framing.carrying(datagrams)[1]][-1:]), None)


def carried_into(framing: Framing, datagrams: Datagrams, earlier: bytes | None) -> Datagrams:
    """The datagrams of a whole buffer, after the settings of an earlier ping are put in force."""
    relying, stating = framing.carrying(datagrams)
    if not earlier or not len(early := np.flatnonzero(relying & (stating.cumsum() == 0))):
        return datagrams
    data, start, stop = datagrams.data.data, datagrams.starts[early[0]], datagrams.stops[early[0]]
    pieces = data[:start], framing.completed(data[start:stop], earlier), data[stop:]
    return Scanner(framing, datagrams.big_endian).split(b"".join(pieces))
