"""A small tree with a history, single faults in it, and what the commands make of them."""

import io
import json
import os
import shutil
from contextlib import redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from hydrovault.archive import corrections
from hydrovault.archive.inventory import record_side_files
from hydrovault.archive.stream_settings import StreamSettings
from hydrovault.cli.run_job import JobCommand
from hydrovault.errors import HydrovaultError
from hydrovault.query.tree import TreeTimelines
from hydrovault.simulate import cruise
from hydrovault.stores import open_store, user_folder, user_location
from hydrovault.times import SECOND_NS
from hydrovault.workers.model import Operation, Options
from tests.support.vault import files_in
from tests.support.wavs import noise, wav

FAULTS = ("deleted", "cut", "altered", "swapped", "older")
SOURCE_FAULTS = ("changed", "added", "half copied")

# Half of all faults strike an archive.
_KINDS = (*[".hva"] * 4, ".hva.json", ".stream.json", ".hvi", ".sha256")


def command(operation, source, target=None, *, copies=(), age_key=None, **options):
    """Runs a command in this process, and gives what it prints with `--json`."""
    job = JobCommand(2, None, False, None, True, age_key)
    places = str(source), target and str(target)
    with (
        redirect_stdout(io.StringIO()) as output,
        redirect_stderr(io.StringIO()),
        suppress(SystemExit),
    ):
        job.run(Operation(operation), *places, Options(**options), list(map(str, copies)))
    return json.loads(output.getvalue())


def passes(*arguments, **options):
    report = command(*arguments, **options)
    assert failures(report) == {}
    return report


def failures(report):
    """What is said of each failed item, by the last part of its key."""
    failed = (item for item in report["items"] if item["status"] == "failed")
    return {
        item["source"].rpartition("/")[2]: " ".join([item["error"], *item["damage"]])
        for item in failed
    }


def objects(place):
    store = open_store(user_folder(str(place)).store)
    return {entry.key: store.read(entry.key, 0, entry.size) for entry in store.walk("")}


def put(place, key, data):
    """Writes an object behind Hydrovault's back, or deletes it."""
    store = open_store(user_folder(str(place)).store)
    store.delete(key) if data is None else store.write(key, [data], overwrite=True)


def make_same(place, wanted):
    found = objects(place)
    for key in found.keys() | wanted.keys():
        if found.get(key) != wanted.get(key):
            put(place, key, wanted.get(key))


def flipped(data, at, bit=1):
    changed = bytearray(data)
    changed[at] ^= bit
    return bytes(changed)


def set_clock(place, folder, seconds):
    """Corrects the clock of the archives in a folder, as the service does."""
    store = open_store(user_folder(str(place)).store)
    keys = [entry.key for entry in store.walk(folder) if entry.key.endswith(".hva")]
    settings = StreamSettings(seconds * SECOND_NS, 1, seconds * SECOND_NS)
    for key in keys:
        corrections.write_stream_settings(store, key, settings)
    record_side_files(store, [key + corrections.STREAM_SUFFIX for key in keys])


def times(place):
    """Each file's name, hash, stream, true times and metadata, and whatever does not open."""
    with mock.patch("hydrovault.archive.tree._OPENED_ANYWAY", 0):
        tree = TreeTimelines(user_location(f"{place}/"))
    return {ref.key: files for ref, files in tree.files()}, list(map(str, tree.errors))


