"""The patterns of --include and --exclude."""

import pytest

from hydrovault.errors import InvalidRequestError
from hydrovault.globs import Globs

PATHS = ["a.wav", "b.WAV", "c.flac", "north/a.wav", "north/x/b.wav", "y/north/c.wav", "k[1].wav"]
WAVS = [path for path in PATHS if path.endswith(".wav")]
NORTH = ["north/a.wav", "north/x/b.wav"]


@pytest.mark.parametrize(
    ("pattern", "matched"),
    [
        ("*.wav", WAVS),
        ("**.wav", WAVS),
        ("**/*.wav", WAVS),
        ("*", PATHS),
        ("**", PATHS),
        ("a.wav", ["a.wav", "north/a.wav"]),
        ("/a.wav", ["a.wav"]),
        ("./a.wav", ["a.wav"]),
        ("north", [*NORTH, "y/north/c.wav"]),
        ("north/", [*NORTH, "y/north/c.wav"]),
        ("/north/**", NORTH),
        ("/north/*", NORTH),
        ("/north/**.wav", NORTH),
        ("/north/**/*.wav", NORTH),
        ("north/*.wav", ["north/a.wav", "y/north/c.wav"]),
        ("y**c.wav", ["y/north/c.wav"]),
        ("*.{WAV,flac}", ["b.WAV", "c.flac"]),
        ("{/c.*,{x,z}/*}", ["c.flac", "north/x/b.wav"]),
        ("/?.[wW][aA][vV]", ["a.wav", "b.WAV"]),
        ("/[^ab].*", ["c.flac"]),
        (r"k\[1\].wav", ["k[1].wav"]),
        ("k[1*", ["k[1].wav"]),
        ("a.wav/", []),
        ("orth", []),
        ("a?wav|.*", []),
    ],
)
def test_a_pattern_matches_as_in_rclone_and_restic(pattern, matched):
    assert list(filter(Globs([pattern]).takes, PATHS)) == matched
    assert [path for path in PATHS if not Globs([], [pattern]).takes(path)] == matched


def test_an_exclude_wins_over_an_include():
    globs = Globs(["*.wav", "*.flac"], ["north"])
    assert list(filter(globs.takes, PATHS)) == ["a.wav", "c.flac", "k[1].wav"]


def test_names_match_however_their_accents_and_bytes_are_stored():
    assert Globs(["\u00e9t\u00e9*"]).takes("e\u0301te\u0301.wav")
    assert Globs(["?.wav"]).takes("\udce9.wav")
    assert Globs(["a*.wav"]).takes("a\nb.wav")


def test_an_unreadable_folder_counts_unless_nothing_in_it_could_be_taken():
    assert Globs(["*.wav"]).may_take_below("card2/")
    assert Globs(["/card2/a/*"]).may_take_below("card2")
    assert not Globs(["/card1/**"]).may_take_below("card2/")
    assert not Globs([], ["card2/"]).may_take_below("card2")


def test_many_stars_do_not_backtrack():
    assert not Globs(["*a" * 200 + "b", "**/a/" * 60 + "b"]).takes(
        "/".join(["a" * 250] + ["a"] * 99)
    )


@pytest.mark.parametrize(
    "patterns", [[""], ["/"], ["{a"], ["a" * 513], ["{a,b}" * 50], ["a"] * 1001]
)
def test_a_wrong_or_huge_pattern_is_refused(patterns):
    with pytest.raises(InvalidRequestError, match="pattern"):
        Globs(patterns)
