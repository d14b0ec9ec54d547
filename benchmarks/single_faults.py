"""Seeded single faults in a tree of archives, and in its sources, on a folder and on S3.

    python -m benchmarks.single_faults [COUNT] [folder|s3]

It ends with status 1 if a fault that changes an answer passes `verify`, if `repair` from a copy
does not bring back every byte and time, or if `check` does not name a faulty source.
"""

import os
import random
import sys
import tempfile
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

from tests.support import servers
from tests.support.preserving import FAULTS, SOURCE_FAULTS, History, make_same


def misses(history: History, count: int) -> int:
    tally: Counter[tuple[str, str]] = Counter()
    missed = 0
    for seed in range(count):
        fault = FAULTS[seed % len(FAULTS)]
        key, matters, is_noticed, is_mended = history.trial(fault, random.Random(seed))
        tally[fault, "tried"] += 1
        tally[fault, "changed an answer"] += matters
        tally[fault, "of those failed verify"] += matters and is_noticed
        tally[fault, "mended"] += is_mended
        if (matters and not is_noticed) or not is_mended:
            print(f"seed {seed}: {key} {fault}; noticed {is_noticed}, mended {is_mended}")
            missed += 1
    make_same(history.tree, history.intact)
    for seed in range(count):
        fault = SOURCE_FAULTS[seed % len(SOURCE_FAULTS)]
        tally[f"source {fault}", "tried"] += 1
        tally[f"source {fault}", "named by check"] += (
            is_named := history.source_trial(fault, random.Random(seed))
        )
        missed += not is_named
    for fault in dict.fromkeys(fault for fault, _ in tally):
        counts = (f"{count} {what}" for (own, what), count in tally.items() if own == fault)
        print(f"  {fault}: {', '.join(counts)}", flush=True)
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
