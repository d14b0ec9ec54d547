"""miniSEED files through jobs and range queries."""

import gzip
import hashlib
from dataclasses import replace
from fractions import Fraction

import msgpack
import numpy as np
import pytest

from hydrovault.archive.payloads import PayloadCoder
from hydrovault.codecs import miniseed
from hydrovault.codecs.choice import choose_codec
from hydrovault.formats import scattered
from hydrovault.formats.miniseed import layout, survey
from hydrovault.formats.model import FormatId, FrameKind
from hydrovault.query.audio_read import Excerpts
from hydrovault.times import format_time
from hydrovault.workers.results import Outcome
from standalone import container
from standalone.members import restore_in_memory
from standalone.miniseed import unpacked_runs
from tests.formats.miniseed import builder
from tests.formats.miniseed.builder import START_NS, Writer, interleaved, sound

NAME, ID = "day.mseed", "OO.HYEA1..YDH"
PERIOD_NS = 5_000_000
SOUND = sound(3000)
THREE = {f"XS.S10D.00.HH{code}": sound(6000, seed) for seed, code in enumerate("ZNE")}


def archived(vault, data, **options):
    """The warnings, once the file has come back from our decoder and from the plain one."""
    vault.add(NAME, data)
    (result,) = vault.round_trip(**options)
    if len(data) < 40_000:
        archive = (vault.archives / f"{NAME}.hva").read_bytes()
        assert restore_in_memory(container.by_index(archive)) == {NAME.encode(): data}
    return result.warnings


def runs(vault, stream=ID):
    return [(span.start_ns - START_NS, span.sample_count) for span in vault.streams()[stream]]


def count_in(*records):
    return sum(int.from_bytes(record[30:32]) for record in records)


def three_channels(**options):
    writers = (Writer(channel, **options).records(samples) for channel, samples in THREE.items())
    return interleaved(*writers)


