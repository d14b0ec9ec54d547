"""Freezes what this release writes, for every later release to read.

Usage: python -m tests.frozen.generate FOLDER_NAME

A release that adds a codec, a format or a migration adds a folder. None is ever written again.
"""

import json
import shutil
import sqlite3
import sys
import tempfile
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from unittest import mock

from hydrovault import codecs
from hydrovault.service.db.database import Database
from hydrovault.service.queue.jobs import Jobs
from hydrovault.service.requests import JobRequest
from hydrovault.service.tokens import Scope
from hydrovault.simulate import cruise
from hydrovault.stores.links import Link
from tests.frozen import observing, sources
from tests.frozen.observing import digest
from tests.support.commands import hydrovault
from tests.support.keys import new_key
from tests.support.levels import computed_days, run_levels
from tests.support.service import job_request, running, vault_settings
from tests.support.vault import Vault, files_in, run
from tests.support.waiting import wait_for
from tests.support.wavs import noise, wav

SITE = {
    "north/2024/rec_20240101_000000.wav": wav(noise(400, bits=8), rate=400),
    "north/2024/rec_20240101_000002.wav": wav(noise(400, seed=1, bits=8), rate=400),
    "north/2024/rec_20240101_000009.wav": wav(noise(400, seed=2, bits=8), rate=400),
    "south/AMAR7.1.20240101T000000Z.wav": wav(noise(200, seed=3, bits=8)),
    "south/AMAR7.2.20240101T000000Z.wav": wav(noise(100, seed=4, bits=8)),
    "stray/untimed.wav": wav(noise(200, seed=5, bits=8)),
    "ship/line.hac": b"".join(cruise.hac(sources.LINE)),
    "notes.txt": b"Kept as it is.\n",
}
CLOCK = {"offset": -3600, "drift_ppm": 12.5, "join_tolerance": 1.5, "metadata": {"depth_m": [80]}}
DEPLOYMENT = {"clock_ranges": [{"end": "2024-06-01", "offset": 2.5}], "embargo_days": 30}
CALIBRATIONS = [
    {"full_scale_db": 176.5},
    {"start": "2024-01-01", "channels": [0], "peak_volts": 3, "gain_db": 6}
    | {"frequencies_hz": [10, 4000], "sensitivity_db": [-178, -170.5]},
]


def generate(folder, scratch):
    vault = Vault(scratch)
    sources.archive_cases(vault.raw, vault.archives)
    for record in *vault.archives.rglob("*.sha256"), *vault.archives.rglob("*.hvi"):
        record.unlink()
    service = _serve_a_site(vault, catalog := scratch / "live.sqlite")
    shutil.copytree(vault.archives, folder / "archives")
    _compact(catalog, folder / "catalog.sqlite")
    linked = _write_links(folder / "linked", scratch)
    assert not any(str(scratch).encode() in data for data in files_in(folder).values())

    # What is exact is recorded from its source. What is lossy can only be recorded as it decodes.
    files = observing.restored_files(folder / "archives", vault.restored)
    originals = {name: digest(data) for name, data in files_in(vault.raw).items()}
    assert all(originals[name] == files[name] for name in files if ".lossy." not in name)
    assert len(files) == len(originals)
    recorded = {
        "files": files,
        "blobs": _write_blobs(folder / "blobs"),
        "streams": observing.streams(folder / "archives"),
        "service": service,
        "levels": write_levels(folder / "levels", scratch),
        "encrypted": _write_encrypted(folder / "encrypted", scratch),
        "linked": linked,
    }
    (folder / "recorded.json").write_text(json.dumps(recorded, indent=1) + "\n")


def _write_encrypted(folder, scratch):
    """Leaves a small tree with its key, which guards nothing else."""
    vault = Vault(scratch / "secret")
    vault.add(name := "rec_20240101_000000.wav", data := wav(noise(60_000)))
    folder.mkdir()
    new_key(folder / "key.txt")
    hydrovault("compress", vault.raw, folder / "archives", "--age-key", folder / "key.txt")
    return {name: digest(data)}


def _write_links(folder, scratch):
    """Leaves links beside their originals. They find those only by the relative way."""
    vault = Vault(folder)
    for name, data in (SITE | sources.linked_cases()).items():
        vault.add(name, data)
    between = Link.between
    with mock.patch.object(Link, "between", lambda *at: replace(between(*at), folder="/moved/")):
        assert not any(result.error for result in run("link", vault.raw, vault.archives))
    run("compress", vault.raw, scratch / "unlinked")
    files = {name: digest(data) for name, data in files_in(vault.raw).items()}
    return {"files": files, "streams": observing.streams(scratch / "unlinked")}


