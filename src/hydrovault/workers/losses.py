"""Finds what a job on archives must take in beside those that it lists: all that is missing."""

import logging
from collections.abc import Collection, Container, Iterable, Iterator
from itertools import chain, islice

from hydrovault.archive import container, corrections
from hydrovault.archive.expectations import Expectations, archive_key_of, is_witness
from hydrovault.archive.inventory_file import is_inventory
from hydrovault.archive.manifest import is_manifest
from hydrovault.errors import InvalidRequestError
from hydrovault.stores import Entry, Location, Selection, open_store
from hydrovault.stores.keys import as_folder
from hydrovault.text import printable
from hydrovault.warning_kinds import WarningKind
from hydrovault.workers.model import MISSING, Item, Job, Operation

_NAMED_LOSSES = 5

_log = logging.getLogger("hydrovault.archive")

Catalogued = Iterable[tuple[str, str]]
"""The keys that a catalog expects at a job's source, each with the reason in words."""


def lost_entries(job: Job, selection: Selection, catalogued: Catalogued) -> list[Entry]:
    """Gives the missing archives and side files, and the damaged witnesses, in key order."""
    expected, folder, named = Expectations(selection.store), selection.folder, job.source.prefix
    present = _take_listing(expected, selection)
    reasons = {} if selection.found else expected.missing(folder, present)
    if selection.found:
        sought = corrections.side_keys(named) if job.options.missing_only else []
        absent = [key for key in sought if not selection.store.find(key)]
    else:
        absent = [] if present or named == folder else [named]
    reasons |= {key: why for key in absent if (why := expected.reason_to_expect(key))}

    # The task on an archive looks for the side files that an inventory records.
    if job.options.missing_only:
        reasons = {k: why for k, why in reasons.items() if not _has_lost_archive(k, reasons)}
    else:
        reasons = {
            key: reason for key, reason in reasons.items() if key in (archive_key_of(key), named)
        }
    for key, reason in catalogued:
        if key not in present and key not in reasons and _counts(job, expected, key, present):
            reasons[key] = reason
    if not selection.found:
        reasons = _only_in_copies(job, selection, expected, present, reasons) | reasons

    entries = [Entry(key, problem=f"{MISSING}: {reason}") for key, reason in reasons.items()]
    if job.operation in (Operation.VERIFY, Operation.REPAIR):
        entries += _damaged_witnesses(expected, present)
    return sorted(entries, key=lambda entry: entry.key)


def loss_warnings(job: Job, lost: Iterable[Item]) -> Iterator[str]:
    """Names the missing archives for a job that goes on without them."""
    entries = [item.source for item in lost]
    texts = [
        f"{job.describe(entry.key)} {(entry.problem or '').removeprefix('it ')}"
        for entry in entries[:_NAMED_LOSSES]
    ]
    if len(entries) > len(texts):
        texts.append(f"in all, {len(entries):,} archives are missing")
    for text in texts:
        yield WarningKind.MISSING.of(printable(f"{text}; run verify to see all that is lost"))


def _counts(job: Job, expected: Expectations, key: str, present: set[str]) -> bool:
    """Says whether something that only the catalog expects is an item."""
    if key == (archive_key := archive_key_of(key)):
        # An index job drops an archive that was removed on purpose too, and so names it.
        return job.operation is Operation.INDEX or not expected.inventories.find(key)
    is_sought = job.operation in (Operation.VERIFY, Operation.INDEX) or job.options.missing_only
    is_lost = archive_key in present and not (
        expected.inventories.find(key) or expected.store.find(key)
    )
    return is_sought and is_lost


def _take_listing(expected: Expectations, selection: Selection) -> set[str]:
    present, witnesses = set(), []
    for entry in selection.entries():
        present.add(entry.key)
        if is_witness(entry.key):
            witnesses.append(entry)
    if not selection.found:
        folder = selection.folder
        expected.inventories.folders.take_listing(
            folder, (e for e in witnesses if is_inventory(e.key))
        )
        expected.manifests.folders.take_listing(
            folder, (e for e in witnesses if is_manifest(e.key))
        )
    return present


def _only_in_copies(
    job: Job, selection: Selection, expected: Expectations, present: set[str], lost: Collection[str]
) -> dict[str, str]:
    reasons: dict[str, str] = {}
    has_archives = any(key.endswith(container.SUFFIX) for key in chain(present, lost))
    for copy in job.copies if job.source.prefix not in lost else ():
        held = list(_held_by(copy, job, selection))
        # A copy that is named at the wrong level would otherwise be brought in whole.
        if has_archives and not any(key in present or key in lost for key in held):
            raise InvalidRequestError(
                f"{copy} has none of the archives of {job.source}; name the same folder in both"
            )
        absent = (key for key in held if not (key in present or expected.inventories.find(key)))
        reasons = dict.fromkeys(absent, f"{copy} has it") | reasons
    return reasons


def _held_by(copy: Location, job: Job, selection: Selection) -> Iterator[str]:
    """Gives the keys that a copy's archives and manifests would have in the job's source."""
    store, folder, named = open_store(copy.store), as_folder(copy.prefix), job.source.prefix
    if named.endswith(container.SUFFIX) and not any(islice(selection.entries(), 1)):
        yield from [named] if store.find(job.key_in(copy, named)) else []
        return
    for entry in store.walk(folder):
        if entry.key.endswith(container.SUFFIX) or is_manifest(entry.key):
            yield selection.folder + entry.key.removeprefix(folder)


def _damaged_witnesses(expected: Expectations, present: set[str]) -> Iterator[Entry]:
    base = expected.inventories.folders.base
    for full_key, error in (expected.inventories.problems | expected.manifests.problems).items():
        if full_key.startswith(base) and (key := full_key.removeprefix(base)) in present:
            yield Entry(key)
        else:
            _log.warning("%s", error)


def _has_lost_archive(key: str, lost: Container[str]) -> bool:
    return key != archive_key_of(key) and archive_key_of(key) in lost
