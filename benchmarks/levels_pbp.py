"""pbp's levels of WAV files. `benchmarks.levels` runs this in pbp's own environment.

For each WAV file it saves the levels of the first channel, the bands and the processor time.
"""

import sys
import time
from datetime import UTC, datetime

import numpy as np
import soundfile
from loguru import logger
from pbp.hmb_gen.pypam_support import PypamSupport


def analyse(path):
    began, support = time.process_time(), PypamSupport(logger)
    with soundfile.SoundFile(path) as file:
        support.set_parameters(file.samplerate)
        for minute, samples in enumerate(file.blocks(60 * file.samplerate, always_2d=True)):
            if len(samples) >= file.samplerate:
                support.add_segment(datetime.fromtimestamp(60 * minute, UTC), samples[:, 0])
    levels = support.process_captured_segments().psd_da
    seconds = time.process_time() - began
    np.savez(f"{path}.npz", psd_db=levels.values, hz=levels.frequency.values, seconds=seconds)


if __name__ == "__main__":
    logger.remove()
    for each in sys.argv[1:]:
        try:
            analyse(each)
        except ValueError as error:
            print(f"pbp cannot do {each}: {str(error)[:60]}", file=sys.stderr)
