"""Simulated sonar files. Each builder returns a file's datagrams, to be joined or tampered with.

The builders share no code with the parsers in `formats`, so that each checks the other.
"""

from dataclasses import replace
from pathlib import Path

from hydrovault.simulate.cruise.hac import hac
from hydrovault.simulate.cruise.kmall import kmall, kmwcd
from hydrovault.simulate.cruise.kongsberg_all import all_file, wcd
from hydrovault.simulate.cruise.sea import Line
from hydrovault.simulate.cruise.simrad import ek60, ek80

__all__ = ["Line", "all_file", "ek60", "ek80", "hac", "kmall", "kmwcd", "wcd", "write_cruise"]


def write_cruise(folder: Path, first: Line | None = None, lines: int = 2) -> list[Path]:
    """Writes survey lines that follow each other: soundings, water column and an echosounder."""
    line = first or Line(pings=20, beams=128)
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for number in range(lines):
        for suffix, build in ("kmall", kmall), ("kmwcd", kmwcd), ("raw", ek80):
            paths.append(folder / f"line{number:04d}.{suffix}")
            paths[-1].write_bytes(b"".join(build(line)))
        line = replace(line, start_ns=line.end_ns, first_ping=line.first_ping + line.pings)
    return paths
