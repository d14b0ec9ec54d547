"""Draws a grid of values as a PNG, with axes, a colour scale and hatching for gaps."""

import io
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from itertools import groupby
from math import isnan

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from PIL.PngImagePlugin import PngInfo

from hydrovault.products.pictures.axes import Axis, TimeAxis
from hydrovault.products.pictures.lettering import Lettering

Grid = NDArray[np.float32]
Pixels = NDArray[np.uint8]

GAP_GREYS = (236, 200)
"""The ground and the stripes of a gap. The colour scale has no grey."""

Colour = tuple[int, int, int]

# Lengths are in points, each of which is as many pixels as the picture's ratio.
_TICK, _BAR, _BAR_GAP, _FONT = 4, 12, 10, 13
_ACROSS_TICK_ROOM, _UP_TICK_ROOM = 90, 36
_NARROW, _LOW = 600, 260
_SMALLEST = 280, 180
_MARGINS, _NARROW_MARGINS = (66, 46, 78, 46), (54, 46, 14, 92)
# Curves are drawn this much too large, and reduced, which smooths their edges.
_SMOOTHING = 2

# Nine points of viridis (van der Walt and Smith, CC0). Its lightness rises evenly.
_VIRIDIS = np.frombuffer(
    bytes.fromhex("440154 472d7b 3b528b 2c728e 21918c 28ae80 5ec962 addc30 fde725"), np.uint8
).reshape(-1, 3)
PALETTE: Pixels = np.stack(
    [np.interp(np.linspace(0, 8, 256), range(9), part) for part in _VIRIDIS.T], axis=1
).astype(np.uint8)


@dataclass(frozen=True)
class Area:
    """In pixels, from the top left corner."""

    left: int
    top: int
    width: int
    height: int

    def __str__(self) -> str:
        return ",".join(map(str, astuple(self)))


@dataclass(frozen=True)
class Size:
    """A picture's size in pixels, and how many of them make one point of its frame."""

    width: int
    height: int
    pixel_ratio: float = 1

    @property
    def ratio(self) -> float:
        """The pixel ratio, or as much of it as leaves room for a plot."""
        return min(self.pixel_ratio, self.width / _SMALLEST[0], self.height / _SMALLEST[1])

    @property
    def is_narrow(self) -> bool:
        return self.width < _NARROW * self.ratio

    @property
    def has_scale_below(self) -> bool:
        return self.is_narrow and self.height >= _LOW * self.ratio

    @property
    def plot(self) -> Area:
        margins = _NARROW_MARGINS if self.has_scale_below else _MARGINS
        left, top, right, bottom = (round(points * self.ratio) for points in margins)
        return Area(left, top, self.width - left - right, self.height - top - bottom)


@dataclass(frozen=True)
class Inks:
    """The colours of a picture's frame."""

    ground: Colour
    text: Colour
    faint: Colour
    warning: Colour
    gap_greys: tuple[int, int]


LIGHT = Inks((255, 255, 255), (24, 33, 43), (88, 100, 112), (179, 38, 30), GAP_GREYS)
DARK = Inks((20, 27, 34), (226, 232, 238), (150, 162, 174), (255, 138, 128), (40, 72))


@dataclass(frozen=True)
class Curve:
    """A line over the plot."""

    label: str
    shares: Grid
    """For each column: how far up the plot it lies, from 0 to 1. NaN breaks the line."""
    stands_out: bool = False


@dataclass(frozen=True)
class Plot:
    """What a picture shows: its values, with their axes and a note on how they were found."""

    values: Grid
    """One for each pixel of the plot, the top row first. NaN where there is no data."""
    across: Axis | TimeAxis
    up: Axis
    colours: Axis
    note: str
    curves: tuple[Curve, ...] = ()
    """With any, a NaN among the values is no gap, and is left blank."""


