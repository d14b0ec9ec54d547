"""FLAC, made smaller and still given back byte for byte.

`header` reads what comes before the audio, `search` finds frames, `sections` gives them their
places in time, `layout` cuts the file up, and `format` codes the pieces.
"""

from hydrovault.formats.flac.format import Flac

__all__ = ["Flac"]
