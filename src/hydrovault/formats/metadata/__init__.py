"""Start times and facts about the site, as recorders state them. A new kind of chunk is a module
and a line in `READERS`.

Nothing here raises on a malformed chunk: it is ignored with a warning.
"""

from collections.abc import Callable, Mapping, Sequence

from hydrovault.formats.base import Warn
from hydrovault.formats.metadata.audiomoth import read_audiomoth
from hydrovault.formats.metadata.bext import read_bext
from hydrovault.formats.metadata.calibration_comment import read_calibration_comment
from hydrovault.formats.metadata.comments import read_comments
from hydrovault.formats.metadata.guano import read_guano
from hydrovault.formats.metadata.harp import read_harp
from hydrovault.formats.metadata.rtsys import read_rtsys
from hydrovault.formats.metadata.statement import Statement
from hydrovault.formats.metadata.wamd import read_wamd
from hydrovault.formats.model import AudioTrack, StatedTime
from hydrovault.times import SECOND_NS, format_time
from hydrovault.warning_kinds import WarningKind

__all__ = ["MAX_CHUNK_BYTES", "Statement", "is_telling", "read_statement"]

# The most trusted first.
READERS: Mapping[bytes, Callable[[bytes, AudioTrack, Warn], Statement]] = {
    b"harp": read_harp,
    b"conf": read_rtsys,
    b"guan": read_guano,
    b"wamd": read_wamd,
    b"LIST": read_audiomoth,
    b"bext": read_bext,
}

# Room for the longest harp table of four channels.
MAX_CHUNK_BYTES = 4 << 20

_TOLERANCE_NS = 2 * SECOND_NS


def is_telling(name: bytes, first_bytes: bytes) -> bool:
    """Whether a chunk is one that `read_statement` reads."""
    return name in READERS and (name != b"LIST" or first_bytes.startswith(b"INFO"))


def read_statement(
    chunks: Mapping[bytes, bytes], track: AudioTrack, warn: Warn, comments: Sequence[bytes] = ()
) -> Statement:
    """All that a file says, from its chunks' bodies by name and from any FLAC comments."""
    warn = WarningKind.TIME.default_for(warn)
    statements = [
        *(read(chunks[name], track, warn) for name, read in READERS.items() if name in chunks),
        *read_comments(comments, track, warn),
        read_calibration_comment(b"\n".join([chunks.get(b"LIST", b""), *comments]), track),
    ]
    return Statement(
        _most_trusted([each.time for each in statements if each.time], warn),
        {key: text for each in reversed(statements) for key, text in each.metadata.items()},
        next((each.track for each in statements if each.track), None),
    )


def _most_trusted(times: list[StatedTime], warn: Warn) -> StatedTime | None:
    """A time with a zone beats any without one, and cannot be compared with them."""
    rivals = [time for time in times if time.is_utc] or times
    for rival in rivals[1:]:
        if abs(rival.time_ns - rivals[0].time_ns) > _TOLERANCE_NS:
            warn(
                f"the {rivals[0].origin} states {_shown(rivals[0])} and the {rival.origin} "
                f"{_shown(rival)}; the former is used"
            )
    return rivals[0] if rivals else None


def _shown(time: StatedTime) -> str:
    return format_time(time.time_ns).removesuffix("" if time.is_utc else "Z")