def draw_png(plot: Plot, size: Size, title: str, lossy: str | None, inks: Inks = LIGHT) -> bytes:
    """A title that is too long keeps what follows its last comma, such as the channel."""
    sheet = _Sheet(size, inks, _faded(inks.ground) if plot.curves else PALETTE)
    sheet.draw_values(plot)
    sheet.draw_curves(plot.curves)
    sheet.draw_axes(plot.across, plot.up)
    sheet.draw_colour_scale(plot.colours)
    has_gaps = not plot.curves and bool(np.isnan(plot.values).any())
    sheet.draw_heading(title, plot.note, lossy, has_gaps=has_gaps)
    texts = PngInfo()
    stated = {"Title": title, "Description": plot.note, "Lossy": lossy}
    for key, text in (stated | {"Colours": plot.colours.label}).items():
        if text:
            texts.add_text(key, text)
    sheet.image.save(file := io.BytesIO(), "PNG", pnginfo=texts, compress_level=3)
    return file.getvalue()


def _faded(ground: Colour) -> Pixels:
    """The colour scale with a faint low end, on which curves can be seen."""
    strength = np.linspace(0.3, 1, len(PALETTE))[:, None]
    return np.asarray(strength * PALETTE + (1 - strength) * ground, np.uint8)


class _Sheet:
    def __init__(self, size: Size, inks: Inks, palette: Pixels) -> None:
        self.image = Image.new("RGB", (size.width, size.height), inks.ground)
        self._pen = ImageDraw.Draw(self.image)
        self._size, self._inks, self._palette = size, inks, palette
        self._letters = Lettering(self._px(_FONT))
        self._area = area = size.plot
        self._right, self._bottom = area.left + area.width, area.top + area.height

    def draw_values(self, plot: Plot) -> None:
        first, last, is_gap = plot.colours.first, plot.colours.last, np.isnan(plot.values)
        shares = np.clip((np.where(is_gap, first, plot.values) - first) / (last - first), 0, 1)
        pixels = self._palette[np.rint(255 * shares).astype(np.uint8)]
        blank = np.array(self._inks.ground, np.uint8) if plot.curves else self._hatch(*is_gap.shape)
        self._paste(np.where(is_gap[..., None], blank, pixels), self._area)

    def draw_curves(self, curves: Sequence[Curve]) -> None:
        area = self._area
        for curve in curves:
            mask = Image.new("L", (_SMOOTHING * area.width, _SMOOTHING * area.height))
            pen, width = (
                ImageDraw.Draw(mask),
                self._px(_SMOOTHING * (1.5 if curve.stands_out else 1)),
            )
            rows = (1 - curve.shares) * mask.height
            points = [(_SMOOTHING * (x + 0.5), y) for x, y in enumerate(rows.tolist())]
            for is_gap, run in groupby(points, lambda point: isnan(point[1])):
                if not is_gap:
                    pen.line(list(run), 255, width)
            self.image.paste(self._ink_of(curve), (area.left, area.top), mask.reduce(_SMOOTHING))
        # In the corner that a spectrum, which falls with frequency, leaves free.
        x, y = self._right - self._px(6), area.top
        for ink, alike in groupby(curves, self._ink_of):
            y += self._px(_FONT)
            self._write(", ".join(curve.label for curve in alike), x, y, 1, ink)

    def draw_axes(self, across: Axis | TimeAxis, up: Axis) -> None:
        self._draw_level_axis(across, self._bottom)
        self._draw_upright_ticks(up, self._area.left - 1, direction=-1)
        self._write_upright(up.label, self._px(10 if self._size.has_scale_below else 12))

    def draw_colour_scale(self, colours: Axis) -> None:
        area = self._area
        if self._size.has_scale_below:
            bar = Area(area.left, self._bottom + self._px(45), area.width, self._px(_BAR / 2))
            self._paste(self._palette[None, np.linspace(0, 255, bar.width).astype(np.uint8)], bar)
            self._draw_level_axis(colours, bar.top + bar.height, label_drop=30)
            return
        bar = Area(self._right + self._px(_BAR_GAP), area.top, self._px(_BAR), area.height)
        self._paste(self._palette[np.linspace(255, 0, bar.height).astype(np.uint8), None], bar)
        self._draw_upright_ticks(colours, bar.left + bar.width, direction=1)
        self._write_upright(colours.label, self.image.width - self._px(10))

    def draw_heading(self, title: str, note: str, lossy: str | None, *, has_gaps: bool) -> None:
        px, letters = self._px, self._letters
        # A narrow picture needs its whole width for the words.
        left = px(6) if self._size.is_narrow else self._area.left
        right = self.image.width - px(6) if self._size.is_narrow else self._right
        if has_gaps:
            self._write("No data", right, px(14), 1)
            self._paste(self._hatch(px(10), px(16)), Area(right - px(70), px(9), px(16), px(10)))
        name, comma, detail = title.rpartition(", ") if ", " in title else (title, "", "")
        room = right - left - (px(76) if has_gaps else 0) - letters.length(comma + detail)
        self._write(letters.shortened(name, room) + comma + detail, left, px(14), 0)
        room = self.image.width - left - px(6)
        if lossy:
            mark = letters.shortened(f"LOSSY ({lossy})", room)
            self._write(mark, left, px(32), 0, self._inks.warning)
            taken = letters.length(mark) + px(10)
            left, room = left + taken, room - taken
        self._write(letters.shortened(note, room), left, px(32), 0, self._inks.faint)

    def _px(self, points: float) -> int:
        return round(points * self._size.ratio)

    def _ink_of(self, curve: Curve) -> Colour:
        return self._inks.warning if curve.stands_out else self._inks.text

    def _draw_level_axis(self, axis: Axis | TimeAxis, y: int, label_drop: int = 33) -> None:
        area = self._area
        # A time needs more room than a number.
        room = 60 if self._size.is_narrow and isinstance(axis, Axis) else _ACROSS_TICK_ROOM
        for tick in axis.ticks(max(2, area.width // self._px(room))):
            x, half = (
                area.left + round(tick.share * area.width),
                self._letters.length(tick.text) // 2,
            )
            self._pen.line((x, y, x, y + self._px(_TICK)), self._inks.text, self._px(1))
            self._write(tick.text, min(x, self.image.width - half - 1), y + self._px(14), 0.5)
        self._write(axis.label, self.image.width // 2, y + self._px(label_drop), 0.5)

    def _draw_upright_ticks(self, axis: Axis, x: int, direction: int) -> None:
        for tick in axis.ticks(max(5, self._area.height // self._px(_UP_TICK_ROOM))):
            y = self._bottom - round(tick.share * self._area.height)
            self._pen.line((x, y, x + direction * self._px(_TICK), y), self._inks.text, self._px(1))
            self._write(tick.text, x + direction * self._px(7), y, 0 if direction > 0 else 1)

    def _hatch(self, height: int, width: int) -> Pixels:
        is_stripe = np.add.outer(np.arange(height), np.arange(width)) % self._px(8) < self._px(1)
        ground, stripe = self._inks.gap_greys
        return np.where(is_stripe[..., None], stripe, ground).astype(np.uint8)

    def _paste(self, pixels: Pixels, area: Area) -> None:
        filled = np.ascontiguousarray(np.broadcast_to(pixels, (area.height, area.width, 3)))
        self.image.paste(Image.fromarray(filled), (area.left, area.top))
        frame = area.left - 1, area.top - 1, area.left + area.width, area.top + area.height
        self._pen.rectangle(frame, outline=self._inks.faint)

    def _write(self, text: str, x: int, y: int, before: float, ink: Colour | None = None) -> None:
        """`before` is the share of the text that lies to the left of `x`."""
        mask = self._letters.mask(text)
        corner = x - round(before * mask.width), y - mask.height // 2
        self.image.paste(ink or self._inks.text, corner, mask)

    def _write_upright(self, text: str, x: int) -> None:
        mask = self._letters.mask(text).transpose(Image.Transpose.ROTATE_90)
        top = self._area.top + (self._area.height - mask.height) // 2
        self.image.paste(self._inks.text, (x - mask.width // 2, max(top, 0)), mask)
