"""The sentence that AudioMoth and HydroMoth recorders write as a comment.

It is looked for anywhere in a text, since editors wrap it in their own when they save a file.
"""

import re

from hydrovault.formats.base import Warn
from hydrovault.formats.metadata.statement import Statement, facts, read_timestamp
from hydrovault.formats.model import AudioTrack

_START = re.compile(
    rb"Recorded at (\d\d:\d\d:\d\d(?:\.\d{1,9})?) (\d\d)/(\d\d)/(\d{4}) "
    rb"\(UTC([-+]\d\d?(?::\d\d)?)?\)"
)
_SERIAL = re.compile(rb"AudioMoth ([0-9A-F]{16})")
_GAIN = re.compile(rb" at ([a-z-]{3,11}) gain| at gain setting (\d)")
_TRIGGER = re.compile(rb"(Amplitude|Frequency)[^\0]{0,80}? threshold")


def read_audiomoth(body: bytes, track: AudioTrack, warn: Warn) -> Statement:
    if (start := _START.search(body)) is None:
        return Statement()
    clock, day, month, year, zone = (field.decode() for field in start.groups(b"Z"))
    serial, gain = _SERIAL.search(body), _GAIN.search(body)
    trigger = _TRIGGER.search(body)
    metadata = facts(
        recorder="AudioMoth",
        serial=serial[1].decode() if serial else None,
        gain=(gain[1] or gain[2]).decode() if gain else None,
        trigger=trigger[1].decode().lower() if trigger else None,
    )
    stamp = f"{year}-{month}-{day}T{clock}{zone}"
    return Statement(read_timestamp(stamp, "AudioMoth comment", warn), metadata)
