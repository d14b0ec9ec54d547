"""Setting a calibration, through a service and without one."""

import io
import json
import shutil
from urllib.parse import unquote

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

import hydrovault
from hydrovault.cli.main import commands
from hydrovault.errors import DamagedDataError, InvalidRequestError
from hydrovault.results import Calibration
from hydrovault.simulate import cruise
from tests.api.test_pictures import RATE, SMALL, TEN_SECONDS, shades
from tests.formats.miniseed.test_files import three_channels
from tests.support.keys import new_key
from tests.support.service import assert_problem, running
from tests.support.vault import NAME, Vault, files_in, run
from tests.support.wavs import chunk, noise, wav

FIFTH = "2024-01-01T00:00:05Z"
CURVE = {"frequencies_hz": [0, 4000], "full_scale_db": [160, 200]}


def with_comment(samples, text):
    data = wav(samples) + chunk(b"LIST", b"INFO" + chunk(b"ICMT", text + b"\0"))
    return data[:4] + (len(data) - 8).to_bytes(4, "little") + data[8:]


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    vault = Vault(tmp_path_factory.mktemp("calibration"))
    vault.add(NAME, wav(noise(10 * RATE, 2)))
    stated = b"3.000000 V pk, -171 dBV re 1uPa, 9.1 deg C, %d = Max Count"
    vault.add(f"whole/{NAME}", with_comment(noise(10 * RATE), stated % 32768))
    vault.add(f"converted/{NAME}", with_comment(noise(10 * RATE), stated % 8388608))
    vault.add("line.raw", b"".join(cruise.ek80(cruise.Line(pings=2))))
    with running(vault) as api:
        api.run()
        yield api


def patch(api, *calibrations, stream="rec"):
    return api.patch(f"/v1/streams/{stream}", json={"calibrations": calibrations})


def picture(api, stream="rec", **query):
    return api.get(f"/v1/streams/{stream}/spectrogram.png", params=TEN_SECONDS | SMALL | query)


def drawn_db(api, low, **query):
    return low + 100 * shades(picture(api, min_db=low, max_db=low + 100, max_hz=3000, **query))


def calibrate(*arguments):
    done = CliRunner().invoke(commands, ["calibrate", *map(str, arguments)], catch_exceptions=False)
    return done.stdout


def test_a_spectrogram_is_calibrated_by_channel_time_and_frequency(served):
    later = {
        "start": FIFTH,
        "channels": [1],
        "sensitivity_db": -176,
        "peak_volts": 10,
        "gain_db": 6,
    }
    assert patch(served, CURVE, later).status_code == 200
    curve_db = np.linspace(190, 160, 200)[:, None]
    expected = np.tile(curve_db, 400), np.where(np.arange(400) < 200, curve_db, 190)
    for channel, full_scale_db in enumerate(expected):
        plain = drawn_db(served, -130, channel=channel)
        added_db = drawn_db(served, 50, channel=channel, unit="upa") - plain
        is_on_both_scales = plain > -105
        assert is_on_both_scales.mean() > 0.99
        # A shade is 0.4 dB, and a few neighbouring shades have the same colour.
        assert np.abs(added_db - full_scale_db)[is_on_both_scales].max() < 0.9


def test_a_picture_says_its_unit_and_its_etag_follows_only_what_it_uses(served):
    def answers(level):
        patch(served, {"full_scale_db": level})
        return picture(served), picture(served, unit="UPA")

    (plain, calibrated), (plain_again, changed) = answers(170), answers(171)
    assert (plain.content, plain.headers["ETag"]) == (
        plain_again.content,
        plain_again.headers["ETag"],
    )
    assert calibrated.headers["ETag"] != changed.headers["ETag"]
    for answer, unit in (plain, "dBFS/Hz"), (calibrated, "dB re 1 µPa²/Hz"):
        assert unquote(answer.headers["Hydrovault-Unit"]) == unit
        assert Image.open(io.BytesIO(answer.content)).text["Colours"] == f"Level ({unit})"


def test_a_range_that_is_partly_calibrated_never_mixes_units(served):
    patch(served, {"end": FIFTH, "full_scale_db": 170})
    assert_problem(picture(served, unit="upa"), 409, f"no calibration at {FIFTH}")
    either = picture(served, unit="auto")
    assert either.content == picture(served).content
    assert "in dBFS" in either.headers["Hydrovault-Warnings"]
    assert picture(served, unit="upa", end=FIFTH).status_code == 200
    # Only the data needs a calibration.
    assert picture(served, unit="upa", start="2023-12-31T23:59:00Z", end=FIFTH).status_code == 200


