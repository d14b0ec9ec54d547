"""Compression jobs with encryption, beside the same jobs without.

python -m benchmarks.encryption [--scale 1]
"""

import argparse
import os
import shutil
import subprocess
import tempfile
from pathlib import Path
from statistics import median

from benchmarks.cloud import MB, WORKLOADS
from benchmarks.rig import timed_job
from benchmarks.tables import print_table
from tests.support.commands import served
from tests.support.keys import new_key

ROUNDS = 3
STORES = "plain", "secret"


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="the share of the data to use")
    scale, rows = parser.parse_args().scale, []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        new_key(folder / "key")
        (config := folder / "settings.toml").write_text(
            'stores.plain = "plain"\nstores.secret = {url = "secret", age_key = "key"}'
        )
        flags = "--data", folder, "--config", config, "--workers=2"
        with served(*flags, stderr=subprocess.DEVNULL) as api:
            for workload in (WORKLOADS[name] for name in ("large", "small", "huge", "sonar")):
                shutil.rmtree(folder / "raw")
                workload.write(folder / "raw", scale)
                size = sum(path.stat().st_size for path in (folder / "raw").iterdir())
                speeds = {store: [] for store in STORES}
                for store in STORES * ROUNDS:
                    os.sync()
                    speeds[store].append(size / MB / timed_job(api, "compress", "raw", store))
                    shutil.rmtree(folder / store)
                plain, secret = map(median, speeds.values())
                rows.append([workload.title, round(plain), round(secret), f"{secret / plain:.2f}"])
    print_table("Compressing on local folders", ["", "Plain, MB/s", "Encrypted", "Ratio"], rows)


if __name__ == "__main__":
    main()
