"""The keys of age, as `age-keygen` writes them."""

from dataclasses import dataclass, field
from functools import reduce
from operator import xor

from hydrovault.settings.values import file_name, texts
from hydrovault.text import decode_text

MAX_RECIPIENTS = 8
_MAX_FILE_BYTES = 1 << 20
_KEY_BYTES = 32

# Bech32 (BIP 173).
_ALPHABET = "qpzry9x8gf2tvdw0s3jn54khce6mua7l"
_GENERATOR = (0x3B6A57B2, 0x26508E6D, 0x1EA119FA, 0x3D4233DD, 0x2A1462B3)
_CHECK_LETTERS = 6


@dataclass(frozen=True)
class AgeKeys:
    """X25519 keys. Objects are encrypted for the first identity and for each recipient."""

    identities: tuple[bytes, ...] = field(repr=False)
    recipients: tuple[bytes, ...] = ()


def identities(value: object) -> tuple[bytes, ...]:
    """Reads the secret keys in a file. No complaint shows what the file holds."""
    if "AGE-SECRET-KEY-" in str(value).upper():
        raise ValueError("give the name of a key file, and not the key itself")
    try:
        with open(name := file_name(value), "rb") as file:
            lines = decode_text(file.read(_MAX_FILE_BYTES)).splitlines()
    except OSError as error:
        raise ValueError(f"{name} cannot be read: {error.strerror}") from None
    except UnicodeDecodeError:
        raise ValueError(f"{name} is not a text file as age-keygen writes") from None
    keys = []
    for number, line in enumerate(map(str.strip, lines), 1):
        if line and not line.startswith("#"):
            if (key := _decoded(line, "age-secret-key-")) is None:
                raise ValueError(
                    f"line {number} of {name} is not a whole AGE-SECRET-KEY-1 from age-keygen; "
                    "public keys, SSH keys, plugins and passphrases cannot be used here"
                )
            keys.append(key)
    if not keys:
        raise ValueError(f"{name} holds no key; make one with age-keygen")
    return tuple(keys)


def recipients(value: object) -> tuple[bytes, ...]:
    """Reads a list of public keys."""
    keys = [_decoded(text.strip(), "age") for text in texts(value)]
    if None in keys or len(keys) > MAX_RECIPIENTS:
        raise ValueError(
            f"recipients are up to {MAX_RECIPIENTS} whole public keys that start with age1"
        )
    return tuple(filter(None, keys))


def _decoded(text: str, prefix: str) -> bytes | None:
    """The key in Bech32 text, if its prefix, length and checksum are right."""
    found, _, letters = text.lower().rpartition("1")
    values = [_ALPHABET.find(letter) for letter in letters]
    bits = 5 * (len(values) - _CHECK_LETTERS)
    if found != prefix or -1 in values or bits // 8 != _KEY_BYTES:
        return None
    check = 1
    for value in (*(ord(c) >> 5 for c in prefix), 0, *(ord(c) & 31 for c in prefix), *values):
        terms = (term for bit, term in enumerate(_GENERATOR) if check >> (25 + bit) & 1)
        check = reduce(xor, terms, (check & 0x1FFFFFF) << 5 ^ value)
    number = reduce(lambda high, low: high << 5 | low, values[:-_CHECK_LETTERS])
    return (number >> bits % 8).to_bytes(_KEY_BYTES) if check == 1 else None
