"""Stored sound levels beside MBARI's pbp: their values, their processor time and their size.

python -m venv pbp && pbp/bin/pip install mbari-pbp
python -m benchmarks.levels pbp/bin/python FOLDER...

The folders have real WAV or FLAC files. Both programs get their samples as the same plain WAV, and
neither's start-up is counted.
"""

import argparse
import subprocess
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import soundfile

from benchmarks.rig import NAME, RATE_HZ, TILE, write_wav
from benchmarks.tables import print_table
from tests.support.levels import asked, levels_files, minutes_of, run_levels
from tests.support.vault import Vault

COMPARED_MINUTES = 3
# The real recordings do not have every rate. Their samples are also played at these.
OTHER_RATES = 11_025, 20_000, 44_100, 96_000, 192_000, 200_000, 256_000, 384_000, 512_000


def by_pbp(python: str, vaults: list[Vault]) -> list[dict | None]:
    paths = [vault.raw / NAME for vault in vaults]
    subprocess.run([python, "-P", Path(__file__).with_name("levels_pbp.py"), *paths], check=True)
    results = (Path(f"{path}.npz") for path in paths)
    return [dict(np.load(path)) if path.exists() else None for path in results]


def by_hydrovault(vault: Vault) -> tuple[np.ndarray, float]:
    """Gives the levels as they are read back, and the processor time of their job."""
    vault.compress()
    began = time.process_time()
    assert set(run_levels(vault.archives).values()) == {"successful"}
    seconds = time.process_time() - began
    found = minutes_of(asked(vault, "2024-01-01", "2024-01-02", max_analyzed_samples=0))
    return found.psd_db[found.effort_s > 0], seconds


def recorded(folder: Path, samples: np.ndarray, rate_hz: int, subtype: str) -> Vault:
    (vault := Vault(folder)).raw.mkdir(parents=True)
    soundfile.write(vault.raw / NAME, samples, rate_hz, subtype)
    return vault


def values(python: str, folders: list[Path], scratch: Path) -> None:
    cases: list[tuple[int, str, Vault]] = []
    longest = np.zeros(0), ""
    paths = sorted(path for folder in folders for path in folder.rglob("*"))
    for number, path in enumerate(p for p in paths if p.suffix.lower() in (".wav", ".flac")):
        if (info := soundfile.info(path)).duration >= 1:
            count = COMPARED_MINUTES * 60 * info.samplerate
            samples = soundfile.read(path, count, always_2d=True)[0][:, 0]
            vault = recorded(scratch / str(number), samples, info.samplerate, info.subtype)
            cases.append((info.samplerate, "as recorded", vault))
            longest = max(longest, (samples, info.subtype), key=lambda each: len(each[0]))
    for rate_hz in OTHER_RATES:
        vault = recorded(scratch / f"{rate_hz}Hz", longest[0][: 5 * rate_hz], rate_hz, longest[1])
        cases.append((rate_hz, "played at this rate", vault))
    ours = [by_hydrovault(vault)[0] for *_, vault in cases]
    found = defaultdict(list)
    for case, own, theirs in zip(cases, ours, by_pbp(python, [c[2] for c in cases]), strict=True):
        # At 2 and 20 kHz, pbp has one more band, which has no width.
        error_db = np.abs(own - theirs["psd_db"][:, : own.shape[1]]).max() if theirs else np.nan
        found[case[:2]].append((*own.shape, len(theirs["hz"]) if theirs else 0, error_db))
    rows = []
    for (rate_hz, origin), own in sorted(found.items()):
        minutes, bands, their_bands, errors_db = zip(*own, strict=True)
        compared = (their_bands[0], f"{np.max(errors_db):.4f}") if their_bands[0] else ("fails", "")
        rows.append([f"{rate_hz:,}", origin, len(own), sum(minutes), bands[0], *compared])
    heads = ["Rate, Hz", "Samples", "Files", "Minutes", "Bands", "pbp's", "Largest difference, dB"]
    print_table("Stored levels against pbp's", heads, rows)


def cost(python: str, scratch: Path, minutes: int) -> None:
    vault = Vault(scratch)
    path = write_wav(vault.raw / NAME, minutes * 60 * RATE_HZ, tile=TILE)
    _, seconds = by_hydrovault(vault)
    (theirs,) = by_pbp(python, [vault])
    size = sum(each.stat().st_size for each in levels_files(vault.archives))
    rows = [
        ["Hydrovault's job, from the archive", f"{seconds / minutes:.3f} s a minute"],
        ["pbp, from the WAV", f"{theirs['seconds'] / minutes:.3f} s a minute"],
        ["Times as fast", f"{theirs['seconds'] / seconds:.1f}"],
        ["Stored", f"{size / path.stat().st_size:.3%} of the WAV"],
    ]
    print_table(f"Processor time for {minutes} minutes at 48 kHz", ["What", "Figure"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="of the environment that has mbari-pbp")
    parser.add_argument("folders", type=Path, nargs="*", help="without any, no values are compared")
    parser.add_argument("--minutes", type=int, default=60, help="of sound to time")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.folders:
            values(arguments.python, arguments.folders, Path(scratch, "values"))
        cost(arguments.python, Path(scratch, "cost"), arguments.minutes)


if __name__ == "__main__":
    main()
