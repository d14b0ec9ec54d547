"""Seeded single faults in a tree of archives, and in its sources, on a folder and on S3.

    python -m benchmarks.single_faults [COUNT] [folder|s3]

It ends with status 1 if a fault that changes an answer passes `verify`, if `repair` from a copy
does not bring back every byte and time, or if `check` does not name a faulty source.
"""

import os
import random
import sys
import tempfile
from collections import Counter, defaultdict
from contextlib import ExitStack
from pathlib import Path

from tests.support import servers
from tests.support.preserving import FAULTS, SOURCE_FAULTS, History, make_same


def misses(history: History, count: int) -> int:
    tally: dict[str, Counter[str]] = defaultdict(Counter)
    missed = 0
    for seed in range(count):
        fault = FAULTS[seed % len(FAULTS)]
        key, verdict, is_mended = history.trial(fault, random.Random(seed))
        tally[fault].update([verdict, "mended" if is_mended else "not mended"])
        if verdict == "missed" or not is_mended:
            print(f"seed {seed}: {key} {fault}: {verdict}, mended: {is_mended}", flush=True)
            missed += 1
        if (seed + 1) % 100 == 0:
            print(f"  {seed + 1} tried", file=sys.stderr, flush=True)
    make_same(history.tree, history.intact)
    for seed in range(count):
        fault = SOURCE_FAULTS[seed % len(SOURCE_FAULTS)]
        is_named = history.source_trial(fault, random.Random(seed))
        tally[f"source {fault}"]["named by check" if is_named else "missed"] += 1
        missed += not is_named
    for fault, counts in tally.items():
        print(f"  {fault}: {', '.join(f'{n} {what}' for what, n in sorted(counts.items()))}")
    return missed


def main(count: int, kinds: list[str]) -> int:
    os.environ.update(
        AWS_EC2_METADATA_DISABLED="true",
        AWS_ACCESS_KEY_ID="test",
        AWS_SECRET_ACCESS_KEY="testsecret",
    )
    missed = 0
    for kind in kinds:
        with ExitStack() as stack:
            top = scratch = stack.enter_context(tempfile.TemporaryDirectory())
            if kind == "s3":
                (folder := Path(scratch, "s3")).mkdir()
                server = stack.enter_context(servers.s3_server(folder))
                os.environ["AWS_ENDPOINT_URL"], top = server.direct_url, f"s3://{servers.BUCKET}"
            print(kind, flush=True)
            missed += misses(History(Path(scratch, "raw"), f"{top}/tree", f"{top}/copy"), count)
    return missed


if __name__ == "__main__":
    arguments = sys.argv[1:] or ["1000"]
    sys.exit(bool(main(int(arguments[0]), arguments[1:] or ["folder", "s3"])))
