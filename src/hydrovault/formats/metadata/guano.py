"""The `guan` chunk: lines of `key: value`, which many makers of wildlife recorders write."""

from hydrovault.formats.base import Warn
from hydrovault.formats.metadata.statement import (
    Statement,
    facts,
    position,
    read_timestamp,
    text_field,
)
from hydrovault.formats.model import AudioTrack


def read_guano(body: bytes, track: AudioTrack, warn: Warn) -> Statement:
    lines = (line.partition(":") for line in text_field(body).splitlines())
    fields = {key.strip(): value.strip() for key, _, value in lines}
    metadata = facts(
        recorder=" ".join(fields[key] for key in ("Make", "Model") if fields.get(key)),
        firmware=fields.get("Firmware Version"),
        serial=fields.get("Serial"),
        site=fields.get("Site Name"),
        position=_position(fields.get("Loc Position", "")),
    )
    stamp = fields.get("Timestamp")
    return Statement(read_timestamp(stamp, "GUANO chunk", warn) if stamp else None, metadata)


def _position(text: str) -> str | None:
    try:
        latitude, longitude = map(float, text.replace(",", " ").split())
    except ValueError:
        return None
    return position(latitude, longitude)
