"""What it costs to ask where a long stream has data, against the same of a short one.

python -m benchmarks.timelines [--database URL]
"""

import argparse
import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.tables import print_table
from tests.support.catalogs import EPOCH, add_stream
from tests.support.service import running
from tests.support.vault import Vault

SPANS = {"short": 1000, "long": 100_000}
REQUESTS = {
    "The first page of availability": ("/v1/streams/{}/availability", 200),
    "A refused range of ten years": (f"/v1/streams/{{}}/audio?start={EPOCH}&end=2020-01-01", 422),
    "A page of ten files": ("/v1/files?stream={}&limit=10", 200),
}


def seconds(api, path, status):
    began = time.perf_counter()
    assert api.get(path).status_code == status
    return time.perf_counter() - began


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--database", help="An empty one. SQLite by default.")
    database = parser.parse_args().database
    with (
        tempfile.TemporaryDirectory() as folder,
        running(Vault(Path(folder)), database=database) as api,
    ):
        for stream, spans in SPANS.items():
            add_stream(api.service, stream, spans)
        rows = []
        for name, (path, status) in REQUESTS.items():
            turns = [[seconds(api, path.format(s), status) for s in SPANS] for _ in range(50)]
            short, long = map(statistics.median, zip(*turns, strict=True))
            rows.append([name, f"{short * 1e3:.1f}", f"{long * 1e3:.1f}", f"{long / short:.2f}"])
    print_table(
        "A stream without gaps", ["", "1,000 spans, ms", "100,000 spans, ms", "Ratio"], rows
    )


if __name__ == "__main__":
    main()
