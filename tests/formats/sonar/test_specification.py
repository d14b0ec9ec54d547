from dataclasses import replace

import pytest

from tests.formats.sonar import plain_decoder
from tests.formats.sonar.archiving import LINE, archive, simulated

SHORT = replace(LINE, pings=2, beams=40, samples=100)


@pytest.mark.parametrize(
    ("variant", "line"),
    [
        ("kmall-two-fans", LINE),
        ("kmwcd-phase8", SHORT),
        ("kmwcd-phase16", SHORT),
        ("all-big-endian", LINE),
        ("wcd-big-endian", SHORT),
        ("ek60", replace(SHORT, pings=60)),
        ("ek80-float16", SHORT),
        ("ek80-float32", SHORT),
        ("hac-thresholded", LINE),
    ],
)
def test_the_document_is_enough_to_decode_a_frame(variant, line):
    data = b"".join(simulated(variant, line))
    archived = archive(data)
    (payload,) = archived.payloads.values()
    order = "big" if archived.track.big_endian else "little"
    assert plain_decoder.decode(payload, archived.format.id.label, order) == data
