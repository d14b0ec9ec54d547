import codecs
from fractions import Fraction

import pytest

from hydrovault.formats.metadata.side_files import labels_of, wanted_labels
from hydrovault.formats.metadata.side_text import MAX_LOG_BYTES
from hydrovault.formats.metadata.soundtrap import read_log
from hydrovault.formats.model import AudioTrack, Run, SampleType, Signal
from hydrovault.times import parse_time
from tests.formats.inspecting import inspected

START = "2023-08-15T16:14:32"

LOG = f"""<ST>
<EVENT><HARDWARE_ID> ST600 </HARDWARE_ID></EVENT>
<EVENT><AUDIO Gain="High" /></EVENT>
<CFG ID="12" FTYPE="wav"><FS> 384000 </FS><SUFFIX> dwv </SUFFIX></CFG>
<CFG ID="4" FTYPE="wav"><FS> 48000 </FS><NCHS> 1 </NCHS><SUFFIX> wav </SUFFIX></CFG>
<PROC_EVENT ID="12"><WavFileHandler SamplingStartTimeUTC="2023-08-15T16:14:39"/></PROC_EVENT>
<PROC_EVENT ID="4"><WavFileHandler OffloaderTimeZone="Mitteleuropäische Zeit"/></PROC_EVENT>
<PROC_EVENT ID="4"><WavFileHandler SamplingStartTimeLocal="2023-08-15T18:14:32"/></PROC_EVENT>
<PROC_EVENT ID="4"><WavFileHandler SamplingStartTimeUTC="{START}"/></PROC_EVENT>
<PROC_EVENT ID="4"><WavFileHandler SamplingStartTimeSubS="250000 us"/></PROC_EVENT>
<PROC_EVENT ID="4"><WavFileHandler SamplingTimePeriod="65000000 us"/></PROC_EVENT>
<PROC_EVENT ID="4"><WavFileHandler SampleCount="2880000"/></PROC_EVENT>
</ST>
"""
START_NS = parse_time(START + ".25")


def read(data, seconds=60, rate_hz=48000, channels=1):
    """The start, and the warnings."""
    signal, warnings = Signal(Fraction(rate_hz), channels, SampleType.INT16), []
    data = data.encode() if isinstance(data, str) else data
    log = read_log(data, AudioTrack(signal, (Run(seconds * rate_hz),)), warnings.append)
    return log.time and log.time.time_ns, warnings


@pytest.mark.parametrize(
    ("audio", "log", "belongs"),
    [
        ("67416073.210610033655.flac", "67416073.210610033655.log.xml", True),
        ("north_7867.230815161432.WAV", "NORTH_7867.230815161432.LOG.XML", True),
        ("Site_01_7867_230815161432.wav", "7867.230815161432.log.xml", True),
        ("7867.230815161432.d24.d8.wav", "7867.230815161432.log.xml", True),
        ("north_20230815.wav", "north_20230815_log.xml", True),
        ("7868.230815161432.wav", "7867.230815161432.log.xml", False),
        ("7867.230815161433.wav", "7867.230815161432.log.xml", False),
    ],
)
def test_a_log_is_found_however_the_pair_was_renamed(audio, log, belongs):
    assert bool({*labels_of(log)} & {*wanted_labels(audio)}) == belongs


def test_the_equipment_is_read():
    track = AudioTrack(Signal(Fraction(48000), 1, SampleType.INT16), (Run(2880000),))
    log = read_log(LOG.encode(), track, pytest.fail)
    assert log.metadata == {"recorder": "SoundTrap ST600", "gain": "High"}
    assert log.time.is_utc


SAVED = {
    **{
        name: LOG.encode(name)
        for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "big-endian with a mark": codecs.BOM_UTF16_BE + LOG.encode("utf-16-be"),
    "a false declaration": ('\n<?xml version="1.0" encoding="utf-16"?>' + LOG).encode(),
    "windows": LOG.replace("\n", "\r\n").encode() + b"\x1a",
    "zeros at the end": LOG.encode() + bytes(500),
    "a namespace": LOG.replace("<ST>", '<ST xmlns="urn:x">').encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_the_audio_streams_start_is_read_however_the_log_was_saved(form):
    assert read(SAVED[form]) == (START_NS, [])


@pytest.mark.parametrize(
    "text",
    ["15/08/2023 16:14:32", "8/15/2023 4:14:32 PM", "15/08/2023 4:14:32 p.m.", START + "Z"],
)
def test_a_regional_time_with_one_meaning_is_read(text):
    assert read(LOG.replace(START, text)) == (START_NS, [])


BOMB = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))

UNUSABLE = {
    "day first or month first": LOG.replace(START, "05/08/2023 16:14:32"),
    "is not a date and time": LOG.replace(START, "2023-08-15"),
    "states no start time": LOG.replace(f'SamplingStartTimeUTC="{START}"', ""),
    "not readable XML": "no log at all",
    "document type": f'<!DOCTYPE ST [<!ENTITY e0 "x">{BOMB}]>' + LOG.replace("ST600", "&e9;"),
    "too large": LOG + " " * MAX_LOG_BYTES,
}


@pytest.mark.parametrize("cause", UNUSABLE)
def test_an_unusable_log_gives_no_time_and_the_reason(cause):
    start_ns, (warning,) = read(UNUSABLE[cause])
    assert start_ns is None
    assert cause in warning


def test_a_log_cut_anywhere_warns_and_gives_no_wrong_second():
    starts = set()
    for length in range(len(LOG) - 1):
        start_ns, warnings = read(LOG[:length])
        assert warnings
        starts.add(start_ns)
    assert starts == {None, parse_time(START), START_NS}


@pytest.mark.parametrize(
    ("audio", "start_ns", "cause"),
    [
        ({"seconds": 20}, None, "60.0 s of audio and the file holds 20.0 s"),
        ({"rate_hz": 8000}, START_NS, "resampling"),
        ({"channels": 2}, START_NS, "1 channel and the audio has 2"),
    ],
)
def test_a_log_that_contradicts_its_audio_is_named(audio, start_ns, cause):
    found_ns, (warning,) = read(LOG, **audio)
    assert found_ns == start_ns
    assert cause in warning


def test_audio_whose_gaps_were_filled_is_no_contradiction():
    assert read(LOG, seconds=65) == (START_NS, [])


def test_a_real_log(corpus):
    audio = corpus / "legacy/soundtrap-flac/67416073.210610033655.flac"
    data = audio.with_suffix(".log.xml").read_bytes()
    log = read_log(data, inspected(audio.read_bytes()).track, lambda _: None)
    assert log.time.time_ns == parse_time("2021-06-10T03:36:54Z")
