"""Compares the codecs on one file, by the metrics of Martí's thesis, section 4.2.

    excerpt     the frames of the file that are measured
    trials      one codec, gzip or FLAC on those frames
    statistics  entropy, negentropy and prediction gain
    report      all of it together

docs/reference/analyze.md defines every figure.
"""
