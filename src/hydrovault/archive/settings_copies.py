"""Decides which of the settings beside a stream's archives are that stream's own.

Archives get moved, with their side files, and a copy that came from another stream must not move
this one's clock. The catalog and a tree of archives both decide here, so they agree.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from enum import StrEnum

from hydrovault.archive.corrections import STREAM_SUFFIX
from hydrovault.archive.summary import ArchiveSummary
from hydrovault.archive.timeline import stream_id
from hydrovault.text import counted
from hydrovault.warning_kinds import WarningKind


class Standing(StrEnum):
    """How a copy of some settings relates to the stream that its archive is in now."""

    NONE = "none"
    """There is no copy, or only one that an earlier archive of this name left."""
    HOME = "home"
    """It was written for this stream."""
    ELSEWHERE = "elsewhere"
    """It was written for a stream of another name."""
    UNKNOWN = "unknown"
    """It does not say: release 1.0 wrote it."""


@dataclass(frozen=True)
class Copies:
    """Those of a stream's archives that have equal copies beside them."""

    standing: Standing
    created_ns: int
    updated_ns: int
    archives: int
    first_ns: int
    """The earliest recorded time in them."""


def standing_of(archive: ArchiveSummary, base: str = "") -> Standing:
    """The standing of the copy beside an archive that has a stream."""
    settings, ref = archive.stream_settings, archive.ref
    mark = settings.mark
    if not settings.updated_ns or archive.has_stale_settings:
        return Standing.NONE
    if mark.stream is None:
        return Standing.UNKNOWN
    # An id depends on the folder from which it is seen: that of the store for which the copy was
    # written or, in a tree that has another name now, any from the reader's own upwards.
    parts = ref.store.locate(ref.key).split("/")
    tops = [number + 1 for number, part in enumerate(parts[:-1]) if part == mark.root]
    tops = tops or list(range(len(parts) - ref.key.removeprefix(base).count("/")))
    ids = (stream_id(archive.description, "/".join(parts[top:]), archive.track) for top in tops)
    return Standing.HOME if mark.stream in ids else Standing.ELSEWHERE


def share_of(copies: Sequence[Copies], created_ns: int) -> float:
    """The part of a stream's archives that have some version of these settings."""
    total = sum(each.archives for each in copies)
    return sum(each.archives for each in _versions(copies, created_ns)) / max(total, 1)


def prevailing(
    copies: Sequence[Copies], other_streams: Callable[[int], Iterable[Sequence[Copies]]]
) -> Copies | None:
    """The copies whose settings hold for a stream, if any do.

    `other_streams` gives the copies of each other stream in which settings of that `created` lie.
    """
    present = [each for each in copies if each.standing is not Standing.NONE]
    if home := [each for each in present if each.standing is Standing.HOME]:
        versions = _versions(copies, _latest(home).created_ns)
        return _latest(each for each in versions if each.standing is not Standing.ELSEWHERE)
    if present and share_of(copies, present[0].created_ns) == 1:
        return _latest(present)  # If they are another stream's, it has moved here as a whole.

    counts: Counter[int] = Counter()
    for each in present:
        counts[each.created_ns] += each.archives if each.standing is Standing.UNKNOWN else 0
    for created_ns in sorted(+counts, key=lambda ns: (counts[ns], ns), reverse=True):
        versions, share = _versions(copies, created_ns), share_of(copies, created_ns)
        # Release 1.0 gave a stream's first archive its copy first.
        has_first = min(each.first_ns for each in versions) == min(e.first_ns for e in copies)
        elsewhere = (share_of(other, created_ns) for other in other_streams(created_ns))
        if (has_first or share > 0.5) and share >= max(elsewhere, default=0):
            return _latest(each for each in versions if each.standing is Standing.UNKNOWN)
    return None


def doubts(stream: str, copies: Sequence[Copies], holding: Copies | None) -> list[str]:
    """Warnings of the copies that are not used, and of those that may not be the stream's own."""
    created_ns, found = holding and holding.created_ns, []
    present = (each for each in copies if each.standing is not Standing.NONE)
    if unused := sum(each.archives for each in present if each.created_ns != created_ns):
        found.append(
            f"the settings beside {counted(unused, 'archive')} of stream {stream} were made for "
            f"another stream and are not used; move them back, delete their {STREAM_SUFFIX} "
            "files, or correct this stream's clock anew"
        )
    if holding and not is_certain(copies, holding):
        found.append(
            f"the settings of stream {stream} lie beside few of its archives, and are used though "
            f"they do not name their stream; if those were moved here, delete their "
            f"{STREAM_SUFFIX} files"
        )
    return [WarningKind.CORRECTION.of(text) for text in found]


def is_certain(copies: Sequence[Copies], holding: Copies) -> bool:
    """Whether prevailing copies name the stream, or lie beside most of its archives."""
    versions = _versions(copies, holding.created_ns)
    is_named = any(each.standing is Standing.HOME for each in versions)
    return is_named or share_of(copies, holding.created_ns) > 0.5


def _versions(copies: Iterable[Copies], created_ns: int) -> list[Copies]:
    present = (each for each in copies if each.standing is not Standing.NONE)
    return [each for each in present if each.created_ns == created_ns]


def _latest(copies: Iterable[Copies]) -> Copies:
    return max(copies, key=lambda each: (each.updated_ns, each.created_ns, each.standing))
