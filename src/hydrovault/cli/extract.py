"""Runs `extract`: a range query straight on a tree of archives."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from hydrovault.cli import terminal
from hydrovault.errors import InvalidRequestError
from hydrovault.products.responses import respond
from hydrovault.query.channels import parse_channels
from hydrovault.query.export import Download
from hydrovault.query.ranges import RangeResponse, Ranges
from hydrovault.query.request import Gaps, Query, TimeRange, file_query, suffix_of
from hydrovault.query.streams import summary
from hydrovault.query.tree import TreeTimelines
from hydrovault.settings import ReaderSettings, load_settings
from hydrovault.stores import Bytes, open_store, user_file, user_location
from hydrovault.text import counted, format_bytes
from hydrovault.times import LATEST_NS, YEARS, format_time, parse_duration, parse_time


@dataclass(frozen=True)
class ExtractCommand:
    archive: str
    start: str
    end: str | None
    duration: str | None
    output: str
    stream: str | None
    channels: str | None
    gaps: str
    rate: int | None
    instrument: str | None
    navigation: bool
    timestamp: bool
    picture: Mapping[str, str]
    anonymous: bool
    age_key: Path | None

    def run(self, config: Path | None, as_json: bool) -> None:
        settings = load_settings(ReaderSettings, config)
        wanted, channels = self._wanted(), parse_channels(self.channels)
        location = user_location(self.archive, settings, self.anonymous)
        tree = TreeTimelines(location.encrypted(self.age_key))
        stream = tree.choose(self.stream, suffix_of(self.output))
        for warning in tree.stream_warnings.get(stream, ()):
            terminal.warn(warning)
        for error in tree.errors:
            terminal.complain(f"{error}. Whatever it holds is missing from the range")

        kind = summary(tree.streams[stream])["kind"]
        options = channels, Gaps(self.gaps), self.rate, self.instrument, self.picture
        query = file_query(
            stream,
            kind,
            wanted,
            self.output,
            *options,
            navigation=self.navigation,
            timestamp=self.timestamp,
        )
        found = respond(Ranges(tree, settings, tree.cache.open), replace(query, is_strict=True))
        size = self._write(found.download.started(), settings)
        self._report(query, found, size, as_json)
        if tree.errors:
            raise SystemExit(terminal.FAILED)

    def _wanted(self) -> TimeRange:
        if self.end is not None:
            return TimeRange.parse(self.start, self.end)
        start_ns = parse_time(self.start, "start")
        length_ns = parse_duration(self.duration or "", "--duration")
        if not 0 < length_ns <= LATEST_NS - start_ns:
            problem = f"ends after the year {YEARS[-1]}" if length_ns else "is no time at all"
            raise InvalidRequestError(f"--duration {self.duration!r} {problem}; give another")
        return TimeRange(start_ns, start_ns + length_ns)

    def _warn_of_navigation(self, addable: list[str], absent: list[str]) -> None:
        if addable and not self.navigation:
            terminal.warn(
                f"the extract has no {' and no '.join(addable)}, which other programs need to "
                "process those pings; add --navigation"
            )
        if absent and self.navigation:
            terminal.warn(f"the stream has no {' and no '.join(absent)}, so the extract has none")

    def _write(self, download: Download, settings: ReaderSettings) -> int:
        output, size = user_file(self.output, settings), 0

        def counted_chunks() -> Iterator[Bytes]:
            nonlocal size
            with terminal.progress("Extracting", download.size) as on_progress:
                for chunk in download.chunks:
                    size += len(chunk)
                    on_progress(size)
                    yield chunk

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
        what = f"{'pings' if query.route == 'pings' else 'a picture'} of {query.stream}"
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
        else:
            terminal.say(f"{self.output}: {what}, {format_bytes(size)}.")