@pytest.mark.slow
@pytest.mark.parametrize("form", [{}, {"order": "<"}, {"version": 3, "extra": b'{"a":1}'}], ids=str)
@pytest.mark.parametrize("encoding", [*builder.WIDTHS, *builder.PACKINGS])
def test_every_encoding_comes_back_and_is_served(vault, form, encoding):
    samples = SOUND
    if encoding in (builder.FLOAT32, builder.FLOAT64):
        samples = np.append(SOUND / 7, [np.nan, -np.inf, -0.0]).astype(
            f"f{builder.WIDTHS[encoding]}"
        )
    assert archived(vault, Writer(encoding=encoding, **form).file(samples)) == ()
    assert runs(vault) == [(0, len(samples))]
    assert vault.read_all().tobytes() == samples.tobytes()


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("encoding", builder.PACKINGS)
def test_any_valid_choice_of_words_is_rebuilt(vault, order, encoding):
    largest = 2**31 - 1 if encoding == builder.STEIM1 else 2**28 - 1
    extremes = np.array([largest, -largest - 1, 0, 70_000, 0] * 9, np.int32)
    samples = np.concatenate([SOUND // 16, extremes, SOUND * 300, SOUND[:1001]])
    assert archived(vault, Writer(encoding=encoding, order=order, quirks=1).file(samples)) == ()
    assert np.array_equal(vault.read_all()[:, 0], samples)


@pytest.mark.parametrize("version", [2, 3])
def test_the_side_data_is_a_few_bytes_a_record(version):
    records = Writer(version=version).records(samples := sound(100_000))
    _, side = miniseed.split(b"".join(records), np.int32, len(samples))
    assert len(side) < 8 * len(records)


@pytest.mark.parametrize(
    ("options", "rate"),
    [
        ({"rate": 64_000}, 64_000),
        ({"rate": Fraction(1, 10)}, Fraction(1, 10)),
        ({"rate": Fraction(1, 10), "version": 3}, Fraction(1, 10)),
        ({"rate": Fraction(125, 2), "version": 3}, Fraction(125, 2)),
        ({"rate": Fraction(1, 10), "measured_rate": 0.1}, Fraction(1, 10)),
        ({"measured_rate": 200 + 2**-14}, 200 + Fraction(1, 2**14)),
        ({"correction_ticks": -12_345}, 200),
    ],
    ids=str,
)
def test_rates_and_times_are_exact(vault, options, rate):
    assert archived(vault, Writer(**options).file(SOUND, START_NS + 123_487_000)) == ()
    (span,) = vault.streams()[ID]
    assert (span.start_ns - START_NS, span.signal.rate_hz) == (123_487_000, rate)


@pytest.mark.parametrize(("shift", "is_gap"), [(0.49, 0), (-0.49, 0), (0.51, 1), (-0.51, 1)])
def test_jitter_of_under_half_a_sample_is_no_gap(vault, shift, is_gap):
    records = Writer().records(
        SOUND, jitter_ns=lambda number: round(shift * PERIOD_NS) * (number > 2)
    )
    assert archived(vault, b"".join(records)) == ()
    assert len(runs(vault)) == 1 + is_gap


def test_jitter_to_both_sides_is_no_gap(vault):
    records = Writer().records(SOUND, jitter_ns=lambda n: n and (-1) ** n * PERIOD_NS * 2 // 5)
    assert archived(vault, b"".join(records)) == ()
    assert runs(vault) == [(0, len(SOUND))]


def test_the_rounding_of_a_coarse_time_is_no_gap(vault):
    assert archived(vault, Writer(rate=64_000, microseconds=False).file(SOUND)) == ()
    assert runs(vault) == [(0, len(SOUND))]


def test_a_drift_without_gaps_is_one_run_and_is_warned_of(vault):
    records = Writer().records(SOUND, jitter_ns=lambda number: number * PERIOD_NS * 2 // 5)
    (warning,) = archived(vault, b"".join(records))
    assert "drift up to" in warning
    assert runs(vault) == [(0, len(SOUND))]


def test_records_out_of_order_are_served_in_order(vault):
    records = Writer().records(SOUND)
    archived(vault, b"".join(records[3:] + records[:3]))
    assert np.array_equal(vault.read_all()[:, 0], SOUND)


def test_a_change_of_encoding_is_no_gap_and_one_of_rate_is_another_track(vault):
    data = Writer().file(SOUND) + Writer(encoding=builder.INT16, version=3).file(
        SOUND, START_NS + 15 * 10**9
    )
    archived(vault, data + Writer(rate=100).file(SOUND, START_NS + 30 * 10**9))
    assert [(s.sample_count, s.signal.rate_hz) for s in vault.streams()[ID]] == [
        (6000, 200),
        (3000, 100),
    ]


def test_thousands_of_fragments_cost_little(vault, monkeypatch):
    random, writer = np.random.default_rng(0), Writer(size=256)
    pieces, shifts = np.split(sound(2000 * 60), 2000), random.choice([-2, 1, 3], 2000)
    firsts = np.cumsum(60 + shifts) - 60 - shifts[0]
    expected = np.zeros(firsts[-1] + 60, np.int32)
    for first, piece in zip(firsts, pieces, strict=True):
        expected[first : first + 60] = piece
    times = (START_NS + firsts * PERIOD_NS).tolist()
    assert archived(vault, b"".join(map(writer.file, pieces, times))) == ()
    assert runs(vault) == [(time - START_NS, 60) for time in times]

    archive = vault.archive()
    assert archive.ref.size - archive.index.stored_bytes < 8 * len(pieces)
    _, body, _ = container.read_block((vault.archives / f"{NAME}.hva").read_bytes(), 0, b"\x89HVA")
    assert unpacked_runs(msgpack.unpackb(body)["tracks"][0]["packed_runs"]) == [
        [60 * number, 60, time - START_NS] for number, time in enumerate(times)
    ]

    decoded, decode = [], PayloadCoder.samples
    monkeypatch.setattr(PayloadCoder, "samples", lambda *a: decoded.append(1) or decode(*a))
    assert np.array_equal(vault.read_all()[:, 0], expected)
    start, end = (format_time(START_NS + row * PERIOD_NS) for row in (1000, 9000))
    assert np.array_equal(vault.read(start, end)[:, 0], expected[1000:9000])
    excerpts = Excerpts(vault.tree().cache.open)
    for span in vault.streams()[ID][:50]:
        excerpts.read(span, 0, range(span.first_sample, span.first_sample + 60))
    assert len(decoded) == 3 * len(archive.index) == 3


@pytest.mark.parametrize("codec", ["auto", "zstd", "lp-rice"])
def test_each_channel_id_is_a_stream_with_frames_of_its_own(vault, codec):
    log = Writer("XS.S10D.00.HHZ").text(b"GPS lock")
    data = three_channels()
    assert archived(vault, data[:2048] + log + data[2048:], codec=choose_codec(codec, {})) == ()
    assert len(vault.archive().index) == 4
    assert vault.streams().keys() == THREE.keys()
    for channel, samples in THREE.items():
        assert np.array_equal(vault.read_all(channel)[:, 0], samples)


def test_a_gzipped_file_is_read_alike(vault):
    vault.add(f"{NAME}.gz", gzip.compress(three_channels()))
    assert [result.warnings for result in vault.round_trip()] == [()]
    for channel, samples in THREE.items():
        assert np.array_equal(vault.read_all(channel)[:, 0], samples)


def test_a_chosen_stream_keeps_channels_apart(vault):
    vault.add("one.mseed", Writer().file(SOUND))
    vault.add("three.mseed", three_channels())
    vault.compress(stream="obs")
    assert vault.streams().keys() == {"obs", *(f"obs.{channel}" for channel in THREE)}
    (vault.raw / "one.mseed").unlink()
    assert [result.outcome for result in vault.compress(stream="new")] == [Outcome.SKIPPED]
    assert vault.streams().keys() == {"obs", *(f"new.{channel}" for channel in THREE)}


def test_a_large_file_is_shared_out(vault, monkeypatch):
    monkeypatch.setattr(survey, "_FRAME_SAMPLES", 1000)
    monkeypatch.setattr(survey, "_WINDOW_BYTES", 3000)
    monkeypatch.setattr(miniseed, "MAX_RECORD_BYTES", 1000)
    data = three_channels(version=3) + bytes(70_000) + Writer().file(SOUND)
    archived(vault, data, part_bytes=2500)
    for channel, samples in (THREE | {ID: SOUND}).items():
        assert len(runs(vault, channel)) == 1
        assert np.array_equal(vault.read_all(channel)[:, 0], samples)


def test_damage_to_one_channel_spares_the_others(vault):
    archived(vault, data := three_channels())
    path, frame = vault.archives / f"{NAME}.hva", next(iter(vault.archive().index))
    stored = bytearray(path.read_bytes())
    stored[frame.stop - 1] ^= 1
    path.write_bytes(stored)
    assert [result.outcome for result in vault.verify()] == [Outcome.FAILED]
    assert np.array_equal(vault.read_all("XS.S10D.00.HHN")[:, 0], THREE["XS.S10D.00.HHN"])
    (vault.restored / NAME).unlink()
    vault.restore(salvage=True)
    (salvaged,) = (
        path.read_bytes()
        for path in vault.restored.glob("day*")
        if ".mseed" in path.name and path.stat().st_size == len(data)
    )
    assert salvaged[:1536] == bytes(512) + data[512:1536]


def test_a_stretch_that_no_frame_holds_is_noticed_before_publishing(vault, monkeypatch):
    def forgetful(extent, block, starts, lengths, is_last):
        return scattered.scattered_piece(extent, block, starts[1:], lengths[1:], is_last)

    monkeypatch.setattr(layout, "scattered_piece", forgetful)
    vault.add(NAME, three_channels())
    (result,) = vault.compress()
    assert "its parser failed" in result.warnings[0]
    assert vault.archive().description.members[0].format is FormatId.PLAIN


def _looping(record):
    return record[:50] + (48).to_bytes(2) + record[52:]


@pytest.mark.parametrize(
    ("harm", "words", "is_lost"),
    [
        (lambda record: b"garbage" + record, "belong to no whole", False),
        (lambda record: record[:300], "belong to no whole", True),
        (lambda record: record[:72] + b"\1\2\3\4" + record[76:], "may be wrong", False),
        (lambda record: record[:64] + bytes(448), "do not decode", True),
        (lambda record: record[:52] + b"\x1e" + record[53:], "another encoding", True),
        (lambda record: record[:32] + bytes(2) + record[34:], "no sample rate", True),
        (_looping, None, False),
    ],
)
def test_a_bad_record_costs_only_itself(vault, harm, words, is_lost):
    records = Writer().records(SOUND)
    expected = SOUND.copy()
    expected[count_in(*records[:2]) : count_in(*records[:3])] *= not is_lost
    warnings = archived(vault, b"".join([*records[:2], harm(records[2]), *records[3:]]))
    assert [words in warning for warning in warnings] == [True] * bool(words)
    assert np.array_equal(vault.read_all()[:, 0], expected)


def test_a_wrong_crc_is_warned_of_and_kept(vault):
    data = Writer(version=3).file(SOUND)
    (warning,) = archived(vault, data[:28] + b"CRC!" + data[32:])
    assert "CRC" in warning


@pytest.mark.parametrize(("front", "warnings"), [(b"000001V 010".ljust(4096), 0), (b"junk", 1)])
def test_records_are_found_after_other_bytes(vault, front, warnings):
    assert len(archived(vault, front + Writer().file(SOUND))) == warnings
    assert runs(vault) == [(0, len(SOUND))]


@pytest.mark.parametrize("version", [2, 3])
def test_false_headers_that_claim_long_records_are_each_passed_at_once(vault, version):
    """Checking each one's megabyte would take minutes."""
    writer = Writer(version=version)
    head = bytearray(writer.records(SOUND)[0][:64])
    head[54 if version == 2 else 38] = 20 if version == 2 else 16
    archived(vault, bytes(head) * 100_000 + writer.file(SOUND))
    assert runs(vault) == [(0, len(SOUND))]
    assert [frame.extent.kind for frame in vault.archive().index].count(FrameKind.SAMPLES) == 1


def test_a_file_past_the_limits_or_without_samples_is_kept_whole(vault, monkeypatch):
    monkeypatch.setattr(survey, "MAX_RUNS", 2)
    vault.add("a.mseed", three_channels())
    vault.add("b.mseed", Writer().text(b"GPS lock"))
    first, second = (result.warnings for result in vault.round_trip())
    assert ("2 fragments" in first[0], "none of its" in second[0]) == (True, True)
    assert vault.streams() == {}


def test_a_lossy_codec_is_not_used(vault):
    vault.add(NAME, Writer().file(SOUND))
    (result,) = vault.round_trip(codec=choose_codec("wave", {"loss": 2}))
    assert "cannot be made lossy" in result.warnings[0]


def test_both_byte_orders_may_share_a_frame(vault):
    big, little = Writer(), replace(Writer(), order="<")
    archived(vault, big.file(SOUND[:1500]) + little.file(SOUND[1500:], START_NS + 1500 * PERIOD_NS))
    assert np.array_equal(vault.read_all()[:, 0], SOUND)


# What ObsPy 1.5.2 reads: each trace's id, start and rate, and the SHA-256 of its samples as int32.
REAL = {
    "1T.MONN.00.EDH": ("2019-04-01T18:43:00.0036Z", 125, "7a6a8b19554ac315"),
    "XS.S10D..BDH": ("2016-12-12T20:53:00.008261Z", 50, "6815f5d65cf1ad97"),
    "XS.S10D..BH1": ("2016-12-12T20:53:00.008261Z", 50, "355286c58e2686e4"),
    "XS.S10D..BH2": ("2016-12-12T20:53:00.008261Z", 50, "6dbe95ce69934079"),
    "XS.S10D..BHZ": ("2016-12-12T20:53:00.008261Z", 50, "fa9ddb9025fd5e05"),
}


def test_real_files_give_the_values_that_obspy_does(vault, corpus):
    for path in (corpus / "legacy/miniseed").iterdir():
        vault.add(path.name, path.read_bytes())
    results = vault.round_trip()
    assert [result.warnings for result in results] == [(), ()]
    assert np.prod([result.bytes_out / result.bytes_in for result in results]) < 0.75**2
    assert {
        stream: (
            format_time(span.start_ns),
            span.signal.rate_hz,
            hashlib.sha256(vault.read_all(stream).astype("<i4")).hexdigest()[:16],
        )
        for stream, (span,) in vault.streams().items()
    } == REAL
