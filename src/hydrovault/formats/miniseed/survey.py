"""Reads a file's records through once, to find its tracks and the blocks of its frames."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from numpy.typing import NDArray

from hydrovault.codecs import miniseed
from hydrovault.codecs.miniseed import State
from hydrovault.codecs.samples import frame_length
from hydrovault.formats.base import Source, Warn
from hydrovault.formats.miniseed.channels import Channel, Channels, TrackFields
from hydrovault.formats.miniseed.layout import OTHER, Block, MiniSeedLayout
from hydrovault.formats.model import StatedTime
from hydrovault.times import SECOND_NS
from hydrovault.warning_kinds import WarningKind

MAX_TRACKS = 4096
MAX_RUNS = 200_000

_WINDOW_BYTES = 8 << 20
_BLOCK_BYTES = 8 << 20
_FRAME_SAMPLES = frame_length(1, 4)
# Bytes of one track, or of none, that are worth a frame which shares no range.
_LONG_STRETCH_BYTES = 64 << 10

_FIELDS = ["offset", "size", "state", "start_ns", "count", "precision_ns", "id_offset", "id_bytes"]
_STATED = ["version", "encoding", "rate", "rate_factor", "rate_multiplier"]

_WARNINGS: dict[int, str] = {
    State.FAILS_CHECK: "some miniSEED records disagree with their CRC or their stated last "
    "sample; they decode and are served, but may be wrong",
    State.UNDECODABLE: "some miniSEED records do not decode, or have over "
    f"{miniseed.MAX_RECORD_SAMPLES:,} samples; they are kept, and their time is a gap",
    State.UNKNOWN_ENCODING: "some miniSEED records have another encoding than Steim-1, Steim-2, "
    "integers or floats; they are kept, and their time is a gap",
}
_NO_RECORDS = "some bytes belong to no whole miniSEED record; they are kept, but not served"
_KEPT = "so it is stored whole, but cannot be searched by time"


def survey(source: Source, is_volume: bool, warn: Warn) -> MiniSeedLayout | None:
    """The layout, or None with a warning. A SEED volume has control headers between its records."""
    channels, blocks, position, run_count = Channels(), _Blocks(), 0, 0
    states: set[int] = set()

    @lru_cache(2 * MAX_TRACKS)
    def channel_of(source_id: bytes, stated: tuple[Any, ...]) -> Channel | None:
        return channels.find(TrackFields(source_id, *stated))

    for base, data, records in _windows(source):
        rows = zip(records[_FIELDS].tolist(), records[_STATED].tolist(), strict=True)
        for (offset, size, state, start_ns, count, precision_ns, id_at, id_bytes), stated in rows:
            if base + offset > position and not is_volume:
                warn(_NO_RECORDS)
            position = base + offset + size
            states.add(state)
            if state > State.FAILS_CHECK:
                continue
            if channel := channel_of(data[offset + id_at : offset + id_at + id_bytes], stated):
                blocks.add(base + offset, size, channel, count)
                run_count += channel.add(start_ns, count, precision_ns)
            else:
                warn("some miniSEED records state no sample rate; they are kept, but not served")
            if len(channels.all) > MAX_TRACKS or run_count > MAX_RUNS:
                limits = f"over {MAX_TRACKS:,} channels or {MAX_RUNS:,} fragments"
                warn(WarningKind.NO_TIME.of(f"it has {limits}, {_KEPT}; split it"))
                return None
    for state in sorted(states & _WARNINGS.keys()):
        warn(_WARNINGS[state])
    if position < source.size and not is_volume:
        warn(_NO_RECORDS)
    if not channels.all:
        warn(WarningKind.NO_TIME.of(f"none of its miniSEED records has samples to serve, {_KEPT}"))
        return None
    _warn_of_drift(max(channels.all, key=lambda channel: channel.drift_ns), warn)
    origin_ns = min(start_ns for channel in channels.all for start_ns, _ in channel.starts)
    tracks = tuple(channel.track(origin_ns) for channel in channels.all)
    return MiniSeedLayout(tracks, blocks.finished(), StatedTime(origin_ns, "content"))


def _warn_of_drift(channel: Channel, warn: Warn) -> None:
    if channel.drift_ns:
        warn(
            WarningKind.TIME.of(
                f"the records of {channel.id} follow each other without a gap, but drift up to "
                f"{channel.drift_ns / SECOND_NS:.3g} s from their stated rate; its samples are "
                "served at that rate, so check the clock"
            )
        )


def _windows(source: Source) -> Iterator[tuple[int, bytes, NDArray[Any]]]:
    """Stretches of the source, each with its offset and the records that start in it."""
    base, data = 0, b""
    while base < source.size:
        wanted = _WINDOW_BYTES + miniseed.MAX_RECORD_BYTES - len(data)
        more = source.read(base + len(data), wanted)
        data, is_end = data + more, len(more) < wanted
        records, passed = miniseed.find_records(data, len(data) if is_end else _WINDOW_BYTES)
        yield base, data, records
        if is_end:
            return
        base, data = base + passed, data[passed:]


class _Blocks:
    """Gathers records, and whatever lies between them, into blocks."""

    def __init__(self) -> None:
        self._done: list[Block] = []
        self._start = self._stop = 0
        self._stretches: list[list[int]] = []
        self._samples: dict[int, list[int]] = {}

    def add(self, offset: int, size: int, channel: Channel, count: int) -> None:
        """Call it before the channel takes the record."""
        track, between = channel.number, offset - self._stop
        if self._stretches and self._ends_before(track, between, offset + size, count):
            self._close()
        if not self._stretches:
            self._start = offset
        elif between:
            self._stretches.append([OTHER, between])
        if self._stretches and self._stretches[-1][0] == track:
            self._stretches[-1][1] += size
        else:
            self._stretches.append([track, size])
        self._samples.setdefault(track, [channel.sample_count, 0])[1] += count
        self._stop = offset + size

    def finished(self) -> tuple[Block, ...]:
        self._close()
        return tuple(self._done)

    def _ends_before(self, track: int, between: int, stop: int, count: int) -> bool:
        owner, length = self._stretches[-1]
        return (
            between >= _LONG_STRETCH_BYTES
            or (owner != track and length >= _LONG_STRETCH_BYTES)
            or stop - self._start > _BLOCK_BYTES
            or self._samples.get(track, (0, 0))[1] + count > _FRAME_SAMPLES
        )

    def _close(self) -> None:
        self._done.append(Block.of(self._start, self._stretches, self._samples))
        self._stretches, self._samples = [], {}
