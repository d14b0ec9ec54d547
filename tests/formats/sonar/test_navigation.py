"""Positions and attitude: around a native extract's pings, and as arrays."""

from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hydrovault.errors import NotFoundError
from tests.formats.sonar.archiving import EVER, LINE, archive, extract, simulated
from tests.formats.sonar.ships import (
    ECHO_S,
    SHIPS,
    All,
    Ek60,
    Ek80,
    Kmall,
    deep_line,
    latitude_deg,
    ns,
    pings,
    roll_deg,
    split,
)

each_ship = pytest.mark.parametrize("ship", SHIPS.values(), ids=SHIPS)
each_cut = pytest.mark.parametrize(
    "cuts", [[(0, 64)], [(0, 16), (16, 32), (32, 64)]], ids=["one file", "three files"]
)


def stored(ship, cuts):
    return [archive(deep_line(ship, *cut), part_bytes=1000) for cut in cuts]


@each_ship
@each_cut
def test_navigation_reaches_from_before_the_first_ping_to_after_the_last_echo(ship, cuts):
    files = stored(ship, cuts)
    wanted = extract(files, ns(16), ns(24.4))
    plain, full = (
        split(files[0], b"".join(wanted.native(navigation=choice))) for choice in (False, True)
    )
    fixes = [at + 0.5 for at in range(64) if ship.position(at + 0.5) in full]
    attitudes = [at for at in range(64) if ship.attitude(at) in full]
    for times in fixes, attitudes:
        assert set(np.diff(times)) == {1}
        assert 10 < times[0] < times[2] <= 16.3
        assert 24.3 + ECHO_S <= times[-3] < times[-1] < 36

    sensors = {*(ship.position(at) for at in fixes), *map(ship.attitude, attitudes)}
    assert len(full) == len(set(full))
    assert full[0] == plain[0]
    assert [each for each in full if each not in sensors][:-1] == [
        each for each in plain if each not in sensors
    ][:-1]
    logged = [each for cut in cuts for each in deep_line(ship, *cut)]
    kept = sensors | {ship.ping(at)[-1] for at in (16.3, 24.3)}
    assert [each for each in full if each in kept] == [each for each in logged if each in kept]


@each_ship
def test_what_an_extract_lacks_is_told_apart_from_what_the_files_lack(ship):
    files = stored(ship, [(0, 64)])
    addable, absent = extract(files, ns(16), ns(24.4)).navigation_gaps()
    assert {"position before the first ping", "attitude after the last echo"} <= set(addable)
    assert not absent
    assert extract(files, ns(10), ns(32)).navigation_gaps() == ([], [])
    assert extract(files, *EVER).navigation_gaps() == ([], ["position before the first ping"])


@each_ship
def test_navigation_reads_only_the_frames_near_the_range(ship):
    (archived,) = stored(ship, [(0, 800)])
    archived.native(ns(200), ns(201), navigation=True)
    assert len(archived.frames_read) < len(archived.extents) / 8


@pytest.mark.parametrize("ship", [*SHIPS.values(), Ek60()], ids=[*SHIPS, "ek60"])
@each_cut
def test_arrays_place_each_ping_whatever_the_range(ship, cuts):
    arrays, times = extract(stored(ship, cuts), ns(16), ns(24.4)).arrays(), np.array([16.3, 24.3])
    assert_allclose(arrays[f"{ship.row}_latitude_deg"], latitude_deg(times), rtol=0, atol=1e-6)
    assert_allclose(arrays[f"{ship.row}_longitude_deg"], 150)
    rolls_deg = np.nan if ship is SHIPS["hac"] else roll_deg(times)
    assert_allclose(arrays[f"{ship.row}_roll_deg"], rolls_deg, atol=0.006)


@each_ship
def test_a_position_that_is_not_available_is_nan(ship):
    datagrams = ship.opening(0)
    for at in range(5):
        datagrams += [ship.position(at, available=at != 2), *ship.ping(at)]
    arrays = archive([*datagrams, *ship.ping(30)]).arrays()
    for name in "latitude_deg", "longitude_deg":
        assert np.flatnonzero(np.isnan(arrays[f"{ship.row}_{name}"])).tolist() == [2, 5]


def test_a_kmall_swath_without_a_position_is_nan():
    ship = Kmall()
    arrays = archive([ship.swath(0), ship.swath(1, 200, 200), ship.swath(2)]).arrays()
    assert_allclose(arrays["swath_latitude_deg"], [60, np.nan, 60])
    assert_allclose(arrays["swath_longitude_deg"], [5, np.nan, 5])


def test_the_position_system_that_the_sonar_uses_comes_first():
    ship = All()
    spare = [ship.position(at, system=1, north_deg=1) for at in (0, 2)]
    active = [ship.position(at, system=0x82) for at in (0, 2)]
    arrays = archive([*spare, *active, *ship.ping(1)]).arrays()
    assert_allclose(arrays["swath_latitude_deg"], latitude_deg(1))


