"""An HTTP server on loopback that answers as a test tells it, to play a store that misbehaves."""

import datetime
import ipaddress
import ssl
import threading
from contextlib import suppress
from dataclasses import dataclass
from http.client import HTTPConnection
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec


@dataclass
class Seen:
    method: str
    target: str
    headers: dict
    body: bytes


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *_):
        pass

    def serve(self):
        headers = {name.lower(): value for name, value in self.headers.items()}
        body = self.rfile.read(int(headers.get("content-length", 0)))
        self.server.seen.append(seen := Seen(self.command, self.path, headers, body))
        status, headers, body = self.server.answer(seen)
        self.send_response_only(status)
        for name, value in {"content-length": len(body), **headers}.items():
            self.send_header(name, value)
        with suppress(OSError):
            self.end_headers()
            self.wfile.write(b"" if self.command == "HEAD" else body)

    do_GET = do_HEAD = do_PUT = do_POST = do_DELETE = serve  # noqa: N815


class Scripted(ThreadingHTTPServer):
    """`answer` takes a `Seen`, and gives a status, headers and a body."""

    request_queue_size = 256

    def __init__(self, answer, certificate=None):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.answer, self.seen = answer, []
        self.url = f"http{'s' if certificate else ''}://127.0.0.1:{self.server_port}"
        if certificate:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(certificate)
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def handle_error(self, *_):
        """Clients here hang up on purpose."""

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


def forward(seen, url):
    """The answer of the real server at `url`."""
    connection = HTTPConnection(urlsplit(url).netloc)
    try:
        connection.request(seen.method, seen.target, seen.body or None, seen.headers)
        answer = connection.getresponse()
        headers = {name.lower(): value for name, value in answer.getheaders()}
        headers.pop("transfer-encoding", None)
        return answer.status, headers, answer.read()
    finally:
        connection.close()


def refusal(status, code, message="", **headers):
    """An error as S3 and Azure word it."""
    body = f"<Error><Code>{code}</Code><Message>{message}</Message></Error>"
    return status, {name.replace("_", "-"): value for name, value in headers.items()}, body.encode()


def private_key_pem(key):
    plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    return key.private_bytes(serialization.Encoding.PEM, *plain)


def loopback_certificate(path):
    """Writes a key, and a certificate for 127.0.0.1 that is its own authority."""
    key, now = ec.generate_private_key(ec.SECP256R1()), datetime.datetime.now(datetime.UTC)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "test")])
    day = datetime.timedelta(days=1)
    address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    certificate = builder.add_extension(address, critical=False).sign(key, hashes.SHA256())
    path.write_bytes(private_key_pem(key) + certificate.public_bytes(serialization.Encoding.PEM))
    return path
