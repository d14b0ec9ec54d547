"""The reading calls. They are written once, so a service and a folder give the same results."""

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
from hydrovault.query.request import Query, file_query, levels_query
from hydrovault.results import Audio, Extract, File, Gap, Levels, Pings, Span, Stream
from hydrovault.sdk.gaps import find_gaps
from hydrovault.sdk.queries import (
    Channels,
    channel_numbers,
    checked_gaps,
    id_of,
    search_parameters,
    time_range,
    whole_hertz,
)
from hydrovault.sdk.responses import Response, load_array, load_arrays, save


class Reader(ABC):
    """The calls that read streams and files.

    Times are ISO 8601 text, a `datetime` or a `numpy.datetime64`, and UTC unless they state a
    zone. A range holds what has `start <= t < end`.
    """

    def streams(
        self,
        *,
        start: Moment | None = None,
        end: Moment | None = None,
        q: str | None = None,
        kind: str | None = None,
        bbox: Sequence[float] | str | None = None,
    ) -> list[Stream]:
        """The streams, in the order of their ids.

        The keywords keep those with data in that time, with all of the words `q` in their id or
        metadata, of the kind `audio` or `sonar`, and within (west, south, east, north).
        """
        return self._streams(search_parameters(start, end, q, kind, bbox))

    @abstractmethod
    def stream(self, stream: str | Stream) -> Stream:
        """One stream, by its id."""

    def files(
        self,
        stream: str | Stream | None = None,
        *,
        start: Moment | None = None,
        end: Moment | None = None,
        q: str | None = None,
    ) -> Iterator[File]:
        """The original files, of all streams or of one, in the order of their archives' keys.

        The keywords keep those with data in that time, and with all of the words `q` in their path
        or metadata.
        """
        name = None if stream is None else id_of(stream)
        return self._files(name, search_parameters(start, end, q))

    @abstractmethod
    def open_file(self, file: str | File) -> io.BufferedReader:
        """A file's original bytes, seekable and read-only. Only what is read is decoded.

        Use it in a `with` block. If a read has failed, the block raises that error as it ends,
        because libraries such as `soundfile` take a failure for the end of the file.
        """

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _streams(self, search: Mapping[str, str]) -> list[Stream]: ...

    @abstractmethod
    def _files(self, stream: str | None, search: Mapping[str, str]) -> Iterator[File]: ...

    @abstractmethod
    def _availability(
        self, stream: str, start_ns: int | None, end_ns: int | None, channel: int | None
    ) -> list[Span]: ...

    @abstractmethod
    def _respond(self, query: Query) -> AbstractContextManager[Response]: ...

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
        channels: Channels | None = None,
        channel: Channels | None = None,
        gaps: Literal["zero", "error"] = "zero",
        rate: int | None = None,
    ) -> Audio:
        """A range of samples in memory, across files, in the source's sample type.

        `rate` asks for another sample rate, in whole hertz. The samples are filtered to suit it.
        """
        options = channel_numbers(channels, channel), checked_gaps(gaps), whole_hertz(rate)
        query = Query(id_of(stream), time_range(start, end), "audio", "npy", *options)
        with self._respond(query) as response:
            samples = load_array(response.chunks)
        warn_of(response.warnings)
        sampling = response.sampling
        assert sampling is not None
        return Audio(
            samples=samples,
            rate_hz=float(sampling.rate_hz),
            start=from_nanoseconds(sampling.start_ns),
            gaps=self._gaps(query) if sampling.gap_samples else (),
            gap_samples=sampling.gap_samples,
            lossy=response.lossy,
        )

    def pings(
        self, stream: str | Stream, start: Moment, end: Moment, *, instrument: str | None = None
    ) -> Pings:
        """A range of sonar data as arrays. `instrument` picks one, if the stream holds several."""
        query = Query(id_of(stream), time_range(start, end), "pings", "npz", instrument=instrument)
        with self._respond(query) as response:
            arrays = load_arrays(response.chunks)
        arrays.pop("lossy", None)
        return Pings(arrays=arrays, lossy=response.lossy)

    def levels(
        self,
        stream: str | Stream,
        start: Moment,
        end: Moment,
        channel: int = 0,
        *,
        unit: Literal["auto", "upa", "dbfs"] = "auto",
        min_hz: float | None = None,
        max_hz: float | None = None,
    ) -> Levels:
        """The hybrid millidecade spectrum of each minute that a range reaches into.

        It is in dB re 1 µPa²/Hz if all the data has a calibration, and otherwise in dBFS/Hz.
        `unit` insists on one of those.
        """
        asked: dict[str, float | str | None] = {"unit": unit, "min_hz": min_hz, "max_hz": max_hz}
        options = {name: value for name, value in asked.items() if value is not None}
        wanted, channels = time_range(start, end), channel_numbers(channel)
        with self._respond(levels_query(id_of(stream), wanted, "npz", channels, options)) as found:
            arrays = load_arrays(found.chunks)
        warn_of(found.warnings)
        return Levels(
            times=arrays["times"],
            frequencies_hz=arrays["frequencies_hz"],
            edges_hz=arrays["edges_hz"],
            psd_db=arrays["psd_db"],
            effort_s=arrays["effort_s"],
            unit=str(arrays["unit"]),
            lossy=found.lossy,
        )

    def extract(
        self,
        stream: str | Stream,
        start: Moment,
        end: Moment,
        path: str | os.PathLike[str],
        *,
        channels: Channels | None = None,
        channel: Channels | None = None,
        gaps: Literal["zero", "error"] = "zero",
        rate: int | None = None,
        instrument: str | None = None,
        picture: Mapping[str, float | str] | None = None,
        navigation: bool = False,
        timestamp: bool = False,
        levels: Mapping[str, float | str] | None = None,
    ) -> Extract:
        """Writes a range of any length to a local file, which appears only once it is whole.

        The suffix picks the format: `.wav`, `.flac`, `.npy` or `.x3a` for audio, and `.npz` or
        the instrument's own, such as `.kmall`, for pings. `.png` draws a spectrogram or an
        echogram, with the options in `picture`, such as `{"max_hz": 500}`. Of audio, `.nc`, `.npz`
        and `.csv` are its sound levels, with the options in `levels`: `{"bands": "broadband"}`.

        `navigation` adds the positions and attitude that other programs need for the first and
        last pings. `timestamp` makes a WAV file state its start, as a FLAC file always does.
        """
        if "://" in os.fspath(path):
            raise InvalidRequestError(f"{path} is a URL; give a local path")
        path = Path(path).expanduser()
        found, wanted = self.stream(stream), time_range(start, end)
        options = (
            channel_numbers(channels, channel),
            checked_gaps(gaps),
            whole_hertz(rate),
            instrument,
        )
        query = file_query(
            found.id,
            found.kind,
            wanted,
            path.name,
            *options,
            picture or {},
            navigation=bool(navigation),
            timestamp=bool(timestamp),
            levels=levels or {},
        )
        with self._respond(query) as response:
            size = save(response.chunks, path)
        warn_of(response.warnings)
        gap_samples = response.sampling.gap_samples if response.sampling else 0
        return Extract(path=path, size=size, gap_samples=gap_samples, lossy=response.lossy)

    def _gaps(self, query: Query) -> tuple[Gap, ...]:
        # Only in an array of mono files can one channel be missing while others are there.
        tags = self.stream(query.stream).channel_tags
        channels: Iterable[int | None] = set(query.channels or range(len(tags))) if tags else [None]
        start_ns, end_ns = query.wanted.start_ns, query.wanted.end_ns
        spans = (self._availability(query.stream, start_ns, end_ns, each) for each in channels)
        return find_gaps(spans, from_nanoseconds(start_ns), from_nanoseconds(end_ns))


def warn_of(messages: Iterable[str], stacklevel: int = 3) -> None:
    """Issues a range's warnings in the name of whoever made the reading call."""
    for message in messages:
        warnings.warn(message, RuntimeWarning, stacklevel=stacklevel)
