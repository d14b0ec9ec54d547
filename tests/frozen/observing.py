"""What a release makes of a folder of frozen files, as plain data to record or to compare."""

import hashlib
import json
import shutil
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import hydrovault
from hydrovault import codecs
from hydrovault.products.levels.stored import StoredLevels
from hydrovault.products.levels.table import Table, decibels_of
from hydrovault.products.levels.tile_file import TileFile
from hydrovault.products.levels.tiles import Calendar, Tile, channel_name
from hydrovault.query.tree import TreeTimelines
from hydrovault.stores import user_location
from tests.support.service import running
from tests.support.vault import Vault, files_in, run

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/recorded.json"))


def recorded(release):
    return json.loads((release / "recorded.json").read_text())


def known_part(seen, then):
    """`seen` without the keys that later releases have added."""
    if isinstance(seen, dict) and isinstance(then, dict):
        return {key: known_part(seen[key], then[key]) for key in seen.keys() & then.keys()}
    if isinstance(seen, list) and isinstance(then, list) and len(seen) == len(then):
        return list(map(known_part, seen, then))
    return seen


def digest(content):
    if isinstance(content, np.ndarray):
        return f"{content.dtype.str} {content.shape} {digest(content.tobytes())}"
    return hashlib.sha256(content).hexdigest()


def restored_files(archives, scratch):
    for result in run("decompress", archives, scratch):
        assert not result.error, result
    return {name: digest(data) for name, data in files_in(scratch).items()}


def decoded_blobs(folder):
    return {name: digest(codecs.decode(blob)) for name, blob in files_in(folder).items()}


def streams(archives):
    """Each stream's spans, and the content of the middle of each."""
    with hydrovault.open(archives) as tree:
        return {
            stream.id: {
                "metadata": dict(stream.metadata),
                "spans": [_span(tree, stream, span) for span in tree.availability(stream)],
            }
            for stream in tree.streams()
        }


def _span(tree, stream, span):
    margin = (span.end - span.start) // 5
    start, end = span.start + margin, span.end - margin
    if stream.kind == "audio":
        audio = tree.audio(stream, start, end)
        content = {"first": str(audio.start), "samples": digest(audio.samples)}
    else:
        # The last bit of a derived float may differ between machines.
        arrays = tree.pings(stream, start, span.end).arrays.items()
        content = {name: digest(array) for name, array in arrays if array.dtype.kind in "iuM"}
    return {"start": str(span.start), "end": str(span.end), "lossy": span.lossy, **content}


@contextmanager
def serving_a_copy(folder, scratch, token):
    """The service on a copy of a frozen catalog, with its store in a new place."""
    vault = Vault(scratch)
    shutil.copytree(folder / "archives", vault.archives)
    shutil.copy(folder / "catalog.sqlite", scratch)
    with running(vault, database=f"sqlite:///{scratch}/catalog.sqlite") as api:
        api.headers["Authorization"] = f"Bearer {token}"
        yield api


def answers(api, paths):
    def content(answer):
        assert answer.status_code == 200, answer.text
        is_json = answer.headers["Content-Type"] == "application/json"
        return answer.json(object_hook=_lasting) if is_json else digest(answer.content)

    return {path: content(api.get(path)) for path in paths}


def _lasting(fields):
    """Leaves out when an archive last passed, which a job that waits in the catalog changes."""
    return {name: value for name, value in fields.items() if name != "verified"}


def stored_levels(folder):
    """What each channel's days and summaries hold. Nothing is computed from the samples."""
    tree, seen = TreeTimelines(user_location(str(folder))), {}
    for name, timeline in tree.streams.items():
        calendar = Calendar(timeline.days(range(100_000)))
        tiles = {Tile.holding(day, tier) for day in calendar.numbers for tier in range(5)}
        for channel in range(timeline.info.channel_count):
            stored = StoredLevels(calendar, channel_name(timeline.info, channel))
            for tile in sorted(tile for tile in tiles if calendar.stored_for(tile) == tile):
                versions, blocks = stored.read(tile, TileFile.whole)
                assert versions == calendar.versions(tile), "it would be taken for stale"
                table = Table.joined([block.unpack(tile) for block in blocks])
                content = digest(decibels_of(table.codes)), digest(table.effort_s)
                seen[f"{name} {channel} {tile.tier} {tile.number}"] = " ".join(content)
    return seen