def test_what_a_recorder_states_is_used_only_if_it_is_whole(served):
    whole, converted = (served.json(f"/v1/streams/{n}.rec") for n in ("whole", "converted"))
    assert whole["recorder_full_scale_db"] == pytest.approx(171 + 20 * np.log10(3), abs=1e-4)
    plain = drawn_db(served, -130, stream="whole.rec")
    assert np.mean(drawn_db(served, 50, stream="whole.rec", unit="upa") - plain) == pytest.approx(
        180.54, abs=0.05
    )
    patch(served, {"full_scale_db": 175}, stream="whole.rec")
    assert np.mean(drawn_db(served, 50, stream="whole.rec", unit="upa") - plain) == pytest.approx(
        175, abs=0.05
    )
    assert converted["recorder_full_scale_db"] is None
    assert "incomplete" in converted["calibration_note"]
    assert_problem(picture(served, "converted.rec", unit="upa"), 409, "incomplete")


@pytest.mark.parametrize(
    ("calibration", "cause"),
    [
        ({"full_scale_db": -176}, "if it is a sensitivity"),
        ({"full_scale_db": 56}, "add 120"),
        ({"full_scale_db": 1765}, "decimal mark"),
        ({"full_scale_db": 176, "gain_db": 6}, "already includes"),
        ({"sensitivity_db": 171, "peak_volts": 3}, "minus sign"),
        ({"sensitivity_db": -51, "peak_volts": 3}, "subtract 120"),
        ({"sensitivity_db": -171}, "peak volts"),
        ({"sensitivity_db": -171, "peak_volts": 3000}, "millivolts"),
        ({"sensitivity_db": -171, "peak_volts": 0}, "peak of 0 V"),
        ({"sensitivity_db": -171, "peak_volts": 3, "gain_db": 1000}, "not a factor"),
        ({"sensitivity_db": -130, "peak_volts": 1, "gain_db": 60}, "includes the gain"),
        ({}, "either full_scale_db"),
        ({"full_scale_db": 176, "channels": [2]}, "no channel 2"),
        ({"full_scale_db": 176, "start": FIFTH, "end": FIFTH}, "does not end after"),
        (CURVE | {"frequencies_hz": [0.01, 4]}, "kilohertz"),
        (CURVE | {"frequencies_hz": [-171, -170]}, "changed places"),
        (CURVE | {"frequencies_hz": [4000, 4000]}, "160 and 200 dB at 4000 Hz"),
        (CURVE | {"frequencies_hz": [4000]}, "same length"),
        ({"frequencies_hz": [1, 2, 4000], "full_scale_db": [170, -170, 170]}, "-170 dB at 2 Hz"),
        ({"frequencies_hz": [*range(4001)], "full_scale_db": [170] * 4001}, "limit of 4,000"),
    ],
)
def test_an_implausible_calibration_is_refused_with_its_likely_cause(served, calibration, cause):
    before = served.json("/v1/streams/rec")
    assert_problem(patch(served, calibration), 422, cause)
    assert served.json("/v1/streams/rec") == before


def test_a_calibration_that_could_never_hold_is_refused(served):
    assert_problem(patch(served, CURVE | {"channels": [0]}, CURVE), 422, "would never hold")
    (sonar,) = (each["id"] for each in served.all("/v1/streams") if each["kind"] == "sonar")
    assert_problem(patch(served, CURVE, stream=sonar), 422, "holds sonar")


def test_a_client_a_rebuilt_catalog_and_open_agree(vault, tmp_path):
    vault.add(NAME, wav(noise(RATE, 2)))
    (path := tmp_path / "curve.csv").write_text("kHz;dB\n4;-170,5\n0,01;-178\n")
    curve = Calibration.from_file(path, peak_volts=3, channels=1, start="2024-01-01")
    with running(vault) as api, hydrovault.Client(str(api.base_url)) as client:
        api.run()
        client.correct_stream(
            "rec", calibrations=[Calibration(full_scale_db=np.float32(176)), curve]
        )
        stream = client.correct_stream("rec", offset_s=1)
        assert client.correct_stream("rec", calibrations=stream.calibrations) == stream
    assert stream.calibrations[1].frequencies_hz == (10, 4000)
    assert stream.calibrations[1].sensitivity_db == (-178, -170.5)
    assert hydrovault.open(vault.archives).stream("rec") == stream
    shutil.rmtree(api.service.settings.data)
    with running(vault) as api, hydrovault.Client(str(api.base_url)) as client:
        api.run("index", "archive", None)
        assert client.stream("rec") == stream
        assert client.correct_stream("rec", calibrations=[]).calibrations == ()


