"""The catalog as a witness: the archives and side files that it expects in a store."""

from collections.abc import Iterator
from os import fsencode

from sqlalchemy import ColumnElement, LargeBinary, cast, func, select

from hydrovault.archive import corrections
from hydrovault.archive.description import BY_HAND
from hydrovault.archive.expectations import holding
from hydrovault.service.db.database import Database
from hydrovault.service.db.tables import ArchiveRow, FileRow
from hydrovault.stores import Location
from hydrovault.stores.keys import as_folder

_PAGE_ROWS = 1000


def lies_at(location: Location) -> ColumnElement[bool]:
    """Picks the archives in a folder, or the one that a location names."""
    folder = fsencode(as_folder(location.prefix))
    start = func.substr(cast(ArchiveRow.key, LargeBinary), 1, len(folder), type_=LargeBinary)
    is_inside = (start == folder) | (ArchiveRow.key == location.prefix)
    return (ArchiveRow.store == location.store.name) & is_inside


def catalogued(database: Database, location: Location) -> Iterator[tuple[str, str]]:
    """Gives each key, and in words why it is expected."""
    wanted = ArchiveRow.id, ArchiveRow.key, ArchiveRow.start_ns, ArchiveRow.end_ns
    archives = select(*wanted, ArchiveRow.settings_ns, FileRow.facts).join(FileRow)
    archives = archives.where(lies_at(location), FileRow.member == 0).order_by(ArchiveRow.id)
    after = ""
    while True:
        with database.reading() as session:
            rows = session.execute(archives.where(ArchiveRow.id > after).limit(_PAGE_ROWS)).all()
        if not rows:
            return
        for row in rows:
            times = "" if row.start_ns is None else holding(row.start_ns, row.end_ns)
            yield row.key, f"the catalog has it{times}"
            if row.facts.get("time_origin") == BY_HAND:
                yield row.key + corrections.SUFFIX, f"the catalog has its correction{times}"
            if row.settings_ns:
                yield row.key + corrections.STREAM_SUFFIX, f"the catalog has its settings{times}"
        after = rows[-1].id
