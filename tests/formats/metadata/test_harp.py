import subprocess

import numpy as np
import pytest

from hydrovault.formats.model import Run
from hydrovault.times import SECOND_NS, parse_time
from tests.formats.flac import builder
from tests.formats.inspecting import inspected
from tests.formats.metadata.chunks import SAMPLES, flac_with, harp, riff_blocks, wav_with
from tests.support.programs import require
from tests.support.wavs import noise

NAME = "rec_20240101_000000.x"
CYCLE = [
    ("2024-01-01 00:00:00", 800),
    ("2024-01-01 00:05:00", 800),
    ("2024-01-01 00:10:00.25", 800),
]
RUNS = (Run(800), Run(800, 300 * SECOND_NS, 800), Run(800, 600_250_000_000, 1600))


def assert_cycle_is_served(vault, samples):
    for (start, _), expected in zip(CYCLE, np.split(samples, 3), strict=True):
        assert np.array_equal(vault.read(start, start[:18] + "1")[:800], expected)


@pytest.mark.parametrize("carrier", [wav_with, flac_with])
def test_each_entry_is_a_span_at_its_own_time(vault, carrier):
    vault.add(NAME, carrier(harp(*CYCLE)))
    assert vault.round_trip()[0].warnings == ()
    (spans,) = vault.streams().values()
    assert [span.start_ns for span in spans] == [parse_time(start) for start, _ in CYCLE]
    assert_cycle_is_served(vault, SAMPLES)


def test_the_table_is_read_from_what_flac_keeps_of_a_wav(tmp_path):
    (path := tmp_path / "a.x.wav").write_bytes(wav_with(harp(*CYCLE)))
    subprocess.run(
        [require("flac"), "--totally-silent", "--keep-foreign-metadata", path], check=True
    )
    assert inspected(path.with_suffix(".flac").read_bytes()).track.runs == RUNS


def test_a_damaged_frame_across_two_entries_leaves_a_hole_in_each(vault):
    frames = builder.frames(SAMPLES)
    frames[3] = bytes(len(frames[3]))
    vault.add(NAME, builder.header(2400, blocks=riff_blocks(harp(*CYCLE))) + b"".join(frames))
    vault.round_trip()
    expected = SAMPLES.copy()
    expected[3 * builder.BLOCK : 4 * builder.BLOCK] = 0
    assert_cycle_is_served(vault, expected)


@pytest.mark.parametrize("version", [0, 1, 2, ord("1"), ord("2")])
def test_every_version_with_four_channels(version):
    found = inspected(wav_with(harp(*CYCLE, version=version, channels=4), samples=noise(2400, 4)))
    assert (found.track.runs, found.warnings) == (RUNS, [])


def test_the_rate_in_the_table_wins():
    found = inspected(wav_with(harp(*CYCLE, rate_hz=200_000)))
    assert found.track.signal.rate_hz == 200_000
    assert "table's rate is used" in found.warnings[0]


FAULTS = {
    "more audio than the file holds": (
        harp(CYCLE[0], (CYCLE[1][0], 9000), CYCLE[2]),
        (RUNS[0], Run(1600, 300 * SECOND_NS, 800)),
    ),
    "more audio than the harp table lists": (harp(CYCLE[0]), (Run(2400),)),
    "fewer entries": (harp(*CYCLE, count=9), RUNS),
    "offsets disagree": (harp(*CYCLE, step=99), RUNS),
    "follows the entry before": (
        harp(CYCLE[0], (bytes(6), 800), CYCLE[2]),
        (RUNS[0], Run(800, SECOND_NS // 10, 800), RUNS[2]),
    ),
    "step back": (
        harp(CYCLE[1], (CYCLE[0][0], 1600)),
        (RUNS[0], Run(1600, -300 * SECOND_NS, 800)),
    ),
    "times are not used": (harp((bytes(6), 800), *CYCLE[1:]), (Run(2400),)),
}


@pytest.mark.parametrize("cause", FAULTS)
def test_a_faulty_table_loses_no_audio_and_is_named(cause):
    table, runs = FAULTS[cause]
    found = inspected(wav_with(table))
    (warning,) = found.warnings
    assert cause in warning
    assert found.track.runs == runs


def test_a_real_x_flac_has_a_run_for_each_entry(corpus):
    found = inspected((corpus / "legacy/harp-headers/fixture_two_chunk_xwav.x.flac").read_bytes())
    assert found.layout.stated_time.time_ns == parse_time("2021-07-15T00:27:00Z")
    assert found.track.runs == (Run(10), Run(10, 60 * SECOND_NS, 10))
