"""What people type: the routes, the command and Python take the same spellings."""

import io
import subprocess
from collections import defaultdict
from urllib.parse import urlencode

import numpy as np
import pytest
import soundfile
from click.testing import CliRunner

import hydrovault
from hydrovault.cli.main import commands
from hydrovault.errors import InvalidRequestError
from hydrovault.formats.model import MAX_CHANNELS
from hydrovault.query.channels import parse_channels
from hydrovault.times import parse_time
from tests.support.commands import hydrovault as command
from tests.support.programs import require
from tests.support.service import assert_problem, running
from tests.support.vault import NAME, START, Vault
from tests.support.wavs import noise, wav

RATE = 48_000
SAMPLES = noise(RATE, 6)
END = "2024-01-01T00:00:00.5Z"
RANGE = urlencode({"start": START, "end": END})


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    vault = Vault(tmp_path_factory.mktemp("typing"))
    vault.add(NAME, wav(SAMPLES, RATE))
    with running(vault) as api:
        api.job, api.vault = api.run(), vault
        yield api


@pytest.fixture(params=["open", "Client"])
def reader(request, served):
    is_local = request.param == "open"
    with (
        hydrovault.open(served.vault.archives)
        if is_local
        else hydrovault.Client(str(served.base_url)) as opened
    ):
        yield opened


def get(api, route, query=""):
    return api.get(f"/v1/streams/rec/{route}?{RANGE}&{query}")


