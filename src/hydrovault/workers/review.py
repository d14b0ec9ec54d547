"""Warns of what looks wrong in a job as a whole, though each file alone looks right."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from hydrovault.formats.model import FormatId
from hydrovault.formats.naming.suffixes import promised_format
from hydrovault.text import counted, printable
from hydrovault.warning_kinds import WarningKind

REVIEWED_OPERATIONS = ("compress", "link", "retime")
"""Those that give files their times and streams."""

_AUDIO = {
    each.label for each in (FormatId.WAV, FormatId.AIFF, FormatId.FLAC, FormatId.X3A, FormatId.SUD)
}

# A job may make millions of streams. The first of them show what is wrong with the rest.
_MAX_STREAMS = 10_000
_MAX_SERIALS = 4
_MAX_WARNINGS_OF_A_KIND = 5

# How many streams of one file each are no accident: with ids that differ only in their numbers,
# and with ids that only begin alike.
_NUMBERED_ALIKE = 3
_BEGUN_ALIKE = 5
_MOST = 0.8

_NUMBER_OR_HASH = re.compile(r"[0-9a-fA-F]{6,}|[0-9]+")


@dataclass
class _Stream:
    first_start: str
    has_one_start: bool = True
    serials: dict[str | None, set[str]] = field(default_factory=dict)
    """By channel, since each hydrophone of an array may have its own."""


@dataclass
class JobReview:
    """Takes a job's files in any order, as the routes and `--json` show them, in bounded memory."""

    _streams: dict[str, _Stream] = field(default_factory=dict)
    _is_partial: bool = False
    _impostors: int = 0
    _first_impostor: str | None = None

    def add(self, files: Iterable[Mapping[str, Any]]) -> None:
        for file in files:
            if file["format"] == FormatId.PLAIN.label and promised_format(file["name"]):
                self._impostors += 1
                self._first_impostor = min(self._first_impostor or file["name"], file["name"])
            elif file["format"] in _AUDIO and file["stream"]:
                self._add_recording(file)

    def _add_recording(self, file: Mapping[str, Any]) -> None:
        if file["stream"] not in self._streams and len(self._streams) == _MAX_STREAMS:
            self._is_partial = True
            return
        stream = self._streams.setdefault(file["stream"], _Stream(file["start"]))
        stream.has_one_start &= file["start"] == stream.first_start
        if serial := file["metadata"].get("serial"):
            serials = stream.serials.setdefault(file["channel"], set())
            serials.add(serial.upper())
            if len(serials) > _MAX_SERIALS:
                serials.remove(max(serials))

    def warnings(self) -> list[str]:
        """Each names the option that mends it."""
        kinds = (self._of_scattered_files(), self._of_mixed_serials(), self._of_letter_case())
        found = [text for kind in kinds for text in list(kind)[:_MAX_WARNINGS_OF_A_KIND]]
        return [
            *map(WarningKind.STREAM.of, found),
            *(WarningKind.NO_TIME.of(printable(text)) for text in self._of_impostors()),
        ]

    def _of_scattered_files(self) -> Iterator[str]:
        left = sorted(self._streams)
        for family_of, fewest in ((_shape, _NUMBERED_ALIKE), (_first_word, _BEGUN_ALIKE)):
            families: dict[str, list[str]] = {}
            for stream in left:
                families.setdefault(family_of(stream), []).append(stream)
            left = []
            for family in families.values():
                lone = [stream for stream in family if self._streams[stream].has_one_start]
                # The channels of an array are a stream each too, but start together.
                starts = {self._streams[stream].first_start for stream in lone}
                if len(starts) < max(fewest, _MOST * len(family)):
                    left += family
                    continue
                yield (
                    f"{'at least ' * self._is_partial}{len(lone):,} files each have a stream of "
                    f"their own, such as {lone[0]} and {lone[1]}; if one instrument made them, run "
                    "the job again with --stream, or with a --pattern that has {stream}"
                )

    def _of_mixed_serials(self) -> Iterator[str]:
        for name, stream in sorted(self._streams.items()):
            if mixed := next((each for each in stream.serials.values() if len(each) > 1), None):
                yield (
                    f"stream {name} holds files with different serial numbers, such as "
                    f"{printable(' and '.join(sorted(mixed)[:2]))}; unless one instrument replaced "
                    "the other, run a job on each one's files with a --stream of its own"
                )

    def _of_letter_case(self) -> Iterator[str]:
        spellings: dict[str, str] = {}
        for stream in sorted(self._streams):
            if (first := spellings.setdefault(stream.lower(), stream)) != stream:
                yield (
                    f"streams {first} and {stream} differ only in letter case; if one instrument "
                    "made both, run the job again with --stream"
                )

    def _of_impostors(self) -> Iterator[str]:
        if self._impostors:
            yield (
                f"no recording could be read in {counted(self._impostors, 'file')} named like one, "
                f"such as {self._first_impostor}, so nothing there can be searched by time; if a "
                "copy went wrong, make it again and give --overwrite"
            )


def _shape(stream: str) -> str:
    return _NUMBER_OR_HASH.sub("0", stream)


def _first_word(stream: str) -> str:
    return re.split(r"[^A-Za-z]", stream)[0]
