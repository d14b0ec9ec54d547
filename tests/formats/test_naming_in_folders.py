"""Names as recorders and archives write them, each read beside the others of its folder."""

from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hydrovault.errors import InvalidRequestError
from hydrovault.formats.naming import Folder, read_name
from hydrovault.formats.naming.streams import check_stream_id, readable_id, url_safe
from hydrovault.formats.naming.zones import user_zone
from hydrovault.times import parse_time

START = datetime.fromisoformat("2021-06-27T13:45:07")


def read(*keys, timezone=None, pattern=None):
    """The starts, the series and the warnings of a folder's files."""
    folder, warnings = Folder(sorted(key.rpartition("/")[2] for key in keys)), []
    facts = [read_name(key, pattern, timezone, warnings.append, folder=folder) for key in keys]
    return [each.start_ns for each in facts], [each.series for each in facts], warnings


def deployment(form, count=3, minutes=10):
    """Names in a strftime form, where {n} counts, {end} is the end and {unix} the start again."""
    clocks = [START + timedelta(minutes=minutes * n) for n in range(count)]
    starts = [parse_time(clock.isoformat()) for clock in clocks]
    ends = [clock + timedelta(minutes=minutes) for clock in clocks]
    names = [
        clock.strftime(form).format(n=n + 7, end=end, unix=start // 10**9) + ".wav"
        for n, (clock, start, end) in enumerate(zip(clocks, starts, ends, strict=True))
    ]
    return names, starts


@pytest.mark.parametrize(
    ("form", "series"),
    [
        ("rec_%Y.%m.%d_%H.%M.%S", "rec"),
        ("rec %Y-%m-%d at %I.%M.%S %p", "rec"),
        ("rec_%Y%m%d_%H-%M-%S", "rec"),
        ("rec_%Y-%m-%dT%Hh%Mm%Ss", "rec"),
        ("rec_%Y%m%dt%H%M%Sz", "rec"),
        ("rec_%y%m%dT%H%M%SZ", "rec"),
        ("Site01_%y%m%d%H%M%S", "Site01"),
        ("rec_%d%m%Y_%H%M%S", "rec"),
        ("rec_%m-%d-%Y_%H-%M-%S", "rec"),
        ("%d%m%Y%H%M%S_CH2", "CH2"),
        ("rec_%d%b%Y_%H%M%S", "rec"),
        ("rec_%Y-%B-%d_%H%M%S", "rec"),
        ("B%Hh%Mm%Ss%d%b%Yy", "B_y"),
        ("rec_%Y%j_%H%M%S", "rec"),
        ("rec_%Y.%j.%H.%M.%S", "rec"),
        ("%Y%m%d_CH1_%H%M%S", "CH1"),
        ("%Y%m%d/%H%M%ST", ""),
        ("rec_{unix}", "rec"),
        ("{unix:08X}", ""),
        ("{n:04}.DSG_RAWD_HMS_%H_%M__7__DMY_%d__6_%y", "DSG_RAWD"),
        ("{n:04}_%Y%m%d_%H%M%S", ""),
        ("rec_{n}_%Y%m%d_%H%M%S", "rec"),
        ("rec_%Y%m%d_%H%M%S_{n}", "rec"),
        ("T%Y-%m-%d_%H-%M-%S_{n:07}", "T"),
        ("Dep1.Chan_1.{unix}.%Y-%m-%d-%H-%M-%S", "Dep1.Chan_1"),
        ("HF12_%Y%m%dT%H%M%S.000Z_{end:%%Y%%m%%dT%%H%%M%%S}.996Z", "HF12"),
        ("S%Y%m%dT%H%M%S000+0000_E{end:%%Y%%m%%dT%%H%%M%%S}000+0000_-08.5+120.25", ""),
        ("rec_%y%m%d%H%M%S_{end:%%y%%m%%d%%H%%M%%S}", "rec"),
        ("rec_%Y%m%d_%H%M%S-{end:%%H%%M%%S}", "rec"),
        ("%Y%m%d_%H%M%S_REC_-12.345{n}+78.9012", "REC"),
        ("%Y%m%d_%H%M%S_A_21.{n}C", "A"),
    ],
)
def test_a_deployment_is_one_series_at_its_own_times(form, series):
    names, starts = deployment(form)
    assert read(*names) == (starts, [series] * 3, [])


@pytest.mark.parametrize(
    ("tail", "time"),
    [
        ("z", "Z"),
        ("_Z", "Z"),
        ("utc", "Z"),
        ("_pdt", "-07:00"),
        ("PDT", "-07:00"),
        ("_ACST", "+09:30"),
        ("_utcM5", "-05:00"),
        ("(UTC+2)", "+02:00"),
        ("_+0200", "+02:00"),
        ("_-0500", "-05:00"),
        ("(-0400)", "-04:00"),
        ("+05_30", "+05:30"),
        (",25Z", ".25Z"),
        ("_250msZ", ".25Z"),
        ("_250_UTC", ".25Z"),
        ("_654321+0100", ".654321+01:00"),
        ("676+1000", ".676+10:00"),
    ],
)
@pytest.mark.parametrize("form", ["rec_20210627_134507{}.WAV", "rec_20210627T134507{}.x.FLAC"])
def test_a_zone_or_fraction_is_used_and_stays_out_of_the_id(form, tail, time):
    start = parse_time(f"2021-06-27T13:45:07{time}")
    assert read(form.format(tail), timezone="Asia/Tokyo") == ([start], ["rec"], [])


@pytest.mark.parametrize("form", ["1234.210627134507+0200", "rec_210627_134507_CEST"])
def test_short_forms_take_zones_too(form):
    assert read(f"{form}.wav")[0] == [parse_time("2021-06-27T11:45:07Z")]


@pytest.mark.parametrize(
    "tail", ["-07", "_bst", "_SGT", "_local", "_p0200", "p25", "+0520", "_654321", "-250"]
)
def test_what_may_be_a_zone_or_a_fraction_is_warned_of(tail):
    (warning,) = read(f"rec_20210627_134507{tail}.wav")[2]
    assert tail.lstrip("_-") in warning


def test_a_zone_in_the_folders_name_is_warned_of():
    assert "UTC-5" in read("6075_64kHz_UTC-5/6075.220210084905.wav")[2][0]
    assert read("6075_64kHz_UTC/6075.220210084905.wav")[2] == []


@pytest.mark.parametrize("digits", [("253", "912", "057"), ("054321", "954321", "254321")])
@pytest.mark.parametrize("mark", "_-")
def test_a_number_that_jumps_about_is_a_fraction(mark, digits):
    names, starts = deployment("buoy_%Y%m%d_%H%M%S")
    names = [name.replace(".", f"{mark}{d}.") for name, d in zip(names, digits, strict=True)]
    exact = [start + int(d.ljust(9, "0")) for start, d in zip(starts, digits, strict=True)]
    assert read(*names) == (exact, ["buoy"] * 3, [])


def test_three_digits_that_count_are_no_fraction():
    names, starts = deployment("rec_%Y%m%d_%H%M%S_{n:03}", count=8)
    assert read(*names) == (starts, ["rec"] * 8, [])


@pytest.mark.parametrize(
    "units",
    [("_0166", "_0167"), ("-01", "-02"), ("_101", "_102"), ("_X", "_Z"), ("_123456", "_123457")],
)
def test_what_differs_between_files_of_one_moment_tells_instruments_apart(units):
    names = [name for unit in units for name in deployment(f"%Y%m%d_%H%M%S{unit}")[0]]
    starts, series, warnings = read(*names)
    assert starts == deployment("")[1] * 2
    assert (series, warnings) == ([unit[1:] for unit in units for _ in range(3)], [])


@pytest.mark.parametrize(
    "form", ["site{n}_%Y%m%d_%H%M%S", "120{n}.%y%m%d%H%M%S", "AMAR61{n}.%Y%m%dT%H%M%SZ"]
)
def test_instruments_with_one_file_each_are_no_counter(form):
    assert len(set(read(*deployment(form)[0])[1])) == 3


@pytest.mark.parametrize(("first", "series"), [(1, {"rec"}), (166, {"rec_0166", "rec_0167"})])
def test_numbers_that_take_turns_are_units_unless_a_counter_starts_again(first, series):
    names, _ = deployment("rec_%Y%m%d_%H%M%S", count=6)
    names = [name.replace(".", f"_{first + n % 2:04}.") for n, name in enumerate(names)]
    assert set(read(*names)[1]) == series


def test_each_of_two_instruments_loses_its_own_counter():
    names = [name for unit in (1, 2) for name in deployment(f"u{unit}_{{n:04}}_%Y%m%d_%H%M%S")[0]]
    assert read(*names)[1] == ["u1"] * 3 + ["u2"] * 3


@pytest.mark.parametrize(
    "form",
    [
        "a-%y%m%d-%H%M%S",
        "a-%d%m%y-%H%M%S",
        "a_%d%m%y_%H%M%S",
        "a_%m%d%y_%H%M%S",
        "%d.%m.%y %H.%M.%S",
    ],
)
def test_the_folder_settles_the_order_of_a_short_date(form):
    names, starts = deployment(form, count=6, minutes=240)
    assert read(*names)[::2] == (starts, [])


@pytest.mark.parametrize(
    ("names", "first"),
    [
        (["a-140523-001620.wav"], "2014-05-23T00:16:20"),
        (["01122010230112.wav"], "2010-12-01T23:01:12"),
        (["a_220925_223450.wav", "a_230925_223450.wav"], "2022-09-25T22:34:50"),
        (["a_100105_120000.wav", "a_100205_120000.wav"], "2010-01-05T12:00:00"),
        (["120304_220925_223450.wav", "120304_220925_224450.wav"], "2022-09-25T22:34:50"),
        (["1612325106.wav"], "2021-02-03T04:05:06"),
    ],
)
def test_what_the_folder_leaves_open_is_warned_of(names, first):
    starts, _, warnings = read(*names)
    assert starts[0] == parse_time(first)
    assert len(warnings) == len(names)
    assert "pattern" in warnings[0]


@pytest.mark.parametrize(
    "names",
    [
        ["rec_20200607_0001.wav", "rec_20200607_0002.wav"],
        ["20200607/000001.wav", "20200607/000002.wav"],
        ["1677738025_001.wav", "1677738025_002.wav"],
    ],
)
def test_counters_and_serial_numbers_are_no_times(names):
    assert read(*names)[0] == [None, None]


def test_a_folder_of_many_days_is_settled_in_bounded_memory():
    names, starts = deployment("a-%d%m%y-%H%M%S", count=3000, minutes=1)
    folder = Folder(sorted(names))
    assert len(folder.namesakes("a-1-1").names) < 260
    assert read_name(names[700], None, None, pytest.fail, folder=folder).start_ns == starts[700]


@pytest.mark.parametrize(("pattern", "hour"), [("%Y%m%d_%H%M", 13), ("%Y%m%d_%H%M_{channel}", 11)])
def test_a_zone_after_a_patterns_time_counts_unless_the_pattern_takes_it(pattern, hour):
    starts, _, _ = read("20210627_1300_Z.wav", pattern=pattern, timezone="+2")
    assert starts == [parse_time(f"2021-06-27T{hour}:00:00Z")]


def test_letter_case_splits_no_stream_and_misses_no_pattern():
    assert read("Rec_20210627_134507.WAV", "REC_20210627_135507.wav")[1] == ["Rec", "Rec"]
    starts, _, warnings = read("DAY27JUN21.WAV", pattern="day%d%b%y.wav")
    assert (starts, warnings) == ([parse_time("2021-06-27")], [])


@pytest.mark.parametrize(
    "word", ["PST", "edt", "EST", "Mst", "CEST", "NZDT", "UTCm5", "cet", "EET"]
)
@pytest.mark.parametrize("month", ["01", "07"])
def test_a_zone_word_means_the_same_as_a_timezone_or_the_job_says_so(word, month):
    named, _, _ = read(f"a_2021{month}05_120000_{word}.wav")
    given_, _, warnings = read(f"a_2021{month}05_120000.wav", timezone=word)
    assert (named != given_) == any("summer time" in warning for warning in warnings)


def test_a_region_is_found_in_any_case_and_an_ambiguous_word_is_refused():
    assert user_zone("america/halifax") == user_zone("America/Halifax")
    with pytest.raises(InvalidRequestError, match="several zones"):
        user_zone("cst")


def test_other_scripts_are_spelled_out_and_latin_ids_stay():
    assert readable_id("Бухта").startswith("Bukhta-")
    assert readable_id("水中音").startswith("ShuiZhongYin-")
    assert readable_id("Бухта") != readable_id("бухта")
    for name in ("Tromsø", "café 7", "10µs", "north"):
        assert readable_id(name) == url_safe(name)


PARTS = ["20210627", "210627", "134507", "134517", "1", "07", "001", "0500", "654321", "1624801507"]
PARTS += [
    "_",
    "_",
    "-",
    ".",
    "+",
    "T",
    "Z",
    "PM",
    "UTC",
    "jun",
    "水",
    "İ",
    "\udcff",
    " ",
    "4.1V",
    "²",
]


@pytest.mark.slow
@settings(max_examples=300, deadline=None, derandomize=True)
@given(st.lists(st.sampled_from(PARTS), max_size=9), st.data())
def test_any_folder_gives_safe_ids(parts, data):
    numbers = st.sampled_from([part for part in PARTS if part.isascii() and part.isdigit()])
    other = [data.draw(numbers) if part.isdigit() else part for part in parts]
    for series in read(*(f"2021/06/27/{''.join(each)}.wav" for each in (parts, other)))[1]:
        check_stream_id(series or "audio")


def test_serial_numbers_of_which_only_one_could_be_an_end_time():
    starts, series, _ = read("rec_20210627_134507_101530.wav", "rec_20210627_134507_101575.wav")
    assert starts == [parse_time(START.isoformat())] * 2
    assert series == ["rec_101530", "rec_101575"]
