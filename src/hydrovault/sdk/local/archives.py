"""`hydrovault.open`, and the reading calls on what it opens."""

import io
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from importlib.util import find_spec
from typing import TYPE_CHECKING, Literal

from hydrovault.errors import HydrovaultError, InvalidRequestError
from hydrovault.moments import Moment, nanoseconds
from hydrovault.products.responses import respond
from hydrovault.query.audio_plan import AudioPlan
from hydrovault.query.ranges import Ranges, overlaps, plan_range, with_neighbours
from hydrovault.query.request import Query, TimeRange
from hydrovault.query.search import Search, file_text
from hydrovault.query.streams import availability, extent, no_data, summary
from hydrovault.query.timelines import Timeline
from hydrovault.query.tree import TreeTimelines
from hydrovault.results import File, Span, Stream
from hydrovault.sdk.bodies import from_body
from hydrovault.sdk.local.attributes import attributes_of
from hydrovault.sdk.local.clock import Clock
from hydrovault.sdk.local.members import Members
from hydrovault.sdk.queries import Channels, channel_numbers, checked_gaps, id_of
from hydrovault.sdk.reader import Reader, warn_of
from hydrovault.sdk.responses import Response, Sampling
from hydrovault.settings import ReaderSettings, load_settings
from hydrovault.stores import user_location
from hydrovault.text import counted

if TYPE_CHECKING:
    import dask.array
    import xarray

# A task should outweigh its scheduling, and still be small once it is cast to float64.
_CHUNK_BYTES = 16 << 20

_MAX_WARNINGS = 20


