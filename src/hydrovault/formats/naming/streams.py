"""Stream ids: safe in a URL, and never the same for two instruments by accident."""

import hashlib
import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping

from hydrovault.errors import InvalidRequestError

MAX_ID_LENGTH = 200

_SAFE = re.compile(rf"[A-Za-z0-9][A-Za-z0-9._-]{{0,{MAX_ID_LENGTH - 1}}}")
_YEAR = r"(?:19[5-9]\d|20\d\d)"
_DATE_FOLDER = re.compile(
    rf"{_YEAR}(?:[-_.]?(?:0[1-9]|1[0-2])(?:[-_.]?(?:[0-2]\d|3[01]))?|[-_.][0-3]\d\d)?", re.ASCII
)
_MONTH_OR_DAY_FOLDER = re.compile(r"[0-3]?\d?\d", re.ASCII)


def url_safe(name: str) -> str:
    """`name` itself if it is safe. If not, a look-alike with a hash that keeps it distinct."""
    if not name or _SAFE.fullmatch(name):
        return name
    letters = unicodedata.normalize("NFKD", name).encode("ascii", errors="ignore").decode()
    return _with_hash(letters, name)


def readable_id(name: str) -> str:
    """As `url_safe`, but other scripts than Latin are spelled out in Latin letters.

    The spelling is a library's and may change, so store the result and never compute it again.
    """
    if name.isascii() or all(map(_is_latin, filter(str.isalpha, name))):
        return url_safe(name)
    from anyascii import anyascii  # Few jobs need it, and every command would wait for it.

    return _with_hash(anyascii(unicodedata.normalize("NFC", name)).replace("'", ""), name)


def _is_latin(letter: str) -> bool:
    plain = unicodedata.normalize("NFKD", letter)[0]
    return letter == "\N{MICRO SIGN}" or unicodedata.name(plain, "").startswith(("LATIN", "MODIF"))


def _with_hash(letters: str, name: str) -> str:
    # macOS and Linux store the same accented name as different code points.
    composed = unicodedata.normalize("NFC", name).encode(errors="surrogatepass")
    readable = re.sub(r"[^A-Za-z0-9._]+", "-", letters)[: MAX_ID_LENGTH - 7].strip("-._")
    return "-".join(filter(None, (readable, hashlib.sha256(composed).hexdigest()[:6])))


def check_stream_id(stream: str) -> None:
    if not _SAFE.fullmatch(stream):
        raise InvalidRequestError(
            f"the stream id {stream[:MAX_ID_LENGTH]!r} is not safe in a URL; use up to "
            f"{MAX_ID_LENGTH} letters, digits, dots, hyphens and underscores, "
            "and start with a letter or digit"
        )


def default_stream_id(archive_key: str, series: str, respelled: Mapping[str, str] = {}) -> str:
    """The archive's folders, but for those that are only dates, and then its series.

    `respelled` has the archive's own words for some folders. This runs whenever an archive is read,
    so its result must never change: a better rule goes into what new archives record.
    """
    words = [
        url_safe(respelled.get(folder, folder))
        for folder, is_date in folders_of(archive_key)
        if not is_date
    ]
    return url_safe(".".join(filter(None, [*words, series]))) or "audio"


def folders_of(key: str) -> Iterator[tuple[str, bool]]:
    """Each folder of a key, and whether it is a date by its look alone."""
    in_date = False
    for folder in key.split("/")[:-1]:
        # A bare 10 is a month below a year, and a site's number anywhere else.
        in_date = bool(
            _DATE_FOLDER.fullmatch(folder) or (in_date and _MONTH_OR_DAY_FOLDER.fullmatch(folder))
        )
        yield folder, in_date


def channel_order(tag: str) -> list[tuple[int, str]]:
    """Sorts tags as people do: CH2 before CH10."""
    runs = re.findall(r"[0-9]{1,18}|[^0-9]+", tag)
    return [(int(run), "") if run.isascii() and run.isdigit() else (-1, run) for run in runs]


def stream_channels(tags: Iterable[str]) -> tuple[str, ...]:
    """An array's channels in order. A few numbers missing from a run keep their places."""
    ordered = sorted(set(tags), key=channel_order)
    if ordered and all(tag.isascii() and tag.isdigit() and len(tag) < 9 for tag in ordered):
        numbers = range(int(ordered[0]), int(ordered[-1]) + 1)
        if len(numbers) <= 2 * len(ordered):
            known = {int(tag) for tag in ordered}
            ordered += [str(number) for number in numbers if number not in known]
    return tuple(sorted(ordered, key=channel_order))
