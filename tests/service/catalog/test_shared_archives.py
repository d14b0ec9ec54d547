"""The channels of one miniSEED file are streams with settings and readers of their own."""

import numpy as np
import pytest

import hydrovault
from hydrovault.service.catalog.visibility import Audience
from hydrovault.times import format_time
from tests.formats.miniseed.builder import START_NS, Writer, interleaved, sound
from tests.service.catalog.test_corrections import patch
from tests.service.catalog.test_whose_settings import offsets
from tests.support.service import assert_problem, running
from tests.support.waiting import wait_for

SOUNDS = {f"XS.S10D..{code}": sound(1000, seed) for seed, code in enumerate(["BHZ", "BDH", "BH1"])}
Z, H, ONE = (f"obs.{channel}" for channel in SOUNDS)
DAY_NS = 86_400 * 10**9


def add_day(vault, day):
    start_ns = START_NS + day * DAY_NS
    records = (Writer(channel).records(own, start_ns) for channel, own in SOUNDS.items())
    vault.add(f"obs/{day}.mseed", interleaved(*records))


def seen(api, **audience):
    catalog = api.service.catalog.seen_by(Audience(**audience))
    streams = {timeline.id for timeline in catalog.streams(None, 9).items}
    return streams, len(catalog.files(None, None, 9).items)


def test_each_channel_has_its_samples_its_files_and_its_clock(vault, database_url):
    add_day(vault, 0)
    with running(vault, database=database_url) as api:
        assert api.run()["warnings"] == []
        local = hydrovault.open(vault.archives)
        for channel, samples in SOUNDS.items():
            times = format_time(START_NS), format_time(START_NS + 5 * 10**9)
            assert np.array_equal(api.samples(f"obs.{channel}", *times)[:, 0], samples)
            (file,) = api.all("/v1/files", stream=f"obs.{channel}")
            assert (file["stream"], file["streams"]) == (Z, [Z, H, ONE])
            assert [(f.stream, f.streams) for f in local.files(f"obs.{channel}")] == [
                (Z, (Z, H, ONE))
            ]

        patch(api, f"streams/{H}", offset=2)
        assert offsets(api, vault) == {Z: 0, H: 2, ONE: 0}
        patch(api, f"streams/{Z}", offset=-1)
        add_day(vault, 1)
        api.run()
        wait_for(lambda: not api.service.corrections.replicate())
        for path in vault.archives.glob("obs/0.mseed*"):
            path.unlink()
        api.run("index", "archive", None)
        assert offsets(api, vault) == {Z: -1, H: 2, ONE: 0}


def test_settings_outlast_a_lost_side_file_and_an_overwritten_archive(api, vault):
    add_day(vault, 0)
    api.run()
    patch(api, f"streams/{H}", offset=2)
    patch(api, f"streams/{ONE}", offset=3)
    (vault.archives / "obs/0.mseed.hva.stream.json").unlink()
    api.run("index", "archive", None)
    assert offsets(api, vault) == {Z: 0, H: 2, ONE: 3}
    api.run(overwrite=True)
    assert offsets(api, vault) == {Z: 0, H: 2, ONE: 3}
    assert api.run("verify", "archive", None)["status"] == "successful"


def test_a_corrected_file_takes_all_its_channels_along(api, vault):
    add_day(vault, 0)
    api.run()
    (file,) = api.all("/v1/files")
    patch(api, f"files/{file['id']}", stream="moved", start="2020-01-01T00:00:00Z")
    assert {stream["id"]: stream["start"] for stream in api.all("/v1/streams")} == {
        f"moved.{channel}": "2020-01-01T00:00:00Z" for channel in SOUNDS
    }


@pytest.mark.parametrize("restriction", [{"private": True}, {"embargo_days": 36_000}], ids=str)
def test_one_closed_channel_closes_the_file_and_no_other_channel(api, vault, restriction):
    add_day(vault, 0)
    vault.add("obs/notes.txt", b"The hydrophone heard something.")
    api.run()
    assert seen(api, has_public=True) == ({Z, H, ONE}, 2)
    patch(api, f"streams/{H}", **restriction)
    patch(api, f"streams/{Z}", offset=1)
    assert seen(api, has_public=True) == ({Z, ONE}, 0)
    assert seen(api, streams=frozenset({Z})) == ({Z}, 0)
    assert seen(api, streams=frozenset({H}), has_public=True) == ({Z, H, ONE}, 2)

    file = api.all("/v1/files", stream=H)[0]
    assert_problem(api.patch(f"/v1/files/{file['id']}", json={"stream": "new"}), 409, "retime")
    with running(vault, data=vault.raw.parent / "rebuilt") as rebuilt:
        rebuilt.run("index", "archive", None)
        assert seen(rebuilt, has_public=True) == ({Z, ONE}, 0)
        rebuilt.run("retime", "archive", None, stream="new")
        assert seen(rebuilt, has_public=True) == ({"new.XS.S10D..BHZ", "new.XS.S10D..BH1"}, 0)