def open(
    path_or_url: str | os.PathLike[str],
    *,
    anonymous: bool = False,
    skip_unreadable: bool = False,
    age_key: str | os.PathLike[str] | None = None,
) -> "Archives":
    """Opens an archive, or a tree of them, reading the index of each and none of its data.

    `anonymous` reads a public bucket without credentials. `age_key` is the file, from
    `age-keygen`, whose key opens encrypted archives.

    An archive that does not open is an error, since its time would look like a gap. With
    `skip_unreadable` it is a warning, and `Archives.errors` says what was left out.
    """
    settings = load_settings(ReaderSettings)
    location = user_location(os.fspath(path_or_url), settings, anonymous)
    tree = TreeTimelines(location.encrypted(age_key))
    if errors := tree.errors:
        if not skip_unreadable:
            errors[0].add_note(
                f"{counted(len(errors), 'archive')} did not open. To read the rest, and take "
                "these for gaps, pass skip_unreadable=True."
            )
            raise errors[0]
        message = f"{counted(len(errors), 'archive')} left out, and will look like gaps"
        warnings.warn(f"{message}; the first: {errors[0]}", RuntimeWarning, stacklevel=2)
    warn_of(tree.warnings[:_MAX_WARNINGS])
    return Archives(tree, Ranges(tree, settings, tree.cache.open))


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

    def _streams(self, search: Mapping[str, str]) -> list[Stream]:
        found = filter(Search.parse(**search).finds, self._tree.streams.values())
        return [from_body(Stream, summary(timeline)) for timeline in found]

    def stream(self, stream: str | Stream) -> Stream:
        return from_body(Stream, summary(self._tree.timeline(id_of(stream))))

    def _files(self, stream: str | None, search: Mapping[str, str]) -> Iterator[File]:
        wanted, files = Search.parse(**search), self._members.files()
        if stream is not None or wanted.times:
            name = None if stream is None else self._tree.timeline(stream).id
            keys = {ref.key for ref in self._tree.holding(name, wanted.times)}
            files = (file for file in files if file.archive_key in keys)
        return (f for f in files if not wanted.words or wanted.is_in(file_text(f.id, vars(f))))

    def open_file(self, file: str | File) -> io.BufferedReader:
        return self._members.open(file)

    def to_dask(
        self,
        stream: str | Stream,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        channels: Channels | None = None,
        channel: Channels | None = None,
        gaps: Literal["zero", "nan", "error"] = "zero",
        chunk_bytes: int = _CHUNK_BYTES,
    ) -> "dask.array.Array":
        """An audio stream, or a range of it, as a lazy array of shape (samples, channels).

        A chunk is whole frames, up to `chunk_bytes`. With `gaps="nan"` the values are the same,
        in a floating-point type that holds them exactly.
        """
        plan = self._plan(
            self._tree.timeline(id_of(stream)), start, end, channel_numbers(channels, channel), gaps
        )
        return self._lazy(plan, gaps, chunk_bytes)

    def to_xarray(
        self,
        stream: str | Stream,
        start: Moment | None = None,
        end: Moment | None = None,
        *,
        channels: Channels | None = None,
        channel: Channels | None = None,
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

        timeline = self._tree.timeline(id_of(stream))
        plan = self._plan(timeline, start, end, channel_numbers(channels, channel), gaps)
        clock, samples = Clock.of(plan), self._lazy(plan, gaps, chunk_bytes)
        return to_xarray(samples, clock, plan.channels, timeline.id, attributes_of(timeline, plan))

    def _to_dataset(
        self,
        stream: str | Stream | None,
        start: Moment | None,
        end: Moment | None,
        channels: Sequence[int] | None,
        gaps: str,
    ) -> "xarray.Dataset":
        """What xarray's engine gives. It is lazy without Dask, to which xarray may hand it."""
        from hydrovault.sdk.local.to_dask import LazySamples
        from hydrovault.sdk.local.to_xarray import indexed_lazily, to_xarray

        timeline = self._tree.timeline(self._tree.choose(None) if stream is None else id_of(stream))
        plan = self._plan(timeline, start, end, channels, gaps)
        attributes = {"stream": timeline.id, **attributes_of(timeline, plan)}
        samples = indexed_lazily(LazySamples(plan, gaps_are_nan=gaps == "nan"), _CHUNK_BYTES)
        clock = Clock.of(plan)
        audio = to_xarray(samples, clock, plan.channels, "audio", attributes)
        dataset = audio.to_dataset(promote_attrs=True)
        for name in "audio", "time":
            dataset.variables[name].encoding = dict(samples.encoding)
        return dataset

    @cached_property
    def _members(self) -> Members:
        return Members(self._tree)

    def _availability(
        self, stream: str, start_ns: int | None, end_ns: int | None, channel: int | None
    ) -> list[Span]:
        intervals = availability(self._tree.timeline(stream), start_ns, end_ns, channel)
        return [from_body(Span, interval.as_json()) for interval in intervals]

    @contextmanager
    def _respond(self, query: Query) -> Iterator[Response]:
        found = respond(self._ranges, query)
        plan = found.plan
        sampling = Sampling(plan.start_ns, plan.signal.rate_hz, plan.gap_samples) if plan else None
        yield Response(found.download.chunks, found.lossy, sampling, found.warnings)

    def _plan(
        self,
        timeline: Timeline,
        start: Moment | None,
        end: Moment | None,
        channels: Sequence[int] | None,
        gaps: str,
    ) -> AudioPlan:
        """Plans as `audio` does, without its limits on size: nothing is read yet."""
        rule, whole = checked_gaps(gaps, "nan"), extent(timeline)
        start_ns = whole.start_ns if start is None else nanoseconds(start, "start")
        end_ns = whole.end_ns if end is None else nanoseconds(end, "end")
        if end_ns <= start_ns and (start is None or end is None):
            raise no_data(timeline, start_ns, end_ns, "audio")
        wide = with_neighbours(wanted := TimeRange(start_ns, end_ns))
        spans = timeline.spans(wide.start_ns, wide.end_ns)
        warn_of(overlaps(spans), stacklevel=4)
        return plan_range(timeline, spans, wanted, channels, rule)

    def _lazy(self, plan: AudioPlan, gaps: str, chunk_bytes: int) -> "dask.array.Array":
        from hydrovault.sdk.local.to_dask import LazySamples, to_dask

        if chunk_bytes < 1:
            raise InvalidRequestError(f"chunk_bytes is {chunk_bytes}; give a size above 0")
        samples = LazySamples(plan, gaps_are_nan=gaps == "nan")
        return to_dask(samples, int(chunk_bytes), self._tree.cache.open)
