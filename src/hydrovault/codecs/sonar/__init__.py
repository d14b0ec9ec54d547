"""The `auto` codec for sonar. docs/format-sonar.md specifies its payloads.

A format points out the *sections* of a frame: runs of bytes that hold the same kind of thing.
Each section has a model (`Table`, `Image`, `Wave` or `Planes`), and Zstandard takes the rest. The
payload records the runs and the models, so that decoding needs no knowledge of any file format.
"""
