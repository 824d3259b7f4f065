"""A web server for lists, which misbehaves on request."""

import http.server
import ssl
import threading
import zlib
from collections.abc import Callable
from pathlib import Path

from servers import HOST, PATIENCE, Servers, run

Page = bytes | str | int | Callable[["Handler"], None]


class Handler(http.server.BaseHTTPRequestHandler):
    server: "Web"

    def do_GET(self) -> None:
        page = self.server.pages.get(self.path.partition("?")[0], 404)
        if callable(page):
            page(self)
        elif isinstance(page, int):
            self.answer(page, b"error.example\n")
        else:
            body = page.encode() if isinstance(page, str) else page
            tag = f'"{zlib.crc32(body)}"'
            known = self.headers["If-None-Match"] == tag
            self.answer(304 if known else 200, b"" if known else body, {"ETag": tag})

    def answer(self, status: int, body: bytes, headers: dict[str, object] = {}) -> None:
        self.start(status, {"Content-Length": len(body), **headers})
        self.wfile.write(body)

    def start(self, status: int, headers: dict[str, object] = {}) -> None:
        self.server.served.append((self.path, status))
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name, str(value))
        self.end_headers()

    def log_message(self, format: str, *args: object) -> None:
        pass


class Web(http.server.ThreadingHTTPServer):
    """A page is a body, served with an ETag; a status; or a function that answers by itself."""

    # Downloads come side by side, in any order, and one that finds no room waits for a second.
    request_queue_size = 128

    def __init__(self, servers: Servers, tls: bool = False) -> None:
        super().__init__((HOST, 0), Handler)
        self.pages: dict[str, Page] = {}
        self.served: list[tuple[str, int]] = []
        self.closing = threading.Event()
        self.root = f"{'https' if tls else 'http'}://{HOST}:{self.server_port}"
        if tls:
            run("openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256",
                "-nodes", "-subj", "/CN=lists", "-addext", f"subjectAltName=IP:{HOST}",
                "-keyout", "key.pem", "-out", "certificate.pem")
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(Path("certificate.pem"), Path("key.pem"))
            self.socket = context.wrap_socket(self.socket, server_side=True)
        threading.Thread(target=self.serve_forever, args=(0.02,)).start()
        servers.callback(self.close)

    def url(self, path: str, page: Page) -> str:
        self.pages[path] = page
        return self.root + path

    def close(self) -> None:
        self.closing.set()
        self.shutdown()
        self.server_close()

    def handle_error(self, request: object, client_address: object) -> None:
        """Clients hang up on purpose."""


def redirect(to: str) -> Page:
    return lambda handler: handler.answer(302, b"moved", {"Location": to})


def cut_short(handler: Handler) -> None:
    handler.start(200, {"Content-Length": 1000})
    handler.wfile.write(b"half.example\n")


def endless(handler: Handler) -> None:
    handler.start(200)
    while not handler.server.closing.is_set():
        handler.wfile.write(b"more.example\n" * 1000)


def stalled(handler: Handler) -> None:
    handler.start(200)
    handler.server.closing.wait(PATIENCE)
