"""The names and options of the papers' codecs, and the settings that they stand for."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Any

from hydrovault.errors import InvalidRequestError

Three = tuple[int, int, int]


class Coder(IntEnum):
    """The entropy coders. These numbers are stored, so they never change."""

    GOLOMB = 0
    RICE = 1
    EXPGOLOMB = 2
    SUBEXP = 3
    CASCADE = 4
    ADAPTIVE = 5

    @property
    def default_partition(self) -> int:
        """A cascade code's parameters are larger than the others', so they change less often."""
        return 1024 if self is Coder.CASCADE else 128


ORDERS = range(33)
BLOCKS = range(256, 2**20 + 1)
GROUPS = range(1, 17)
PARTITIONS = range(16, 2**20 + 1)
LOSSES = range(16)


@dataclass(frozen=True)
class LinearSettings:
    """`lp-*`, `mlp-*` and `wave` are all this one codec."""

    coder: Coder
    partition: int
    """Residuals that share the entropy coder's parameters."""
    order: int
    block: int
    """Samples that share a filter."""
    group: int = 1
    """Channels that are predicted from each other."""
    training: int = BLOCKS[-1]
    """Samples at the start of a block that its filter is fitted to."""
    coupling: bool = False
    """Whether every channel takes the first one's filters."""
    loss: int = 0
    """Low bits that are dropped from each sample."""


X3_BLOCKS = range(1, 1024)
_X3_MAX_ZEROS = 48


@dataclass(frozen=True)
class X3Settings:
    """The block length and the Rice codes of an X3 coder."""

    block: int = 20
    """0 stands for a recorder whose compression is off."""
    orders: Three = (0, 1, 3)
    thresholds: Three = (3, 8, 20)
    """A block takes the first Rice code whose threshold covers its largest difference."""

    @property
    def highest_thresholds(self) -> Three:
        """Any higher, and a codeword's unary part could be longer than a decoder accepts."""
        first, second, third = ((((_X3_MAX_ZEROS + 1) << k) - 1) // 2 for k in self.orders)
        return first, second, third


class X3Preset(IntEnum):
    TOOLBOX = 0
    PAPER = 1
    PAMGUARD = 2
    SOUNDTRAP = 3


X3_PRESETS = {
    X3Preset.TOOLBOX: X3Settings(),
    X3Preset.PAPER: X3Settings(block=50, orders=(0, 2, 3)),
    X3Preset.PAMGUARD: X3Settings(thresholds=(3, 8, 19)),
    X3Preset.SOUNDTRAP: X3Settings(block=16, thresholds=(2, 7, 19)),
}


class Switch(IntEnum):
    OFF = 0
    ON = 1
    FALSE = OFF
    TRUE = ON


_Options = Mapping[str, range | type[IntEnum]]


def _linear_options(coder: Coder, **more: range) -> _Options:
    partition = {} if coder is Coder.ADAPTIVE else {"partition": PARTITIONS}
    return {"order": ORDERS, "block": BLOCKS, **more, **partition}


OPTIONS: Mapping[str, _Options] = {
    "x3": {
        "preset": X3Preset,
        "block": X3_BLOCKS,
        **{f"rice{code}": range(24) for code in (1, 2, 3)},
        **{f"threshold{code}": range(2**24) for code in (1, 2, 3)},
    },
    **{f"lp-{coder.name.lower()}": _linear_options(coder) for coder in Coder},
    **{f"mlp-{coder.name.lower()}": _linear_options(coder, group=GROUPS) for coder in Coder},
    "wave": {
        "order": ORDERS,
        "period": BLOCKS,
        "training": range(16, BLOCKS.stop),
        "coupling": Switch,
        "loss": LOSSES,
    },
}


def settings_of(name: str, options: Mapping[str, int]) -> LinearSettings | X3Settings:
    """Each option must be valid by itself. Raises InvalidRequestError if they clash."""
    if name == "x3":
        return _x3_settings(options)
    if name == "wave":
        return _wave_settings(options)
    predictor, coder_name = name.split("-")
    coder = Coder[coder_name.upper()]
    if predictor == "lp":
        defaults = LinearSettings(coder, coder.default_partition, order=16, block=4096)
    else:
        defaults = LinearSettings(coder, coder.default_partition, order=10, block=16384, group=16)
    changes: Mapping[str, Any] = options
    return replace(defaults, **changes)


def _wave_settings(options: Mapping[str, int]) -> LinearSettings:
    """The defaults are those of the thesis's section 5.4."""
    period = options.get("period", 65536)
    training = options.get("training", period)
    if training > period:
        raise InvalidRequestError(
            f"option training of codec wave is {training}; give at most the period, {period}"
        )
    return LinearSettings(
        Coder.ADAPTIVE,
        Coder.ADAPTIVE.default_partition,
        order=options.get("order", 10),
        block=period,
        training=training,
        coupling=bool(options.get("coupling")),
        loss=options.get("loss", 0),
    )


def _x3_settings(options: Mapping[str, int]) -> X3Settings:
    def overridden(option: str, values: Three) -> Three:
        first, second, third = (options.get(f"{option}{n}", v) for n, v in enumerate(values, 1))
        return first, second, third

    preset = X3_PRESETS[X3Preset(options.get("preset", X3Preset.TOOLBOX))]
    x3 = X3Settings(
        options.get("block", preset.block),
        overridden("rice", preset.orders),
        overridden("threshold", preset.thresholds),
    )
    lowest = (0, *x3.thresholds)
    for code, (threshold, highest) in enumerate(
        zip(x3.thresholds, x3.highest_thresholds, strict=True)
    ):
        option = f"option threshold{code + 1} of codec x3 is {threshold}"
        if threshold < lowest[code]:
            raise InvalidRequestError(f"{option}; give at least threshold{code}, {lowest[code]}")
        if threshold > highest:
            raise InvalidRequestError(f"{option}; give at most {highest}, or raise rice{code + 1}")
    return x3
