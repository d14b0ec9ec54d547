"""How long the commands take on one 1 MB file, against `python -c "import numpy"`.

    python -m benchmarks.startup

Wall time of a new process, with bytecode cached. The commands take turns, so that a busy spell
slows them all.
"""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

from benchmarks.rig import NAME, write_wav
from benchmarks.tables import print_table

ROUNDS = 7

_HYDROVAULT = str(Path(sys.executable).with_name("hydrovault"))
_RANGE = ("--start", "2024-01-01T00:00:01", "--end", "2024-01-01T00:00:09")
_PEER = 'python -c "import numpy"'
_COMMANDS = {
    _PEER: (sys.executable, "-c", "import numpy"),
    "--help": (_HYDROVAULT, "--help"),
    "compress": (_HYDROVAULT, "compress", NAME, "out/archive"),
    "decompress": (_HYDROVAULT, "decompress", "out/archive", "out/restored"),
    "verify": (_HYDROVAULT, "verify", "out/archive"),
    "info": (_HYDROVAULT, "info", "out/archive"),
    "extract": (_HYDROVAULT, "extract", "out/archive", *_RANGE, "-o", "out/range.wav"),
}


def seconds_of(command: Sequence[str], folder: Path) -> float:
    environment = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return time.perf_counter() - start


def one_round(folder: Path) -> dict[str, float]:
    shutil.rmtree(folder / "out", ignore_errors=True)
    return {name: seconds_of(command, folder) for name, command in _COMMANDS.items()}


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = write_wav(Path(scratch) / NAME, 500_000).parent
        one_round(folder)  # Fills the bytecode cache.
        rounds = [one_round(folder) for _ in range(ROUNDS)]
    medians = {name: statistics.median(each[name] for each in rounds) for name in _COMMANDS}
    rows = [
        (f"`{name}`", f"{seconds * 1e3:.0f}", f"{seconds / medians[_PEER]:.1f}")
        for name, seconds in medians.items()
    ]
    heads = ("Command", "ms", "Times NumPy's import")
    print_table(f"Start-up, the median of {ROUNDS} runs", heads, rows)


if __name__ == "__main__":
    main()
