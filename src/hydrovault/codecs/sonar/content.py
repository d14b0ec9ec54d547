"""What a section holds, where a paper has a scheme of its own for that."""

from enum import Enum, auto


class Content(Enum):
    """What the values of a section measure, for the codecs that depend on that."""

    AMPLITUDES = auto()
    """Water column, in half decibels."""
    PHASES = auto()
    """Water column, in 256 steps to the turn."""
    FINE_PHASES = auto()
    """Water column, in hundredths of a degree."""
    PING_HEADERS = auto()
    LEVELS = auto()
    """An echosounder's, one for every range."""
    NUMBERED_LEVELS = auto()
    """An echosounder's, each after its range."""
    ANGLES = auto()
    """An echosounder's, two for every range."""
