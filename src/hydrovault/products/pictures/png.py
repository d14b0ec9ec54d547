"""Draws a grid of values as a PNG, with axes, a colour scale and hatching for gaps."""

import io
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw, ImageFont
from PIL.PngImagePlugin import PngInfo

from hydrovault.products.pictures.axes import Axis, TimeAxis

Grid = NDArray[np.float32]
Pixels = NDArray[np.uint8]

GAP_GREYS = (236, 200)
"""The ground and the stripes of a gap. The colour scale has no grey."""

_INK, _FAINT_INK, _WARNING = (24, 33, 43), (88, 100, 112), (179, 38, 30)
_LEFT_PX, _TOP_PX, _RIGHT_PX, _BOTTOM_PX = 66, 46, 78, 46
_TICK_PX, _BAR_PX, _BAR_GAP_PX = 4, 12, 10
_ACROSS_TICK_PX, _UP_TICK_PX = 90, 36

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
    width: int
    height: int

    @property
    def plot(self) -> Area:
        width, height = self.width - _LEFT_PX - _RIGHT_PX, self.height - _TOP_PX - _BOTTOM_PX
        return Area(_LEFT_PX, _TOP_PX, width, height)


@dataclass(frozen=True)
class Plot:
    values: Grid
    """One for each pixel of the plot, the top row first. NaN where there is no data."""
    across: Axis | TimeAxis
    up: Axis
    colours: Axis
    note: str


def draw_png(plot: Plot, size: Size, title: str, lossy: str | None) -> bytes:
    sheet = _Sheet(size)
    sheet.draw_values(plot)
    sheet.draw_axes(plot.across, plot.up)
    sheet.draw_colour_scale(plot.colours)
    sheet.draw_heading(title, plot.note, lossy, has_gaps=bool(np.isnan(plot.values).any()))
    texts = PngInfo()
    for key, text in {"Title": title, "Description": plot.note, "Lossy": lossy}.items():
        if text:
            texts.add_text(key, text)
    sheet.image.save(file := io.BytesIO(), "PNG", pnginfo=texts, compress_level=3)
    return file.getvalue()


def _hatching(height: int, width: int) -> Pixels:
    is_stripe = np.add.outer(np.arange(height), np.arange(width)) % 8 == 0
    ground, stripe = GAP_GREYS
    return np.where(is_stripe[..., None], stripe, ground).astype(np.uint8)


class _Sheet:
    def __init__(self, size: Size) -> None:
        self.image = Image.new("RGB", (size.width, size.height), "white")
        self._pen = ImageDraw.Draw(self.image)
        self._font = ImageFont.load_default(13)
        self._area = area = size.plot
        self._right, self._bottom = area.left + area.width, area.top + area.height

    def draw_values(self, plot: Plot) -> None:
        first, last, is_gap = plot.colours.first, plot.colours.last, np.isnan(plot.values)
        shares = np.clip((np.where(is_gap, first, plot.values) - first) / (last - first), 0, 1)
        pixels = PALETTE[np.rint(255 * shares).astype(np.uint8)]
        self._paste(np.where(is_gap[..., None], _hatching(*is_gap.shape), pixels), self._area)

    def draw_axes(self, across: Axis | TimeAxis, up: Axis) -> None:
        area, bottom = self._area, self._bottom
        for tick in across.ticks(max(2, area.width // _ACROSS_TICK_PX)):
            x = area.left + round(tick.share * area.width)
            self._pen.line((x, bottom, x, bottom + _TICK_PX), _INK)
            self._write(tick.text, x, bottom + 14, "mm")
        self._write(across.label, self.image.width // 2, bottom + 33, "mm")
        self._draw_upright_ticks(up, area.left - 1, direction=-1)
        self._write_upright(up.label, 4)

    def draw_colour_scale(self, colours: Axis) -> None:
        bar = Area(self._right + _BAR_GAP_PX, self._area.top, _BAR_PX, self._area.height)
        self._paste(PALETTE[np.linspace(255, 0, bar.height).astype(np.uint8), None], bar)
        self._draw_upright_ticks(colours, bar.left + bar.width, direction=1)
        self._write_upright(colours.label, self.image.width - 18)

    def draw_heading(self, title: str, note: str, lossy: str | None, *, has_gaps: bool) -> None:
        # A narrow picture needs its whole width for the words.
        left = self._area.left if self.image.width >= 600 else 6
        right = self._right if self.image.width >= 600 else self.image.width - 6
        if has_gaps:
            self._write("No data", right, 14, "rm")
            self._paste(_hatching(10, 16), Area(right - 70, 9, 16, 10))
        self._write(self._shortened(title, right - left - 76), left, 14, "lm")
        room = self.image.width - left - 6
        if lossy:
            mark = self._shortened(f"LOSSY ({lossy})", room)
            self._write(mark, left, 32, "lm", _WARNING)
            taken = round(self._font.getlength(mark)) + 10
            left, room = left + taken, room - taken
        self._write(self._shortened(note, room), left, 32, "lm", _FAINT_INK)

    def _draw_upright_ticks(self, axis: Axis, x: int, direction: int) -> None:
        for tick in axis.ticks(max(3, self._area.height // _UP_TICK_PX)):
            y = self._bottom - round(tick.share * self._area.height)
            self._pen.line((x, y, x + direction * _TICK_PX, y), _INK)
            self._write(tick.text, x + direction * 7, y, "lm" if direction > 0 else "rm")

    def _paste(self, pixels: Pixels, area: Area) -> None:
        filled = np.ascontiguousarray(np.broadcast_to(pixels, (area.height, area.width, 3)))
        self.image.paste(Image.fromarray(filled), (area.left, area.top))
        frame = area.left - 1, area.top - 1, area.left + area.width, area.top + area.height
        self._pen.rectangle(frame, outline=_FAINT_INK)

    def _write(
        self, text: str, x: int, y: int, anchor: str, ink: tuple[int, int, int] = _INK
    ) -> None:
        self._pen.text((x, y), text, ink, self._font, anchor)

    def _write_upright(self, text: str, x: int) -> None:
        strip = Image.new("L", (self.image.height, 16))
        ImageDraw.Draw(strip).text((strip.width // 2, 8), text, 255, self._font, "mm")
        self.image.paste(_INK, (x, 0), strip.transpose(Image.Transpose.ROTATE_90))

    def _shortened(self, text: str, room_px: int) -> str:
        """The built-in font has little beyond ASCII."""
        text = " ".join(text[:300].encode("ascii", "replace").decode().split())
        if self._font.getlength(text) <= room_px:
            return text
        while text and self._font.getlength(f"{text}...") > room_px:
            text = text[:-1]
        return text and f"{text}..."
