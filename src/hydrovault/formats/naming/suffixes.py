"""What a suffix promises. A file's format is still found by its content alone."""

import re

_RECORDINGS = {
    "wav": "WAV", "wave": "WAV", "w64": "WAV", "rf64": "WAV", "bwf": "WAV", "flac": "FLAC",
    "aif": "AIFF", "aiff": "AIFF", "aifc": "AIFF", "sud": "a SoundTrap file", "x3a": "X3",
    "mseed": "miniSEED", "mseed3": "miniSEED", "miniseed": "miniSEED", "seed": "SEED data",
    "kmall": "sonar data", "kmwcd": "sonar data", "all": "sonar data", "wcd": "sonar data",
    "hac": "sonar data", "gsf": "sonar data", "xtf": "sonar data", "s7k": "sonar data",
}  # fmt: skip
_UNREAD = {
    "compressed audio": "mp3 ogg oga opus m4a aac wma wv ape tta shn",
    "audio": "au snd caf sph voc pcm",
    "raw samples or sonar data": "raw",
    "seismic data": "sgy segy segd sac gcf",
    "sonar data": r"jsf sdf hsx 7k 83p 837 sl[23g] son dt4 ddf aris ek5 01[a-d] mb\d+",
    "a current profiler's data": "pd0 ad2cp enr enx",
}
_GZIP = re.compile(r"(?<=[^/])\.gz\Z", re.IGNORECASE)
_HARP = re.compile(r"\.x\.(?:wav|flac)$", re.IGNORECASE)


def unpacked_name(name: str) -> str:
    """The name of the file inside, if this is a gzip file's. Any other name as it is."""
    return _GZIP.sub("", name)


def promised_format(name: str) -> str | None:
    """The kind of recording that a name claims to be. macOS's `._` files only borrow a name."""
    return None if name.startswith("._") else _RECORDINGS.get(_suffix(name))


def unread_format(name: str) -> str | None:
    """The kind of recording that a name suggests, where it promises no format that is read."""
    suffix = "" if name.startswith("._") else _suffix(name)
    fitting = (
        kind for kind, ends in _UNREAD.items() if re.fullmatch(ends.replace(" ", "|"), suffix)
    )
    return next(fitting, None)


def is_harp(name: str) -> bool:
    """Whether the name is that of a HARP file, whose gaps are known only from its table."""
    return bool(_HARP.search(unpacked_name(name)))


def is_snippets(name: str) -> bool:
    """Whether this is a SoundTrap's file of clicks, which lie end to end and are no timeline."""
    return _suffix(name) == "dwv"


def own_stream_word(name: str) -> str | None:
    """What sets apart a tag's sensor data, which shares its name and format with the sound."""
    return "swv" if _suffix(name) == "swv" else None


def _suffix(name: str) -> str:
    name = unpacked_name(name)
    return name.rpartition(".")[2].lower() if "." in name else ""
