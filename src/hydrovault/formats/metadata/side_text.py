"""The text and XML of side files, however an editor or an unpacking program saved them."""

import re
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from hydrovault.text import decode_text

# A log has a few kB of settings, and a line for each event.
MAX_LOG_BYTES = 4 << 20


class UnusableError(Exception):
    """A side file gives no start time. The message completes "the log ..."."""


def side_text(data: bytes) -> str:
    """Every field that is read is ASCII, so a wrong guess at a code page changes nothing."""
    try:
        text = decode_text(data)
    except UnicodeDecodeError:
        text = data.decode("latin-1")
    # Without their zeros, UTF-16 and UTF-32 that lack a byte-order mark read as ASCII too.
    return re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ufeff]", "", text).replace("\r", "\n")


def parse_log(data: bytes) -> tuple[Element, str | None]:
    """A log's elements as far as it is well formed, and what is wrong after that.

    The names of elements and attributes are in capitals and without a namespace's prefix.
    """
    if len(data) > MAX_LOG_BYTES:
        raise UnusableError("is too large to be one")

    def refuse_document_type(*_: object) -> None:
        # Entities can be declared nowhere else, so none is ever expanded.
        raise UnusableError("declares a document type, which no real one does")

    def start(name: str, attributes: dict[str, str]) -> None:
        builder.start(_plain(name), {_plain(key): text.strip() for key, text in attributes.items()})

    builder, parser = TreeBuilder(), expat.ParserCreate()
    root = builder.start("log", {})
    parser.StartDoctypeDeclHandler = refuse_document_type
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda name: builder.end(_plain(name))
    parser.CharacterDataHandler = builder.data
    text = side_text(data)
    try:
        parser.Parse(text[max(text.find("<"), 0) :], True)
    except expat.ExpatError as error:
        return root, str(error)
    return root, None


def children(element: Element) -> dict[str, str]:
    """An element's attributes and the texts of its children, by name."""
    return {**{child.tag: (child.text or "").strip() for child in element}, **element.attrib}


def _plain(name: str) -> str:
    return name.rpartition(":")[2].upper()
