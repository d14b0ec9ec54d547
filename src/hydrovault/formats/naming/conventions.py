"""The ways in which recorders and archives put a time into a file's name."""

import re
from dataclasses import dataclass
from datetime import tzinfo

from hydrovault.formats.base import Warn
from hydrovault.formats.naming.stamp import Stamp, read_stamp
from hydrovault.formats.naming.streams import url_safe
from hydrovault.times import parse_zone

_YEAR = r"(?P<Y>19[5-9]\d|20\d\d)"
_MONTH_DAY = r"(?P<m>\d\d)(?P<d>\d\d)"
_CLOCK = r"(?P<H>\d\d)(?P<M>\d\d)(?P<S>\d\d)"

# Decimals, or PAMGuard's milliseconds. Minutes limit an offset, so that a counter is not one.
_FRACTION = r"(?:(?:\.|(?P<milliseconds>_)(?=\d{3}(?!\d)))(?P<f>\d{1,9})(?!\d))?"
_ZONE = r"(?P<z>Z(?![A-Za-z])|[-+](?:0\d|1[0-4]):?(?:00|30|45)|\+(?:0\d|1[0-4]))?"

# Each is matched whole, between non-digits: a serial number can look like part of a date.
_CONVENTIONS = [
    re.compile(rf"(?<!\d){expression}(?!\d)", re.ASCII)
    for expression in (
        # AMAR, icListen, MARS, NRS, SanctSound, PAMGuard, Loggerhead, Cornell, AudioMoth
        rf"{_YEAR}{_MONTH_DAY}[-_.$T ]?{_CLOCK}{_FRACTION}{_ZONE}",
        # OOI, RTsys
        rf"{_YEAR}[-_](?P<m>\d\d)[-_](?P<d>\d\d)[-_T ](?P<H>\d\d)[-_:.]?(?P<M>\d\d)[-_:.]?"
        rf"(?P<S>\d\d){_FRACTION}{_ZONE}",
        # SoundTrap, after its serial number
        rf"(?<=\d\d\d[._])(?P<y>\d\d){_MONTH_DAY}{_CLOCK}",
        # HARP
        rf"(?P<y>\d\d){_MONTH_DAY}_{_CLOCK}",
        # Loggerhead DSG
        r"HMS_(?P<H>[ \d]?\d)_(?P<M>[ \d]?\d)_(?P<S>[ \d]?\d)__DMY_ ?(?P<d>\d?\d)_ ?(?P<m>\d?\d)_"
        rf"(?:{_YEAR}|(?P<y>\d\d))",
        # uAural
        rf"{_CLOCK}_{_YEAR}{_MONTH_DAY}(?![-_.$T ]\d{{6}})",
    )
]

_ZONE_HOURS = {
    "UTC": 0, "GMT": 0, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6,
    "PST": -8, "PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10,
    "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "JST": 9,
    "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
}  # fmt: skip
_AMBIGUOUS_ZONES = ("AST", "BST", "CST", "IST")
_ZONE_WORD = re.compile(
    r"(?:^|[-_. ])(?:(?:UTC|GMT)(?P<sign>[-+mp])(?P<hours>1[0-4]|0?\d):?(?P<minutes>00|30|45)?"
    rf"|(?P<word>{'|'.join(_ZONE_HOURS)}))(?=$|[-_. ])"
)
_AMBIGUOUS_ZONE_WORD = re.compile(rf"(?:^|[-_. ])({'|'.join(_AMBIGUOUS_ZONES)})(?=$|[-_. ])")

_AMAR_CHANNEL = re.compile(r"(?:^|(?<=[-_. ]))AMAR\w*\.(\d{1,4})\.\d{8}T\d{6}", re.ASCII)

_SUFFIX = re.compile(r"(?<=.)(?:\.x)?\.[A-Za-z][A-Za-z0-9]{0,4}$")

# What changes from file to file after the time: a zero-padded counter, a battery's voltage.
# A short or unpadded number stays, since it may be a channel or a serial number.
_PER_FILE = re.compile(r"(?:^|[-_. ])(?:0\d{2,5}|\d+\.\d+V)(?=$|[-_. ])")
_SEPARATORS = "-_.$ "


@dataclass(frozen=True)
class FoundStamp:
    stamp: Stamp
    start: int
    stop: int


def find_channel(name: str) -> re.Match[str] | None:
    """The hydrophone's number in the name of an AMAR file."""
    return _AMAR_CHANNEL.search(name)


def stem(name: str) -> str:
    return _SUFFIX.sub("", name)


def find_stamp(name: str, warn: Warn) -> FoundStamp | None:
    """The time in `name` by the first convention that fits."""
    matches = [
        (match, stamp)
        for convention in _CONVENTIONS
        for match in convention.finditer(name)
        if (stamp := read_stamp(match.groupdict()))
    ]
    if not matches:
        return None
    match, stamp = matches[0]
    if rival := next((other for _, other in matches if other.clock != stamp.clock), None):
        warn(
            f"the name can be read as {stamp.clock} or as {rival.clock}; the first is used. "
            "Give a pattern to settle it"
        )
    fraction = match.groupdict().get("f") or ""
    is_doubtful = len(fraction) % 3 and ":" not in match[0] and not stamp.zone
    if stamp.fraction_ns and (
        is_doubtful or (match["milliseconds"] and not name.startswith("PAM"))
    ):
        warn(
            f"the {fraction} after the name's time is read as milliseconds or another part of a "
            "second. If it is a counter or a channel, give a pattern"
        )
    if (zone := match.groupdict().get("z") or "").startswith("-") and not {*"T:"} & {*match[0]}:
        warn(
            f"the {zone} after the name's time is read as its zone. "
            "If it is a counter, give a pattern"
        )
    return FoundStamp(stamp, match.start(), match.end())


def stated_zone(name: str, warn: Warn) -> tzinfo | None:
    """The zone in a word of the name, such as `EST` or `UTCm5`."""
    if match := _ZONE_WORD.search(name):
        if match["word"]:
            return parse_zone(f"{_ZONE_HOURS[match['word']]:+}")
        sign = "-" if match["sign"] in "-m" else "+"
        return parse_zone(f"{sign}{match['hours']}:{match['minutes'] or '00'}")
    if match := _AMBIGUOUS_ZONE_WORD.search(name):
        warn(f"{match[1]} names several zones, so the time is read as UTC; give a timezone")
    return None


def series_name(before: str, after: str) -> str:
    """What is left of a name around its time, without what changes from file to file."""
    halves = (_ZONE_WORD.sub("", before), _ZONE_WORD.sub("", _PER_FILE.sub("", after)))
    return url_safe("_".join(filter(None, (half.strip(_SEPARATORS) for half in halves))))
