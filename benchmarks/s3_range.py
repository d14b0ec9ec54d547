"""What ten seconds out of an hour-long file on S3 cost, cold: requests and bytes.

python -m benchmarks.s3_range
"""

import subprocess

import numpy as np

from benchmarks.rig import NAME, RATE_HZ, real_servers, tiled, write_wav
from hydrovault.archive.tree import open_tree
from hydrovault.stores import user_location
from tests.support.commands import hydrovault, served

START, END = "2024-01-01T00:30:00", "2024-01-01T00:30:10"
WANTED = range(1800 * RATE_HZ, 1810 * RATE_HZ)
FOLDER = "s3://hydrovault/archive"


def main() -> None:
    with real_servers() as (scratch, s3, _):
        write_wav(scratch / "raw" / NAME, 3600 * RATE_HZ)

        def report(how: str, samples: np.ndarray) -> None:
            exact = np.array_equal(samples[:, 0], tiled(WANTED))
            print(
                f"{how}: {'exact' if exact else 'WRONG'}, {len(s3.relay.requests)} requests, "
                f"{s3.relay.bytes_received:,} bytes with HTTP headers"
            )

        with served(
            "--data", scratch, f"--store=archive={FOLDER}", stderr=subprocess.DEVNULL
        ) as api:
            api.run()
            archive = next(open_tree(user_location(FOLDER))).archive
            frames = archive.index.of_track(0).holding_samples(WANTED.start, WANTED.stop, (0,))
            index_bytes = archive.ref.size - archive.ref.tail_offset
            print(
                f"archive {archive.ref.size:,} bytes; the range's frames {frames.stored_bytes:,}; "
                f"the index {index_bytes:,}"
            )
            s3.relay.reset()
            report("service", api.samples("rec", START, END))
        s3.relay.reset()
        output = scratch / "ten.npy"
        hydrovault("extract", f"{FOLDER}/{NAME}.hva", "--start", START, "--end", END, "-o", output)
        report("extract", np.load(output))


if __name__ == "__main__":
    main()
