"""`retime`, and what other jobs keep of corrections."""

import json

import pytest

import hydrovault
from tests.service.catalog.test_corrections import at, patch
from tests.service.catalog.test_whose_settings import as_release_1_wrote, offsets
from tests.support.commands import hydrovault as command
from tests.support.service import assert_problem, job_request
from tests.support.vault import NAME, files_in, run
from tests.support.wavs import noise, wav

SOUND = wav(noise(100), 100)


def placed(vault):
    return [(file["stream"], file["start"]) for _, files in vault.tree().files() for file in files]


def warned(api, job):
    return " ".join(text for item in api.items(job) for text in item["warnings"])


@pytest.mark.slow
def test_a_tree_is_corrected_without_its_originals(vault):
    source = vault.add("take 01.01.2024.wav", SOUND)
    vault.compress()
    source.unlink()
    before, flags = files_in(vault.archives), ("--pattern", "%d.%m.%Y", "--timezone=-00:01")
    assert f"starts {at(60)}" in command("retime", vault.archives, *flags, "--dry-run").stdout
    assert files_in(vault.archives) == before
    assert "1 file corrected" in command("retime", vault.archives, *flags).stdout
    assert "pattern, corrected; archived with no time" in command("info", vault.archives).stdout
    (result,) = run("retime", vault.archives, stream="bay", metadata={"site": "Bay"})
    assert (result.outcome, placed(vault)) == ("successful", [("bay", at(60))])
    assert hydrovault.open(vault.archives).streams()[0].metadata == {"site": "Bay"}
    assert run("retime", vault.archives, stream="bay")[0].outcome == "skipped"
    assert before.items() < files_in(vault.archives).items()


def test_a_pattern_that_does_not_fit_says_so(vault):
    vault.add("take.wav", SOUND)
    vault.compress()
    (result,) = run("retime", vault.archives, pattern="%d.%m.%Y")
    assert "no start time was found" in " ".join(result.warnings)


def test_it_seals_an_edit_by_hand(vault):
    vault.add(NAME, SOUND)
    vault.compress()
    run("retime", vault.archives, stream="bay")
    path = vault.archives / f"{NAME}.hva.json"
    document = json.loads(path.read_text()) | {"checksum": "edited"}
    document["tracks"][0]["start"] = at(7)
    path.write_text(json.dumps(document))
    assert run("retime", vault.archives)[0].outcome == "successful"
    assert len(json.loads(path.read_text())["checksum"]) == 64
    assert (vault.verify()[0].outcome, placed(vault)) == ("successful", [("bay", at(7))])


@pytest.mark.slow
@pytest.mark.parametrize("release", [1, 2])
def test_in_a_service_a_renamed_stream_keeps_its_clock_and_gives_it_to_no_other(
    api, vault, release
):
    vault.add(f"north/{NAME}", SOUND)
    vault.add("south/rec_20240102_000000.wav", SOUND)
    api.run()
    patch(api, "streams/north.rec", offset=5)
    if release == 1:
        as_release_1_wrote(vault)
    assert api.run("retime", "archive:north", None, stream="bay")["status"] == "successful"
    assert offsets(api, vault) == {"bay": 5, "south.rec": 0}
    job = api.run("retime", "archive:north", None, stream="south.rec")
    assert "not used" in " ".join(job["warnings"])
    assert offsets(api, vault) == {"south.rec": 0}
    assert_problem(api.post("/v1/jobs", json=job_request("retime", "archive", "raw")), 422)


@pytest.mark.slow
@pytest.mark.parametrize("operation", ["compress", "retime"])
def test_new_options_leave_a_start_that_was_set_by_hand(api, vault, operation):
    vault.add(NAME, SOUND)
    api.run()
    patch(api, f"files/{api.all('/v1/files')[0]['id']}", start=at(7))
    places = ("raw", "archive") if operation == "compress" else ("archive", None)
    assert "set by hand and stays" in warned(api, api.run(operation, *places, timezone="UTC"))
    assert placed(vault) == [("rec", at(7))]


@pytest.mark.slow
def test_overwriting_keeps_what_was_set_by_hand_and_the_clock(api, vault):
    vault.add(NAME, SOUND)
    api.run()
    patch(api, f"files/{api.all('/v1/files')[0]['id']}", start=at(7), stream="bay")
    patch(api, "streams/bay", offset=5)
    assert "it keeps the start" in warned(api, api.run(overwrite=True))
    assert (placed(vault), offsets(api, vault)) == ([("bay", at(12))], {"bay": 5})
    assert vault.tree().warnings == []
    shown = command("info", vault.archives).stdout
    assert f"corrected by the stream's clock from {at(7)}, which is corrected by hand" in shown
    assert "clock  offset +5.0 s" in shown


def test_overwriting_keeps_a_time_that_would_be_lost_and_names_what_changes(vault):
    vault.add("a 01.01.2024.wav", SOUND)
    vault.compress(pattern="%d.%m.%Y")
    vault.add(NAME, SOUND)
    vault.compress(timezone="-00:01", stream="bay", metadata={"site": "Bay"})
    kept, changed = (" ".join(result.warnings) for result in vault.compress(overwrite=True))
    assert placed(vault)[0][1] == at(60)
    assert ("it keeps the start" in kept, "no start time" in kept) == (True, False)
    assert f"its start was {at(60)} (from the name) and is now {at(0)}" in changed
    assert "its stream was bay and is now rec" in changed
    assert "metadata for site" in changed
