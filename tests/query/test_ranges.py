import io
import threading
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hydrovault.archive import timeline
from hydrovault.archive.cache import ArchiveCache
from hydrovault.archive.reader import ArchiveRef
from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.errors import ConflictError, InvalidRequestError, NotFoundError
from hydrovault.formats.model import SampleType, Signal
from hydrovault.query.audio_plan import plan_audio
from hydrovault.query.ranges import Ranges
from hydrovault.query.request import Gaps, Query, TimeRange
from hydrovault.query.streams import availability
from hydrovault.query.timelines import StreamInfo
from hydrovault.query.tree import TreeTimeline
from hydrovault.settings import ReaderSettings
from hydrovault.stores import StoreSpec
from tests.support import wavs
from tests.support.vault import NAME, START, joined
from tests.support.wavs import noise, wav

RATE = 100


def record(vault, clock, seconds, day="20240101", rate=RATE, channels=1, dtype="int16"):
    samples = noise(seconds * rate, channels, dtype, seed=int(clock))
    vault.add(f"rec_{day}_{clock}.wav", wav(samples, rate))
    return samples


def at(clock):
    return f"2024-01-01T{clock}Z"


def test_a_range_holds_its_start_and_not_its_end(vault):
    samples = record(vault, "000000", 10)
    vault.compress()
    np.testing.assert_array_equal(vault.read(at("00:00:01"), at("00:00:02")), samples[100:200])
    late = vault.answer(at("00:00:01.000000001"), at("00:00:02.000000001")).plan
    assert [(s.feeds[0].first_sample, s.count) for s in late.segments] == [(101, 100)]
    assert late.start_ns % 10**9 == 10_000_000


def test_a_duty_cycle_across_midnight_keeps_its_gaps(vault):
    first = record(vault, "235500", 30, day="20231231")
    second, third = record(vault, "000000", 30), record(vault, "000500", 30)
    vault.compress()
    assert len(vault.availability()) == 3
    pause = np.zeros((270 * RATE, 1))
    np.testing.assert_array_equal(
        vault.read_all(), np.concatenate([first, pause, second, pause, third])
    )


def test_a_long_gap_is_streamed_in_small_blocks(vault):
    record(vault, "000000", 1, rate=8000), record(vault, "090001", 1, rate=8000)
    vault.compress()
    answer = vault.answer(START, at("09:00:02"), "wav")
    sizes = [len(chunk) for chunk in answer.download.chunks]
    assert answer.plan.gap_samples == 9 * 3600 * 8000
    assert sum(sizes) == answer.download.size
    assert max(sizes) <= 1 << 20


def test_zero_fill_is_capped(vault):
    record(vault, "000000", 1)
    vault.compress()
    with pytest.raises(InvalidRequestError, match=r"of gap.*max_gap_bytes"):
        vault.answer(START, "2034-01-01")


def test_gaps_can_be_refused(vault):
    record(vault, "000000", 10), record(vault, "000020", 10)
    vault.compress()
    assert len(vault.read(START, at("00:00:10"), gaps=Gaps.ERROR)) == 10 * RATE
    with pytest.raises(ConflictError, match="gap at 2024-01-01T00:00:10Z"):
        vault.read(START, at("00:00:25"), gaps=Gaps.ERROR)


def test_a_gap_in_unsigned_audio_is_silent(vault):
    record(vault, "000001", 1, dtype="uint8")
    vault.compress()
    assert set(vault.read(START, at("00:00:02"))[:RATE, 0]) == {128}


def test_the_later_start_wins_and_the_earlier_resumes(vault):
    long, short = record(vault, "000000", 10), record(vault, "000003", 2)
    vault.compress()
    np.testing.assert_array_equal(vault.read_all(), np.concatenate([long[:300], short, long[500:]]))
    (warning,) = vault.answer(START, at("00:00:10")).warnings
    assert "by 2 s" in warning


def test_at_the_same_start_the_later_key_wins(vault):
    for seed, name in enumerate(["b_20240101_000000.wav", "a_20240101_000000.wav"]):
        vault.add(name, wav(noise(100, seed=seed)))
    vault.compress(stream="one")
    np.testing.assert_array_equal(vault.read_all(), noise(100, seed=0))


def test_an_empty_range_names_the_nearest_data(vault):
    record(vault, "000000", 10), record(vault, "000100", 10)
    vault.compress()
    with pytest.raises(NotFoundError, match=r"ends at .*00:00:10Z .* starts at .*00:01:00Z"):
        vault.read(at("00:00:10"), at("00:01:00"))


