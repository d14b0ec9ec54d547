"""Time zones as file names, logs and users write them."""

import re
from datetime import UTC, datetime, tzinfo
from functools import cache
from zoneinfo import available_timezones

from hydrovault.errors import InvalidRequestError
from hydrovault.formats.base import Warn
from hydrovault.times import parse_zone

_OFFSETS = {
    "UTC": "+0", "GMT": "+0", "ZULU": "+0", "NST": "-3:30", "NDT": "-2:30", "ADT": "-3",
    "EST": "-5", "EDT": "-4", "CDT": "-5", "MST": "-7", "MDT": "-6", "PST": "-8", "PDT": "-7",
    "AKST": "-9", "AKDT": "-8", "HST": "-10", "CET": "+1", "CEST": "+2", "MESZ": "+2",
    "EET": "+2", "EEST": "+3", "JST": "+9", "AWST": "+8", "ACST": "+9:30", "ACDT": "+10:30",
    "AEST": "+10", "AEDT": "+11", "NZST": "+12", "NZDT": "+13",
}  # fmt: skip

# In a name, these are as likely to be a site's code, so they are only warned of.
_RARE_OFFSETS = {
    "BRT": "-3", "CHST": "+10", "CLST": "-3", "CLT": "-4", "HADT": "-9", "HAST": "-10",
    "HDT": "-9", "HKT": "+8", "KST": "+9", "MEZ": "+1", "MSK": "+3", "SAST": "+2", "SGT": "+8",
    "WIB": "+7", "WITA": "+8", "ART": "-3", "CAT": "+2", "EAT": "+3", "MET": "+1", "WAT": "+1",
    "WEST": "+1", "WET": "+0",
}  # fmt: skip
_AMBIGUOUS = ("AST", "BST", "CST", "IST")
_LOCAL = ("LOCAL", "LOCALTIME", "LT")
_ORDINARY_WORDS = ("ART", "CAT", "CET", "EAT", "EST", "MET", "WAT", "WEST", "WET")

# The zone database has these as regions, which follow summer time.
_REGIONS = ("CET", "EET", "MET", "WET")

_WORD = (
    r"(?:(?:UTC|GMT)(?:(?P<sign>[-+mp])|_(?P<spaced_sign>[-+]))(?P<hours>1[0-4]|0?\d)"
    rf"(?:[:h]?(?P<minutes>00|30|45))?h?|(?P<word>{'|'.join(_OFFSETS)}))"
)
ZONE_WORD = re.compile(
    rf"(?:^|[-_. ]|[-_. ]?[(\[]){_WORD}(?:[)\]]|(?=$|[-_. ]))", re.ASCII | re.IGNORECASE
)
_ANY_WORD = re.compile(r"(?:^|(?<=[-_. (]))[A-Za-z]+(?=$|[-_. )])")


def user_zone(text: str) -> tzinfo:
    """The zone of a job's `timezone`: a region, an offset, or a word as names have them."""
    text = text.strip()
    word = text.upper()
    if word in _AMBIGUOUS:
        raise InvalidRequestError(
            f"the time zone {text!r} names several zones; give a name such as America/Chicago "
            "or an offset such as -06:00"
        )
    if word in _REGIONS:
        return parse_zone(word)
    if zone := word_zone(text):
        return zone
    try:
        return parse_zone(text)
    except InvalidRequestError:
        return parse_zone(_regions().get(word, text))


def word_zone(text: str) -> tzinfo | None:
    """The fixed offset that a word such as `PDT` or `UTCm5` stands for."""
    if offset := _RARE_OFFSETS.get(text.upper()):
        return parse_zone(offset)
    return _zone_of(match) if (match := ZONE_WORD.fullmatch(text)) else None


def zone_in(before: str, after: str, warn: Warn, pattern: str = "") -> tzinfo | None:
    """The zone in a word of a name, given the text on either side of its time.

    `est` is also French for east, so such a word is no zone where `pattern` spells it out.
    """
    if not (match := ZONE_WORD.search(before) or ZONE_WORD.search(after)):
        return None
    if (word := match["word"] or "").upper() in _ORDINARY_WORDS and not word.isupper():
        if word in pattern:
            return None
        warn(
            f"the {word} in the name is read as its zone. If it is a word, give a pattern that "
            "spells it out, and a timezone"
        )
    return _zone_of(match)


def warn_of_unread_zones(folder: str, before: str, after: str, warn: Warn) -> None:
    """For a time that is read as UTC for want of a zone. `folder` is the name of the file's."""
    for match in ZONE_WORD.finditer(folder):
        word = match[0].strip("-_. ()[]")
        is_ordinary = word.upper() in _ORDINARY_WORDS and not word.isupper()
        if _zone_of(match).utcoffset(None) and not is_ordinary:
            warn(f"its folder's name has {word}, but the time is read as UTC; give a timezone")
    earlier, later = _ANY_WORD.findall(before), _ANY_WORD.findall(after)
    for word in earlier + later:
        capitals, is_beside = word.upper(), word in earlier[-1:] + later[:1]
        if capitals in _AMBIGUOUS:
            warn(f"{word} names several zones, so the time is read as UTC; give a timezone")
        elif is_beside and capitals in _LOCAL:
            warn(f"{word} may mean local time, but the time is read as UTC; give a timezone")
        elif is_beside and capitals in _RARE_OFFSETS:
            is_ordinary = capitals in _ORDINARY_WORDS and not (word.isupper() and word in later)
            if not is_ordinary:
                warn(f"{word} may be a zone, but the time is read as UTC; give a timezone")


def localised(clock: datetime, stated: tzinfo | None, timezone: str | None, warn: Warn) -> datetime:
    """A clock's reading in the zone that its name states, or else in the user's, or in UTC."""
    zone = stated or (user_zone(timezone) if timezone else UTC)
    moment = clock.replace(tzinfo=zone)
    if moment.utcoffset() != moment.replace(fold=1).utcoffset():
        warn(
            f"the clocks of {zone} change around {clock}, so that time is repeated or skipped; "
            f"it is read as {moment:%z}. Give the recorder's fixed offset as the timezone"
        )
    elif moment.dst() and timezone and (fixed := word_zone(timezone)):
        warn(
            f"the timezone {zone} follows summer time, so the time is read as {moment:%z}, though "
            f"{zone} in a name always means {clock.replace(tzinfo=fixed):%z}; give that offset as "
            "the timezone, or a region such as Europe/Paris"
        )
    return moment


def _zone_of(match: re.Match[str]) -> tzinfo:
    if match["word"]:
        return parse_zone(_OFFSETS[match["word"].upper()])
    sign = "-" if (match["sign"] or match["spaced_sign"]) in "-mM" else "+"
    return parse_zone(f"{sign}{match['hours']}:{match['minutes'] or '00'}")


@cache
def _regions() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones()}
