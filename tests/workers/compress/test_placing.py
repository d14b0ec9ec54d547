"""Folders as recorders leave them: the times, gaps and streams that a job gives their files."""

import io
import json
import struct

import numpy as np
import pytest
import soundfile

from hydrovault.stores.local import LocalStore
from hydrovault.times import SECOND_NS, parse_time
from tests.support import wavs
from tests.support.vault import keys_in, run
from tests.support.wavs import chunk

RATE = 1000
TAKE = "1234.230501120000"
NOON = parse_time("2023-05-01T12:00:00Z")


def level(value, count=RATE):
    return np.full((count, 1), value, np.int16)


def recording(*levels, before=b"", rate=RATE):
    samples = np.concatenate(levels or [level(1)])
    audio = chunk(b"data", wavs.sample_bytes(samples))
    return wavs.riff(chunk(b"fmt ", wavs.format_body(samples, rate)), before, audio)


def flac(samples):
    soundfile.write(encoded := io.BytesIO(), samples, RATE, format="FLAC")
    return encoded.getvalue()


def moth(clock, serial="0123456789ABCDEF", more=""):
    """The header of an AudioMoth, which puts the audio at byte 488."""
    comment = f"Recorded at {clock} 01/05/2023 (UTC) by AudioMoth {serial} at low gain. {more}"
    fields = chunk(b"ICMT", comment.encode().ljust(384, b"\0")) + chunk(b"IART", bytes(32))
    return chunk(b"LIST", b"INFO" + fields)


def soundtrap_log(*events, start="2023-05-01T12:00:00", event_id=4):
    handlers = "".join(
        f'<PROC_EVENT ID="{event_id}"><WavFileHandler {key}="{value}"/></PROC_EVENT>'
        for key, value in (("SamplingStartTimeUTC", start), *events)
    )
    stream = f'<CFG ID="4" FTYPE="wav"><FS> {RATE} </FS><SUFFIX> wav </SUFFIX></CFG>'
    return f"<ST>{stream}{handlers}</ST>".encode()


def spans(vault):
    """Each stream's spans, in seconds after noon."""
    return {
        stream: [((s.start_ns - NOON) / SECOND_NS, (s.end_ns - NOON) / SECOND_NS) for s in own]
        for stream, own in vault.streams().items()
    }


def warnings_of(results):
    return [warning for result in results for warning in result.warnings]


GAP = ("Info", "Sampling Gap 4000000 us at sample 1000 (5.000000 s), chunk 6")
PERIOD = ("SamplingTimePeriod", "6000000 us")
LOST = ("CumulativeSamplingGap", "4000000 us")


@pytest.mark.parametrize("suffix", ["wav", "flac"])
def test_samples_that_a_soundtrap_dropped_are_a_gap(vault, suffix):
    levels = np.concatenate([level(1), level(2)])
    audio = recording(levels) if suffix == "wav" else flac(levels)
    vault.add(f"{TAKE}.{suffix}", audio)
    vault.add(f"{TAKE}.log.xml", soundtrap_log(GAP, PERIOD, LOST, ("SampleCount", 2000)))
    assert warnings_of(vault.round_trip()) == []
    assert spans(vault) == {"1234": [(0, 1), (5, 6)]}
    assert np.array_equal(vault.read_all(), np.concatenate([level(1), level(0, 4000), level(2)]))


@pytest.mark.parametrize(
    "told", [[("Info", "added 4000 zeros")], [PERIOD], [("SampleCount", 2000)]], ids=str
)
def test_a_gap_that_was_filled_with_zeros_moves_nothing(vault, told):
    vault.add(f"{TAKE}.wav", recording(level(1), level(0, 4000), level(2)))
    vault.add(f"{TAKE}.log.xml", soundtrap_log(GAP, LOST, *told))
    assert warnings_of(vault.compress()) == []
    assert spans(vault) == {"1234": [(0, 6)]}


def test_gaps_that_the_log_does_not_locate_are_warned_of(vault):
    vault.add(f"{TAKE}.wav", recording(level(1), level(2)))
    unformatted = ("Info", "Sampling Gap {0} us at sample {1} ({2} s), chunk {3}")
    vault.add(f"{TAKE}.log.xml", soundtrap_log(unformatted, PERIOD, LOST))
    (warning,) = warnings_of(vault.compress())
    assert "4.0 s of gaps" in warning


