"""`hydrovault.open`, and the reading calls on what it opens."""

import io
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from importlib.util import find_spec
from typing import TYPE_CHECKING, Literal

from hydrovault.archive import timeline
from hydrovault.errors import ConflictError, HydrovaultError, InvalidRequestError, NotFoundError
from hydrovault.moments import Moment, nanoseconds
from hydrovault.query.audio_plan import AudioPlan, plan_audio
from hydrovault.query.ranges import Gaps, Ranges, TimeRange
from hydrovault.query.tree import TreeTimelines
from hydrovault.results import File, Span, Stream
from hydrovault.sdk.bodies import from_body
from hydrovault.sdk.local.clock import Clock
from hydrovault.sdk.local.members import Members
from hydrovault.sdk.queries import Query, channel_numbers, check_gaps, id_of
from hydrovault.sdk.reader import Reader
from hydrovault.sdk.responses import Answer, Sampling
from hydrovault.settings import ReaderSettings, load_settings
from hydrovault.stores import user_location
from hydrovault.text import counted
from hydrovault.times import LATEST_NS, SECOND_NS, format_time

if TYPE_CHECKING:
    import dask.array
    import xarray

# A task should outweigh its scheduling, and still be small once it is cast to float64.
_CHUNK_BYTES = 16 << 20


def open(
    path_or_url: str | os.PathLike[str], *, anonymous: bool = False, skip_unreadable: bool = False
) -> "Archives":
    """Opens an archive, or a tree of them, reading the index of each and none of its data.

    `anonymous` reads a public bucket without credentials.

    An archive that does not open is an error, since its time would look like a gap. With
    `skip_unreadable` it is a warning, and `Archives.errors` says what was left out.
    """
    settings = load_settings(ReaderSettings)
    location = user_location(os.fspath(path_or_url), settings, anonymous)
    tree = TreeTimelines(location)
    if errors := tree.errors:
        if not skip_unreadable:
            errors[0].add_note(
                f"{counted(len(errors), 'archive')} did not open. To read the rest, and take "
                "these for gaps, pass skip_unreadable=True."
            )
            raise errors[0]
        message = f"{counted(len(errors), 'archive')} left out, and will look like gaps"
        warnings.warn(f"{message}; the first: {errors[0]}", RuntimeWarning, stacklevel=2)
    return Archives(tree, Ranges(tree, settings, tree.open_archive))


