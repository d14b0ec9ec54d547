"""A lossless, time-indexed archive service for underwater acoustics.

The public Python interface is `hydrovault.codecs.encode`, `hydrovault.codecs.decode` and
`hydrovault.errors`. Every other module is private and may change in any release.
"""

__version__ = "0.1.0"
__all__ = ["__version__"]