@pytest.mark.parametrize(
    ("audio", "name", "log"),
    [
        (f"{TAKE}.WAV", f"{TAKE}.LOG.XML", soundtrap_log(start="2023-05-01T20:00:00")),
        ("A_1234_230501120000.wav", f"{TAKE}.log.xml", soundtrap_log(start="01/05/2023 20:00:00")),
        ("clip.wav", "clip.xml", soundtrap_log(start="2023-05-01T20:00:00")),
        (f"{TAKE}.wav", f"{TAKE}.log.xml", soundtrap_log(start="2023-05-01 22:00:00 CEST")),
        (
            f"{TAKE}.wav",
            f"{TAKE}.log.xml",
            soundtrap_log(("SampleCount", 0), start="2023-05-01 20:00:00 GMT", event_id=0).upper(),
        ),
    ],
    ids=["capitals", "renamed", "plain suffix", "local zone", "PAMGuard"],
)
def test_a_soundtrap_log_is_read_in_each_form(vault, audio, name, log):
    vault.add(audio, recording())
    vault.add(name, log)
    vault.compress()
    assert list(spans(vault).values()) == [[(8 * 3600, 8 * 3600 + 1)]]


@pytest.mark.parametrize("stream", [None, "1234"])
def test_clicks_and_sensors_stay_out_of_the_sound(vault, stream):
    for suffix, value in (("wav", 1), ("DWV", 2), ("swv", 3)):
        vault.add(f"{TAKE}.{suffix}", recording(level(value)))
    assert warnings_of(vault.round_trip(stream=stream)) == []
    assert sorted(spans(vault)) == ["1234", "1234_swv"]
    assert np.array_equal(vault.read_all("1234"), level(1))


def marker(blocks):
    bits = [1 if blocks >> bit & 1 else -1 for bit in range(32)]
    return np.array(bits + [0] * 224, np.int16)[:, None]


@pytest.mark.parametrize(
    ("name", "more"), [("20230501_120000T.WAV", ""), ("a.wav", "Amplitude threshold was 4%.")]
)
def test_the_silences_of_a_triggered_audiomoth_are_gaps(vault, name, more):
    parts = level(5, 268), marker(250), marker(1), level(7, 512), marker(3)
    vault.add(name, recording(*parts, before=moth("12:00:00", more=more), rate=8000))
    assert warnings_of(vault.round_trip()) == []
    assert list(spans(vault).values()) == [[(0, 0.0335), (8.0655, 8.1295)]]
    assert set(np.unique(vault.read_all())) == {0, 5, 7}


