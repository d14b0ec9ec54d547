"""Files of X3 frames: Johnson's `.x3a` archives and SoundTrap's `.sud` recordings.

    chunks     the two containers' headers, and tables of chunks
    scanning   finds the chunks in a file that may be damaged
    streams    what the XML says of the audio
    clock      tells gaps from jitter in the chunks' times
    survey     the pass over a file that uses those three, and gives its layout
    layout     cuts a file into parts and frames
    frame      decodes a frame's chunks
    side_data  what rebuilds those chunks from their samples
    format     the two formats, and their payload

docs/internals/format-papers.md has the payload's layout.
"""

from hydrovault.formats.x3.format import Sud, X3a

__all__ = ["Sud", "X3a"]
