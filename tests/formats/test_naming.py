import pytest

from hydrovault.errors import InvalidRequestError
from hydrovault.formats.naming import read_name
from hydrovault.formats.naming.pattern import Pattern
from hydrovault.formats.naming.streams import check_stream_id, default_stream_id, url_safe
from hydrovault.times import format_time


def read(name, pattern=None, timezone=None):
    warnings = []
    facts = read_name(name, pattern, timezone, warnings.append)
    start = None if facts.start_ns is None else format_time(facts.start_ns)
    return start, facts.stream or facts.series, warnings


@pytest.mark.parametrize(
    ("name", "start", "series"),
    [
        ("67416073.210610033655.flac", "2021-06-10T03:36:55Z", "67416073"),
        ("20120304.210610033655.wav", "2021-06-10T03:36:55Z", "20120304"),
        ("7000.20220902.000000.wav", "2022-09-02T00:00:00Z", "7000"),
        ("ONMS_FK01_7412_20230315_000000.wav", "2023-03-15T00:00:00Z", "ONMS_FK01_7412"),
        ("AMAR173.4.20190920T163858Z.wav", "2019-09-20T16:38:58Z", "AMAR173.4"),
        ("ICLISTENHF1266_20230111T122000.045Z.flac", "2023-01-11T12:20:00.045Z", "ICLISTENHF1266"),
        ("MARS_20191022T235743Z.wav", "2019-10-22T23:57:43Z", "MARS"),
        (
            "Sanct_MB01_671399971_20181115T000002Z.flac",
            "2018-11-15T00:00:02Z",
            "Sanct_MB01_671399971",
        ),
        (
            "OO-HYEA2--YDH-2016-02-06T00:00:00.000015.wav",
            "2016-02-06T00:00:00.000015Z",
            "OO-HYEA2--YDH",
        ),
        ("HYDDBA105OOI_20170203-031500.wav", "2017-02-03T03:15:00Z", "HYDDBA105OOI"),
        ("PAM_20180529_055114_250.wav", "2018-05-29T05:51:14.25Z", "PAM"),
        ("20210304T050607_41_2.0dB_4.02V_ver3.wav", "2021-03-04T05:06:07Z", "41_2.0dB_ver3"),
        ("DSG_RAWD_HMS_01_27_00__DMY_09_05_2010.wav", "2010-05-09T01:27:00Z", "DSG_RAWD"),
        ("channelA_2021-10-11_13-11-09.wav", "2021-10-11T13:11:09Z", "channelA"),
        ("Hawaii_K_14_121216_190000.df20.x.flac", "2012-12-16T19:00:00Z", "Hawaii_K_14_df20"),
        ("sample_220925_223450.wav", "2022-09-25T22:34:50Z", "sample"),
        ("NOPP6_EST_20090331_220000_CH10.wav", "2009-04-01T03:00:00Z", "NOPP6_CH10"),
        ("M06_UTCm5_CH6_20161227_110000.wav", "2016-12-27T16:00:00Z", "M06_CH6"),
        ("20220103_183000.WAV", "2022-01-03T18:30:00Z", ""),
        ("HMTC_20221125_102500+1000.WAV", "2022-11-25T00:25:00Z", "HMTC"),
        ("S4U09523_20210621$205706.wav", "2021-06-21T20:57:06Z", "S4U09523"),
        ("134501_20200607.wav", "2020-06-07T13:45:01Z", ""),
        ("123456_20200607_010203.wav", "2020-06-07T01:02:03Z", "123456"),
        ("rec_20200607_010203_0042.wav", "2020-06-07T01:02:03Z", "rec"),
        ("rec_20200607_010203_2.wav", "2020-06-07T01:02:03Z", "rec_2"),
        ("rec_20200607_010000_GMT-5.wav", "2020-06-07T06:00:00Z", "rec"),
        ("rec_20200607_010000_UTC+05:30.wav", "2020-06-06T19:30:00Z", "rec"),
        ("rec_CEST_20200607_010000.wav", "2020-06-06T23:00:00Z", "rec"),
        ("rec_2020-06-07T01:00:00.50+02:00.wav", "2020-06-06T23:00:00.5Z", "rec"),
        ("rec_20200607T010000.5Z.wav", "2020-06-07T01:00:00.5Z", "rec"),
        ("bw13_207a005.wav", None, "bw13_207a005"),
        ("rec_20201340_010203.wav", None, "rec_20201340_010203"),
        ("rec_2020366_010203.wav", "2020-12-31T01:02:03Z", "rec"),
        ("rec_2021366_010203.wav", None, "rec_2021366_010203"),
    ],
)
def test_conventions(name, start, series):
    assert read(f"/any/folder/{name}") == (start, series, [])


