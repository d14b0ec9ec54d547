"""The codecs' names and permanent ids, and the check of a user's choice among them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from hydrovault.errors import InvalidRequestError, NewerVersionError


class CodecId(IntEnum):
    """What a payload was written with. These numbers are stored, so they never change."""

    ZSTD = 0
    AUTO_AUDIO = 1
    AUTO_SONAR = 2

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


def known_codec(number: int) -> CodecId:
    try:
        return CodecId(number)
    except ValueError:
        raise NewerVersionError(f"codec {number}") from None


class Effort(IntEnum):
    """How hard `auto` searches for a small audio payload. Any release decodes either."""

    DEFAULT = 0
    MAX = 1


# The options of each codec that users can name, with their valid values.
_OPTIONS: Mapping[str, Mapping[str, range | type[IntEnum]]] = {
    "auto": {"effort": Effort},
    "zstd": {"level": range(1, 20)},
}


@dataclass(frozen=True)
class CodecChoice:
    """A codec's name with options that `choose_codec` has checked."""

    name: str = "auto"
    options: Mapping[str, int] = field(default_factory=dict)


def choose_codec(name: str, options: Mapping[str, object]) -> CodecChoice:
    if name not in _OPTIONS:
        raise InvalidRequestError(f"unknown codec {name!r}; choose from {', '.join(_OPTIONS)}")
    return CodecChoice(name, {key: _checked(name, key, value) for key, value in options.items()})


def _checked(codec: str, option: str, value: object) -> int:
    valid = _OPTIONS[codec].get(option)
    if valid is None:
        choices = ", ".join(_OPTIONS[codec])
        raise InvalidRequestError(f"codec {codec} has no option {option!r}; choose from {choices}")
    spellings = {str(int(number)): int(number) for number in valid}
    if isinstance(valid, range):
        remedy = f"give a whole number from {valid[0]} to {valid[-1]}"
    else:
        names = {member.name.lower(): member.value for member in valid}
        spellings |= names
        remedy = f"choose from {', '.join(names)}"
    if str(value) not in spellings:
        raise InvalidRequestError(f"option {option} of codec {codec} is {value!r}; {remedy}")
    return spellings[str(value)]
