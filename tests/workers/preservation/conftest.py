import pytest

from tests.support.preserving import passes
from tests.support.wavs import noise, wav


@pytest.fixture
def archived(vault):
    """Three recordings in two folders, and an array of two files, archived by the command."""
    for number, folder in enumerate(["north", "north", "south"]):
        vault.add(f"{folder}/rec_20240101_0000{number}0.wav", wav(noise(8000, seed=number)))
    for channel in (1, 2):
        vault.add(f"south/AMAR7.{channel}.20240101T000000Z.wav", wav(noise(900, seed=channel)))
    passes("compress", vault.raw, vault.archives)
    return vault


@pytest.fixture(params=["inventory", "manifest"])
def witnessed(request, archived):
    """The same, and also as release 1.0 left it: with a manifest alone."""
    archived.has_inventory = request.param == "inventory"
    if not archived.has_inventory:
        next(archived.archives.glob("*.hvi")).unlink()
    return archived
