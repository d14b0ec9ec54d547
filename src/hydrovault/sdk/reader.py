"""The reading calls. They are written once, so a service and a folder cannot answer differently."""

import io
import os
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Literal, Self

from hydrovault.errors import InvalidRequestError
from hydrovault.moments import Moment, from_nanoseconds, nanoseconds
from hydrovault.results import Audio, Extract, File, Gap, Pings, Span, Stream
from hydrovault.sdk.gaps import find_gaps
from hydrovault.sdk.queries import (
    Query,
    audio_query,
    channel_numbers,
    id_of,
    picture_query,
    ping_query,
)
from hydrovault.sdk.responses import Answer, load_array, load_arrays, save

_AUDIO_SUFFIXES = ("wav", "flac", "npy", "x3a")


class Reader(ABC):
    """Times are ISO 8601 text, a `datetime` or a `numpy.datetime64`, and UTC unless they state a
    zone. A range holds what has `start <= t < end`.
    """

    @abstractmethod
    def streams(self) -> list[Stream]:
        """Every stream, in the order of their ids."""

    @abstractmethod
    def stream(self, stream: str | Stream) -> Stream:
        """One stream, by its id."""

    @abstractmethod
    def files(self, stream: str | Stream | None = None) -> Iterator[File]:
        """The original files, of all streams or of one, in the order of their archives' keys."""

    @abstractmethod
    def open_file(self, file: str | File) -> io.BufferedReader:
        """A file's original bytes, seekable and read-only. Only what is read is decoded.

        Use it in a `with` block. If a read has failed, the block raises that error as it ends,
        because libraries such as `soundfile` take a failure for the end of the file.
        """

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _availability(
        self, stream: str, start_ns: int | None, end_ns: int | None, channel: int | None
    ) -> list[Span]: ...

    @abstractmethod
    def _answer(self, query: Query) -> AbstractContextManager[Answer]: ...

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def availability(
        self,
        stream: str | Stream,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        channel: int | None = None,
    ) -> list[Span]:
        """Where a stream has data, in any channel or in one, cut off at `start` and `end`."""
        start_ns = None if start is None else nanoseconds(start, "start")
        end_ns = None if end is None else nanoseconds(end, "end")
        if channel is not None:
            (channel,) = channel_numbers([channel]) or ()
        return self._availability(id_of(stream), start_ns, end_ns, channel)

    def audio(
        self,
        stream: str | Stream,
        start: Moment,
        end: Moment,
        *,
        channels: Sequence[int] | None = None,
        gaps: Literal["zero", "error"] = "zero",
        rate: int | None = None,
    ) -> Audio:
        """A range of samples in memory, across files, in the source's sample type.

        `rate` asks for another sample rate, in whole hertz. The samples are filtered to suit it.
        """
        query = audio_query(stream, start, end, "npy", channels, gaps, rate)
        with self._answer(query) as answer:
            samples = load_array(answer.chunks)
        warn_of(answer.warnings)
        sampling = answer.sampling
        assert sampling is not None
        return Audio(
            samples=samples,
            rate_hz=float(sampling.rate_hz),
            start=from_nanoseconds(sampling.start_ns),
            gaps=self._gaps(query) if sampling.gap_samples else (),
            gap_samples=sampling.gap_samples,
            lossy=answer.lossy,
        )

    def pings(
        self, stream: str | Stream, start: Moment, end: Moment, *, instrument: str | None = None
    ) -> Pings:
        """A range of sonar data as arrays. `instrument` picks one, if the stream holds several."""
        with self._answer(ping_query(stream, start, end, "npz", instrument)) as answer:
            arrays = load_arrays(answer.chunks)
        arrays.pop("lossy", None)
        return Pings(arrays=arrays, lossy=answer.lossy)

    def extract(
        self,
        stream: str | Stream,
        start: Moment,
        end: Moment,
        path: str | os.PathLike[str],
        *,
        channels: Sequence[int] | None = None,
        gaps: Literal["zero", "error"] = "zero",
        rate: int | None = None,
        instrument: str | None = None,
        picture: Mapping[str, float | str] | None = None,
    ) -> Extract:
        """Writes a range of any length to a local file, which appears only once it is whole.

        The suffix picks the format: `.wav`, `.flac`, `.npy` or `.x3a` for audio, and `.npz` or
        the instrument's own, such as `.kmall`, for pings. `.png` draws a spectrogram or an
        echogram, with the options in `picture`, such as `{"max_hz": 500}`.
        """
        if "://" in os.fspath(path):
            raise InvalidRequestError(f"{path} is a URL; give a local path")
        path = Path(path).expanduser()
        suffix = path.suffix.lower().removeprefix(".")
        if picture and suffix != "png":
            raise InvalidRequestError("picture is for pictures; end the path in .png")
        if suffix in _AUDIO_SUFFIXES:
            if instrument is not None:
                raise InvalidRequestError("instrument applies to sonar; leave it out")
            query = audio_query(stream, start, end, suffix, channels, gaps, rate)
        elif suffix == "png":
            if (gaps, rate) != ("zero", None):
                raise InvalidRequestError("gaps and rate apply to audio files; leave them out")
            query = picture_query(self.stream(stream), start, end, channels, instrument, picture)
        elif not suffix or self.stream(stream).kind == "audio":
            raise InvalidRequestError(
                f"{path.name!r} names no format for stream {id_of(stream)}; end it in "
                f".{', .'.join(_AUDIO_SUFFIXES)} for audio, in .npz or the instrument's own "
                "suffix for pings, or in .png"
            )
        elif channels is not None or (gaps, rate) != ("zero", None):
            raise InvalidRequestError("channels, gaps and rate apply to audio; leave them out")
        elif suffix == "npz":
            query = ping_query(stream, start, end, "npz", instrument)
        else:
            query = ping_query(stream, start, end, "native", instrument or suffix)
        with self._answer(query) as answer:
            size = save(answer.chunks, path)
        warn_of(answer.warnings)
        gap_samples = answer.sampling.gap_samples if answer.sampling else 0
        return Extract(path=path, size=size, gap_samples=gap_samples, lossy=answer.lossy)

    def _gaps(self, query: Query) -> tuple[Gap, ...]:
        # Only in an array of mono files can one channel be missing while others are there.
        tags = self.stream(query.stream).channel_tags
        channels: Iterable[int | None] = set(query.channels or range(len(tags))) if tags else [None]
        spans = (
            self._availability(query.stream, query.start_ns, query.end_ns, channel)
            for channel in channels
        )
        return find_gaps(spans, from_nanoseconds(query.start_ns), from_nanoseconds(query.end_ns))


def warn_of(messages: Iterable[str]) -> None:
    """Issues a range's warnings in the name of whoever made the reading call."""
    for message in messages:
        warnings.warn(message, RuntimeWarning, stacklevel=3)
