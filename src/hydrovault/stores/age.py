"""The file format age v1 (c2sp.org/age), with X25519 recipients. No I/O.

header | nonce | chunks of 64 KiB, each sealed under its number and so readable alone
"""

import hashlib
import hmac
import re
import secrets
from base64 import b64decode, b64encode
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers.aead import ChaCha20Poly1305
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from hydrovault.errors import DamagedDataError
from hydrovault.settings.age import AgeKeys
from hydrovault.stores.model import AGE_MAGIC, Bytes

CHUNK_BYTES = 64 << 10
_TAG_BYTES = 16
SEALED_CHUNK_BYTES = CHUNK_BYTES + _TAG_BYTES

_NONCE_BYTES = 16
_OWN_HEADER_BYTES = 1024
OWN_FRONT_BYTES = _OWN_HEADER_BYTES + _NONCE_BYTES
"""What stands before the chunks in our objects. It is fixed, so that a listing tells a size."""

# A stanza that other readers ignore. It fills the header, and has a checksum of what is before it,
# which tells a damaged header from a wrong key.
_FILLER = b"-> hydrovault "
_X25519 = re.compile(rb"^-> X25519 ([A-Za-z0-9+/]{43})\n([A-Za-z0-9+/]{43})\n", re.MULTILINE)
_END = re.compile(rb"\n--- ([A-Za-z0-9+/]{43})\n")
_END_BYTES = len("--- \n") + 43


@dataclass(frozen=True)
class Payload:
    """The cipher of one object's chunks, and the offset of the first."""

    cipher: ChaCha20Poly1305
    offset: int

    def seal(self, number: int, data: Bytes, is_last: bool) -> bytes:
        return self.cipher.encrypt(_chunk_nonce(number, is_last), data, None)

    def open(self, number: int, sealed: Bytes, is_last: bool) -> bytes | None:
        """A chunk's content, or None if it is not what was written in that place."""
        with suppress(InvalidTag):
            return self.cipher.decrypt(_chunk_nonce(number, is_last), sealed, None)
        return None


def new_front(keys: AgeKeys) -> tuple[bytes, Payload]:
    """Makes the header and nonce of a new object."""
    file_key, nonce = secrets.token_bytes(16), secrets.token_bytes(_NONCE_BYTES)
    recipients = dict.fromkeys([_identity(keys.identities[0])[1], *keys.recipients])
    stanzas = AGE_MAGIC + b"".join(_stanza(file_key, recipient) for recipient in recipients)
    filled = (stanzas + _filler_start(stanzas)).ljust(_OWN_HEADER_BYTES - _END_BYTES - 2, b"0")
    signed = filled + b"\n\n---"
    front = b"%s %s\n%s" % (signed, _text(_mac(file_key, signed)), nonce)
    return front, _payload(file_key, nonce, len(front))


def front_bytes(start: bytes) -> int | None:
    """The length of the header and nonce, if `start` holds all of them."""
    end = _END.search(start)
    return end.end() + _NONCE_BYTES if end and end.end() + _NONCE_BYTES <= len(start) else None


def open_front(start: bytes, keys: AgeKeys) -> Payload | None:
    """Reads an object's header. None if it is intact, and was not encrypted for these keys."""
    if not (start.startswith(AGE_MAGIC) and (length := front_bytes(start))):
        raise DamagedDataError("it does not start with a whole age header")
    header, nonce = start[: length - _NONCE_BYTES], start[length - _NONCE_BYTES : length]
    signed, mac = header[: 3 - _END_BYTES], header[4 - _END_BYTES : -1]
    for file_key in _file_keys(header, keys):
        if hmac.compare_digest(_text(_mac(file_key, signed)), mac):
            return _payload(file_key, nonce, length)
        raise DamagedDataError("its age header is damaged")
    stanzas, is_own, _ = header.partition(_FILLER)
    if is_own and not header.startswith(stanzas + _filler_start(stanzas)):
        raise DamagedDataError("its age header is damaged")
    return None


def plain_bytes(payload_bytes: int) -> int:
    """How much content there is in so many bytes of sealed chunks."""
    whole, rest = divmod(max(0, payload_bytes), SEALED_CHUNK_BYTES)
    return whole * CHUNK_BYTES + max(0, rest - _TAG_BYTES)


def _file_keys(header: bytes, keys: AgeKeys) -> Iterator[bytes]:
    for stanza in _X25519.finditer(header):
        share, wrapped = (b64decode(text + b"=") for text in stanza.groups())
        for private, public in map(_identity, keys.identities):
            with suppress(InvalidTag, ValueError):  # The latter for a share of low order.
                secret = private.exchange(X25519PublicKey.from_public_bytes(share))
                yield _wrapping(secret, share, public).decrypt(bytes(12), wrapped, None)


def _stanza(file_key: bytes, recipient: bytes) -> bytes:
    ephemeral = X25519PrivateKey.generate()
    share = ephemeral.public_key().public_bytes_raw()
    secret = ephemeral.exchange(X25519PublicKey.from_public_bytes(recipient))
    wrapped = _wrapping(secret, share, recipient).encrypt(bytes(12), file_key, None)
    return b"-> X25519 %s\n%s\n" % (_text(share), _text(wrapped))


@lru_cache
def _identity(secret: bytes) -> tuple[X25519PrivateKey, bytes]:
    private = X25519PrivateKey.from_private_bytes(secret)
    return private, private.public_key().public_bytes_raw()


def _filler_start(stanzas: bytes) -> bytes:
    return b"%s%s " % (_FILLER, hashlib.sha256(stanzas).hexdigest()[:16].encode())


def _wrapping(secret: bytes, share: bytes, recipient: bytes) -> ChaCha20Poly1305:
    return ChaCha20Poly1305(_derived(secret, share + recipient, b"age-encryption.org/v1/X25519"))


def _mac(file_key: bytes, signed: bytes) -> bytes:
    return hmac.digest(_derived(file_key, b"", b"header"), signed, "sha256")


def _payload(file_key: bytes, nonce: bytes, offset: int) -> Payload:
    return Payload(ChaCha20Poly1305(_derived(file_key, nonce, b"payload")), offset)


def _derived(secret: bytes, salt: bytes, purpose: bytes) -> bytes:
    return HKDF(SHA256(), 32, salt, purpose).derive(secret)


def _chunk_nonce(number: int, is_last: bool) -> bytes:
    return (number << 8 | is_last).to_bytes(12)


def _text(data: bytes) -> bytes:
    return b64encode(data).rstrip(b"=")