def extracted(api, path, *flags):
    arguments = ["extract", str(api.vault.archives), "-o", str(path), *flags]
    done = CliRunner().invoke(commands, arguments, catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return path.read_bytes()


def assert_channels(data, channels):
    np.testing.assert_array_equal(np.load(io.BytesIO(data)), SAMPLES[: RATE // 2, channels])


@pytest.mark.parametrize(
    ("query", "channels"),
    [
        ("channels=0&channels=2", [0, 2]),
        ("channels=1-4", [1, 2, 3, 4]),
        ("channels=5, 0-1&channel=3", [5, 0, 1, 3]),
        ("channel=2", [2]),
        ("channel=4&channel=1", [4, 1]),
    ],
)
def test_channels_may_repeat_and_range(served, tmp_path, query, channels):
    answer = get(served, "audio", f"format=NPY&gaps=Error&{query}")
    assert "Hydrovault-Ignored" not in answer.headers
    assert_channels(answer.content, channels)
    flags = [f"--{each}" for each in query.split("&")]
    path, times = tmp_path / "a.NPY", (f"--start={START}", f"--end={END}")
    assert_channels(extracted(served, path, *times, "--gaps=ERROR", *flags), channels)


@pytest.mark.parametrize("text", ["", "1,", "4-1", "1-", "-1", "1-2-3", "a", f"0-{MAX_CHANNELS}"])
def test_a_wrong_list_of_channels_is_refused(served, text):
    assert_problem(get(served, "audio", f"channels={text}"), 422, "write it as 0,2 or 1-4")


def test_a_list_may_name_every_channel_that_a_recording_can_have():
    assert parse_channels(f"0-{MAX_CHANNELS - 1}") == list(range(MAX_CHANNELS))


def test_python_takes_channels_in_every_spelling(reader):
    for keywords, channels in (
        ({"channels": "1-3,0"}, [1, 2, 3, 0]),
        ({"channels": np.int64(2)}, [2]),
        ({"channel": 0}, [0]),
        ({"channel": range(4, 6)}, [4, 5]),
    ):
        samples = reader.audio("rec", "20240101_000000", "2024-001T00:00:00.5", **keywords).samples
        np.testing.assert_array_equal(samples, SAMPLES[: RATE // 2, channels])
    with pytest.raises(InvalidRequestError, match="give only one"):
        reader.audio("rec", START, END, channels=[0], channel=1)


def test_a_picture_and_availability_take_one_channel_by_either_name(served):
    third, first = (get(served, "spectrogram.png", f"channel={n}").content for n in (3, 0))
    assert get(served, "spectrogram.png", "channels=3&scale=LINEAR").content == third != first
    assert get(served, "availability", "channels=5").json()["items"]
    assert not get(served, "availability", "channels=6").json()["items"]
    for route in "spectrogram.png", "availability":
        for query in "channels=1-2", "channel=1&channel=2", "channel=1&channels=2":
            assert_problem(get(served, route, query), 422, "one channel")


@pytest.mark.parametrize("duration", ["0.5", "500ms", "PT0.5S"])
def test_a_duration_stands_for_an_end(served, tmp_path, duration):
    data = extracted(served, tmp_path / "a.npy", f"--duration={duration}", f"--start={START}")
    assert_channels(data, slice(None))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([f"--end={END}", "--duration=1"], "either '--end' or '--duration'"),
        (["--duration=0"], "no time at all"),
        (["--duration=999999999w"], "after the year"),
        (["--duration=1", "--navigation"], "navigation is for"),
    ],
)
def test_flags_that_do_not_fit_are_refused(served, tmp_path, flags, cause):
    arguments = ("extract", served.vault.archives, f"--start={START}", "-o", tmp_path / "a.wav")
    assert cause in command(*arguments, *flags, status=2).stderr


def test_every_route_names_what_it_ignores(served):
    (file,) = served.all("/v1/files")
    ids = {"stream_id": "rec", "job_id": served.job["id"], "file_id": file["id"]}
    for path, methods in served.json("/openapi.json")["paths"].items():
        for method, route in methods.items():
            own = {
                each["name"]: "" for each in route.get("parameters", ()) if each["in"] == "query"
            }
            url = path.format_map(defaultdict(lambda: "x", ids if method == "get" else {}))
            answer = served.request(method, url, params=own | {"fmt": "flac", "stream_id": 1})
            assert answer.headers["Hydrovault-Ignored"] == "fmt, stream_id", (method, path)


def test_an_ignored_name_changes_nothing_and_stays_text(served):
    answer = get(served, "audio", "gap=error&gap=zero&a%0D%0AX:%20%C3%A9,=1")
    assert answer.headers["Hydrovault-Ignored"] == "gap, a%0D%0AX%3A%20%C3%A9%2C"
    assert answer.content == get(served, "audio").content
    many = get(served, "audio", "&".join(f"{'x' * 70}{n}=" for n in range(100)))
    assert len(many.headers["Hydrovault-Ignored"]) < 2000


@pytest.mark.parametrize(("suffix", "keywords"), [("wav", {"timestamp": True}), ("flac", {})])
def test_a_clip_states_its_start_to_the_nanosecond(reader, vault, suffix, keywords):
    vault.raw.mkdir()
    clip = reader.extract(
        "rec", "2024-01-01T00:00:00.25001", END, vault.raw / f"clip.{suffix}", **keywords
    )
    first = RATE // 4 + 1
    heard = soundfile.read(clip.path, dtype="int16")[0]
    np.testing.assert_array_equal(heard, SAMPLES[first : RATE // 2])
    (result,) = vault.round_trip()
    assert not result.warnings
    assert (
        vault.archive().description.tracks[0].placement.start_ns
        == parse_time(START) + first * 10**9 // RATE
    )


def test_other_programs_read_a_clips_start(served, tmp_path):
    times = ("--start=2024-01-01T00:00:00.25", f"--end={END}")
    extracted(served, tmp_path / "a.flac", *times)
    tags = subprocess.check_output([require("metaflac"), "--show-tag=DATE", tmp_path / "a.flac"])
    assert tags.upper().strip() == b"DATE=2024-01-01T00:00:00.25Z"
    data = extracted(served, tmp_path / "a.wav", *times, "--timestamp")
    assert b"GUANO|Version: 1.0\nTimestamp: 2024-01-01T00:00:00.250000Z\n" in data
    bext = data[data.index(b"bext") + 8 :]
    assert bext[320:346] == b"2024-01-0100:00:00" + (RATE // 4).to_bytes(8, "little")


def test_a_wav_keeps_its_plain_header_unless_asked(served):
    plain, stated = get(served, "audio"), get(served, "audio", "timestamp=true")
    assert len(plain.content) == 44 + SAMPLES[: RATE // 2].nbytes
    assert stated.content.endswith(plain.content[36:])
    assert stated.headers["ETag"] != plain.headers["ETag"]
    part = served.get(stated.url, headers={"Range": "bytes=500-1500"})
    assert part.content == stated.content[500:1501]
    assert_problem(get(served, "audio", "timestamp=true&format=npy"), 422, "WAV and FLAC")
