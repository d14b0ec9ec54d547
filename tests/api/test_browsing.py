"""What a page needs to know before it offers anything: the caller's rights, and what is there."""

import pytest

from hydrovault.service.tokens import Scope
from tests.support.service import assert_problem, running
from tests.support.vault import NAME
from tests.support.wavs import noise, wav


def bearer(api, *described):
    return {"Authorization": f"Bearer {api.service.tokens.create(*described)[1]}"}


def test_a_caller_learns_exactly_what_it_may_do(vault):
    with running(vault, public_read=True) as api:
        assert api.json("/v1/caller")["may_write"]
        callers = {
            None: {},
            "archivist": bearer(api, "archivist", Scope.WRITE),
            "staff": bearer(api, "staff", Scope.READ),
            "partner": bearer(api, "partner", Scope.READ, ["rec"]),
        }
        for name, headers in callers.items():
            caller = api.get("/v1/caller", headers=headers).json()
            assert caller == {
                "token": name,
                "streams": ["rec"] if name == "partner" else None,
                "may_see_jobs": api.get("/v1/jobs", headers=headers).is_success,
                "may_write": name == "archivist",
            }
            for method in "GET", "HEAD":
                browsed = api.request(method, "/v1/stores/raw/entries", headers=headers)
                assert browsed.is_success == caller["may_write"]


def test_a_store_is_browsed_a_folder_at_a_time(api, vault):
    for key in "a/1.wav", "a/b/2.wav", "a/b/3.wav", "a/caf\udce9.wav", "a/z/4.wav", "notes.txt":
        vault.add(key, b"four")
    vault.add("a/.hydrovault-0123456789abcdef-1.tmp", b"")
    top = api.all("/v1/stores/raw/entries")
    assert [(each["key"], each["size"]) for each in top] == [("a/", None), ("notes.txt", 4)]
    inside = api.all("/v1/stores/raw/entries", prefix="a", limit=1)
    assert [each["key"] for each in inside] == ["a/1.wav", "a/b/", "a/caf\\udce9.wav", "a/z/"]


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("raw/entries?prefix=../", "'..'"),
        ("raw/entries?prefix=/", "absolute"),
        ("raw/entries?prefix=out", "leaves its store"),
        ("raw/entries?prefix=a&cursor=62", "cursor"),
        ("none/entries", "unknown store"),
    ],
)
def test_browsing_stays_inside_a_store(api, vault, path, cause):
    vault.add("a/1.wav", b"")
    (vault.raw / "out").symlink_to(vault.raw.parent)
    assert_problem(api.get(f"/v1/stores/{path}"), 422, cause)


def test_a_file_keeps_the_warnings_of_the_job_that_wrote_it(vault):
    def warned(**headers):
        (file,) = api.get("/v1/files", headers=headers).json()["items"]
        return file["warnings"]

    whole = wav(noise(800))
    vault.add(NAME, whole[:-100])
    with running(vault) as api:
        (item,) = api.items(api.run())
        assert warned() == item["warnings"] != []
        api.run()
        api.run("index", "archive", None)
        assert warned() == item["warnings"]
        vault.add(NAME, whole)
        api.run(overwrite=True)
        assert warned() == []
        vault.add(NAME, whole[:-100])
        api.run(overwrite=True)
        assert warned(**bearer(api, "staff", Scope.READ)) == item["warnings"]
        assert warned(**bearer(api, "partner", Scope.READ, ["rec"])) == []


def test_a_streams_length_of_data_follows_its_files_and_its_clock(api, vault):
    def data_seconds():
        return api.json("/v1/streams/rec")["data_seconds"]

    for start in "0101_000000", "0101_000003", "0101_000010", "0601_000000":
        vault.add(f"rec_2024{start}.wav", wav(noise(5000), 1000))
    api.run()
    assert data_seconds() == 8 + 5 + 5
    assert len(api.all("/v1/streams/rec/availability")) == 3
    assert len(api.all("/v1/streams/rec/availability", min_gap="1m", limit=1)) == 2
    api.patch("/v1/streams/rec", json={"offset": 4})
    assert data_seconds() == 18
    api.run("rm", f"archive:{NAME}.hva", None)
    assert data_seconds() == 15


def test_files_that_need_care_can_be_listed_alone(api, vault):
    def listed(only, **headers):
        page = api.get("/v1/files", params={"only": only}, headers=headers).json()
        return [file["name"] for file in page["items"]]

    vault.add(NAME, wav(noise(800))[:-100])
    vault.add("notes.txt", b"calm")
    api.run()
    api.run(target="restored")
    assert (listed("warned"), listed("no_stream"), listed("damaged")) == ([NAME], ["notes.txt"], [])
    (vault.restored / "notes.txt.hva").unlink()
    api.run("verify", "restored", None)
    api.run("verify", f"archive:{NAME}.hva", None)
    assert listed("damaged") == listed("unverified") == ["notes.txt"]
    assert listed("warned", **bearer(api, "partner", Scope.READ, ["rec"])) == []