def write_levels(folder, scratch):
    """Leaves days and summaries of every tier, with two rates, silence and an array."""
    vault = Vault(scratch / "levels")
    for seed, time in enumerate(["20240101_235950", "20240110_120000", "20240401_000000"]):
        vault.add(f"rec_{time}.wav", wav(noise(1500, 2, seed=seed, bits=8), rate=20))
    vault.add("rec_20240110_130000.wav", wav(noise(2000, bits=8), rate=1000))
    vault.add("rec_20200101_000000.wav", wav(noise(100, 2) * 0, rate=20))
    for tag in (1, 2):
        vault.add(f"AMAR7.{tag}.20240101T000000Z.wav", wav(noise(100, seed=tag, bits=8), rate=20))
    vault.compress()
    computed_days(run_levels(vault.archives))
    shutil.copytree(vault.archives, folder)
    return observing.stored_levels(folder)


def _write_blobs(folder):
    folder.mkdir()
    digests = {}
    for name, (array, codec, options) in sources.blob_cases().items():
        (folder / f"{name}.hvc").write_bytes(blob := codecs.encode(array, codec, **options))
        digests[f"{name}.hvc"] = digest(codecs.decode(blob) if "loss" in options else array)
    return digests


def _serve_a_site(vault, catalog):
    """Leaves jobs in several states, corrections, stream settings and tokens."""
    for name, data in SITE.items():
        vault.add(f"site/{name}", data)
    url = f"sqlite:///{catalog}"
    with running(vault, database=url) as api:
        jobs = [api.run("compress", "raw:site/", "archive:site/", metadata={"vessel": "Tern"})]
        jobs.append(api.run("compress", "raw:site/south/", "archive:site/south/", timezone="+02"))
        jobs.append(api.run("verify", "raw:site/stray/untimed.wav", None))
        assert [job["status"] for job in jobs] == ["successful", "successful", "failed"]
        (stray,) = (file for file in api.all("/v1/files") if file["name"] == "untimed.wav")
        found = {"start": "2024-02-03T04:05:06.789Z", "stream": "found"}
        api.patch(f"/v1/files/{stray['id']}", json=found).raise_for_status()
        api.patch("/v1/streams/site.north.rec", json=CLOCK).raise_for_status()
        api.patch("/v1/streams/site.south.AMAR7", json=DEPLOYMENT).raise_for_status()
        calibrated = {"calibrations": CALIBRATIONS}
        api.patch("/v1/streams/site.north.rec", json=calibrated).raise_for_status()
        wait_for(lambda: not api.service.corrections.replicate())
        paths = _paths(api, jobs)
        answers = observing.answers(api, paths)
        tokens = {scope.value: api.service.tokens.create(scope, scope)[1] for scope in Scope}
        revoked, tokens["revoked"] = api.service.tokens.create("lost", Scope.WRITE)
        api.service.tokens.revoke(revoked.id)
    with closing(Database(url)) as database:
        queue = Jobs(database, vault_settings(vault).store_specs(), 9, lambda: None)
        request = job_request("verify", "archive:site/", None)
        waiting = queue.submit(JobRequest(**request), idempotency_key="frozen")
    return {"tokens": tokens, "waiting": {"id": waiting.id, "request": request}, "answers": answers}


def _paths(api, jobs):
    paths = ["/v1/streams", "/v1/files", f"/v1/jobs/{jobs[0]['id']}/manifest"]
    paths += [f"/v1/jobs/{job['id']}" for job in jobs]
    paths += [f"/v1/jobs/{job['id']}/items" for job in jobs[1:]]
    paths += [f"/v1/files/{file['id']}/content" for file in api.all("/v1/files")]
    for stream in api.all("/v1/streams"):
        route = f"/v1/streams/{stream['id']}"
        what = "audio?format=npy" if stream["kind"] == "audio" else "pings?format=native"
        whole = f"start={stream['start']}&end={stream['end']}"
        paths += [f"{route}/availability", f"{route}/{what}&{whole}"]
    return paths


def _compact(catalog, target):
    """Most of a small catalog is the empty parts of its pages."""
    with closing(sqlite3.connect(catalog)) as database:
        database.execute("PRAGMA journal_mode = DELETE")
        database.execute("PRAGMA page_size = 512")
        database.execute("VACUUM INTO ?", [str(target)])


def main(name):
    folder = Path(__file__).parent / name
    if folder.exists():
        sys.exit(f"{folder} is frozen, and users' files depend on it; give a new folder's name")
    with tempfile.TemporaryDirectory() as scratch:
        generate(made := Path(scratch, "made"), Path(scratch))
        shutil.copytree(made, folder)


if __name__ == "__main__":
    main(*sys.argv[1:])
