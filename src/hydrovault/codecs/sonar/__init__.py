"""The codecs for sonar. docs/internals/format-sonar.md specifies their payloads.

A format points out the *sections* of a frame: runs of bytes that hold the same kind of thing.
Each section has a model, and Zstandard takes the rest. The payload records the runs and the models,
so that decoding needs no knowledge of any file format.

    auto                Table, SwappedTable, Image, Speckle, Wave and Planes
    auto, effort=max    LearnedTable, in place of tables and of images of amplitudes
    echo                PingHeaders and Echoes, in place of those for an echosounder's pings
    beam, beam-2019     Beams, in place of those for water column
"""
