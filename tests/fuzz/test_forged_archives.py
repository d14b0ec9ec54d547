"""Archives that are changed and then given right checksums, so that the changes reach the decoders.

Only the SHA-256 stands between these and wrong data. It covers whole files, so a range query may
give other samples here. It must still end in an answer or a refusal.
"""

from contextlib import suppress
from dataclasses import replace

import msgpack
import pytest

from hydrovault.archive import container, frames, records
from hydrovault.archive.index import FrameIndex
from hydrovault.archive.rebuild import Damage
from hydrovault.codecs.choice import choose_codec
from hydrovault.errors import HydrovaultError
from hydrovault.query.request import Query, TimeRange
from tests.fuzz.mutation import allocating_at_most, mutated
from tests.fuzz.specimens import specimens
from tests.support.vault import Vault, files_in, joined

pytestmark = pytest.mark.slow

CASES = [
    *(("auto", suffix) for suffix in ("txt", "wav", "float.wav", "wide.wav", "x.wav", "aif")),
    *(("auto", suffix) for suffix in ("flac", "sud", "x3a", "kmall", "phase.kmwcd", "all", "wcd")),
    *(
        ("auto", suffix)
        for suffix in ("ek60.raw", "ek80.raw", "hac", "summed.gsf", "r2sonic.xtf", "s7k")
    ),
    *((codec, "wav") for codec in ("x3", "lp-rice", "mlp-cascade", "wave", "zstd")),
    ("auto", "wav.gz"),
    *(("auto", "mseed"), ("zstd", "mseed"), ("auto", "mseed3")),
    ("lp-golomb", "float.wav"),
    ("echo", "ek60.raw"),
    ("echo", "hac"),
    ("beam", "phase.kmwcd"),
]

EXTREMES = [0, 1, 2, 17, 255, 2**16 - 1, 2**24, 2**31, 2**32 - 1, 2**47, 2**63 - 1, -1, -(2**63)]


def forged(archive, chance, monkeypatch):
    stored = [(each.frame, bytes(each.payload)) for each in archive.read(archive.index)]
    fields = msgpack.unpackb(records.pack_description(archive.description))
    place = chance.randrange(len(stored))
    frame, payload = stored[place]
    match chance.choice(["payload", "payload", "header", "description"]):
        case "payload":
            stored[place] = frame, mutated(payload, chance)
        case "header":
            row = frame.row()
            row = row[:1] + mutated(row[1:], chance)[: len(row) - 1].ljust(len(row) - 1, b"\0")
            stored[place] = frames.Frame.from_row(row, 0), payload
        case "description":
            change_a_value(fields.get("tracks") or fields["members"], chance)

    rows, body = b"", b""
    for frame, payload in stored:
        frame = replace(
            frame, payload_bytes=len(payload), payload_checksum=frames.checksum(payload)
        )
        rows += frame.row()
        body += frame.header(archive.ref.archive_id) + payload
    with monkeypatch.context() as patch:
        patch.setattr(container, "pack_description", lambda _: msgpack.packb(fields))
        description, index = archive.description, FrameIndex.adjoining(rows, 0)
        return container.header(description) + body + container.tail(description, index)


def change_a_value(record, chance):
    key = chance.choice(list(record) if isinstance(record, dict) else range(len(record)))
    if isinstance(record[key], dict | list) and record[key] and chance.random() < 0.9:
        change_a_value(record[key], chance)
    else:
        record[key] = chance.choice([*EXTREMES, None, "sonar", "float64", "int24", []])


def query_everything(vault):
    _, ranges = vault.ranges(max_response_bytes=1 << 20, max_gap_bytes=1 << 20)
    for stream, spans in vault.streams().items():
        whole = TimeRange(min(s.start_ns for s in spans), max(s.end_ns for s in spans))
        if spans[0].signal:
            joined(ranges.audio(Query(stream, whole, "audio", "npy")).download)
        else:
            joined(ranges.pings(Query(stream, whole, "pings", "npz")).download)


@pytest.mark.parametrize(("codec", "suffix"), CASES)
def test_a_forged_archive_is_restored_exactly_or_refused(
    vault, tmp_path, codec, suffix, chance, monkeypatch, caplog
):
    source = specimens()[suffix]
    vault.add(f"rec_20240101_000000.{suffix}", source)
    vault.compress(codec=choose_codec(codec, {}))
    archive, refusals = vault.archive(), 0
    for number in range(12):
        victim = Vault(tmp_path / str(number))
        victim.archives.mkdir(parents=True)
        (victim.archives / "a.hva").write_bytes(forged(archive, chance, monkeypatch))
        with allocating_at_most():
            (result,) = victim.restore()
            with suppress(HydrovaultError):
                query_everything(victim)
        assert "failed unexpectedly" not in caplog.text
        assert list(files_in(victim.restored).values()) == ([] if result.error else [source])
        refusals += bool(result.error)
    assert refusals


def test_a_lost_frame_whose_time_is_past_any_calendar_is_reported_without_it():
    damage = Damage("it does not decode", 1, range(44, 100), times_ns=(0, 2**80))
    assert str(damage) == "frame 1: it does not decode; lost: bytes 44 to 99"
