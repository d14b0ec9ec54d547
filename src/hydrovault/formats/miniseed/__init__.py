"""miniSEED 2 and 3, in which ocean observatories and seismic networks keep their hydrophones."""

from hydrovault.formats.miniseed.format import MiniSeed

__all__ = ["MiniSeed"]