def test_a_timezone_applies_only_where_the_name_states_none():
    assert read("a_20240701_120000.wav", timezone="America/New_York")[0] == "2024-07-01T16:00:00Z"
    assert read("a_20240701T120000Z.wav", timezone="+09:00")[0] == "2024-07-01T12:00:00Z"
    assert read("a_PST_20240701_120000.wav", timezone="+09:00")[0] == "2024-07-01T20:00:00Z"


@pytest.mark.parametrize(
    ("name", "timezone", "cause", "remedy"),
    [
        ("20120304_220925_223450.wav", None, "can be read as", "pattern"),
        ("a_20241103_013000.wav", "America/New_York", "repeated or skipped", "timezone"),
        ("a_20240101_000000-0030.wav", None, "read as its zone", "pattern"),
        ("a_20240101_000000.2.wav", None, "part of a second", "pattern"),
        ("a_CST_20240101_000000.wav", None, "several zones", "timezone"),
        ("a_20240101_000000_001.wav", None, "milliseconds", "pattern"),
    ],
)
def test_a_guess_is_never_silent(name, timezone, cause, remedy):
    (warning,) = read(name, timezone=timezone)[2]
    assert cause in warning
    assert remedy in warning


@pytest.mark.parametrize(
    ("pattern", "name", "start", "stream"),
    [
        (
            "{stream}-%d.%m.%Y-%Hh%M.wav",
            "buoy 7-3.2.2021-4h05.wav",
            "2021-02-03T04:05:00Z",
            url_safe("buoy 7"),
        ),
        ("{stream}_%Y%j_%H%M%S.%f", "a_b_2021034_040506.25.wav", "2021-02-03T04:05:06.25Z", "a_b"),
        ("%d%b%y", "north_03Feb21_0007.wav", "2021-02-03T00:00:00Z", "north"),
        ("x%s", "x1612325106.wav", "2021-02-03T04:05:06Z", "x"),
        ("{stream}/%Y/%m/%d/%H%M*", "/d/site/2021/02/03/0405a.wav", "2021-02-03T04:05:00Z", "site"),
        ("%Y%m%d%H%M%z", "202102030405-0100.wav", "2021-02-03T05:05:00Z", ""),
        ("{stream}_20*", "deep_20210203_040506.wav", "2021-02-03T04:05:06Z", "deep"),
    ],
)
def test_patterns(pattern, name, start, stream):
    assert read(name, pattern) == (start, stream, [])


@pytest.mark.parametrize("text", ["*{stream}*%Y%m%d", "*_{stream}_{channel}_%Y%j.wav"])
def test_wildcards_do_not_try_every_way_to_cut_a_long_name(text):
    """There are some 10^15 of them."""
    pattern, name = Pattern.compile(text), "a_" * 10_000
    assert pattern.match(name) is None
    assert pattern.match(f"{name}20210203.wav") or pattern.match(f"{name}2021034.wav")


def test_a_number_leaves_a_wildcard_what_it_needs():
    found = Pattern.compile("*_%s{channel}.wav").match("a_b_1612325106.wav")
    assert (found.channel, found.channel_span, found.stamp_span) == ("6", (13, 14), (4, 13))


def test_a_name_that_misses_the_pattern_falls_back_with_a_warning():
    start, _, (warning,) = read("a_20210203_040506.wav", "%d.%m.%Y")
    assert start == "2021-02-03T04:05:06Z"
    assert "does not fit the pattern" in warning


@pytest.mark.parametrize(
    ("pattern", "cause"),
    [
        ("%Y%m%Q", "%Q"),
        ("%Y%m%d%", "has %,"),
        ("{site}%Y%m%d", "{site}"),
        ("%Y%Y%m%d", "twice"),
        ("%H%M%S", "no whole date"),
        ("", "no whole date"),
        ("*a*a*a*%Y%m%d", "more than 3"),
        ("a" * 500, "longer than"),
    ],
)
def test_a_wrong_pattern_says_why(pattern, cause):
    with pytest.raises(InvalidRequestError) as refusal:
        Pattern.compile(pattern)
    assert cause in str(refusal.value)


@pytest.mark.parametrize(
    ("key", "stream"),
    [
        ("a.hva", "rec"),
        ("north/2021/10/a.hva", "north.rec"),
        ("2021-10-11/north/20211011/a.hva", "north.rec"),
        ("10/7412/a.hva", "10.7412.rec"),
    ],
)
def test_folders_that_are_not_dates_join_the_id(key, stream):
    assert default_stream_id(key, "rec") == stream


def test_unsafe_names_get_safe_ids_that_stay_apart():
    names = ["a b", "a_b", "a-b", "a#b", "北", "南", "é", "e", "..", "-x", "x" * 300, "x" * 301]
    ids = {url_safe(name) for name in names}
    assert len(ids) == len(names)
    for stream in ids:
        check_stream_id(stream)


def test_both_spellings_of_an_accent_give_one_id():
    assert url_safe("caf\u00e9") == url_safe("cafe\u0301")
