"""Reads the neighbouring runs of one track as one, since a frame can hold hundreds of them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from hydrovault.formats.base import Samples
from hydrovault.query.audio_plan import Feed

# Where runs overlap, the samples that are hidden are decoded in vain.
_MOST_SKIPPED = 1 << 16


class Step(NamedTuple):
    """One run's turn in a stretch."""

    silent: int
    """Rows of silence before it."""
    skipped: int
    """Samples before it that are read, but not heard."""
    heard: int


@dataclass
class Stretch:
    """Samples that are read at once from each feed. Without steps, they are just the rows."""

    feeds: list[Feed]
    count: int
    steps: list[Step] = field(default_factory=list)


def joined(segments: Iterable[tuple[list[Feed], int]]) -> list[Stretch]:
    """The feeds and lengths of a plan's segments, as fewer and longer reads."""
    stretches: list[Stretch] = []
    latest: Feed | None = None
    silent = 0
    for feeds, count in segments:
        if not feeds:
            silent += count
            continue
        if latest and len(feeds) == 1 and _follows(feeds[0], latest):
            last = stretches[-1]
            skipped = feeds[0].first_sample - last.feeds[0].first_sample - last.count
            if 0 <= skipped <= _MOST_SKIPPED:
                last.steps = last.steps or [Step(0, 0, last.count)]
                last.steps.append(Step(silent, skipped, count))
                last.count += skipped + count
                latest, silent = feeds[0], 0
                continue
        stretches += [Stretch([], silent)] * bool(silent) + [Stretch(feeds, count)]
        latest, silent = feeds[0] if len(feeds) == 1 else None, 0
    return stretches + [Stretch([], silent)] * bool(silent)


def _follows(feed: Feed, earlier: Feed) -> bool:
    """Whether its run has the next samples of the same track, so that frames hold all between."""
    span, before = feed.span, earlier.span
    is_next = span.first_sample == before.first_sample + before.sample_count
    return (
        is_next and not span.tags and (span.archive, span.track) == (before.archive, before.track)
    )


def spliced(
    blocks: Iterator[Samples], steps: list[Step], silence: Callable[[int], Iterator[Samples]]
) -> Iterator[Samples]:
    """A stretch's rows, from the blocks of its samples."""
    block, position = next(blocks), 0
    for step in steps:
        yield from silence(step.silent)
        position += step.skipped
        left = step.heard
        while left:
            while position >= len(block):
                position -= len(block)
                block = next(blocks)
            yield (heard := block[position : position + left])
            position, left = position + len(heard), left - len(heard)
