"""Keys and files from the standard `age` programs."""

import subprocess

from tests.support.programs import require


def new_key(path):
    """Writes a key file, and gives its public key."""
    subprocess.run([require("age-keygen"), "-o", path], check=True, capture_output=True)
    return subprocess.check_output([require("age-keygen"), "-y", path], text=True).strip()


def age(data, *arguments):
    return subprocess.check_output([require("age"), *arguments], input=data)
