"""Arrays to bytes and back.

blob = codecs.encode(samples)  # a NumPy array of shape (n,) or (n, channels)
codecs.decode(blob)  # the same values, dtype and shape
"""

from hydrovault.codecs.blob import decode, encode, is_lossy

__all__ = ["decode", "encode", "is_lossy"]