class Archives(Reader):
    """The archives at a path or URL, as they were when `hydrovault.open` looked.

    Only that function makes one: the constructor is private.
    """

    def __init__(self, tree: TreeTimelines, ranges: Ranges) -> None:
        self._tree = tree
        self._ranges = ranges

    def __repr__(self) -> str:
        tree = self._tree
        archives, streams = len(tree.archives), len(tree.streams)
        return (
            f"<hydrovault.Archives at {tree.location}: "
            f"{counted(archives, 'archive')}, {counted(streams, 'stream')}>"
        )

    @property
    def errors(self) -> tuple[HydrovaultError, ...]:
        """Why each archive that was left out did not open."""
        return tuple(self._tree.errors)

    def close(self) -> None:
        """Nothing is held open. This is here so that code can take a `Client` as well."""

    def streams(self) -> list[Stream]:
        return list(map(self.stream, self._tree.streams))

    def stream(self, stream: str | Stream) -> Stream:
        name = self._name(id_of(stream))
        spans, shape = self._tree.streams[name], self._tree.shape(name)
        last = max(spans, key=lambda span: (span.end_ns, not span.lossy))
        start_ns = min(span.start_ns for span in spans)
        whole = timeline.Stretch(start_ns, last.end_ns, shape.signal_of(last), last.lossy)
        return from_body(Stream, {"id": name, **shape.facts(whole)})

    def files(self, stream: str | Stream | None = None) -> Iterator[File]:
        name = None if stream is None else self._name(id_of(stream))
        return (file for file in self._members.files() if name in (None, file.stream))

    def open_file(self, file: str | File) -> io.BufferedReader:
        return self._members.open(file)

    def to_dask(
        self,
        stream: str | Stream,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        channels: Sequence[int] | None = None,
        gaps: Literal["zero", "nan", "error"] = "zero",
        chunk_bytes: int = _CHUNK_BYTES,
    ) -> "dask.array.Array":
        """An audio stream, or a range of it, as a lazy array of shape (samples, channels).

        A chunk is whole frames, up to `chunk_bytes`. With `gaps="nan"` the values are the same,
        in a floating-point type that holds them exactly.
        """
        plan = self._plan(self._name(id_of(stream)), start, end, channels, gaps)
        return self._lazy(plan, gaps, chunk_bytes)

    def to_xarray(
        self,
        stream: str | Stream,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        channels: Sequence[int] | None = None,
        gaps: Literal["zero", "nan", "error"] = "zero",
        chunk_bytes: int = _CHUNK_BYTES,
    ) -> "xarray.DataArray":
        """The array of `to_dask`, with the dimensions `time` and `channel`.

        `.sel(time=slice(start, end))` leaves out `end`. Times are computed when asked for.
        """
        if find_spec("xarray") is None:
            raise ModuleNotFoundError(
                "to_xarray needs xarray; install Hydrovault with its extra `xarray`", name="xarray"
            )
        from hydrovault.sdk.local.to_xarray import to_xarray

        name = self._name(id_of(stream))
        plan = self._plan(name, start, end, channels, gaps)
        attributes = {
            "rate_hz": float(plan.signal.rate_hz),
            "sample_type": plan.signal.sample_type.value,
            **({"lossy": lossy} if (lossy := plan.lossy) else {}),
        }
        clock = Clock.of(plan, self._tree.shape(name).period_ns(plan.signal))
        samples = self._lazy(plan, gaps, chunk_bytes)
        return to_xarray(samples, clock, plan.channels, name, attributes)

    @cached_property
    def _members(self) -> Members:
        return Members(self._tree)

    def _name(self, asked: str) -> str:
        if asked in self._tree.streams:
            return asked
        try:
            return self._tree.choose(asked)
        except InvalidRequestError as error:
            raise NotFoundError(str(error)) from None

    def _availability(
        self, stream: str, start_ns: int | None, end_ns: int | None, channel: int | None
    ) -> list[Span]:
        name = self._name(stream)
        if start_ns is not None and end_ns is not None:
            TimeRange(start_ns, end_ns)  # Refuses an end before the start.
        first = -LATEST_NS if start_ns is None else start_ns
        last = LATEST_NS if end_ns is None else end_ns
        shape, spans = self._tree.shape(name), self._reaching(name, first, last)
        pieces = (shape.stretch_of(span, channel) for span in spans)
        joined = timeline.stretches(piece and piece.within(first, last) for piece in pieces)
        return [from_body(Span, stretch.facts()) for stretch in joined]

    @contextmanager
    def _answer(self, query: Query) -> Iterator[Answer]:
        name, wanted = self._name(query.stream), TimeRange(query.start_ns, query.end_ns)
        if query.route.endswith(".png"):
            from hydrovault.products import pictures  # Pillow is slow to load.

            drawn = pictures.draw(self._ranges, name, wanted, self.stream(name).kind, query.picture)
            yield Answer(drawn.download.chunks, drawn.lossy)
            return
        if query.route == "pings":
            pings = self._ranges.pings(name, wanted, query.format, query.instrument)
            yield Answer(pings.download.chunks, pings.lossy)
            return
        gaps = Gaps(query.gaps)
        audio = self._ranges.audio(name, wanted, query.format, query.channels, gaps, query.rate)
        plan = audio.plan
        sampling = Sampling(plan.start_ns, plan.signal.rate_hz, plan.gap_samples)
        yield Answer(audio.download.chunks, audio.lossy, sampling, audio.warnings)

    def _reaching(self, name: str, start_ns: int, end_ns: int) -> list[timeline.Span]:
        return self._tree.spans(name, start_ns, end_ns, len(self._tree.streams[name]))

    def _plan(
        self,
        name: str,
        start: Moment | None,
        end: Moment | None,
        channels: Sequence[int] | None,
        gaps: str,
    ) -> AudioPlan:
        """As for `audio`, without its limits on size: nothing is read yet."""
        check_gaps(gaps, "zero", "nan", "error")
        if (whole := self.stream(name)).kind != "audio":
            raise InvalidRequestError(f"stream {name} holds {whole.kind}; ask for its pings")
        start_ns = nanoseconds(whole.start if start is None else start, "start")
        end_ns = nanoseconds(whole.end if end is None else end, "end")
        if start is not None and end is not None:
            TimeRange(start_ns, end_ns)  # Refuses an end before the start.
        # With the neighbours, which tell a seam between two files from a gap.
        spans = self._reaching(name, start_ns - SECOND_NS, end_ns + SECOND_NS)
        shape = self._tree.shape(name)
        plan = plan_audio(spans, shape, start_ns, end_ns, channel_numbers(channels))
        if plan is None:
            raise timeline.no_data(name, start_ns, end_ns, self._tree.streams[name])
        if gaps == "error" and (found := plan.gaps):
            raise ConflictError(
                f"stream {name} has a gap at {format_time(found[0].start_ns)}; "
                "ask for a range without one, or let gaps be zero or nan"
            )
        return plan

    def _lazy(self, plan: AudioPlan, gaps: str, chunk_bytes: int) -> "dask.array.Array":
        from hydrovault.sdk.local.to_dask import LazySamples, to_dask

        if chunk_bytes < 1:
            raise InvalidRequestError(f"chunk_bytes is {chunk_bytes}; give a size above 0")
        samples = LazySamples(plan, gaps_are_nan=gaps == "nan")
        return to_dask(samples, int(chunk_bytes), self._tree.open_archive)
