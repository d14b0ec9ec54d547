"""The `conf` chunk of RTsys recorders."""

import struct

from hydrovault.formats.base import Warn
from hydrovault.formats.metadata.statement import Statement, facts, text_field
from hydrovault.formats.model import AudioTrack, StatedTime

# Unix time, the sensitivities of hydrophones A to D, and the serial number.
_FIELDS = struct.Struct("<8xd8x4f32x16s")

# The chunk has no signature, so a time from 2000 to 2100 stands in for one.
_EARLIEST_S, _LATEST_S = 946_684_800, 4_102_444_800


def read_rtsys(body: bytes, track: AudioTrack, warn: Warn) -> Statement:
    if len(body) >= _FIELDS.size:
        seconds, *sensitivities_db, serial = _FIELDS.unpack_from(body)
        if _EARLIEST_S <= seconds < _LATEST_S:
            inputs = zip("ABCD", sensitivities_db, strict=True)
            metadata = facts(
                recorder="RTsys",
                serial=text_field(serial),
                sensitivity=", ".join(f"{name} {level:g} dB" for name, level in inputs if level),
            )
            return Statement(StatedTime(round(seconds * 1e6) * 1000, "RTsys chunk"), metadata)
    warn("the conf chunk holds no time where RTsys recorders put it, and is not used")
    return Statement()
