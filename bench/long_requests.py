"""What a `ping` waits for beside streams of the most costly requests that the daemon takes."""

import itertools
import socket
import string
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple

from bench.harness import OURS, Bench, Figures, require, show_progress
from bench.report import Aside, Output, at_most, table, targets
from bench.servers import FILTER, Sepfilter, scratch

REQUEST_MAX = 4 << 20
KEYWORD_MAX = 64 << 10
FRAMING = 64  # enough for the verb and the filter's name
LEAST_SECONDS, MOST_SECONDS = 0.5, 10


def numbered(form: str) -> Iterator[str]:
    return map(form.format, itertools.count())


def distinct() -> Iterator[str]:
    return map("".join, itertools.product(string.ascii_lowercase + string.digits, repeat=4))


# Each gives keywords, the longest of which has about so many bytes if it depends on that.
KEYWORDS: dict[str, Callable[[int], Iterable[str]]] = {
    "one byte each": lambda _: itertools.cycle(string.ascii_lowercase),
    "four bytes each, all different": lambda _: distinct(),
    "names of 120 labels": lambda _: numbered("a." * 119 + "x{}"),
    "short international names": lambda _: numbered("ü{}"),
    "long international labels": lambda _: numbered(
        "".join(map(chr, range(0x4e00, 0x4e11))) + "." + "αβγδεζηθικλμνξοπρστυφχψω" * 2 + ".x{}"),
    "international labels, then a bad one": lambda _: itertools.repeat("ü." * 20 + "$"),
    "64 KiB of international labels": lambda most: itertools.repeat("ü." * (most // 3)),
    "64 KiB of combining marks": lambda most: itertools.repeat(
        ("a" + "\u0301\u0316" * 15) * (most // 61)),
    "64 KiB of letters that expand": lambda most: itertools.repeat("\u0390\ufdfa" * (most // 5)),
    "64 KiB of escapes in a URL": lambda most: itertools.repeat(
        "http://" + "%C3%BC." * (most // 7 - 1)),
}
GIANT = "one keyword of 4 MiB"
FILTERS = ["counted=yes", "match=exact", "match=nocase", "match=host", "match=domain"]
VERBS = {"lookups": ["mlookup"], "adds and removes": ["madd", "mremove"]}
CLIENTS = [1, 4]


class Request(NamedTuple):
    text: bytes
    reply_lines: int
    refused: bool  # for a keyword that is too long


def as_many_as_fit(pieces: Iterable[bytes], room: int) -> list[bytes]:
    taken = []
    for piece in pieces:
        room -= len(piece)
        if room < 0:
            break
        taken.append(piece)
    return taken


def bulk(word: bytes) -> bytes:
    return b"$%d\r\n%s\r\n" % (len(word), word)


def requests_of(bench: Bench, kind: str) -> dict[str, list[Request]]:
    """For each load, the largest request with each of its verbs, in each protocol."""
    room = min(REQUEST_MAX, bench.size(REQUEST_MAX)) - FRAMING
    longest = room - FRAMING if kind == GIANT else min(KEYWORD_MAX, room - FRAMING)
    refused = longest > KEYWORD_MAX

    def keywords() -> Iterator[bytes]:
        return map(str.encode, ["a" * longest] if kind == GIANT else KEYWORDS[kind](longest))

    words = b"".join(as_many_as_fit((b" " + keyword for keyword in keywords()), room))
    bulks = as_many_as_fit(map(bulk, keywords()), room)

    def line(verb: str) -> Request:
        return Request(f"{verb} {FILTER}".encode() + words + b"\n", 1, refused)

    def resp(verb: str) -> Request:
        head = b"*%d\r\n" % (2 + len(bulks)) + bulk(verb.encode()) + bulk(FILTER.encode())
        return Request(head + b"".join(bulks), 1 if refused else 1 + len(bulks), refused)

    return {load: [form(verb) for form in (line, resp) for verb in verbs]
            for load, verbs in VERBS.items()}


class Stream:
    """Clients that go round the requests, each from another one, and wait for every reply."""

    def __init__(self, server: Sepfilter, requests: list[Request], clients: int) -> None:
        self.server, self.requests, self.clients = server, requests, clients
        self.answered: list[Request] = []
        self.over = threading.Event()

    def exchange(self, connection: socket.socket, request: Request) -> None:
        connection.sendall(request.text)
        start, lines = b"", 0
        while lines < request.reply_lines:
            received = connection.recv(1 << 20)
            if not received:
                raise ConnectionError("the daemon closed a connection")
            start = start or received[:200]
            lines += received.count(b"\n")
            require(start.lstrip(b"-").startswith(b"ERR") == request.refused,
                    f"{request.text[:40]!r} was answered with {start!r}")
        self.answered.append(request)

    def client(self, connection: socket.socket, first: int) -> None:
        try:
            for request in itertools.islice(itertools.cycle(self.requests), first, None):
                self.exchange(connection, request)
        except OSError:
            if not self.over.is_set():
                raise

    def run(self) -> None:
        """Until as many requests are answered as there are kinds, or that has taken too long."""
        start = time.monotonic()
        least = LEAST_SECONDS * min(1, self.server.bench.scale)
        with ExitStack() as stack, ThreadPoolExecutor(self.clients) as pool:
            connections = [stack.enter_context(self.server.connect()) for _ in range(self.clients)]
            clients = [pool.submit(self.client, connection, first)
                       for first, connection in enumerate(connections)]
            try:
                while not any(client.done() for client in clients):
                    time.sleep(0.005)
                    enough = len(self.answered) >= len(self.requests)
                    if time.monotonic() - start > (least if enough else MOST_SECONDS):
                        break
            finally:
                self.over.set()
                for connection, client in zip(connections, clients):
                    if not client.done():
                        connection.shutdown(socket.SHUT_RDWR)
            for client in clients:
                client.result()


class Case(NamedTuple):
    daemon: str
    keywords: str
    options: str
    load: str
    clients: int


def ping_beside(bench: Bench, case: Case, requests: list[Request]) -> Figures:
    with scratch(bench) as data, Sepfilter(bench, data) as server:
        server.expect(f"create {FILTER} {case.options}", "OK")
        return server.probed("ping", Stream(server, requests, case.clients).run, reply="PONG")


def long_requests(bench: Bench) -> Output:
    """Each case runs once: they are many, and the worst of all is what counts."""
    waits: dict[Case, Figures] = {}
    for keywords in *KEYWORDS, GIANT:
        requests = requests_of(bench, keywords)
        for options, load, clients in itertools.product(FILTERS, VERBS, CLIENTS):
            for name, settings in bench.daemons().items():
                case = Case(name, keywords, options, load, clients)
                show_progress(", ".join(map(str, case)))
                waits[case] = ping_beside(settings, case, requests[load])
    show_progress("")

    def worst(figure: str, **fields: object) -> float:
        return max(figures[figure] / 1e6 for case, figures in waits.items()
                   if fields.items() <= case._asdict().items())

    yield table(["A `ping` beside the costliest", "Clients", "p99, ms", "Longest"],
                ([load, clients, *(worst(figure, daemon=OURS, load=load, clients=clients)
                                   for figure in ("p99", "longest"))]
                 for load in VERBS for clients in CLIENTS))
    yield targets("Longest, ms", ([name, *at_most(worst("longest", daemon=name), 100)]
                                  for name in bench.daemons()))
    yield Aside(table(
        ["Longest, ms: beside lookups / changes", *(f"`{text}`" for text in FILTERS)],
        ([keywords, *(" / ".join(
            f"{worst('longest', daemon=OURS, keywords=keywords, options=options, load=load):,.0f}"
            for load in VERBS) for options in FILTERS)] for keywords in (*KEYWORDS, GIANT))))
