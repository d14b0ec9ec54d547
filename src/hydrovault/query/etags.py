"""A response's `ETag`: a short name for its content, found without decoding anything."""

import hashlib
from collections.abc import Iterable, Iterator

from hydrovault import __version__
from hydrovault.archive.timeline import Span
from hydrovault.query.audio_plan import AudioPlan


def etag_of(question: object, sources: Iterable[object]) -> str:
    """A hash of a question, and of the parts of archives that it reads, which never change.

    The release counts too, since it may filter or draw differently.
    """
    digest = hashlib.sha256(ascii((__version__, question)).encode())
    for source in sources:
        digest.update(ascii(source).encode())
    return digest.hexdigest()[:32]


def plan_sources(plan: AudioPlan) -> Iterator[object]:
    for segment in plan.segments:
        yield segment.exact_start_ns, segment.count
        for feed in segment.feeds:
            yield feed.span.archive.archive_id, feed.span.track
            yield feed.first_sample, feed.channels, feed.columns


def span_sources(spans: Iterable[Span]) -> Iterator[object]:
    for span in spans:
        yield span.archive.archive_id, span.track, span.start_ns, span.end_ns, span.first_sample
