"""Runs `extract`: a range query straight on a tree of archives."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from hydrovault.cli import terminal
from hydrovault.errors import InvalidRequestError
from hydrovault.query.export import AUDIO_FORMATS, Download
from hydrovault.query.ranges import AudioAnswer, Gaps, Ranges, TimeRange, parse_channels
from hydrovault.query.tree import TreeTimelines
from hydrovault.settings import ReaderSettings, load_settings
from hydrovault.stores import Bytes, open_store, user_file, user_location
from hydrovault.text import counted, format_bytes
from hydrovault.times import format_time


def _warn_if_lossy(lossy: str | None) -> None:
    if lossy:
        terminal.warn(f"the range holds lossy data ({lossy})")


@dataclass(frozen=True)
class ExtractCommand:
    archive: str
    start: str
    end: str
    output: str
    stream: str | None
    channels: str | None
    gaps: str
    rate: int | None
    instrument: str | None
    picture: Mapping[str, str]
    anonymous: bool

    def run(self, config: Path | None, as_json: bool) -> None:
        settings = load_settings(ReaderSettings, config)
        wanted, channels = TimeRange.parse(self.start, self.end), parse_channels(self.channels)
        tree = TreeTimelines(user_location(self.archive, settings, self.anonymous))
        suffix = os.path.splitext(self.output)[1].lower().removeprefix(".")
        stream = tree.choose(self.stream, suffix)
        for error in tree.errors:
            terminal.complain(f"{error}. Whatever it holds is missing from the range")

        ranges = Ranges(tree, settings, tree.open_archive)
        kind = tree.streams[stream][0].kind
        self._check_flags(suffix, kind, channels)
        if suffix == "png":
            from hydrovault.products import pictures  # Pillow is slow to load.

            picture = pictures.draw(ranges, stream, wanted, kind, self._picture_options(channels))
            size = self._write(picture.download.started(), settings)
            self._report_file("a picture", stream, picture.lossy, size, as_json)
        elif kind == "sonar" and suffix not in AUDIO_FORMATS:
            if suffix == "npz":
                pings = ranges.pings(stream, wanted, "npz", self.instrument)
            else:
                pings = ranges.pings(stream, wanted, "native", self.instrument or suffix)
            size = self._write(pings.download, settings)
            self._report_file("pings", stream, pings.lossy, size, as_json)
        else:
            answer = ranges.audio(stream, wanted, suffix, channels, Gaps(self.gaps), self.rate)
            size = self._write(answer.download, settings)
            self._report(stream, answer, size, as_json)
        if tree.errors:
            raise SystemExit(terminal.FAILED)

    def _check_flags(self, suffix: str, kind: str, channels: list[int] | None) -> None:
        """A flag that would have no effect is refused."""
        is_picture = suffix == "png"
        if self.picture and not is_picture:
            raise InvalidRequestError("--picture is for pictures; end the output's name in .png")
        if (self.rate is not None or self.gaps != Gaps.ZERO) and (kind == "sonar" or is_picture):
            raise InvalidRequestError("--rate and --gaps are for audio files; leave them out")
        if self.instrument is not None and kind != "sonar":
            raise InvalidRequestError("--instrument is for sonar; leave it out")
        if channels and kind == "sonar" and not is_picture:
            raise InvalidRequestError("--channels is for audio and pictures; leave it out")
        if channels and len(channels) > 1 and is_picture:
            raise InvalidRequestError("a picture shows one channel; name one with --channels")

    def _picture_options(self, channels: list[int] | None) -> dict[str, object]:
        options: dict[str, object] = {"channel": channels[0] if channels else 0, **self.picture}
        if self.instrument is not None:
            options["instrument"] = self.instrument
        return options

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

    def _report_file(
        self, what: str, stream: str, lossy: str | None, size: int, as_json: bool
    ) -> None:
        _warn_if_lossy(lossy)
        if as_json:
            terminal.say_json(
                {"output": self.output, "size": size, "stream": stream, "lossy": lossy}
            )
        else:
            terminal.say(f"{self.output}: {what} of {stream}, {format_bytes(size)}.")

    def _report(self, stream: str, answer: AudioAnswer, size: int, as_json: bool) -> None:
        plan = answer.plan
        for warning in answer.warnings:
            terminal.warn(warning)
        _warn_if_lossy(answer.lossy)
        if plan.gaps:
            terminal.warn(
                f"{counted(plan.gap_samples, 'sample')} of silence stand for gaps, "
                f"the first at {format_time(plan.gaps[0].start_ns)}"
            )
        if not as_json:
            terminal.say(
                f"{self.output}: {counted(plan.sample_count, 'sample')} of {stream} from "
                f"{format_time(plan.start_ns)}, {plan.signal}, {format_bytes(size)}."
            )
            return
        terminal.say_json(
            {
                "output": self.output,
                "size": size,
                "stream": stream,
                "start": format_time(plan.start_ns),
                "rate_hz": float(plan.signal.rate_hz),
                "channels": plan.channels,
                "sample_type": plan.signal.sample_type.value,
                "samples": plan.sample_count,
                "gap_samples": plan.gap_samples,
                "lossy": answer.lossy,
                "warnings": answer.warnings,
            }
        )
