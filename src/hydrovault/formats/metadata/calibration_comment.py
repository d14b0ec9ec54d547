"""The comment in which a digital hydrophone, such as an icListen, states its calibration."""

import re
from math import log10

from hydrovault.formats.metadata.statement import Statement, facts
from hydrovault.formats.model import AudioTrack

_STATED = re.compile(
    rb"(?<![\d.])(\d{1,3}(?:\.\d{1,9})?) V pk, (-\d{2,3}(?:\.\d{1,9})?) dBV re 1 ?uPa"
)
_MAX_COUNT = re.compile(rb"(?<!\d)(\d{1,10}) = Max Count")
_MODIFIED = re.compile(rb"(?<![\d.])(\d{1,3}(?:\.\d{1,9})?) = modify dB")


def read_calibration_comment(body: bytes, track: AudioTrack) -> Statement:
    """A level of full scale is given only if the samples are still on the recorder's scale."""
    if b" V pk, " not in body or (stated := _STATED.search(body)) is None:
        return Statement()
    volts, sensitivity_db = map(float, stated.groups())
    count, modified = _MAX_COUNT.search(body), _MODIFIED.search(body)
    full_count = 2 ** (8 * track.signal.sample_type.width_bytes - 1)
    is_rescaled = (count and full_count - int(count[1]) not in (0, 1)) or (
        modified and float(modified[1])
    )
    is_whole = volts and not is_rescaled
    return Statement(
        metadata=facts(
            sensitivity=f"{sensitivity_db:g} dB re 1 V/uPa",
            peak_volts=f"{volts:g}",
            full_scale_db=f"{20 * log10(volts) - sensitivity_db:.4f}" if is_whole else None,
        )
    )
