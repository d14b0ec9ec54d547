"""FLAC, made smaller and still given back byte for byte.

`inspection` looks a file over: `header` reads what comes before the audio, `search` finds frames,
and `sections` gives them their places in time. `layout` then cuts the file up, `sequence` leaves
out what is out of place, and `format` codes the pieces.
"""

from hydrovault.formats.flac.format import Flac

__all__ = ["Flac"]
