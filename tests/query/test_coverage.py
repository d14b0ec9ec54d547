from fractions import Fraction
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.archive.timeline import Span
from hydrovault.formats.model import SampleType, Signal
from hydrovault.query import streams
from hydrovault.query.embargo import EmbargoedTimeline
from hydrovault.query.streams import availability
from hydrovault.query.tree import TreeTimeline
from hydrovault.stores import StoreSpec
from hydrovault.times import SECOND_NS

REF = ArchiveRef(StoreSpec("/"), "a.hva", 1, 1, None)
SECONDS = st.integers(0, 30)


@st.composite
def spans(draw):
    """Of an array that takes a sample each second."""
    tags = draw(st.dictionaries(st.sampled_from("123"), st.integers(1, 6), min_size=1))
    start, count = draw(SECONDS), max(tags.values())
    signal, lossy = Signal(Fraction(1), len(tags), SampleType.INT16), draw(st.booleans())
    times = start * SECOND_NS, (start + count) * SECOND_NS
    return Span("s", REF, 0, *times, signal, 0, count, "a bit" if lossy else None, tags)


@pytest.mark.slow
@given(st.lists(spans(), min_size=1), SECONDS, st.integers(1, 30), st.none() | st.integers(0, 3))
def test_availability_has_each_second_of_data_once_and_exact_where_it_can(
    spans, first, length, channel
):
    timeline, wanted = TreeTimeline("s", spans, StreamSettings()), range(first, first + length)
    tags = timeline.info.channels
    expected = {
        span.start_ns // SECOND_NS + n: span.lossy
        for span in sorted(spans, key=lambda span: not span.lossy)
        for tag, count in span.tags.items()
        if channel is None or (tag,) == tags[channel : channel + 1]
        for n in range(count)
    }
    found = list(availability(timeline, wanted.start * SECOND_NS, wanted.stop * SECOND_NS, channel))
    seconds = [
        (second, each.lossy)
        for each in found
        for second in range(each.start_ns // SECOND_NS, each.end_ns // SECOND_NS)
    ]
    assert seconds == sorted(pair for pair in expected.items() if pair[0] in wanted)
    edges = {(each.end_ns, each.lossy) for each in found}
    assert not any((each.start_ns, each.lossy) in edges for each in found)


@pytest.mark.slow
@given(st.lists(spans(), min_size=1), st.integers(1, 40))
def test_the_length_of_data_counts_each_second_once_up_to_an_embargo(spans, edge):
    timeline = TreeTimeline("s", spans, StreamSettings())
    held = {span.start_ns // SECOND_NS + n for span in spans for n in range(span.sample_count)}
    assert timeline.data_ns() == len(held) * SECOND_NS
    released = EmbargoedTimeline(timeline, edge * SECOND_NS)
    assert released.data_ns() == sum(second < edge for second in held) * SECOND_NS


@given(st.sets(st.integers(0, 60), min_size=8), st.integers(1, 12), st.sampled_from([1, 2, 128]))
def test_only_gaps_under_the_least_are_bridged(seconds, least, worth_a_leap):
    signal = Signal(Fraction(1), 1, SampleType.INT16)
    each = [Span("s", REF, 0, n * SECOND_NS, (n + 1) * SECOND_NS, signal, 0, 1) for n in seconds]
    timeline = TreeTimeline("s", each, StreamSettings())
    with patch.object(streams, "_WORTH_A_LEAP", worth_a_leap):
        found = list(availability(timeline, min_gap_ns=least * SECOND_NS))
    starts = [n for n in sorted(seconds) if not seconds & set(range(n - least, n))]
    ends = [n + 1 for n in sorted(seconds) if not seconds & set(range(n + 1, n + 1 + least))]
    assert [(one.start_ns // SECOND_NS, one.end_ns // SECOND_NS) for one in found] == list(
        zip(starts, ends, strict=True)
    )
