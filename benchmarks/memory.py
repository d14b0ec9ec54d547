"""The peak memory of any one process, on a 500 MB and a 5 GB WAV, beside flac's.

python -m benchmarks.memory
"""

import filecmp
import subprocess
import tempfile
import time
from pathlib import Path

from benchmarks import peers
from benchmarks.rig import NAME, peak_memory, write_wav
from tests.support.commands import COMMAND, served

SIZES = (500 * 10**6, 5000 * 10**6)


def measure(*command: object) -> tuple[int, float]:
    started = time.monotonic()
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.DEVNULL) as process:
        with peak_memory(process.pid) as peaks:
            assert process.wait() == 0
        return max(peaks.values()), time.monotonic() - started


def through_the_service(data: Path) -> tuple[int, float]:
    with served("--data", data, stderr=subprocess.DEVNULL) as api:
        started = time.monotonic()
        with peak_memory(api.process.pid) as peaks:
            assert api.wait(api.submit(), seconds=1000)["status"] == "successful"
            (stream,) = api.all("/v1/streams")
            whole = {"start": stream["start"], "end": stream["end"]}
            with api.stream("GET", "/v1/streams/rec/audio", params=whole) as answer:
                received = sum(map(len, answer.iter_raw()))
            assert received == (data / "raw" / NAME).stat().st_size
        return max(peaks.values()), time.monotonic() - started


def figures(size: int) -> dict[str, tuple[int, float]]:
    with tempfile.TemporaryDirectory() as scratch:
        data = Path(scratch)
        source = write_wav(data / "raw" / NAME, size // 2)
        measured = {
            "compress": measure(*COMMAND, "compress", source, data / "hva"),
            "decompress": measure(*COMMAND, "decompress", data / "hva", data / "back"),
            "verify": measure(*COMMAND, "verify", data / "hva"),
            "serve: compress, send it all": through_the_service(data),
            "flac -0": measure("flac", "-0", "--totally-silent", "--stdout", source),
        }
        assert filecmp.cmp(source, data / "back" / NAME, shallow=False)
        return measured


def main() -> None:
    peers.require("flac")
    small, large = map(figures, SIZES)
    print(f"{'':30}{'500 MB':>16}{'5 GB':>16}{'ratio':>8}")
    for name in small:
        cells = (
            f"{peak / 1e6:.0f} MB {seconds:5.1f} s" for peak, seconds in (small[name], large[name])
        )
        print(
            f"{name:30}"
            + "".join(f"{cell:>16}" for cell in cells)
            + f"{large[name][0] / small[name][0]:8.2f}"
        )


if __name__ == "__main__":
    main()
