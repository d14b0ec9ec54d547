"""gzip around any other format: the content is coded as that, and the file comes back bit for bit.

`segments` walks through the file once, after which `content` can read any of what it unpacks to.
`inspection` decides whether that is worth archiving, and `cutter` cuts both into frames.
"""

from hydrovault.formats.gzip.content import Content
from hydrovault.formats.gzip.cutter import GzipCutter, GzipPiece, content_range
from hydrovault.formats.gzip.inspection import look_inside, peek

__all__ = ["Content", "GzipCutter", "GzipPiece", "content_range", "look_inside", "peek"]
