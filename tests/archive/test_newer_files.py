"""What a later release may write, as the section Compatibility of format.md lists it."""

import json
import re
from dataclasses import replace
from hashlib import sha256

import msgpack
import numpy as np
import pytest

from hydrovault.archive import container, records
from hydrovault.errors import NewerVersionError
from tests.archive.forging import rewrite
from tests.support.vault import NAME, files_in
from tests.support.wavs import noise, wav

SAMPLES = noise(1000)


@pytest.fixture
def path(vault):
    vault.add(NAME, wav(SAMPLES))
    vault.compress()
    return vault.archives / f"{NAME}.hva"


def redescribe(vault, change):
    def packed(description):
        change(fields := msgpack.unpackb(records.pack_description(description)))
        return msgpack.packb(fields)

    archive = vault.archive()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(container, "pack_description", packed)
        rewrite(vault.archives / f"{NAME}.hva", archive)


def raise_the_version(vault, path):
    """Nothing is known of another version but its first block."""
    archive = vault.archive()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(container, "VERSION", 2)
        path.write_bytes(container.header(archive.description) + b"anything")


NEWER = {
    "format version 2": raise_the_version,
    "file format 200": lambda vault, _: redescribe(
        vault, lambda fields: fields["members"][0].update(format=200)
    ),
    "track type 'int64'": lambda vault, _: redescribe(
        vault, lambda fields: fields["tracks"][0].update(type="int64")
    ),
    "codec 200": lambda vault, path: rewrite(
        path, vault.archive(), frame=lambda frame: replace(frame, codec=200)
    ),
    "frame kind 9": lambda vault, path: rewrite(
        path, vault.archive(), frame=lambda f: replace(f, extent=replace(f.extent, kind=9))
    ),
}


@pytest.mark.parametrize("unknown", NEWER)
def test_what_is_unknown_asks_for_a_newer_release(vault, path, unknown):
    NEWER[unknown](vault, path)
    refusal = f"{path} was written by a newer Hydrovault ({unknown})"
    for result in *vault.restore(salvage=True), *vault.verify():
        assert refusal in result.error
    assert files_in(vault.restored) == {}
    with pytest.raises(NewerVersionError, match=re.escape(refusal)):
        vault.read_all()


@pytest.mark.parametrize("unknown", ["format version 2", "file format 200", "frame kind 9"])
def test_a_job_leaves_a_newer_archive_alone(vault, path, unknown):
    NEWER[unknown](vault, path)
    newer = path.read_bytes()
    (result,) = vault.compress()
    assert "newer Hydrovault" in result.error
    assert path.read_bytes() == newer


def test_unknown_keys_are_passed_over(vault, path):
    def add_keys(fields):
        for record in fields, fields["members"][0], fields["tracks"][0]:
            record["later"] = {"list": [1.5, b"bytes", None, msgpack.ExtType(1, b"x")]}

    redescribe(vault, add_keys)
    vault.restore()
    assert files_in(vault.restored) == files_in(vault.raw)
    np.testing.assert_array_equal(vault.read_all(), SAMPLES)


def test_a_correction_may_gain_keys_but_not_a_version(vault, path):
    vault.compress(stream="north")
    correction = path.with_name(f"{path.name}.json")
    document = json.loads(correction.read_text()) | {"later": [1]}
    del document["checksum"]
    content = json.dumps(document, sort_keys=True, separators=(",", ":")).encode()
    correction.write_text(json.dumps(document | {"checksum": sha256(content).hexdigest()}))
    assert list(vault.streams()) == ["north"]
    correction.write_text(json.dumps({"version": 3}))
    with pytest.raises(NewerVersionError, match=re.escape(str(correction))):
        vault.archive()
