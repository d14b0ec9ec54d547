"""The audio codecs of four papers, built from predictors and entropy coders that combine.

    settings    each codec's name, options and defaults
    entropy     int32 values <-> bytes, under any of six coders
    cascade     the search for a cascade code's bit allocation
    prediction  samples <-> residuals, for one channel or several; levinson solves for it
    linear      `lp-*`, `mlp-*` and `wave`: a predictor joined to a coder
    x3          `x3`, and the frames of `.x3a` and `.sud` files
    frames      any of these codecs on a frame of any sample type

docs/internals/papers.md has the results, and docs/internals/format-papers.md the bit layouts.
"""
