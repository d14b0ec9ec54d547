"""`echo`, `beam` and `beam-2019` on whole files."""

import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest

from hydrovault import codecs
from hydrovault.codecs.choice import CodecId, choose_codec
from hydrovault.errors import InvalidRequestError, UnsuitableCodecError
from hydrovault.formats.base import Piece
from hydrovault.query.request import Query, TimeRange
from hydrovault.simulate.cruise.hac import hac_tuple
from hydrovault.simulate.cruise.kmall import datagram
from standalone.sonar import decode as decode_plainly
from tests.formats.sonar.archiving import LINE, archive, simulated
from tests.support.vault import NAME, joined
from tests.support.wavs import noise, wav

SHORT = replace(LINE, pings=3, beams=12, samples=60)
WATER_COLUMN = ("kmwcd-F", "kmwcd-phase0", "kmwcd-phase8", "kmwcd-phase16", "wcd", "wcd-big-endian")
ECHOSOUNDERS = ("hac", "hac-thresholded", "ek60", "ek60-power", "ek80-power-angle")
SUITED = [
    *((variant, codec) for variant in WATER_COLUMN for codec in ("beam", "beam-2019")),
    *((variant, "echo") for variant in ECHOSOUNDERS),
]


def thresholded_ek60(line=LINE):
    """Power under a threshold is set to it, and such samples have no angles."""
    for each in simulated("ek60", line):
        if each[4:8] == b"RAW0":
            power, angles = np.frombuffer(each[88:-4], "<i2").reshape(2, -1).copy()
            angles[power < -9000] = 0
            each = each[:88] + power.clip(-9000).tobytes() + angles.tobytes() + each[-4:]
        yield each


@pytest.mark.parametrize(("variant", "codec"), SUITED)
def test_a_file_comes_back_and_is_smaller_than_under_gzip(variant, codec):
    archived = archive(simulated(variant), codec=codec)
    assert archived.codec_id.label == codec
    assert archived.size < len(zlib.compress(archived.restored))
    assert archived.size != archive(simulated(variant)).size


@pytest.mark.parametrize(
    ("data", "codec", "options"),
    [
        (simulated("kmwcd-phase8", SHORT), "beam", {}),
        (simulated("kmwcd-phase16", SHORT), "beam", {"amplitude_loss": 1, "phase_loss": 9}),
        (simulated("wcd-big-endian", SHORT), "beam-2019", {}),
        (simulated("wcd", replace(LINE, pings=5)), "beam", {}),
        (simulated("hac-thresholded", SHORT), "echo", {}),
        (simulated("ek60", SHORT), "echo", {"predictor": "dpcm", "flip": "off", "partition": 99}),
        (tuple(thresholded_ek60(SHORT)), "echo", {}),
    ],
)
def test_the_document_is_enough_to_decode_a_frame(data, codec, options):
    archived = archive(data, codec=codec, **options)
    (payload,) = archived.payloads.values()
    order = "big" if archived.track.big_endian else "little"
    label = archived.format.id.label
    assert decode_plainly(payload, label, order) == archived.restored


def test_every_option_of_echo_has_an_effect():
    changes = {"predictor": "dpcm", "order": 1, "block": 256, "flip": "off", "partition": 64}
    options = [{}, *({name: value} for name, value in changes.items())]
    archives = (archive(simulated("hac"), codec="echo", **each) for each in options)
    assert len({tuple(each.payloads.values()) for each in archives}) == len(options)


def test_thresholding_shrinks_an_ek60_file():
    whole = archive(simulated("ek60"), codec="echo").size
    assert archive(thresholded_ek60(), codec="echo").size < whole / 3


