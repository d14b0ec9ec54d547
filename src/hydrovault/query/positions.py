"""Where a stream is, by its metadata, and boxes on the globe."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from hydrovault.errors import InvalidRequestError

_DEGREES = r"([-+]?\d{1,3}(?:\.\d*)?) ?°? ?([NSEW]?)"
_ONE = re.compile(_DEGREES, re.ASCII | re.IGNORECASE)
_TWO = re.compile(rf"[\[(]? ?{_DEGREES}(?: ?[,;] ?| ){_DEGREES} ?[\])]?", re.ASCII | re.IGNORECASE)
_KEY_PAIRS = (("latitude", "longitude"), ("lat", "lon"))


@dataclass(frozen=True)
class Box:
    """An area with its edges. It runs east from `west`, across the antimeridian if it must."""

    west: float
    south: float
    east: float
    north: float

    @classmethod
    def parse(cls, text: str) -> "Box":
        try:
            box = cls(*map(float, text.split(",")))
        except (TypeError, ValueError):
            problem = "is not four numbers"
        else:
            if not (abs(box.west) <= 360 and abs(box.east) <= 360):
                problem = "has a longitude beyond 360 degrees"
            elif not -90 <= box.south <= box.north <= 90:
                problem = "has a latitude beyond 90 degrees, or its south above its north"
            else:
                return box
        raise InvalidRequestError(
            f"bbox {text!r:.80} {problem}; write it as west,south,east,north: -130,45,-120,50"
        )

    def holds(self, position: Sequence[float] | None) -> bool:
        if position is None or not self.south <= position[0] <= self.north:
            return False
        width = self.east - self.west
        return width >= 360 or (position[1] - self.west) % 360 <= width % 360


def position_of(*sources: Mapping[str, Any]) -> list[float] | None:
    """Gives the latitude and longitude of the first metadata that has any, if they can be read."""
    for metadata in sources:
        fields = _by_lower_key(metadata)
        if isinstance(stated := fields.get("position"), Mapping):
            fields = _by_lower_key(stated)
        elif stated is not None:
            return _read(stated)
        for keys in _KEY_PAIRS:
            if all(key in fields for key in keys):
                return _read([fields[key] for key in keys])
    return None


def _by_lower_key(fields: Mapping[str, Any]) -> dict[str, Any]:
    return {key.lower(): value for key, value in fields.items()}


def _read(stated: object) -> list[float] | None:
    if isinstance(stated, str) and (match := _TWO.fullmatch(" ".join(stated.split()))):
        stated = [match[1] + match[2], match[3] + match[4]]
    if not isinstance(stated, list | tuple) or len(stated) not in (2, 3):  # A third is a height.
        return None
    latitude, longitude = _degrees(stated[0], "NS"), _degrees(stated[1], "EW")
    if latitude is None or longitude is None or abs(latitude) > 90 or abs(longitude) > 360:
        return None
    return [latitude, longitude if abs(longitude) <= 180 else round(_wrapped(longitude), 9)]


def _wrapped(longitude: float) -> float:
    return (longitude + 180) % 360 - 180


def _degrees(value: object, sides: str) -> float | None:
    if isinstance(value, int | float):
        return float(value) if abs(value) <= 360 and not isinstance(value, bool) else None
    if not (isinstance(value, str) and (match := _ONE.fullmatch(value.strip()))):
        return None
    degrees, side = float(match[1]), match[2].upper()
    if side and (side not in sides or degrees < 0):
        return None
    return -degrees if side == sides[1] else degrees
