"""What can be asked of a picture, by a route and by the command alike."""

from math import ceil, floor
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from hydrovault.errors import InvalidRequestError
from hydrovault.products.levels.table import Statistic
from hydrovault.products.options import Frequency, ProductOptions
from hydrovault.products.pictures.axes import Axis
from hydrovault.products.pictures.png import DARK, LIGHT, Grid, Inks, Size
from hydrovault.query.request import Choice, Unit

FFT_SIZES = range(16, 2**18 + 1)

# More would spend the colours on the rounding noise of a synthetic signal.
_WIDEST_SCALE_DB = 120


class Scale(Choice):
    LINEAR = "linear"
    LOG = "log"


class Theme(Choice):
    """The colours of a picture's frame."""

    LIGHT = "light"
    DARK = "dark"


class View(Choice):
    """What lies along the horizontal axis of an echogram."""

    TIME = "time"
    FAN = "fan"


_Level = Annotated[
    float | None,
    Field(ge=-1000, le=1000, description="An end of the colour scale. Else it follows the data."),
]


class Look(ProductOptions):
    """The size, colours and theme that any picture may be given."""

    product: ClassVar[str] = "picture"

    width: int = Field(1200, ge=320, le=2560, description="In pixels.")
    height: int = Field(500, ge=200, le=1440, description="In pixels.")
    min_db: _Level = None
    max_db: _Level = None
    pixel_ratio: float = Field(
        1, ge=1, le=4, description="Enlarges the text and margins, for a screen with small pixels."
    )
    theme: Theme = Field(Theme.LIGHT, description="The colours around the data.")

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if self.min_db is not None and self.max_db is not None and self.max_db - self.min_db < 1:
            raise ValueError("max_db must be 1 dB or more above min_db")
        return self

    @property
    def size(self) -> Size:
        return Size(self.width, self.height, self.pixel_ratio)

    @property
    def inks(self) -> Inks:
        return DARK if self.theme is Theme.DARK else LIGHT

    def colours(self, label: str, levels_db: Grid, top_percent: float = 99.9) -> Axis:
        """An end that is not given follows the data, leaving out the most extreme levels."""
        known = levels_db[np.isfinite(levels_db)]
        low, high = np.percentile(known, [2, top_percent]) if len(known) else (-_WIDEST_SCALE_DB, 0)
        high = ceil(high) if self.max_db is None else self.max_db
        if self.min_db is None:
            return Axis(label, min(max(floor(low), high - _WIDEST_SCALE_DB), high - 1), high)
        return Axis(label, self.min_db, max(high, self.min_db + 1))


class SpectrogramOptions(Look):
    """What a spectrogram shows, and how."""

    channel: int = Field(0, ge=0, description="Counted from 0.")
    min_hz: Frequency = None
    max_hz: Frequency = None
    scale: Scale = Field(Scale.LINEAR, description="Of the frequency axis.")
    unit: Unit = Field(Unit.DBFS, description="`upa` needs a calibration, and `auto` uses any.")
    statistic: Statistic = Field(
        Statistic.MAX, description="From stored levels: a column's loudest minute, or its mean."
    )
    fft: int | None = Field(
        None,
        ge=FFT_SIZES[0],
        le=FFT_SIZES[-1],
        description="Samples in a window. Else it suits the band and the height.",
    )


class PercentilesOptions(Look):
    """What a plot of percentiles shows, and how."""

    channel: int = Field(0, ge=0, description="Counted from 0.")
    min_db: _Level = Field(None, description="The foot of the plot. Else it follows the data.")
    max_db: _Level = Field(None, description="The top of the plot. Else it follows the data.")
    min_hz: Frequency = None
    max_hz: Frequency = None
    scale: Scale = Field(Scale.LOG, description="Of the frequency axis.")
    unit: Unit = Field(Unit.AUTO, description="`upa` needs a calibration, and `auto` uses any.")


class EchogramOptions(Look):
    """What an echogram shows, and how."""

    view: View = Field(View.TIME, description="Pings against time, or the first ping's fan.")
    channel: int = Field(0, ge=0, description="An echosounder's, from 0 in the order of names.")
    frequency_hz: float | None = Field(
        None, ge=1, le=1e9, description="Picks an echosounder's channel, in place of `channel`."
    )
    spreading: float | None = Field(
        None,
        ge=0,
        le=40,
        description="Adds this times log10 of the range to an echosounder's power. "
        "Else 20, or 0 if `min_db` or `max_db` is given.",
    )
    angle: float = Field(0, ge=-90, le=90, description="A multibeam's beam, in degrees to port.")
    instrument: str | None = Field(None, description="Its name or suffix, if there are several.")

    @property
    def spreading_db(self) -> float:
        """For each decade of range. Programs that give the ends of the scale mean raw power."""
        if self.spreading is not None:
            return self.spreading
        return 20 if self.min_db is None and self.max_db is None else 0

    def refuse(self, what: str, *names: str) -> None:
        """Refuses those of these options that ask for anything, since they would do nothing."""
        for name in names:
            if getattr(self, name) != type(self).model_fields[name].default:
                raise InvalidRequestError(f"{name} does not apply to {what}; leave it out")
