"""The command `mount`."""

import sys
from pathlib import Path

import click

from hydrovault.cli import flags, terminal


@click.command()
@click.argument("archive")
@click.argument("folder", metavar="DIR", type=flags.PATH)
@flags.anonymous
@flags.age_key
@flags.config
@flags.as_json
def mount(
    archive: str,
    folder: Path,
    anonymous: bool,
    age_key: Path | None,
    config: Path | None,
    as_json: bool,
) -> None:
    """Show the original files in a folder, read-only.

    ARCHIVE is an archive or a tree of them: a path or a URL. DIR is an empty folder. Only what is
    read is decoded. It runs until Ctrl-C.
    """
    from hydrovault.sdk.local.mount import mount
    from hydrovault.settings import ReaderSettings, load_settings
    from hydrovault.stores import user_location
    from hydrovault.workers.engine.allocator import freeze_heap

    location = user_location(archive, load_settings(ReaderSettings, config), anonymous)

    def announce() -> None:
        if as_json:
            terminal.say_json({"archive": str(location), "folder": str(folder.absolute())})
        else:
            terminal.say(f"The originals of {location} are in {folder}. Ctrl-C unmounts it.")
        sys.stdout.flush()

    freeze_heap()
    mount(location.encrypted(age_key), folder.absolute(), announce)