def test_pings_that_are_empty_wide_or_out_of_order_come_back():
    def ping(kind, code, *samples):
        head = struct.pack("<HIHHIi", 0, LINE.start_ns // 10**9, 1, 0, 0, 0)
        return hac_tuple(kind, head + np.array(samples, code).tobytes())

    odd = [
        ping(10030, "<u2"),
        ping(10030, "<u2", 65535, 1, 0, 2, 0, 3, 32767, 4, 32768, 5),
        ping(10000, "<u4", 2**32 - 1, 2**31, 0, 2**31 - 1, 2**31, 7),
    ]
    assert archive([*simulated("hac", SHORT)[:5], *odd], codec="echo").codec_id is CodecId.ECHO


@pytest.mark.parametrize(
    ("variant", "codec", "cause"),
    [
        ("kmall-I", "beam", "no water column"),
        ("all", "beam-2019", "no water column"),
        ("ek60", "beam", "no water column"),
        ("wcd", "echo", "no echosounder"),
        ("ek80-float32", "echo", "no echosounder"),
        ("hac", "wave", "not sound"),
        ("kmwcd-F", "x3", "not sound"),
        (None, "echo", "not sonar"),
        (None, "beam", "not sonar"),
    ],
)
def test_a_job_turns_to_auto_and_says_why(vault, variant, codec, cause):
    vault.add(NAME, b"".join(simulated(variant, SHORT)) if variant else wav(noise(500)))
    ((warning,),) = (result.warnings for result in vault.round_trip(codec=choose_codec(codec, {})))
    assert f"{codec} does not suit" in warning
    assert cause in warning
    assert set(vault.archive().index.rows["codec"]) <= {0, CodecId.AUTO_AUDIO, CodecId.AUTO_SONAR}


def test_arrays_of_samples_are_not_for_these_codecs():
    with pytest.raises(UnsuitableCodecError, match="not sonar"):
        codecs.encode(noise(10), "beam")


def test_frames_of_other_datagrams_give_no_warning(vault):
    others = [datagram("#XYZ", LINE.start_ns, bytes(1 << 20))] * 5
    vault.add("line.kmall", b"".join([*others, *simulated("kmall-I"), *simulated("kmwcd-phase0")]))
    (result,) = vault.round_trip(codec=choose_codec("beam", {}), part_bytes=1 << 20)
    assert not result.warnings
    assert vault.archive().index.rows["codec"].tolist().count(CodecId.BEAM) > 2


@pytest.mark.parametrize(
    ("variant", "codec"), [("hac", "echo"), ("kmwcd-phase8", "beam"), ("wcd", "beam-2019")]
)
def test_a_range_of_pings_is_the_same_as_under_auto(vault, variant, codec):
    vault.add("line", b"".join(simulated(variant)))
    (result,) = vault.round_trip(codec=choose_codec(codec, {}))
    assert not result.warnings
    wanted = LINE.start_ns + LINE.interval_ns, LINE.start_ns + 4 * LINE.interval_ns
    tree, ranges = vault.ranges()
    answer = ranges.pings(Query(tree.choose(None), TimeRange(*wanted), "pings", "native"))
    assert joined(answer.download) == archive(simulated(variant)).native(*wanted)


@pytest.mark.parametrize(
    ("codec", "options", "remedy"),
    [
        ("beam2019", {}, "echo, beam, beam-2019"),
        ("beam", {"loss": 1}, "choose from amplitude_loss, phase_loss"),
        ("beam", {"amplitude_loss": 8}, "from 0 to 7"),
        ("beam-2019", {"phase_loss": -1}, "from 0 to 15"),
        ("echo", {"predictor": "cubic"}, "choose from dpcm, linear"),
        ("echo", {"predictor": "dpcm", "order": 2}, "choose the predictor linear"),
        ("echo", {"amplitude_loss": 1}, "choose from predictor, order"),
    ],
)
def test_a_wrong_choice_is_refused_with_the_valid_ones(codec, options, remedy):
    with pytest.raises(InvalidRequestError, match=remedy):
        choose_codec(codec, options)


def test_the_check_of_a_lossy_frame_notices_any_other_change():
    datagrams, options = simulated("wcd", SHORT), {"amplitude_loss": 2}
    archived, data = archive(datagrams, codec="beam", **options), b"".join(datagrams)
    piece, choice = Piece(*archived.extents, data), choose_codec("beam", options)

    def passes(at, step, mend_checksum=True):
        changed = bytearray(archived.restored)
        changed[at] = (changed[at] + step) % 256
        if mend_checksum:
            changed[-2:] = struct.pack("<H", sum(changed[-len(datagrams[-1]) + 5 : -3]) % 65536)
        return archived.format.is_within_bound(archived.track, piece, bytes(changed), choice)

    sample = len(data) - 10
    back = (data[sample] - archived.restored[sample] + 128) % 256 - 128
    assert passes(sample, back + 2)
    assert not passes(sample, back + 3)
    assert not passes(sample, back + 1 if back != -1 else back, mend_checksum=False)
    assert not passes(len(data) - len(datagrams[-1]) + 30, 1)  # The sound speed.


@pytest.mark.parametrize("trailer", [b"\3\1\2", b"\0\0\0"])
def test_a_datagram_with_a_wrong_checksum_loses_nothing(trailer):
    *others, last = simulated("wcd", SHORT)
    odd = last[:-3] + trailer
    restored = archive([*others, odd], codec="beam", amplitude_loss=3).restored
    assert restored.endswith(odd)
    assert not restored.startswith(b"".join(others))


def test_real_files_meet_the_papers_margins_over_gzip(corpus):
    def over_gzip(path, codec):
        data = path.read_bytes()
        return len(zlib.compress(data, 6)) / archive(data, codec=codec).size

    water_column = sorted((corpus / "sonar/water-column").iterdir())
    assert min(over_gzip(path, "beam") for path in water_column) >= 1.1
    assert over_gzip(water_column[0], "beam-2019") > 1
    assert over_gzip(next((corpus / "sonar/echosounder").glob("*.hac")), "echo") >= 1.5
