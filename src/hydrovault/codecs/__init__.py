"""Arrays to bytes and back.

blob = codecs.encode(samples)  # a NumPy array of shape (n,) or (n, channels)
codecs.decode(blob)  # the same values, dtype and shape

Only the names in `__all__` are public. The modules below this one are private.
"""

from hydrovault.codecs.blob import decode, encode, is_lossy

__all__ = ["decode", "encode", "is_lossy"]
