"""A TCP relay on loopback. It counts what passes, and can play a server that is away."""

import re
import socket
import threading
from contextlib import contextmanager, suppress

_REQUEST = re.compile(rb"(GET|HEAD|PUT|POST|DELETE) (/\S*) HTTP/1\.1\r\n")


class Relay:
    def __init__(self, server_port):
        self.requests = []
        self.bytes_received = 0
        self._server_port = server_port
        self._is_away = False
        self._sockets = set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port = self._listener.getsockname()[1]

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_):
        self._sockets.add(self._listener)
        self._cut()
        self._listener.close()

    def reset(self):
        self.requests, self.bytes_received = [], 0

    @contextmanager
    def away(self):
        self._is_away = True
        self._cut()
        try:
            yield
        finally:
            self._is_away = False

    def _cut(self):
        for connection in list(self._sockets):
            with suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                client, _ = self._listener.accept()
                threading.Thread(target=self._serve, args=(client,), daemon=True).start()

    def _serve(self, client):
        address = ("127.0.0.1", self._server_port)
        with client, suppress(OSError), socket.create_connection(address) as server:
            # In this order, so that `away` either finds the sockets or is seen here.
            self._sockets |= {client, server}
            if not self._is_away:
                back = threading.Thread(
                    target=self._pump, args=(server, client, False), daemon=True
                )
                back.start()
                self._pump(client, server, True)
                back.join()
            self._sockets -= {client, server}

    def _pump(self, source, sink, is_request):
        with suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 20):
                if not is_request:
                    self.bytes_received += len(data)
                elif match := _REQUEST.match(data):
                    self.requests.append(f"{match[1].decode()} {match[2].decode()}")
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)