def test_the_command_keeps_other_settings_and_a_service_follows_it(vault, tmp_path):
    for name in (NAME, "rec_20240101_000001.wav"):
        vault.add(f"north/{name}", wav(noise(RATE, 2)))
    (path := tmp_path / "curve.csv").write_text("Hz,dB\n10,-178\n4000,-170\n")
    with running(vault) as api:
        api.run()
        api.patch("/v1/streams/north.rec", json={"offset": 5, "private": True})
        calibrate(vault.archives, "--full-scale", "170", "--channel", 0)
        calibrate(vault.archives, "--full-scale", "176,5")
        told = calibrate(
            vault.archives / "north", "--sensitivity", path, "--peak-volts", 1, "--channel", 1
        )
        assert "170.00 to 178.00 dB re 1 µPa, in 2 points from 10 to 4000 Hz, channel 1" in told
        api.run("index", "archive", None)
        stream = api.json("/v1/streams/north.rec")
    assert [each["full_scale_db"] for each in stream["calibrations"]] == [176.5, None]
    assert (stream["offset"], stream["private"]) == (5, True)
    assert json.loads(calibrate(vault.archives, "--json"))["calibrations"] == stream["calibrations"]
    assert not any(result.error or result.warnings for result in vault.verify())
    before = files_in(vault.archives)
    with pytest.raises(InvalidRequestError, match="no number and no file"):
        calibrate(vault.archives, "--full-scale", "curve.xlsx")
    assert files_in(vault.archives) == before
    assert "no calibration" in calibrate(vault.archives, "--clear")


def test_the_command_does_not_open_what_a_moved_archive_restricts(vault):
    vault.add(NAME, wav(noise(RATE)))
    vault.add("secret/rec_20240101_000001.wav", wav(noise(RATE, seed=1)))
    with running(vault) as api:
        api.run()
        api.patch("/v1/streams/secret.rec", json={"private": True, "offset": 9})
    for path in (vault.archives / "secret").glob("*.hva*"):
        path.rename(vault.archives / path.name)
    calibrate(vault.archives, "--full-scale", 176)
    stream = hydrovault.open(vault.archives).stream("rec")
    assert (stream.private, stream.offset_s) == (True, 0)


def test_the_settings_file_can_be_edited_and_stays_of_the_version_that_1_0_reads(vault):
    vault.add(NAME, wav(noise(RATE)))
    vault.compress()
    calibrate(vault.archives, "--full-scale", 176)
    document = json.loads((path := vault.archives / f"{NAME}.hva.stream.json").read_text())
    assert (document["version"], document["calibrations"][0]["full_scale_db"]) == (1, 176)
    edited = document | {"checksum": "edited"}
    path.write_text(json.dumps(edited | {"calibrations": [{"full_scale": 170}]}))
    with pytest.raises(DamagedDataError, match="no field 'full_scale'"):
        hydrovault.open(vault.archives)
    path.write_text(json.dumps(edited | {"calibrations": [{"full_scale_db": 170}]}))
    run("retime", vault.archives)
    (found,) = hydrovault.open(vault.archives).stream("rec").calibrations
    assert found == Calibration(full_scale_db=170)


def test_the_streams_of_one_archive_keep_their_own_calibrations(vault):
    vault.add("day.mseed", three_channels())
    vault.compress()
    first, second, _ = vault.streams()
    for stream, level in (first, 170), (second, 180):
        calibrate(vault.archives, "--stream", stream, "--full-scale", level)
    local = hydrovault.open(vault.archives).streams()
    assert [[each.full_scale_db for each in s.calibrations] for s in local] == [[170], [180], []]
    with running(vault) as api, hydrovault.Client(str(api.base_url)) as client:
        api.run("index", "archive", None)
        assert client.streams() == local


@pytest.mark.slow
def test_the_command_calibrates_one_encrypted_archive_in_a_bucket(vault, bucket, tmp_path):
    for name in (NAME, "rec_20240101_000001.wav"):
        vault.add(f"north/{name}", wav(noise(RATE)))
    new_key(key := tmp_path / "key")
    assert (
        not CliRunner()
        .invoke(commands, ["compress", str(vault.raw), bucket, f"--age-key={key}"])
        .exit_code
    )
    calibrate(f"{bucket}/north/{NAME}.hva", "--full-scale", 176, "--age-key", key)
    stream = hydrovault.open(bucket, age_key=key).stream("north.rec")
    assert stream.calibrations == (Calibration(full_scale_db=176),)
    assert not CliRunner().invoke(commands, ["verify", bucket, f"--age-key={key}"]).exit_code
