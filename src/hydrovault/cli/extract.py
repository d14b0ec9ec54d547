"""Runs `extract`: a range query straight on a tree of archives."""

import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from hydrovault.cli import terminal
from hydrovault.errors import InvalidRequestError, NotFoundError
from hydrovault.products.responses import respond
from hydrovault.query.channels import parse_channels
from hydrovault.query.export import Download
from hydrovault.query.ranges import RangeResponse, Ranges
from hydrovault.query.request import Gaps, OpenRange, Query, TimeRange, file_query, suffix_of
from hydrovault.query.streams import availability, extent, summary
from hydrovault.query.timelines import Timeline
from hydrovault.query.tree import TreeTimelines
from hydrovault.settings import ReaderSettings, load_settings
from hydrovault.stores import Bytes, open_store, user_file, user_location
from hydrovault.text import counted, format_bytes
from hydrovault.times import LATEST_NS, YEARS, format_time, parse_duration

_STANDARD_OUTPUT = "-"
_NATIVE = "native"
_DATE = "{date}"


@dataclass(frozen=True)
class ExtractCommand:
    """The arguments and flags of one `extract`, as they were typed."""

    archive: str
    start: str | None
    end: str | None
    duration: str | None
    trim: bool
    output: str
    suffix: str | None
    stream: str | None
    channels: str | None
    gaps: str
    rate: int | None
    instrument: str | None
    navigation: bool
    timestamp: bool
    picture: Mapping[str, str]
    levels: Mapping[str, str]
    anonymous: bool
    age_key: Path | None

    def run(self, config: Path | None, as_json: bool) -> None:
        settings = load_settings(ReaderSettings, config)
        self._check_flags(as_json)
        times, channels = OpenRange.parse(self.start, self.end), parse_channels(self.channels)
        length_ns, suffix = self._length_ns(), suffix_of(self._name(""))
        location = user_location(self.archive, settings, self.anonymous)
        tree = TreeTimelines(location.encrypted(self.age_key))
        stream = tree.choose(self.stream, suffix)
        for warning in tree.stream_warnings.get(stream, ()):
            terminal.warn(warning)
        for error in tree.errors:
            terminal.complain(f"{error}. Whatever it holds is missing from the range")

        kind = summary(timeline := tree.streams[stream])["kind"]
        wanted = self._wanted(timeline, times, length_ns)
        options = channels, Gaps(self.gaps), self.rate, self.instrument, self.picture
        query = file_query(
            stream,
            kind,
            wanted,
            self._name("wav" if kind == "audio" else _NATIVE),
            *options,
            navigation=self.navigation,
            timestamp=self.timestamp,
            levels=self.levels,
        )
        if query.instrument == _NATIVE:
            query = replace(query, instrument=None)
        ranges = Ranges(tree, settings, tree.cache.open)
        if query.route == "levels" and _DATE in self.output:
            self._write_days(ranges, query, as_json)
        else:
            found = respond(ranges, replace(query, is_strict=True))
            size = self._write(found.download.started(), settings)
            self._report(query, found, size, as_json)
        if tree.errors:
            raise SystemExit(terminal.FAILED)

    def _write_days(self, ranges: Ranges, query: Query, as_json: bool) -> None:
        from hydrovault.products.levels.daily import daily_queries

        days, warnings = daily_queries(ranges.timelines.timeline(query.stream), query)
        files, told = [], set[str]()
        for date, own in days.items():
            found = respond(ranges, own)
            for warning in (text for text in (*warnings, *found.warnings) if text not in told):
                terminal.warn(warning)
                told.add(warning)
            day = replace(self, output=self.output.replace(_DATE, date))
            size = day._write(found.download.started(), ranges.settings)
            files.append({"output": day.output, "size": size, "lossy": found.lossy})
            if not as_json:
                day._report(own, replace(found, warnings=()), size, as_json)
        if as_json:
            terminal.say_json({"stream": query.stream, "unit": found.unit, "files": files})

    def _check_flags(self, as_json: bool) -> None:
        if self.end is not None and self.duration is not None:
            raise InvalidRequestError("give either '--end' or '--duration', not both")
        if self.output != _STANDARD_OUTPUT:
            if self.suffix is not None:
                raise InvalidRequestError("--format is for -o -; end the file's name in it instead")
        elif as_json:
            raise InvalidRequestError("-o - needs standard output for itself; leave out --json")
        elif sys.stdout.isatty():
            raise InvalidRequestError("-o - would write to the terminal; pipe it to a program")

    def _name(self, default_suffix: str) -> str:
        """A name whose suffix picks the format."""
        if self.output == _STANDARD_OUTPUT:
            return f"output.{(self.suffix or default_suffix).removeprefix('.')}"
        return self.output

    def _length_ns(self) -> int | None:
        if self.duration is None:
            return None
        if not (length_ns := parse_duration(self.duration, "--duration")):
            raise InvalidRequestError(
                f"--duration {self.duration!r} is no time at all; give another"
            )
        return length_ns

    def _wanted(self, timeline: Timeline, times: OpenRange, length_ns: int | None) -> TimeRange:
        """The range to write. A time that is left out is the stream's own first or last."""
        whole = extent(timeline)
        start_ns = whole.start_ns if times.start_ns is None else times.start_ns
        end_ns = whole.end_ns if times.end_ns is None else times.end_ns
        if length_ns and (end_ns := start_ns + length_ns) > LATEST_NS:
            raise InvalidRequestError(
                f"--duration {self.duration!r} ends after the year {YEARS[-1]}; give another"
            )
        if end_ns <= start_ns:
            raise NotFoundError(
                f"stream {timeline.id} has no data {times}; it runs from "
                f"{format_time(whole.start_ns)} to {format_time(whole.end_ns)}"
            )
        if self.trim and (intervals := list(availability(timeline, start_ns, end_ns))):
            return TimeRange(intervals[0].start_ns, max(each.end_ns for each in intervals))
        return TimeRange(start_ns, end_ns)

    def _warn_of_navigation(self, addable: list[str], absent: list[str]) -> None:
        if addable and not self.navigation:
            terminal.warn(
                f"the extract has no {' and no '.join(addable)}, which other programs need to "
                "process those pings; add --navigation"
            )
        if absent and self.navigation:
            terminal.warn(f"the stream has no {' and no '.join(absent)}, so the extract has none")

    def _write(self, download: Download, settings: ReaderSettings) -> int:
        size = 0

        def counted_chunks() -> Iterator[Bytes]:
            nonlocal size
            with terminal.progress("Extracting", download.size) as on_progress:
                for chunk in download.chunks:
                    size += len(chunk)
                    on_progress(size)
                    yield chunk

        if self.output == _STANDARD_OUTPUT:
            sys.stdout.buffer.writelines(counted_chunks())
            sys.stdout.buffer.flush()
        else:
            output = user_file(self.output, settings)
            open_store(output.store).write(output.prefix, counted_chunks(), overwrite=True)
        return size

    def _report(self, query: Query, found: RangeResponse, size: int, as_json: bool) -> None:
        for warning in found.warnings:
            terminal.warn(warning)
        if found.navigation_gaps:
            self._warn_of_navigation(*found.navigation_gaps())
        if found.lossy:
            terminal.warn(f"the range holds lossy data ({found.lossy})")
        fields: dict[str, object] = {
            "output": self.output,
            "size": size,
            "stream": query.stream,
            "lossy": found.lossy,
        }
        what = f"{'a picture' if found.plot_area else query.route} of {query.stream}"
        if found.unit:
            what, fields["unit"] = f"{what} in {found.unit}", found.unit
        if plan := found.plan:
            start = format_time(plan.start_ns)
            what = f"{counted(plan.sample_count, 'sample')} of {query.stream} from {start}"
            what += f", {plan.signal}"
            fields |= {
                "start": start,
                "rate_hz": float(plan.signal.rate_hz),
                "channels": plan.channels,
                "sample_type": plan.signal.sample_type.value,
                "samples": plan.sample_count,
                "gap_samples": plan.gap_samples,
                "warnings": found.warnings,
            }
            if plan.gaps:
                terminal.warn(
                    f"{counted(plan.gap_samples, 'sample')} of silence stand for gaps, "
                    f"the first at {format_time(plan.gaps[0].start_ns)}"
                )
        if as_json:
            terminal.say_json(fields)
        elif self.output == _STANDARD_OUTPUT:
            terminal.note(f"Wrote {what}, {format_bytes(size)}.")
        else:
            terminal.say(f"{self.output}: {what}, {format_bytes(size)}.")
