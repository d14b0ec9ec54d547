import io

import numpy as np
import pytest

from hydrovault.simulate.cruise import Line, write_cruise
from hydrovault.times import format_time
from tests.support.commands import hydrovault
from tests.support.service import assert_problem, running
from tests.support.vault import Vault, run

LINE = Line(pings=8, beams=16)
PING_NS = (LINE.end_ns - LINE.start_ns) // LINE.pings

# The last three pings of one line and the first two of the next.
RANGE = {
    "start": format_time(LINE.end_ns - 3 * PING_NS),
    "end": format_time(LINE.end_ns + 2 * PING_NS),
}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    vault = Vault(tmp_path_factory.mktemp("cruise"))
    write_cruise(vault.raw, LINE)
    with running(vault) as api:
        assert api.run()["status"] == "successful"
        api.vault = vault
        api.streams = {stream["id"].rpartition(".")[2]: stream for stream in api.all("/v1/streams")}
        yield api


def pings(api, suffix, **query):
    return api.get(f"/v1/streams/{api.streams[suffix]['id']}/pings", params=RANGE | query)


def arrays(data):
    return dict(np.load(io.BytesIO(data)))


def ping_times(loaded):
    return np.unique(np.concatenate([v for v in loaded.values() if v.dtype.kind == "M"]))


def test_the_files_of_a_line_are_streams_of_their_own(served):
    assert {name: stream["kind"] for name, stream in served.streams.items()} == dict.fromkeys(
        ["kmall", "kmwcd", "raw"], "sonar"
    )


@pytest.mark.parametrize("suffix", ["kmall", "kmwcd", "raw"])
def test_a_range_across_files_is_a_file_of_the_same_pings(served, suffix, vault):
    expected = arrays(pings(served, suffix, format="npz").content)
    assert len(ping_times(expected)) == 5
    native = pings(served, suffix)
    assert f".{suffix}" in native.headers["Content-Disposition"]

    vault.add("again", native.content)
    vault.compress()
    out = vault.raw.parent / "again.npz"
    hydrovault("extract", vault.archives, "--start", "1970-01-02", "--end", "2200-01-01", "-o", out)
    np.testing.assert_equal(arrays(out.read_bytes()), expected)


def test_the_suffix_picks_the_stream_on_the_command_line(served, tmp_path):
    times = [f"--{edge}={time}" for edge, time in RANGE.items()]
    hydrovault("extract", served.vault.archives, *times, "-o", tmp_path / "a.kmwcd")
    assert (tmp_path / "a.kmwcd").read_bytes() == pings(served, "kmwcd").content
    refusal = hydrovault(
        "extract", served.vault.archives, *times, "-o", tmp_path / "a.npz", status=2
    )
    assert "several streams" in refusal.stderr


def test_instruments_in_one_stream_can_still_be_told_apart(served, api, vault):
    write_cruise(vault.raw, LINE)
    run("compress", vault.raw, vault.archives / "copy", stream="cruise")
    run("compress", vault.raw, vault.archives, stream="cruise")
    api.run("index", "archive", None)
    assert_problem(api.get("/v1/streams/cruise/pings", params=RANGE), 409, "name one")
    answer = api.get("/v1/streams/cruise/pings", params=RANGE | {"instrument": "kmall"})
    assert answer.content == pings(served, "kmall").content

    times, out = (f"--{edge}={time}" for edge, time in RANGE.items()), vault.raw.parent / "a.npz"
    hydrovault("extract", vault.archives, *times, "--instrument=kmall", "-o", out)
    expected = arrays(pings(served, "kmall", format="npz").content)
    np.testing.assert_equal(arrays(out.read_bytes()), expected)


def test_refusals(served):
    stream = f"/v1/streams/{served.streams['kmall']['id']}"
    assert_problem(
        pings(served, "kmall", start="1990-01-01", end="1991-01-01"), 404, "nearest data"
    )
    assert_problem(served.get(f"{stream}/audio", params=RANGE), 422, "ask for its pings")
    assert_problem(served.patch(stream, json={"offset": 1}), 422, "own times")
    with running(served.vault, max_array_bytes=1000) as strict:
        assert_problem(
            strict.get(f"{stream}/pings", params=RANGE | {"format": "npz"}), 422, "limit"
        )
