"""Gives a sonar file its instrument's name, with the help of the files beside it."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from os.path import splitext

from hydrovault.errors import HydrovaultError
from hydrovault.formats.base import Format, Layout, Source, Warn
from hydrovault.formats.naming.suffixes import unpacked_name
from hydrovault.formats.sonar import SonarFormat
from hydrovault.formats.sonar.identity import Identity
from hydrovault.formats.sonar.layout import DatagramLayout
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores import Entry, open_store
from hydrovault.stores.base import StoreUnavailableError
from hydrovault.stores.keys import folder_of, name_of
from hydrovault.stores.source import StoredSource

_FILES_A_SIDE = 32


def with_its_sonar(
    sonar: Format, layout: Layout, source: StoredSource, content: Source, warn: Warn
) -> Layout:
    """The layout of a sonar file under the name that the same sonar's other files have."""
    assert isinstance(sonar, SonarFormat)
    assert isinstance(layout, DatagramLayout)

    def neighbours() -> Iterator[Identity]:
        for entry in _beside(source):
            # Such a file reports its own fault, if it is part of the job.
            with _unless_refused():
                if identity := _identity(sonar, source.store.spec, entry):
                    yield identity

    return sonar.settled(layout, content, name_of(source.entry.key), neighbours, warn)


def _beside(source: StoredSource) -> list[Entry]:
    """The nearest files by name with the same ending, and the first, where a cut file begins."""
    key, after = source.entry.key, list[Entry]()
    first, before = list[Entry](), deque[Entry](maxlen=_FILES_A_SIDE)
    with _unless_refused():  # A store may let a file be read and its folder not be listed.
        for entry in source.store.walk(folder_of(key), deep=False):
            if entry.key == key or _ending(entry.key) != _ending(key):
                continue
            (after if entry.key > key else before if first else first).append(entry)
            if len(after) == _FILES_A_SIDE:
                break
    return [*first, *before, *after]


def _ending(key: str) -> str:
    return splitext(unpacked_name(key))[1].lower()


@contextmanager
def _unless_refused() -> Iterator[None]:
    """An outage must not settle a file's stream, so only that is raised."""
    try:
        yield
    except StoreUnavailableError:
        raise
    except HydrovaultError:
        return


@lru_cache(maxsize=1024)
def _identity(sonar: SonarFormat, spec: StoreSpec, entry: Entry) -> Identity | None:
    return sonar.stated_identity(StoredSource(open_store(spec), entry))
