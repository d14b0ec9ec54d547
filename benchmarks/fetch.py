"""Downloads the recordings that the figures come from: `python -m benchmarks.fetch FOLDER`.

recordings.tsv gives each file's source, licence and SHA-256. They belong to those sources.
"""

import argparse
import csv
import hashlib
import sys
from pathlib import Path
from urllib.parse import quote

import httpx

TABLE = Path(__file__).with_name("recordings.tsv")
SITE = "https://github.com"


def recordings(table: Path = TABLE) -> list[dict[str, str]]:
    with table.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter="\t"))


def is_at(folder: Path, row: dict[str, str]) -> bool:
    path = folder / row["file"]
    return path.is_file() and hashlib.sha256(path.read_bytes()).hexdigest() == row["sha256"]


def fetch(rows: list[dict[str, str]], folder: Path, site: str = SITE) -> list[str]:
    """Gets the files that `folder` lacks, and says why any could not be had."""
    faults = []
    with httpx.Client(follow_redirects=True, timeout=60) as client:
        for row in (row for row in rows if not is_at(folder, row)):
            url = f"{site}/{row['repository']}/raw/HEAD/{quote(row['path'])}"
            try:
                data = client.get(url).raise_for_status().content
            except httpx.HTTPError as error:
                faults.append(f"{url} cannot be had ({str(error).splitlines()[0]})")
                continue
            if hashlib.sha256(data).hexdigest() != row["sha256"]:
                faults.append(f"{url} is no longer the file that was measured")
                continue
            (path := folder / row["file"]).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
    return faults


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    faults = fetch(rows := recordings(), parser.parse_args().folder)
    for fault in faults:
        print(f"{fault}; look for it in that repository's history", file=sys.stderr)
    print(f"{len(rows) - len(faults)} of {len(rows)} files are there.")
    sys.exit(bool(faults))


if __name__ == "__main__":
    main()
