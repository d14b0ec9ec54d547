"""Lists of channels, as people type them."""

import re
from collections.abc import Sequence

from hydrovault.errors import InvalidRequestError

# As many as a recording can have. The client uses this module, and loads nothing of the formats.
_MOST_CHANNELS = 4096
_PART = re.compile(r"\s*(\d{1,8})\s*(?:[-\u2013]\s*(\d{1,8})\s*)?", re.ASCII)


def parse_channels(text: str | None) -> list[int] | None:
    """Numbers and ranges in the order given: `4,0-2` is 4, 0, 1 and 2."""
    if text is None:
        return None
    channels: list[int] = []
    for part in text.split(",", _MOST_CHANNELS):
        match = _PART.fullmatch(part)
        numbers = range(int(match[1]), int(match[2] or match[1]) + 1) if match else range(0)
        if not 0 < len(numbers) <= _MOST_CHANNELS - len(channels):
            raise InvalidRequestError(
                f"channels {text[:60]!r} is not a list of up to {_MOST_CHANNELS} numbers; "
                "write it as 0,2 or 1-4, and count from 0"
            )
        channels += numbers
    return channels


def only_channel(channels: Sequence[int], what: str) -> int:
    if len(set(channels)) > 1:
        raise InvalidRequestError(f"{what} shows one channel; name only that")
    return channels[0]
