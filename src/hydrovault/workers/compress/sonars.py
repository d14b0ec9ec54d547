"""Gives a sonar file its instrument's name, with the help of the files beside it."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from functools import lru_cache
from operator import attrgetter

from hydrovault.errors import HydrovaultError
from hydrovault.formats.base import Format, Layout, Source, Warn
from hydrovault.formats.sonar import SonarFormat
from hydrovault.formats.sonar.identity import Identity
from hydrovault.formats.sonar.layout import DatagramLayout
from hydrovault.settings.stores import StoreSpec
from hydrovault.stores import Entry, open_store
from hydrovault.stores.base import StoreUnavailableError
from hydrovault.stores.keys import name_of
from hydrovault.stores.source import StoredSource
from hydrovault.workers.compress.neighbours import Neighbours

_FILES_A_SIDE = 32


def with_its_sonar(
    sonar: Format,
    layout: Layout,
    source: StoredSource,
    content: Source,
    neighbours: Neighbours,
    warn: Warn,
) -> Layout:
    """The layout of a sonar file under the name that the same sonar's other files have."""
    assert isinstance(sonar, SonarFormat)
    assert isinstance(layout, DatagramLayout)

    name = name_of(source.entry.key)

    def identities() -> Iterator[Identity]:
        for entry in _nearest(neighbours.ending_like(name), source.entry.key):
            try:
                if identity := _identity(sonar, source.store.spec, entry):
                    yield identity
            except StoreUnavailableError:  # An outage must not settle a file's stream.
                raise
            except HydrovaultError:
                continue  # Such a file reports its own fault, if it is part of the job.

    return sonar.settled(layout, content, name, identities, warn)


def _nearest(entries: list[Entry], key: str) -> list[Entry]:
    """The files on either side of a key, and the very first, where a cut file begins."""
    start, stop = (
        find(entries, key, key=attrgetter("key")) for find in (bisect_left, bisect_right)
    )
    before = entries[max(1, start - _FILES_A_SIDE) : start]
    return [*entries[: min(1, start)], *before, *entries[stop : stop + _FILES_A_SIDE]]


@lru_cache(maxsize=1024)
def _identity(sonar: SonarFormat, spec: StoreSpec, entry: Entry) -> Identity | None:
    return sonar.stated_identity(StoredSource(open_store(spec), entry))
