"""A stream's facts and metadata, as attributes that every kind of netCDF file keeps."""

import json
import re
from typing import Any

from anyascii import anyascii

from hydrovault.query.audio_plan import AudioPlan
from hydrovault.query.timelines import Timeline

_OWN = {"rate_hz", "sample_type", "lossy", "stream"}
# With these, a reader would scale, mask or retype the samples, or a writer would refuse them.
_OF_CONVENTIONS = {
    "add_offset", "bounds", "calendar", "coordinates", "dtype", "missing_value", "scale_factor",
    "units", "valid_max", "valid_min", "valid_range",
}  # fmt: skip
_OF_LIBRARIES = {
    "CLASS", "DIMENSION_LIST", "NAME", "REFERENCE_LIST", "byte", "char", "close", "data",
    "dimensions", "double", "filename", "float", "flush", "fp", "int", "int64", "maskandscale",
    "mode", "real", "shape", "short", "string", "sync", "ubyte", "uint", "uint64", "ushort",
    "variables",
}  # fmt: skip
_TAKEN = _OWN | _OF_CONVENTIONS | _OF_LIBRARIES

_MAX_NAME = 200


def attributes_of(timeline: Timeline, plan: AudioPlan) -> dict[str, Any]:
    attributes: dict[str, Any] = {
        "rate_hz": float(plan.signal.rate_hz),
        "sample_type": plan.signal.sample_type.value,
        **({"lossy": lossy} if (lossy := plan.lossy) else {}),
    }
    metadata = timeline.info.metadata
    # A key that needs no change keeps its name, whatever others turn into.
    for key in sorted(metadata, key=lambda key: _name(key) != key):
        name = _name(key)
        while name in attributes:
            name += "_"
        attributes[name] = _value(metadata[key])
    return attributes


def _name(key: str) -> str:
    name = re.sub(r"[^\w.-]", "_", anyascii(key))[:_MAX_NAME]
    return name if name[:1].isalpha() and name not in _TAKEN else f"metadata_{name}"


def _value(value: Any) -> Any:
    """Text, a number and a list of numbers stay as they are. All else becomes JSON."""
    numbers = value if isinstance(value, list) else [value]
    is_text = isinstance(value, str) and not re.search("[\0\ud800-\udfff]", value)
    if is_text or (numbers and all(map(_is_number, numbers))):
        return list(value) if isinstance(value, list) else value
    return json.dumps(value)


def _is_number(value: Any) -> bool:
    return type(value) is float or (type(value) is int and abs(value) < 1 << 31)