@dataclass
class History:
    """Sources, and their archives after overwrites, corrections and changes of a clock."""

    raw: Path
    tree: str
    copy: str

    def __post_init__(self):
        self._add("north/rec_20240101_000000.wav", wav(noise(600_000, seed=1)))
        for number in (1, 2):
            self._add(f"north/rec_20240101_01{number:02}00.wav", wav(noise(500, seed=number)))
        for channel in range(1, 4):
            self._add(f"south/AMAR7.{channel}.20240101T000000Z.wav", wav(noise(900, seed=channel)))
        self._add("south/rec_20240101_000000.wav", wav(noise(100)))
        self._add("ship/line.kmall", b"".join(cruise.kmall(cruise.Line(pings=3, beams=16))))
        self._add("notes.txt", b"deployed at noon")
        self._add("empty.txt", b"")
        passes("compress", self.raw, self.tree)
        passes("compress", self.raw / "south", f"{self.tree}/south", timezone="+01:00")
        set_clock(self.tree, "north/", 5)
        older = objects(self.tree)

        self._add("south/rec_20240101_000000.wav", wav(noise(200)))
        self._add("notes.txt", b"deployed at dusk")
        passes("compress", self.raw / "notes.txt", self.tree, overwrite=True)
        south = self.raw / "south", f"{self.tree}/south"
        passes("compress", *south, overwrite=True)
        passes("compress", *south, timezone="+02:00", metadata={"site": "south"})
        set_clock(self.tree, "north/", 7)
        self.intact = objects(self.tree)
        self.older = {k: old for k, old in older.items() if self.intact.get(k, old) != old}
        make_same(self.copy, self.intact)
        self.sources, self.times = files_in(self.raw), times(self.tree)

    def _add(self, name, data):
        (self.raw / name).parent.mkdir(parents=True, exist_ok=True)
        (self.raw / name).write_bytes(data)

    def harm(self, fault, random):
        """Puts the tree back as it was, but for one fault. Gives the key that it struck."""
        harmed = dict(self.intact)
        keys = sorted(self.older if fault == "older" else harmed)
        kind = random.choice([kind for kind in _KINDS if any(key.endswith(kind) for key in keys)])
        key = random.choice([key for key in keys if key.endswith(kind)])
        at = random.randrange(len(data := harmed.pop(key)))
        if fault == "swapped":
            # Of its own kind as often as not, since those are the hardest to tell.
            others = [other for other in sorted(harmed) if harmed[other] != data]
            alike = [other for other in others if other.endswith(kind)]
            other = random.choice(alike if alike and random.random() < 0.5 else others)
            harmed[key], harmed[other] = harmed[other], data
        elif fault == "older":
            harmed[key] = self.older[key]
        elif fault != "deleted":
            harmed[key] = data[:at] if fault == "cut" else flipped(data, at, 1 << at % 8)
        make_same(self.tree, harmed)
        return key

    def gives_the_same(self):
        """Whether every byte is restored, and every file has its stream and time."""
        restored = self.raw.parent / "restored"
        shutil.rmtree(restored, ignore_errors=True)
        try:
            if times(self.tree) != self.times:
                return False
        except HydrovaultError:
            return False
        report = command("decompress", f"{self.tree}/", restored)
        return not failures(report) and files_in(restored) == self.sources

    def trial(self, fault, random):
        """Gives a fault's key, what `verify` made of it, and whether `repair` mended it."""
        key = self.harm(fault, random)
        if failures(command("verify", f"{self.tree}/")):
            verdict = "failed verify"
        else:
            verdict = "changed no answer" if self.gives_the_same() else "missed"
        is_repaired = not failures(command("repair", f"{self.tree}/", copies=[f"{self.copy}/"]))
        is_mended = is_repaired and self.gives_the_same()
        return key, verdict, is_mended and not failures(command("verify", f"{self.tree}/"))

    def source_trial(self, fault, random):
        """Says whether `check` fails on a fault in the sources, and names that file alone."""
        name = random.choice(sorted(name for name, data in self.sources.items() if data))
        path, data = self.raw / name, self.sources[name]
        was, at = path.stat(), random.randrange(len(data))
        if fault == "added":
            path = path.with_stem(path.stem + random.choice(["0", "_b", " (1)"]))
        path.write_bytes({"changed": flipped(data, at), "added": data}.get(fault, data[:at]))
        os.utime(path, ns=(was.st_atime_ns, was.st_mtime_ns))
        errors = list(failures(command("check", self.raw, self.tree)).values())
        path.unlink() if fault == "added" else path.write_bytes(data)
        return len(errors) == 1 and errors[0].startswith(str(path))
