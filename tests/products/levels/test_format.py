"""format-levels.md is enough to find and read stored levels, without the product's code."""

import hashlib
import struct

import msgpack
import numpy as np
import xxhash
import zstandard

from tests.frozen import generate, observing
from tests.support.levels import levels_files
from tests.support.vault import Vault


def read_as_documented(path):
    data = path.read_bytes()
    magic, version, size = struct.unpack_from("<4sII", data)
    assert (magic, version) == (b"\x89HVL", 1)
    assert struct.unpack_from("<Q", data, 12 + size)[0] == xxhash.xxh3_64_intdigest(
        data[: 12 + size]
    )
    head, offset = msgpack.unpackb(data[12 : 12 + size]), 20 + size
    widest = max(block.get("bands", 0) for block in head["blocks"])
    levels = np.full((len(head["blocks"]), 180, widest), np.nan, np.float32)
    efforts = np.zeros(levels.shape[:2], np.float32)
    for number, block in enumerate(head["blocks"]):
        if "size" not in block:
            continue
        payload = data[offset : (offset := offset + block["size"])]
        assert xxhash.xxh3_64_intdigest(payload) == block["checksum"]
        plain = zstandard.decompress(payload)
        efforts[number] = np.frombuffer(plain, "<f4", 180)
        low, high = np.frombuffer(plain[720:], np.uint8).astype(int).reshape(2, -1, block["bands"])
        folded = low + 256 * high
        changes = np.where(folded % 2, -(folded + 1) // 2, folded // 2)
        changes[0] = np.cumsum(changes[0])
        codes = np.cumsum(changes, axis=0) % 65536
        codes = np.where(codes > 0, (codes - 1) * 25 + 1, 0) if head["tier"] else codes
        own = np.select([codes == 0, codes == 1], [np.nan, -np.inf], codes / 100 - 400)
        levels[number, efforts[number] > 0, : block["bands"]] = own
    return head, levels.reshape(efforts.size, widest), efforts.ravel()


def test_every_file_reads_as_documented(tmp_path):
    expected = generate.write_levels(tmp_path / "hva", tmp_path)
    found, tiers = [], set()
    for path in levels_files(tmp_path / "hva"):
        head, levels, efforts = read_as_documented(path)
        found.append(f"{observing.digest(levels)} {observing.digest(efforts)}")
        first_day = np.datetime64(head["number"] * 8 ** head["tier"], "D")
        assert path.name.startswith(f"{first_day}_{8 ** head['tier']}d_")
        assert path.name.endswith(f"_{head['channel']}.hvl")
        tiers.add(head["tier"])
    assert sorted(found) == sorted(expected.values())
    assert tiers == set(range(5))

    name = "rec_20240401_000000.wav.hva"
    (span,) = (s for s in Vault(tmp_path).streams()["rec"] if s.archive.key == name)
    owner = hashlib.sha256(name.encode()).hexdigest()[:12]
    head, *_ = read_as_documented(
        tmp_path / f"hva/hydrovault-levels/2024-04-01_1d_{owner}-0_c1.hvl"
    )
    line = f"{span.archive.archive_id} 0 0 1500 1711929600000000000 1 \n"
    assert head["versions"] == [struct.unpack_from("<q", hashlib.sha256(line.encode()).digest())[0]]
