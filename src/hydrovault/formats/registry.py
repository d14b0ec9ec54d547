"""The table of formats. A new one is a module and a line here."""

from collections.abc import Mapping

from hydrovault.errors import NewerVersionError
from hydrovault.formats import sonar
from hydrovault.formats.aiff import Aiff
from hydrovault.formats.base import Format, Layout, Source, Warn
from hydrovault.formats.flac import Flac
from hydrovault.formats.model import FormatId
from hydrovault.formats.plain import PlainLayout
from hydrovault.formats.wav import Wav
from hydrovault.formats.x3 import Sud, X3a

# Tried in this order: those with a signature before those that are told by their structure.
FORMATS: Mapping[FormatId, Format] = {
    entry.id: entry
    for entry in (
        Wav(),
        Aiff(),
        Flac(),
        X3a(),
        *sonar.FORMATS,
        Sud(),
    )
}


def identify(source: Source, warn: Warn) -> tuple[FormatId, Layout]:
    """A source's format, found by content and never by name."""
    for candidate in FORMATS.values():
        if layout := candidate.inspect(source, warn):
            return candidate.id, layout
    return FormatId.PLAIN, PlainLayout()


def known_format(number: int) -> FormatId:
    if number != FormatId.PLAIN and number not in FORMATS:
        raise NewerVersionError(f"file format {number}")
    return FormatId(number)
