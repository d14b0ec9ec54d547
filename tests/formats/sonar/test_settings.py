"""An extract has its pings in time order, under the settings that were in force, each once."""

from dataclasses import replace

import pytest

from hydrovault.errors import ConflictError
from hydrovault.formats.sonar import Extract
from hydrovault.simulate.cruise import simrad
from hydrovault.times import format_time
from tests.formats.sonar.archiving import EVER, archive, extract
from tests.formats.sonar.ships import SHIPS, All, Ek60, Ek80, Hac, ns, pings, split

each_ship = pytest.mark.parametrize("ship", SHIPS.values(), ids=SHIPS)
each_release = pytest.mark.parametrize("release", ["1.0", "now"])
EK80 = Ek80()


def stored(datagrams, release="now", part_bytes=600):
    archived = archive(datagrams, part_bytes)
    return archived.as_release_1_marked_it() if release == "1.0" else archived


def native(files, start, end):
    return split(files[0], b"".join(extract(files, ns(start), ns(end)).native()))


def among(datagrams, candidates):
    return [each for each in datagrams if each in candidates]


@each_ship
@pytest.mark.parametrize("stale_s", [-33, 56])
def test_files_go_by_their_pings_and_not_by_a_stale_sensor(ship, stale_s):
    first = archive(ship.opening(0) + pings(ship, range(60)))
    second = archive([*ship.opening(60), *pings(ship, range(60, 70)), ship.other(stale_s)])
    expected = pings(ship, range(55, 65))
    assert among(native([second, first], 55, 65), expected) == expected
    times = extract([second, first], ns(55), ns(65)).arrays()[f"{ship.row}_time"]
    assert times.view("i8").tolist() == list(map(ns, range(55, 65)))


@each_ship
def test_a_file_that_reaches_in_by_a_stale_sensor_brings_none_of_its_settings(ship):
    old, new, stale = ship.setting(0, 0, 1), ship.setting(60, 0, 2), ship.other(21)
    first = archive([*ship.opening(0), old, *pings(ship, range(60))])
    second = archive([*ship.opening(60), new, *pings(ship, range(60, 70)), stale])
    assert among(native([second, first], 20, 25), [old, new, stale]) == [old, stale]


@pytest.mark.slow
@each_ship
@each_release
@pytest.mark.parametrize("every", [100, 2], ids=["rare", "routine"])
def test_each_channel_has_its_latest_setting(ship, release, every):
    first_b, later_b = ship.setting(0, 1, 1), ship.setting(20, 1, 2)
    datagrams, of_a = [*ship.opening(0), first_b], [ship.setting(0, 0, 1)]
    datagrams += of_a
    for at in range(110):
        if at == 20:
            datagrams.append(later_b)
        if 30 <= at < 100 and (at - 30) % every == 0:
            of_a.append(ship.setting(at, 0, at))
            datagrams.append(of_a[-1])
        datagrams += ship.ping(at)
    found = native([stored(datagrams, release, part_bytes=250)], 105, 107)
    assert among(found, [*of_a, first_b, later_b]) == [later_b, of_a[-1]]


@each_ship
def test_a_channel_that_is_first_set_in_the_middle_of_a_file_is_not_missed(ship):
    late, other = ship.setting(20, 1, 2), ship.setting(60, 0, 3)
    datagrams = [*ship.opening(0), ship.setting(0, 0, 1), *pings(ship, range(20)), late]
    datagrams += [*pings(ship, range(20, 60)), other, *pings(ship, range(60, 110))]
    assert among(native([stored(datagrams)], 105, 107), [late, other]) == [late, other]


def test_routine_settings_do_not_make_a_short_range_read_the_file():
    ship, datagrams = All(), All().opening(0)
    for at in range(200):
        datagrams += [ship.setting(at, 0, at), ship.setting(at, 1, at), *ship.ping(at)]
    archived = stored(datagrams)
    native([archived], 190, 191)
    assert len(archived.extents) > 50
    assert len(archived.frames_read) <= 5


@each_release
@pytest.mark.parametrize("part_bytes", [600, 1 << 20])
def test_a_partial_environment_is_laid_over_the_full_one(release, part_bytes):
    old, full = (
        EK80.xml(at, f'<Environment SoundSpeed="{speed}" Salinity="35" DropKeelOffset="0"/>')
        for at, speed in ((0, 1480), (5, 1502))
    )
    updates = [EK80.xml(at, f'<Environment DropKeelOffset="{at}"/>') for at in range(10, 50)]
    datagrams = [*EK80.opening(0), old, *pings(EK80, range(5)), full, *pings(EK80, range(5, 10))]
    for at, update in enumerate(updates, start=10):
        datagrams += [update, *EK80.ping(at)]
    archived = stored(datagrams + pings(EK80, range(50, 60)), release, part_bytes)
    assert among(native([archived], 55, 58), [old, full, *updates]) == [full, updates[-1]]
    assert set(archived.arrays(ns(55), ns(58))["echo_sound_speed_m_s"]) == {1502}


