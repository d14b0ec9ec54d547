"""The size of archives of files that no format reads, beside `xz -6`.

Each folder is made into one tar file, which is archived as plain bytes, restored and compared.
"""

import argparse
import filecmp
import lzma
import tarfile
import tempfile
from pathlib import Path

from benchmarks.legacy import HYDROVAULT, run
from benchmarks.tables import print_table


def shares_of_xz(folder: Path, scratch: Path) -> list[str]:
    with tarfile.open(source := scratch / "folder.tar", "w") as tar:
        tar.add(folder, folder.name)
    xz_bytes, shares = len(lzma.compress(source.read_bytes())), []
    for effort in "default", "max":
        archives = scratch / effort
        run(*HYDROVAULT, "compress", source, archives, "--option", f"effort={effort}")
        run(*HYDROVAULT, "decompress", archives, restored := scratch / f"{effort}-restored")
        if not filecmp.cmp(source, restored / source.name, shallow=False):
            raise SystemExit(f"{folder} did not come back")
        shares.append(f"{(archives / 'folder.tar.hva').stat().st_size / xz_bytes:.3f}")
    return [f"{source.stat().st_size:,}", *shares]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    rows = []
    for folder in parser.parse_args().folders:
        with tempfile.TemporaryDirectory() as scratch:
            rows.append([folder.name, *shares_of_xz(folder, Path(scratch))])
    print_table("Of `xz -6`", ["Folder", "Bytes", "Default", "`effort=max`"], rows)


if __name__ == "__main__":
    main()
