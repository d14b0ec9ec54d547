"""The names and options of the papers' sonar codecs, and the settings that they stand for."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import IntEnum

from hydrovault.codecs.papers.settings import BLOCKS, ORDERS, PARTITIONS, Coder, Switch
from hydrovault.errors import InvalidRequestError


class EchoPredictor(IntEnum):
    """These numbers are stored, so they never change."""

    DPCM = 0
    LINEAR = 1


@dataclass(frozen=True)
class EchoSettings:
    """The order and the block are those of Wu et al., section III.D."""

    predictor: EchoPredictor = EchoPredictor.LINEAR
    order: int = 4
    block: int = 1000
    """Amplitudes that share a filter."""
    flip: bool = True
    """Whether every second ping is turned upside down."""
    partition: int = Coder.CASCADE.default_partition
    """Residuals that share a bit allocation."""


_LOSSES = {"amplitude_loss": range(8), "phase_loss": range(16)}

OPTIONS: Mapping[str, Mapping[str, range | type[IntEnum]]] = {
    "echo": {
        "predictor": EchoPredictor,
        "order": ORDERS,
        "block": BLOCKS,
        "flip": Switch,
        "partition": PARTITIONS,
    },
    "beam": _LOSSES,
    "beam-2019": _LOSSES,
}


def echo_settings(options: Mapping[str, int]) -> EchoSettings:
    """Each option must be valid by itself. Raises InvalidRequestError if they clash."""
    usual = EchoSettings()
    predictor = EchoPredictor(options.get("predictor", usual.predictor))
    if predictor is EchoPredictor.DPCM and options.keys() & {"order", "block"}:
        raise InvalidRequestError(
            "the predictor dpcm of codec echo has no order or block; "
            "leave them out, or choose the predictor linear"
        )
    return EchoSettings(
        predictor,
        options.get("order", usual.order),
        options.get("block", usual.block),
        bool(options.get("flip", usual.flip)),
        options.get("partition", usual.partition),
    )