@each_release
@pytest.mark.parametrize(
    ("ship", "settings"),
    [
        (EK80, [EK80.xml(0, f'<Sensor Type="{kind}" ManualValue="2"/>') for kind in "AB"]),
        (Ek60(), [simrad.datagram("SVP0", ns(0), bytes(16))]),
        (All(), [All().datagram(kind, 0, bytes(20)) for kind in "0W"]),
        (Hac(), [Hac().timed(kind, 0, bytes(24)) for kind in (41, 42, 11000)]),
    ],
    ids=["ek80", "ek60", "all", "hac"],
)
def test_the_settings_of_other_equipment_open_an_extract(ship, settings, release):
    archived = stored([*ship.opening(0), *settings, *pings(ship, range(60))], release)
    expected = [*settings, ship.ping(55)[-1]]
    assert among(native([archived], 55, 58), expected) == expected


@each_ship
def test_what_a_later_file_repeats_comes_once(ship):
    def line(start):
        opening = [*ship.opening(start), ship.setting(start, 0, 1), ship.setting(start, 1, 1)]
        return opening + pings(ship, range(start, start + 10))

    joined = native([archive(line(0)), archive(line(10))], 5, 15)
    assert joined == native([archive(line(0) + pings(ship, range(10, 20)))], 5, 15)


@pytest.mark.parametrize("ship", [SHIPS[name] for name in ("all", "kmall", "hac")])
def test_what_a_later_file_changes_precedes_its_pings(ship):
    old, new = ship.setting(0, 0, 1), ship.setting(10, 0, 2)
    files = [
        archive([*ship.opening(start), setting, *pings(ship, range(start, start + 10))])
        for start, setting in ((0, old), (10, new))
    ]
    expected = [old, *ship.ping(9), new, *ship.ping(10)]
    assert among(native(files, 9, 11), expected) == expected


@pytest.mark.parametrize(
    ("ship", "before", "after"),
    [
        (EK80, EK80.opening(0), EK80.opening(10, depth=9.15)),
        (EK80, EK80.opening(0), EK80.opening(10, antenna=3)),
        (EK80, *([*EK80.opening(at), EK80.setting(at, 0, 6 + at)] for at in (0, 10))),
        (
            Ek60(),
            *(
                [*Ek60().opening(at), simrad.datagram("CON1", ns(at), b"%4d" % at)]
                for at in (0, 10)
            ),
        ),
        (Hac(), Hac().opening(0), Hac().opening(10, version=160)),
    ],
    ids=["transducer", "antenna", "filter", "beams", "hac version"],
)
def test_files_that_cannot_share_a_header_are_refused(ship, before, after):
    files = [archive(before + pings(ship, range(10))), archive(after + pings(ship, range(10, 20)))]
    with pytest.raises(ConflictError, match=format_time(ns(10))):
        extract(files, *EVER).native()
    assert native(files, 0, 10)
    assert native(files, 10, 20)
    assert len(extract(files, *EVER).arrays()["echo_time"]) == 20


def test_headers_that_differ_only_in_what_no_sample_depends_on_are_joined():
    first = EK80.opening(0) + pings(EK80, range(10))
    second = EK80.opening(10, version="2.0", address="10.0.0.2") + pings(EK80, range(10, 20))
    assert native([archive(first), archive(second)], 0, 20) == first + second[1:]


def test_a_filter_that_changed_within_the_first_file_is_what_the_second_must_match():
    changed = EK80.setting(5, 0, 8)
    first = [*EK80.opening(0), EK80.setting(0, 0, 6), *pings(EK80, range(5)), changed]
    second = [*EK80.opening(10), EK80.setting(10, 0, 8), *pings(EK80, range(10, 20))]
    found = native([stored(first + pings(EK80, range(5, 10))), stored(second)], 7, 12)
    assert [each for each in found if b"FIL1" in each] == [changed]


@pytest.mark.parametrize("ship", [All(), SHIPS["kmall"], EK80, Ek60()])
def test_a_file_cut_from_a_longer_one_gets_the_settings_of_those_before_it(ship):
    opening = ship.opening(0)
    files = [archive(opening + pings(ship, range(10)))]
    files += [archive(pings(ship, range(start, start + 100))) for start in (10, 110)]
    recordings = [replace(each.recording, track=files[0].track) for each in files]
    cut = Extract(files[0].format, recordings[2:], ns(200), ns(201), lambda *_: recordings)
    assert split(files[0], b"".join(cut.native())) == opening + ship.ping(200)


@pytest.mark.parametrize("ship", [All(), SHIPS["kmall"]])
def test_an_installation_that_is_logged_late_still_opens_an_extract(ship):
    late = ship.opening(40)
    archived = stored(pings(ship, range(40)) + late + pings(ship, range(40, 50)))
    assert native([archived], 3, 4) == late + ship.ping(3)
