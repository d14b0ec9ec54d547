"""Navigation around a range of pings, from the route, the command and Python alike."""

import io

import numpy as np
import pytest

import hydrovault
from hydrovault.times import format_time
from tests.formats.sonar.ships import All, Kmall, deep_line, latitude_deg, ns, pings
from tests.support.commands import hydrovault as command
from tests.support.service import running
from tests.support.vault import Vault

SHIP, STREAM = All(), "EM710-117.all"
# The second file's pings, whose first has its position before it only in the first file.
RANGE = {"start": format_time(ns(16.1)), "end": format_time(ns(24.4))}
PINGS = f"/v1/streams/{STREAM}/pings"


def add_line(vault, start):
    vault.add(f"{start:02}.all", b"".join(deep_line(SHIP, start, start + 16)))


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    vault = Vault(tmp_path_factory.mktemp("navigation"))
    for start in 0, 16, 32:
        add_line(vault, start)
    with running(vault) as api:
        api.run()
        api.vault = vault
        yield api


def extract(vault, path, *flags, **times):
    edges = (f"--{edge}={time}" for edge, time in (RANGE | times).items())
    return command("extract", vault.archives, *edges, "-o", path, *flags).stderr


def test_navigation_comes_from_the_files_on_either_side(served, tmp_path):
    data = served.get(PINGS, params=RANGE | {"navigation": "true", "format": "Native"}).content
    plain = served.get(PINGS, params=RANGE).content
    for datagram in SHIP.position(15.5), SHIP.attitude(15), SHIP.position(32.5):
        assert datagram in data
        assert datagram not in plain

    assert extract(served.vault, tmp_path / "command.all", "--navigation") == ""
    with (
        hydrovault.open(served.vault.archives) as local,
        hydrovault.Client(str(served.base_url)) as remote,
    ):
        for name, reader in {"local": local, "remote": remote}.items():
            reader.extract(STREAM, *RANGE.values(), tmp_path / f"{name}.all", navigation=True)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [data] * 3


def test_the_command_warns_of_missing_navigation(served, tmp_path):
    warning = extract(served.vault, tmp_path / "a.all")
    assert "no position before the first ping" in warning
    assert "add --navigation" in warning
    warning = extract(served.vault, tmp_path / "a.all", "--navigation", start=format_time(ns(0)))
    assert "the stream has no position before the first ping" in warning


def test_a_late_neighbour_changes_the_arrays_and_a_lost_one_only_costs_its_readings(api, vault):
    def first_latitude():
        answer = api.get(PINGS, params=RANGE | {"format": "npz"})
        return np.load(io.BytesIO(answer.content))["swath_latitude_deg"][0], answer.headers["ETag"]

    add_line(vault, 16)
    api.run()
    held, etag = first_latitude()
    add_line(vault, 0)
    api.run()
    between, later_etag = first_latitude()
    assert (held, between) == pytest.approx((latitude_deg(16.5), latitude_deg(16.3)), abs=1e-7)
    assert later_etag != etag
    (vault.archives / "00.all.hva").unlink()
    assert first_latitude()[0] == held


def test_a_range_in_a_cut_file_opens_with_the_installation_of_an_earlier_one(vault, tmp_path):
    ship = Kmall()
    vault.add("0.kmwcd", b"".join(ship.opening(0) + pings(ship, range(100))))
    for start in 100, 200:
        vault.add(f"{start}.kmwcd", b"".join(pings(ship, range(start, start + 100))))
    vault.compress()
    with hydrovault.open(vault.archives) as archives:
        times = format_time(ns(290)), format_time(ns(291))
        written = archives.extract("EM2040-40-1001.kmwcd", *times, tmp_path / "a.kmwcd")
    assert written.path.read_bytes() == b"".join(ship.opening(0) + ship.ping(290))
