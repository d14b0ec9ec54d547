import pytest

from hydrovault.workers import review
from hydrovault.workers.review import JobReview
from tests.support.commands import hydrovault_json
from tests.support.service import running
from tests.support.wavs import noise, wav


def file(stream, second=0, *, serial=None, channel=None, name="a.wav", kind="wav"):
    return {
        "name": name,
        "format": kind,
        "stream": stream,
        "channel": channel,
        "start": f"second {second}",
        "metadata": {"serial": serial} if serial else {},
    }


def warnings_of(*files):
    (forwards := JobReview()).add(files)
    (backwards := JobReview()).add(reversed(files))
    assert forwards.warnings() == backwards.warnings()
    return forwards.warnings()


@pytest.mark.parametrize(
    "streams",
    [
        ["rec_17", "rec_204", "rec_31"],
        ["run1.rec", "run2.rec", "run3.rec"],
        ["rec-3fa9c1", "rec-b07e22", "rec-91c0de"],
        ["rec_boat", "rec_orca", "rec_quiet", "rec_rain", "rec_seal"],
    ],
    ids=str,
)
def test_a_stream_for_each_file_is_named_once_with_its_remedy(streams):
    healthy = [file("north", second) for second in range(9)]
    (warning,) = warnings_of(*healthy, *(file(each, n) for n, each in enumerate(streams)))
    assert warning.startswith(f"{len(streams)} files each have a stream")
    assert "--stream" in warning


@pytest.mark.parametrize(
    "files",
    [
        [file(f"hydrophone{number}") for number in range(8)],
        [file(f"site{number}", number + second) for number in range(8) for second in (0, 60)],
        [file("AMAR173", 1), file("NOPP6", 2), file("67416073", 3)],
        [file(f"em{number}", number, kind="kmall") for number in range(8)],
        [file("array", serial=f"H{number}", channel=str(number)) for number in range(3)],
        [file(None, name="._a.wav", kind="plain"), file(None, name="notes.txt", kind="plain")],
    ],
    ids=["channels", "sites", "unrelated", "sonars", "serials of an array", "other files"],
)
def test_an_ordinary_job_has_no_warning(files):
    assert warnings_of(*files) == []


def test_two_serial_numbers_in_a_stream_are_named():
    (warning,) = warnings_of(*(file("north", n, serial=f"S{n}") for n in range(9)))
    assert "north" in warning
    assert "S0 and S1" in warning


def test_ids_that_differ_only_in_case_are_named():
    (warning,) = warnings_of(file("North.rec"), file("north.rec"))
    assert "North.rec and north.rec" in warning


def test_files_that_are_only_named_like_recordings_are_counted():
    (warning,) = warnings_of(*(file(None, name=name, kind="plain") for name in ("b.WAV", "a.flac")))
    assert "2 files named like one, such as a.flac" in warning


def test_a_job_of_very_many_streams_is_judged_by_its_first(monkeypatch):
    monkeypatch.setattr(review, "_MAX_STREAMS", 50)
    (job := JobReview()).add(file(f"rec_{number}", number) for number in range(500))
    (warning,) = job.warnings()
    assert warning.startswith("at least 50 files")


@pytest.mark.slow
@pytest.mark.parametrize("dry_run", [True, False])
def test_the_command_and_the_service_give_the_same_warnings(vault, dry_run):
    for hour, number in enumerate((17, 204, 31)):
        vault.add(f"rec_{number}_20240101_0{hour}0000.wav", wav(noise(100)))
    vault.add("lost.wav", bytes(100))
    with running(vault) as api:
        job = api.run(dry_run=dry_run)
    summary = hydrovault_json("compress", vault.raw, vault.archives, *["--dry-run"] * dry_run)
    assert job["warning_kinds"] == summary["warning_kinds"] == ["stream", "no_time"]
    assert job["warnings"] == summary["warnings"]