TAG_LOG = """<?xml version="1.0" encoding="US-ASCII"?><DTAG><DGEN> D4 </DGEN>
<EVENT TIME="2023,5,1,11,57,0"><START STATE="NEW"/></EVENT>
<CFG TIME="2023,5,1,12,0,0" ID="6" FTYPE="wav"><FS> 1000 </FS><SUFFIX> wav </SUFFIX></CFG>
{}</DTAG>"""
BLOCKS = [("wav", 0, 250000), ("swv", 1, 0), ("wav", 1, 251000), ("wav", 9, 500000)]
ROWS = [(kind, NOON // SECOND_NS + s, us, 1000) for kind, s, us in BLOCKS]
ELEMENT = '<WAVBLK SUFFIX="{}"><RTIME>{}</RTIME><MTICKS>{}</MTICKS><NSAMPS>{}</NSAMPS></WAVBLK>'
TABLE = "SUFFIX,RTIME,MTICKS,NSAMPS,STATUS\n" + "".join("{},{},{},{},0\n".format(*r) for r in ROWS)


@pytest.mark.parametrize(
    ("elements", "table", "expected"),
    [
        ("", None, [(0, 3)]),
        ('<CUE TIME="2023,5,1,12,0,1" SUFFIX="wav" SAMPLE="0"> 0.5 </CUE>', None, [(1.5, 4.5)]),
        ("".join(ELEMENT.format(*row) for row in ROWS), None, [(0.25, 2.25), (9.5, 10.5)]),
        ("", TABLE.encode(), [(0.25, 2.25), (9.5, 10.5)]),
        ("", TABLE.replace(",", ";").encode("utf-16"), [(0.25, 2.25), (9.5, 10.5)]),
    ],
    ids=["set-up", "cue", "blocks", "table", "table from a spreadsheet"],
)
def test_a_dtag_is_timed_by_its_side_files(vault, elements, table, expected):
    vault.add("bw23_121a001.wav", recording(level(1, 3000)))
    vault.add("bw23_121a001.XML", TAG_LOG.format(elements).encode())
    if table:
        vault.add("bw23_121a001.wavt", table)
    assert warnings_of(vault.compress()) == []
    assert spans(vault) == {"bw23_121a": [pytest.approx(each, abs=0.002) for each in expected]}


def test_a_table_of_blocks_that_does_not_add_up_is_warned_of(vault):
    vault.add("bw23_121a001.wav", recording(level(1, 3000)))
    vault.add("bw23_121a001.wavt", TABLE.replace("\nwav", "\nwav.", 2).encode())
    (warning,) = warnings_of(vault.compress())
    assert "lists 1.0 s of audio and the file holds 3.0 s" in warning


def test_other_xml_beside_a_recording_is_ignored(vault):
    vault.add("rec_20230501_120000.wav", recording())
    vault.add("rec_20230501_120000.xml", b"<notes><start>yesterday</start></notes>")
    assert warnings_of(vault.compress()) == []
    assert spans(vault) == {"rec": [(0, 1)]}


@pytest.mark.parametrize(
    ("name", "data", "cause"),
    [
        ("K_14_230501_120000.df20.X.wav", recording(), "no harp table"),
        ("rec_20230501_120000.WAV", bytes(5000), "not WAV"),
        ("rec_20230501_120000.flac", b"", "empty"),
        ("20230501_120000T.flac", flac(level(1)), "triggered"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_less_than_its_name_is_warned_of(vault, name, data, cause):
    vault.add(name, data)
    (warning,) = warnings_of(vault.round_trip())
    assert cause in warning


def test_serial_numbers_part_two_recorders_across_day_folders(vault):
    for day, clock, serial in (("01", "120000", "A"), ("01", "120001", "B"), ("02", "120002", "B")):
        header = moth(f"12:00:{clock[-2:]}", serial * 16)
        vault.add(f"202305{day}/20230501_{clock}.WAV", recording(before=header))
    vault.compress()
    assert spans(vault) == {"audio": [(0, 1)], "B" * 16: [(1, 2), (2, 3)]}


@pytest.mark.parametrize(
    ("folders", "streams"),
    [
        (["08", "09"], ["rec"]),
        (["08/31", "09/01"], ["rec"]),
        (["243", "244"], ["rec"]),
        (["August", "Sep"], ["rec"]),
        (["2022/08_Aug/31", "2022/09_Sep/01"], ["rec"]),
        (["220831", "220901"], ["rec"]),
        (["31-08-2022", "01-09-2022"], ["rec"]),
        (["year=2022/month=8/day=31", "year=2022/month=9/day=1"], ["rec"]),
        (["north_20220831", "north_20220901"], ["north.rec"]),
        (["08/north", "09/north"], ["north.rec"]),
        (["sound-2022/08", "sound-2022/09"], ["sound-2022.rec"]),
        (["2022/08/31", "2022/09/01/Addendum"], ["rec"]),
        (["31", "09"], ["09.rec", "31.rec"]),
        (["08", "10"], ["08.rec", "10.rec"]),
        (["site08", "site09"], ["site08.rec", "site09.rec"]),
        (["north_20220831", "south_20220901"], ["north_20220831.rec", "south_20220901.rec"]),
        (["north_202208", "north_202208"], ["north_202208.rec"]),
        (["08", "08"], ["08.rec"]),
        (["Бухта", "Бухта"], ["Bukhta-e13302.rec"]),
    ],
    ids=str,
)
def test_only_folders_that_follow_their_files_dates_leave_the_id(vault, folders, streams):
    for folder, time in zip(folders, ("20220831_235959", "20220901_000000"), strict=True):
        vault.add(f"{folder}/rec_{time}.wav", recording())
    vault.compress()
    assert sorted(vault.streams()) == streams


def test_a_later_run_joins_what_the_first_could_not_tell_and_retiring_undoes_nothing(vault):
    first = vault.add("08/0001_20220831_235958.wav", recording())
    vault.compress()
    assert list(vault.streams()) == ["08.0001"]
    later = ("08/0002_20220831_235959", "09/0003_20220901_000000", "09/0004_20220901_000001")
    paths = [vault.add(f"{name}.wav", recording()) for name in later]
    vault.compress()
    assert list(vault.streams()) == ["audio"]
    for path in (first, *paths[1:]):
        path.unlink()
    assert warnings_of(vault.compress()) == []
    assert list(vault.streams()) == ["audio"]


def test_a_log_that_comes_after_its_recording_is_used_by_the_next_run(vault):
    for name in (TAKE, "1234.230501130000"):
        vault.add(f"{name}.wav", recording(level(1), level(2)))
    vault.compress()
    vault.add(f"{TAKE}.log.xml", soundtrap_log(GAP, PERIOD))
    vault.compress()
    assert spans(vault) == {"1234": [(0, 1), (5, 6), (3600, 3602)]}


def as_release_1_placed_it(vault, name, **placement):
    """A correction replaces the whole placement, so one with 1.0's keys stands for its archive."""
    (result,) = run("verify", vault.archives / f"{name}.hva")
    archive = f"{result.archives[0].ref.archive_id:016x}"
    document = {"version": 1, "archive": archive, "members": [{}], "tracks": [placement]}
    (vault.archives / f"{name}.hva.json").write_text(json.dumps(document))


def test_an_archive_of_release_1_keeps_its_place_until_its_job_runs_again(vault):
    names = ("08/e_20220831_235959z.wav", "09/e_20220901_000000z.wav")
    for name in names:
        vault.add(name, recording())
    vault.compress()
    for name, start in zip(names, ("2022-08-31T21:59:59Z", "2022-08-31T22:00:00Z"), strict=True):
        as_release_1_placed_it(vault, name, series="e_z", start=start, origin="name", timezone="+2")
    assert sorted(vault.streams()) == ["08.e_z", "09.e_z"]
    assert all("correction" in warning for warning in warnings_of(vault.compress()))
    assert vault.streams()["e"][0].start_ns == parse_time("2022-08-31T23:59:59Z")
    assert list(vault.streams()) == ["e"]
    assert warnings_of(vault.compress()) == []


def test_running_again_gives_an_old_archive_its_gaps_and_takes_out_the_clicks(vault):
    for suffix in ("wav", "dwv"):
        vault.add(f"{TAKE}.{suffix}", recording(level(1), level(2)))
    vault.compress()
    for suffix in ("wav", "dwv"):
        old = {"series": "1234", "start": "2023-05-01T12:00:00Z", "origin": "name"}
        as_release_1_placed_it(vault, f"{TAKE}.{suffix}", **old)
    vault.add(f"{TAKE}.log.xml", soundtrap_log(GAP, PERIOD))
    vault.round_trip()
    assert spans(vault) == {"1234": [(0, 1), (5, 6)]}
    assert [result.error for result in vault.verify()] == [None] * 3


def test_running_again_leaves_a_time_that_was_set_by_hand(vault):
    vault.add("rec_20230501_000000.wav", recording())
    vault.compress()
    by_hand = {"series": "rec", "start": "2023-05-01T12:00:00Z", "origin": "correction"}
    as_release_1_placed_it(vault, "rec_20230501_000000.wav", **by_hand)
    assert warnings_of(vault.compress()) == []
    assert spans(vault) == {"rec": [(0, 1)]}


def test_running_again_writes_nothing_beside_what_was_read_rightly(vault):
    bext = chunk(b"bext", struct.pack("<320x10s8sQ256x", b"2023-05-01", b"14:00:00", 0))
    vault.add("take.wav", recording(before=bext))
    vault.add(f"{TAKE}.wav", recording())
    vault.add(f"{TAKE}.log.xml", soundtrap_log())
    vault.compress(timezone="+2")
    before = keys_in(vault.archives)
    assert warnings_of(vault.compress()) == []
    assert keys_in(vault.archives) == before


def test_a_folder_is_listed_once_whatever_the_number_of_its_files(vault, monkeypatch):
    listings, walk = [], LocalStore.walk

    def counted(store, prefix, *arguments, **options):
        listings.append(store.spec.locate(prefix))
        return walk(store, prefix, *arguments, **options)

    monkeypatch.setattr(LocalStore, "walk", counted)
    for second in range(20):
        vault.add(f"north/1234.2305011200{second:02}.wav", recording())
        vault.add(f"north/1234.2305011200{second:02}.LOG.XML", soundtrap_log())
    vault.compress()
    assert len([each for each in listings if "/raw/north" in each]) <= 2
