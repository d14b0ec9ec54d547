"""Runs jobs and range queries in the test's own process."""

import io
import os
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from hydrovault.archive.tree import open_tree
from hydrovault.query.ranges import Ranges
from hydrovault.query.request import Query, TimeRange
from hydrovault.query.streams import availability, summary
from hydrovault.query.tree import TreeTimelines
from hydrovault.settings import ReaderSettings
from hydrovault.stores import user_folder, user_location
from hydrovault.workers.engine.base import ThreadEngine
from hydrovault.workers.listing import list_items
from hydrovault.workers.model import PART_BYTES, Job, Operation, Options
from hydrovault.workers.results import Outcome
from hydrovault.workers.run import run_job

# A name with a time, and a range that holds any short recording of that name.
NAME = "rec_20240101_000000.wav"
START = "2024-01-01T00:00:00Z"


def run(operation, source, target=None, *, part_bytes=PART_BYTES, engine=None, **options):
    """The job's results, in the order of their keys."""
    folder = user_folder(str(target)) if target else None
    location = user_location(str(source))
    job = Job(Operation(operation), location, folder, Options(**options), part_bytes)
    with closing(ThreadEngine(2)) as threads:
        results = list(run_job(job, list(list_items(job)), engine or threads, lambda _: None))
    return sorted(results, key=lambda result: result.item.source.key)


def keys_in(folder):
    """Unlike `files_in`, this may run while files and folders come and go."""
    paths = (Path(above, name) for above, _, names in os.walk(folder) for name in names)
    return sorted(str(path.relative_to(folder)) for path in paths)


def files_in(folder):
    paths = sorted(path for path in Path(folder).rglob("*") if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in paths}


def archives_in(folder):
    return {
        name: data
        for name, data in files_in(folder).items()
        if not name.endswith((".sha256", ".hvi"))
    }


def joined(download):
    return b"".join(map(bytes, download.chunks))


class Vault:
    """Three folders: sources, their archives, and what is restored from those."""

    def __init__(self, folder):
        self.raw, self.archives, self.restored = (folder / n for n in ("raw", "hva", "restored"))

    def add(self, name, data):
        path = self.raw / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data)
        return path

    def compress(self, **options):
        return run("compress", self.raw, self.archives, **options)

    def restore(self, **options):
        return run("decompress", self.archives, self.restored, **options)

    def verify(self):
        return run("verify", self.archives)

    def round_trip(self, **options):
        """Compresses and restores everything, checks every byte, and gives the first's results."""
        results = self.compress(**options)
        assert [result.error for result in results if result.outcome is Outcome.FAILED] == []
        assert not any("kept under zstd" in text for r in results for text in r.warnings)
        self.restore(part_bytes=options.get("part_bytes", PART_BYTES))
        assert files_in(self.restored) == files_in(self.raw)
        return results

    def archive(self):
        """The only archive, opened."""
        (opened,) = open_tree(user_location(str(self.archives)))
        if isinstance(opened, Exception):
            raise opened
        return opened.archive

    def tree(self):
        return TreeTimelines(user_location(str(self.archives)))

    def streams(self):
        """The spans of each stream."""
        return {name: timeline.all_spans for name, timeline in self.tree().streams.items()}

    def availability(self, stream=None):
        tree = self.tree()
        return list(availability(tree.streams[tree.choose(stream)]))

    def ranges(self, **settings):
        tree = self.tree()
        return tree, Ranges(tree, ReaderSettings(**settings), tree.cache.open)

    def answer(self, start, end, format_name="npy", stream=None, **arguments):
        tree, ranges = self.ranges()
        wanted = TimeRange.parse(start, end)
        found = ranges.audio(Query(tree.choose(stream), wanted, "audio", format_name, **arguments))
        return replace(found, download=found.download.started())

    def read(self, start, end, **arguments):
        return np.load(io.BytesIO(joined(self.answer(start, end, **arguments).download)))

    def read_all(self, stream=None, **arguments):
        tree = self.tree()
        whole = summary(tree.streams[tree.choose(stream)])
        return self.read(whole["start"], whole["end"], stream=stream, **arguments)
