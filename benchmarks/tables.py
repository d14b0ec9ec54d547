"""Prints results."""

from collections.abc import Sequence


def print_table(title: str, heads: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """In Markdown, as the docs have it."""
    print(f"\n{title}\n")
    if not rows:
        print("Left out: it needs a FOLDER with files of that kind.")
        return
    for row in (heads, ["---"] * len(heads), *rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