@pytest.mark.parametrize("change", [{"rate": 200}, {"channels": 2}, {"dtype": "float32"}])
def test_a_change_of_signal_names_its_moment(vault, change):
    record(vault, "000000", 10)
    later = record(vault, "000010", 10, **change)
    vault.compress()
    with pytest.raises(ConflictError, match="at 2024-01-01T00:00:10Z"):
        vault.read(at("00:00:09"), at("00:00:11"))
    np.testing.assert_array_equal(vault.read(at("00:00:10"), at("00:00:20")), later)


def test_a_channel_that_is_not_there_is_refused(vault):
    record(vault, "000000", 1, channels=2)
    vault.compress()
    with pytest.raises(InvalidRequestError, match="no channel 2; choose from 0 to 1"):
        vault.read_all(channels=[2])


@pytest.mark.slow
def test_a_range_past_4_gib_of_a_wrapped_wav_is_exact(vault):
    rate, ending = 1_000_000, noise(1000, 1, "int32")
    data_bytes = 4 * 1074 * rate + ending.nbytes
    description = wavs.chunk(b"fmt ", wavs.format_body(ending, rate))
    path = vault.add(
        NAME, wavs.riff(description, wavs.chunk(b"data", b"", size=data_bytes % 2**32))
    )
    with open(path, "r+b") as file:
        file.seek(44 + data_bytes - ending.nbytes)
        file.write(ending.tobytes())
    (result,) = vault.compress()
    assert "wrapped" in result.warnings[0]
    np.testing.assert_array_equal(vault.read(at("00:17:54"), at("00:17:54.001")), ending)


def span(key, start_ns, count, rate):
    signal = Signal(rate, 1, SampleType.INT16)
    ref = ArchiveRef(StoreSpec("/"), str(key), 0, 0, None)
    end_ns = start_ns + int(count * timeline.period_ns(signal))
    return timeline.Span("s", ref, 0, start_ns, end_ns, signal, 0, count)


def planned(spans, start_ns, end_ns):
    plan = plan_audio(spans, StreamInfo(), start_ns, end_ns, None)
    segments = plan.segments if plan else ()
    return [
        (segment.feeds[0].span.archive.key, segment.feeds[0].first_sample + row)
        if segment.feeds
        else None
        for segment in segments
        for row in range(segment.count)
    ]


@given(
    st.sampled_from([Fraction(125, 2), Fraction(441), Fraction(100)]),
    st.lists(st.tuples(st.integers(0, 10**9), st.integers(1, 60)), min_size=1, max_size=6),
    st.data(),
)
def test_adjacent_ranges_join_with_nothing_lost_or_doubled(rate, files, data):
    spans = [span(key, start, count, rate) for key, (start, count) in enumerate(files)]
    # Each piece starts inside a file, since a range of nothing but gap is refused.
    cuts = {data.draw(st.integers(s.start_ns, s.end_ns - 1)) for s in spans}
    edges = [*sorted(cuts), 3 * 10**9]
    pieces = [sample for start, end in pairwise(edges) for sample in planned(spans, start, end)]
    assert pieces == planned(spans, edges[0], edges[-1])


def test_a_start_rounded_to_microseconds_adds_no_sample():
    rate = Fraction(44_100)
    spans = [span(n, round(n * 1000 * 10**6 / rate) * 1000, 1000, rate) for n in range(50)]
    plan = plan_audio(spans, StreamInfo(), 0, spans[-1].end_ns, None)
    assert (plan.sample_count, plan.gap_samples) == (50_000, 0)
    assert len(list(availability(TreeTimeline("s", spans, StreamSettings())))) == 1


def test_a_range_across_files_in_a_bucket_fetches_them_side_by_side(vault, far_s3):
    files = [noise(8000, seed=second) for second in range(6)]
    for second, samples in enumerate(files):
        vault.add(f"rec_20240101_00000{second}.wav", wav(samples))
    vault.archives = far_s3.bucket
    vault.compress()
    tree = vault.tree()
    ranges = Ranges(tree, ReaderSettings(), ArchiveCache().open)
    # First the indexes and then the frames are each answered only once all have been asked for.
    together = threading.Barrier(len(files))
    far_s3.before = lambda _: together.wait(20)
    far_s3.take_calls()
    found = ranges.audio(Query("rec", TimeRange.parse(START, at("00:00:06")), "audio", "npy"))
    samples = np.load(io.BytesIO(joined(found.download)))
    np.testing.assert_array_equal(samples, np.concatenate(files))
    assert len(far_s3.take_calls()) == 2 * len(files)
