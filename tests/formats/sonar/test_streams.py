"""One sonar is one stream whatever its files begin with, and what is not understood is told."""

import gzip
from unittest import mock

import pytest

from hydrovault.simulate.cruise import simrad
from hydrovault.stores.local import LocalStore
from tests.formats.sonar.archiving import EVER, archive, simulated
from tests.formats.sonar.ships import SHIPS, All, Ek60, Ek80, Hac, Kmall, ns, pings


def warnings_of(vault, files):
    for name, datagrams in files.items():
        vault.add(name, b"".join(datagrams))
    return {
        result.item.source.key.rpartition("/")[2]: result.warnings for result in vault.round_trip()
    }


def file_counts(vault):
    return {name: len(spans) for name, spans in vault.streams().items()}


@pytest.mark.parametrize("ship", [Kmall(), Ek80(), Ek60(), Hac()], ids=type)
@pytest.mark.parametrize("bare", [0, 1])
def test_a_file_without_its_configuration_joins_the_files_beside_it(vault, ship, bare):
    def line(number):
        bare_opening = ship.signature() if isinstance(ship, Hac) else []
        opening = bare_opening if number == bare else ship.opening(10 * number)
        return opening + pings(ship, range(10 * number, 10 * number + 10))

    warnings = warnings_of(vault, {f"{n}.{ship.suffix}": line(n) for n in range(3)})
    assert list(file_counts(vault).values()) == [3]
    (warning,) = warnings.pop(f"{bare}.{ship.suffix}")
    assert "like the files beside it" in warning
    assert not any(warnings.values())


def test_a_file_that_begins_with_the_second_head_joins_the_first(vault):
    files = {"0.all": All(117).opening(0, second_head=102) + All(117).ping(0)}
    files |= {"1.all": All(102).ping(10), "2.all": All(117).ping(20), "3.all": All(300).ping(30)}
    warnings = warnings_of(vault, files)
    assert file_counts(vault) == {"EM710-117.all": 3, "EM710-300.all": 1}
    assert [name for name, own in warnings.items() if own] == ["1.all"]


@pytest.mark.parametrize(("serials", "doubt"), [((), "unknown"), ((1, 2), "-1 or EM2040-40-2")])
def test_no_serial_number_is_made_up(vault, serials, doubt):
    files = {f"{n}.kmwcd": Kmall(n).opening(n) + Kmall(n).ping(n) for n in serials}
    (warning,) = warnings_of(vault, files | {"cut.kmwcd": Kmall().ping(9)})["cut.kmwcd"]
    assert doubt in warning
    assert file_counts(vault)["EM2040-40.kmwcd"] == 1


def test_what_comes_late_in_a_file_still_names_it(vault):
    ship, filler = Kmall(), simulated("kmwcd-phase16")[3:]
    assert sum(map(len, filler)) > 256 << 10
    files = {
        "late-installation.kmwcd": [*filler, *ship.opening(9)],
        "no-pings.KMWCD": [*ship.opening(20), ship.position(20)],
        "late-soundings.kmall": [*ship.opening(0), *filler, ship.swath(9)],
        "no-pings.wcd": [*All().opening(0), All().position(0)],
    }
    assert not any(warnings_of(vault, files).values())
    expected = {"EM2040-40-1001.kmwcd": 2, "EM2040-40-1001.kmall": 1, "EM710-117.wcd": 1}
    assert file_counts(vault) == expected


def test_an_index_file_is_kept_and_is_no_stream(vault):
    ship, index = Ek60(), [simrad.datagram("IDX0", ns(at), bytes(36)) for at in range(5)]
    files = {"a.raw": ship.opening(0) + pings(ship, range(5)), "a.idx": ship.opening(0) + index}
    assert not any(warnings_of(vault, files).values())
    assert [name.rpartition(".")[2] for name in vault.streams()] == ["raw"]


@pytest.mark.parametrize("ship", SHIPS.values(), ids=SHIPS)
def test_a_gzipped_line_joins_the_stream_of_the_plain_ones(vault, ship):
    line = gzip.compress(b"".join(ship.opening(0) + pings(ship, range(60))), 1)
    later = ship.opening(60) + pings(ship, range(60, 70))
    notes = gzip.compress(b"calm" * 999)
    warnings = warnings_of(vault, {"a.gz": [line], "b": later, "notes.gz": [notes]})
    assert not any(warnings.values())
    (spans,) = vault.streams().values()
    assert len(spans) == 2


def test_hac_pings_without_arrays_are_warned_of():
    (warning,) = archive([*Hac().opening(0), Hac().timed(10001, 0, bytes(40))]).warnings
    assert "10001" in warning


def test_an_ek60_ping_of_mode_0_has_the_power_that_its_length_shows():
    ship = Ek60()
    archived = archive(ship.opening(0) + [ship.ping(at, mode=0)[0] for at in range(5)])
    expected = archive(ship.opening(0) + pings(ship, range(5))).arrays(*EVER)["power_db"]
    assert not archived.warnings
    assert archived.arrays()["power_db"].tolist() == expected.tolist()


@pytest.mark.parametrize("content", [0, 8])
def test_ek80_samples_of_no_known_type_are_warned_of(content):
    (warning,) = archive(Ek80().opening(0) + Ek80().ping(0, content=content)).warnings
    assert "do not say what their samples are" in warning


def test_a_folder_is_not_listed_again_for_each_file_that_names_no_sonar(vault):
    def listings(count):
        for number in range(count):
            vault.add(f"{number}.kmwcd", b"".join(Kmall().ping(number)))
        with mock.patch.object(LocalStore, "walk", autospec=True, side_effect=walk) as walking:
            assert not any(result.error for result in vault.compress(dry_run=True))
        return walking.call_count

    walk = LocalStore.walk
    assert listings(2) == listings(6)