def test_longitude_and_heading_go_the_short_way_and_a_garbled_sentence_is_left_out():
    ship = Ek80()
    sentences = {
        0: "$GPGLL,1000.0,N,17959.4,E,120000,A",
        0.5: "$HEHDT,359.0,T",
        2: "$GPGLL,5500.0,N,00100.0,E,120002,A*00",
        4: "$GPGLL,1000.0,N,17959.4,W,120004,A",
        4.5: "$HEHDT,3.0,T*2C",
    }
    datagrams = [*ship.opening(0), *(ship.sentence(*each) for each in sentences.items())]
    arrays = archive(datagrams + pings(ship, [1, 3])).arrays()
    assert_allclose(arrays["echo_latitude_deg"], 10)
    assert_allclose(arrays["echo_longitude_deg"], [179.995, -179.995])
    assert_allclose(arrays["echo_heading_deg"], [359.5, 1.5])


@pytest.mark.parametrize(
    ("variant", "row", "frequencies_hz"),
    [
        ("kmall-F", "swath", [3e5]),
        ("kmall-I", "swath", [3e5]),
        ("kmwcd-phase0", "fan", [3e5]),
        ("all-big-endian", "ranges", [9e4]),
        ("wcd", "fan", [9e4]),
        ("ek60", "echo", [38e3, 120e3]),
    ],
)
def test_arrays_have_frequency_sample_interval_and_sound_speed(variant, row, frequencies_hz):
    arrays = archive(simulated(variant)).arrays()
    assert_allclose(arrays[f"{row}_frequency_hz"], frequencies_hz * LINE.pings)
    assert_allclose(arrays[f"{row}_sample_interval_s"], 1 / LINE.sample_rate_hz, rtol=1e-6)
    assert_allclose(arrays[f"{row}_sound_speed_m_s"], 1500)


def test_each_echo_has_the_settings_of_its_own_ping():
    ship = Ek80()
    sweep = ship.ping(1, 'FrequencyStart="90000" FrequencyEnd="170000"')
    environment = ship.xml(1, '<Environment SoundSpeed="1490"><T SoundSpeed="1"/></Environment>')
    arrays = archive([*ship.opening(0), *ship.ping(0), environment, *sweep]).arrays()
    assert_allclose(arrays["echo_frequency_hz"], [38e3, 130e3])
    assert_allclose(arrays["echo_sound_speed_m_s"], [np.nan, 1490])

    hac = SHIPS["hac"]
    arrays = archive(hac.opening(0) + pings(hac, range(3))).arrays(ns(2), ns(3))
    names = ("frequency_hz", "sample_interval_s", "sound_speed_m_s")
    assert_allclose([arrays[f"echo_{name}"] for name in names], [[38e3], [0.1], [1490]])


def test_real_pings_get_the_same_values_from_any_range(corpus):
    for folder in "soundings", "water-column", "echosounder":
        for path in sorted((corpus / "sonar" / folder).iterdir()):
            archived = archive(path.read_bytes(), part_bytes=200_000)
            whole = archived.arrays()
            row = next(row for row in ("fan", "echo", "swath") if f"{row}_time" in whole)
            times_ns = whole[f"{row}_time"].view("i8")
            middle_ns = int(np.sort(times_ns)[len(times_ns) // 2])
            part = archived.arrays(middle_ns - 10**8, middle_ns + 10**8)
            own = np.isin(times_ns, part[f"{row}_time"].view("i8"))
            for name in "latitude_deg", "roll_deg", "heading_deg", "sound_speed_m_s":
                assert_allclose(
                    part[f"{row}_{name}"], whole[f"{row}_{name}"][own], err_msg=path.name
                )


@pytest.mark.slow
@pytest.mark.parametrize("ship", [*SHIPS.values(), Ek60()], ids=[*SHIPS, "ek60"])
def test_garbled_sensors_and_settings_never_stop_an_extract(ship):
    random, line = np.random.default_rng(0), deep_line(ship, 0, 16)
    for _ in range(25):
        garbled = [bytearray(datagram) for datagram in line]
        for datagram in garbled[2:]:
            places = random.integers(20, len(datagram) - 4, random.integers(4))
            for place in places:
                datagram[place] = random.choice([0, 0x7F, 0x80, 0xFF, random.integers(256)])
        archived = archive(garbled)
        assert ship.ping(0.3)[-1][:16] in archived.native(ns(0), ns(1), navigation=True)
        with suppress(NotFoundError):
            arrays = archived.arrays()
            assert not (np.abs(arrays[f"{ship.row}_latitude_deg"]) > 90).any()
