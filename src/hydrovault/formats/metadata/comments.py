"""FLAC's comments, into which converters copy what the chunks of a WAV said."""

from collections.abc import Iterator, Sequence

from hydrovault.formats.base import Warn
from hydrovault.formats.metadata.audiomoth import read_audiomoth
from hydrovault.formats.metadata.bext import bext_time
from hydrovault.formats.metadata.guano import read_guano
from hydrovault.formats.metadata.statement import Statement, text_field
from hydrovault.formats.model import AudioTrack


def read_comments(comments: Sequence[bytes], track: AudioTrack, warn: Warn) -> Iterator[Statement]:
    """A DATE alone is ignored, since it is as often the day of the conversion."""
    pairs = [comment.partition(b"=")[::2] for comment in comments]
    for _, value in pairs:
        if value.startswith(b"GUANO|Version"):
            yield read_guano(value, track, warn)
    yield read_audiomoth(b"\n".join(comments), track, warn)

    # FFmpeg's names for the fields of a bext chunk.
    fields = {key.lower(): text_field(value) for key, value in pairs}
    date, clock = fields.get(b"date", ""), fields.get(b"creation_time", "")
    samples = fields.get(b"time_reference", "")[:20]
    if samples.isdecimal() and len(clock) == len("00:00:00"):
        yield Statement(bext_time(date, clock, int(samples), track, warn))
