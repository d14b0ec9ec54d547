"""Lines of text for pictures, in the font that comes with Pillow."""

import re

from PIL import Image, ImageDraw, ImageFont

# The font has little beyond ASCII, so the signs of units are made from these letters.
_STAND_INS = str.maketrans("µ²", "u2")
_UNKNOWN = re.compile("[^ -~µ²]")
_LONGEST = 300


class Lettering:
    """Measures and draws text of one size."""

    def __init__(self, size_px: int) -> None:
        self._size_px = size_px
        self._font = ImageFont.load_default(size_px)

    def length(self, text: str) -> int:
        return round(self._font.getlength(text.translate(_STAND_INS)))

    def shortened(self, text: str, room_px: int) -> str:
        """As much of any text as fits, on one line."""
        text = _UNKNOWN.sub("?", " ".join(text[:_LONGEST].split()))
        if self.length(text) <= room_px:
            return text
        while text and self.length(f"{text}...") > room_px:
            text = text[:-1]
        return text and f"{text}..."

    def mask(self, text: str) -> Image.Image:
        """The text in white on black, with its middle at half the height."""
        size = self._size_px
        mask = Image.new("L", (self.length(text) + 1, 2 * round(0.7 * size)))
        pen, x, y = ImageDraw.Draw(mask), 0, mask.height // 2
        for part in re.split("([µ²])", text):
            if part == "²":
                pen.text((x, y - size // 5), "2", 255, ImageFont.load_default(0.7 * size), "lm")
            else:
                pen.text((x, y), part.translate(_STAND_INS), 255, self._font, "lm")
            if part == "µ":
                stem = x + round(0.1 * size)
                pen.line((stem, y, stem, y + round(0.55 * size)), 255, max(1, size // 12))
            x += self.length(part)
        return mask
