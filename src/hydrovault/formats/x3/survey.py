"""One pass over a file's chunk headers, which numbers its samples and finds its gaps.

A chunk does not say which samples it holds, so parts can be coded apart only after this.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from hydrovault.codecs.papers import x3
from hydrovault.codecs.papers.settings import X3Settings
from hydrovault.codecs.samples import frame_length
from hydrovault.formats.base import Source, Warn
from hydrovault.formats.model import AudioTrack, SampleType, Signal, StatedTime
from hydrovault.formats.x3.chunks import METADATA_STREAM, Chunks, Container
from hydrovault.formats.x3.clock import Clock
from hydrovault.formats.x3.layout import STRETCH, X3Layout
from hydrovault.formats.x3.scanning import Window, scan
from hydrovault.formats.x3.streams import MAX_CHANNELS, AudioStream, audio_streams, equipment
from hydrovault.warning_kinds import WarningKind

_MAX_TEXT_BYTES = 1 << 20
_TRIAL_CHUNKS = 8
# The meaning of an .x3a's time field is not fixed, so only 1990 to 2100 counts as Unix time.
_EARLIEST_SECOND, _LATEST_SECOND = 631_152_000, 4_102_444_800


@dataclass(frozen=True)
class _Audio:
    stream: AudioStream
    signal: Signal
    x3: X3Settings
    """As the chunks bear out."""


def survey(source: Source, container: Container, warn: Warn) -> X3Layout | None:
    windows, text = scan(source, container, warn), b""
    for window in windows:
        text = (text + window.text())[:_MAX_TEXT_BYTES]
        if audio := _find_audio(window, text):
            break
    else:
        warn(
            WarningKind.NO_TIME.of(
                f"this {container.name} holds no 16-bit audio that its XML describes; "
                "it is stored whole, but cannot be searched by time"
            )
        )
        return None

    clock, planner = Clock(audio.signal.rate_hz, warn), _Planner(audio.signal.channels)
    for each in _until_redeclared(chain([window], windows), audio.stream, warn):
        is_audio = each.chunks.is_audio(audio.stream.number, audio.signal.channels)
        _read_times(each, is_audio, audio, planner.sample_count, clock, warn)
        planner.add(each, is_audio)
    track = AudioTrack(audio.signal, clock.runs(planner.sample_count))
    start = None if clock.start_ns is None else StatedTime(clock.start_ns, "chunk headers")
    stretches = np.array([tuple(stretch) for stretch in planner.stretches], STRETCH)
    return X3Layout(container, track, audio.x3, stretches, start, equipment(text))


def _find_audio(window: Window, text: bytes) -> _Audio | None:
    """The first declared stream that has chunks here."""
    for stream in audio_streams(text):
        headers = window.chunks.headers[window.chunks.headers["stream"] == stream.number]
        channels = stream.channels or 0
        if window.container.states_channels and len(headers):
            channels = int(np.bincount(headers["channels"]).argmax())
        chunks = window.chunks[window.chunks.is_audio(stream.number, channels)]
        if len(chunks) and 1 <= channels <= MAX_CHANNELS:
            settings = _borne_out(stream.x3, window, chunks[:_TRIAL_CHUNKS], channels)
            return _Audio(stream, Signal(stream.rate_hz, channels, SampleType.INT16), settings)
    return None


def _borne_out(declared: X3Settings, window: Window, chunks: Chunks, channels: int) -> X3Settings:
    """Some writers declare other Rice codes than the usual ones, which they use."""
    data, starts = b"".join(window.payloads(chunks)), np.cumsum(chunks.sizes) - chunks.sizes

    def successes(settings: X3Settings) -> int:
        decoded = x3.decode_frames(data, starts, chunks.sizes, chunks.counts, channels, settings)
        return int(decoded.is_decoded.sum())

    return max(declared, replace(declared, orders=X3Settings().orders), key=successes)


def _until_redeclared(
    windows: Iterator[Window], stream: AudioStream, warn: Warn
) -> Iterator[Window]:
    """Metadata may recur. Samples after a change of settings would be served wrongly."""
    has_begun = False
    for window in windows:
        numbers = window.chunks.headers["stream"]
        begun = has_begun | (np.cumsum(numbers == stream.number) > 0)
        has_begun = bool(begun[-1])
        for place in np.flatnonzero(begun & (numbers == METADATA_STREAM)):
            (text,) = window.payloads(window.chunks[place : place + 1])
            if any(new.number == stream.number and new != stream for new in audio_streams(text)):
                warn("the audio's settings change part way; what follows is kept but not served")
                yield replace(window, chunks=window.chunks[:place])
                return
        yield window


def _read_times(
    window: Window,
    is_audio: NDArray[np.bool_],
    audio: _Audio,
    first_sample: int,
    clock: Clock,
    warn: Warn,
) -> None:
    every = window.chunks.headers
    if (~is_audio & (every["stream"] == audio.stream.number) & (every["count"] > 0)).any():
        warn("some audio chunks state an impossible shape; they are kept but not served")
    is_right = window.container.header_crcs(every) == every["header_crc"]
    if not is_right.all():
        warn("some chunk headers fail their CRC, which PAMGuard's always do; they are kept as is")
    chunks = window.chunks[is_audio]
    seconds, micros = chunks.headers["seconds"].astype(np.int64), chunks.headers["micros"]
    is_timed = (seconds >= _EARLIEST_SECOND) & (seconds < _LATEST_SECOND) & (micros < 1_000_000)
    if 2 * is_right.sum() > len(is_right):  # This writer knows the rule, so a failure is damage.
        is_timed &= is_right[is_audio]
    first_samples = first_sample + np.cumsum(chunks.counts) - chunks.counts
    clock.add(first_samples[is_timed], (1_000_000 * seconds + micros)[is_timed])


class _Planner:
    """Groups adjoining chunks into stretches of a frame's size that start and end with audio."""

    _MAX_BYTES = 4 << 20

    def __init__(self, channels: int) -> None:
        self.stretches: list[list[int]] = []
        self.sample_count = 0
        self._max_samples = frame_length(channels, 2)
        self._chunk_stop = 0
        self._is_open = False

    def add(self, window: Window, is_audio: NDArray[np.bool_]) -> None:
        chunks = window.chunks
        starts, stops = window.start + chunks.offsets, window.start + chunks.stops
        counts = chunks.counts * is_audio
        for start, stop, count in zip(
            starts.tolist(), stops.tolist(), counts.tolist(), strict=True
        ):
            self._is_open &= start == self._chunk_stop
            self._chunk_stop = stop
            if count:
                self._add_audio(start, stop, count)

    def _add_audio(self, start: int, stop: int, count: int) -> None:
        sample_stop = self.sample_count + count
        if self._is_open:
            first_byte, _, first_sample = self.stretches[-1]
            self._is_open = (
                stop - first_byte <= self._MAX_BYTES
                and sample_stop - first_sample <= self._max_samples
            )
        if self._is_open:
            self.stretches[-1][1] = stop
        else:
            self.stretches.append([start, stop, self.sample_count])
        self.sample_count, self._is_open = sample_stop, True
