"""The codecs' names and permanent ids, and the check of a user's choice among them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from hydrovault.codecs.papers import settings as papers
from hydrovault.codecs.sonar import settings as sonar
from hydrovault.errors import InvalidRequestError, NewerVersionError


class CodecId(IntEnum):
    """What a payload was written with. These numbers are stored, so they never change."""

    ZSTD = 0
    AUTO_AUDIO = 1
    AUTO_SONAR = 2
    X3 = 3
    LP = 4
    MLP = 5
    WAVE = 6
    WAVE_LOSSY = 7
    ECHO = 16
    BEAM = 17
    BEAM_2019 = 18
    BEAM_LOSSY = 19
    BEAM_2019_LOSSY = 20
    AUTO_SONAR_MAX = 21
    DEFLATE = 40
    XZ = 60
    BZIP2 = 61
    LINK = 80
    LINK_SCATTERED = 81
    """These two stand for bytes that a link's source holds."""

    @property
    def label(self) -> str:
        return self.name.lower().replace("_", "-")


LINK_CODECS = (CodecId.LINK, CodecId.LINK_SCATTERED)


def known_codec(number: int, name: str = "the data") -> CodecId:
    try:
        return CodecId(number)
    except ValueError:
        raise NewerVersionError(f"codec {number}", name) from None


class Effort(IntEnum):
    """How hard `auto` searches for a small payload of audio, sonar or plain bytes."""

    DEFAULT = 0
    MAX = 1


# The options of each codec that users can name, with their valid values.
CODEC_OPTIONS: Mapping[str, Mapping[str, range | type[IntEnum]]] = {
    "auto": {"effort": Effort},
    **papers.OPTIONS,
    **sonar.OPTIONS,
    "zstd": {"level": range(1, 20)},
}
CODEC_NAMES = tuple(CODEC_OPTIONS)


@dataclass(frozen=True)
class CodecChoice:
    """A codec's name with options that `choose_codec` has checked."""

    name: str = "auto"
    options: Mapping[str, int] = field(default_factory=dict)

    @property
    def is_lossy(self) -> bool:
        return any(value for option, value in self.options.items() if option.endswith("loss"))

    @property
    def is_thorough(self) -> bool:
        return self.options.get("effort") == Effort.MAX


def choose_codec(name: str, options: Mapping[str, object]) -> CodecChoice:
    if name not in CODEC_OPTIONS:
        raise InvalidRequestError(f"unknown codec {name!r}; choose from {', '.join(CODEC_OPTIONS)}")
    checked = {key: _checked(name, key, value) for key, value in options.items()}
    # Making the settings refuses options that clash.
    if name in papers.OPTIONS:
        papers.settings_of(name, checked)
    elif name == "echo":
        sonar.echo_settings(checked)
    return CodecChoice(name, checked)


def _checked(codec: str, option: str, value: object) -> int:
    valid = CODEC_OPTIONS[codec].get(option)
    if valid is None:
        choices = ", ".join(CODEC_OPTIONS[codec])
        raise InvalidRequestError(f"codec {codec} has no option {option!r}; choose from {choices}")
    text = str(value)
    if isinstance(valid, range):
        if re.fullmatch("[0-9]{1,9}", text) and int(text) in valid:
            return int(text)
        remedy = f"give a whole number from {valid[0]} to {valid[-1]}"
    else:
        for spelling, member in valid.__members__.items():
            if text.upper() in (spelling, str(member.value)):
                return member.value
        remedy = f"choose from {', '.join(member.name.lower() for member in valid)}"
    raise InvalidRequestError(f"option {option} of codec {codec} is {value!r}; {remedy}")
