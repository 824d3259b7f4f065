"""Starts the servers under test on loopback, loads them and reads what they use."""

import ctypes
import os
import re
import socket
import subprocess
import tempfile
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple, TypeVar

from bench.harness import Bench, Failure, Figures, parse_figures, require
from bench.inputs import WordList

FILTER = "words"
ERROR_TEXT = "1e-6"
ERROR = float(ERROR_TEXT)
PATIENCE_SECONDS = 600
ABSENT = 500_000_000_000  # generated keywords from here on are never added

Kind = TypeVar("Kind", bound="Server")


class Verbs(NamedTuple):
    dialect: str
    add: str
    lookup: str
    lookup_one: str


LINE_VERBS = Verbs("line", "madd", "mlookup", "lookup")
SET_VERBS = Verbs("resp", "SADD", "SMISMEMBER", "SISMEMBER")
BF_VERBS = Verbs("resp", "BF.MADD", "BF.MEXISTS", "BF.EXISTS")
BLOOMD_VERBS = Verbs("line", "b", "m", "c")


class Traffic(NamedTuple):
    batch: int  # keywords a request
    depth: int  # requests in flight on a connection
    clients: int
    each: int = 0  # keywords for each of the filters FILTER0, FILTER1, ...; 0 for FILTER alone


BULK = Traffic(batch=100, depth=64, clients=4)


@contextmanager
def scratch(bench: Bench) -> Iterator[Path]:
    """A directory beside the build: /tmp may be in memory, where a log would cost too little."""
    with tempfile.TemporaryDirectory(dir=bench.build / "bench") as name:
        yield Path(name)


PORT_HOLDERS: list[socket.socket] = []


def free_port() -> int:
    """It stays bound, so the kernel gives it to no one else. A server takes it by SO_REUSEADDR."""
    holder = socket.socket()
    PORT_HOLDERS.append(holder)
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return int(holder.getsockname()[1])


class Server:
    """A process that serves for the length of a `with` block."""

    verbs: Verbs

    def __init__(self, bench: Bench, command: Sequence[object],
                 environment: Mapping[str, str] | None = None) -> None:
        self.bench = bench
        self.environment = {**os.environ, **(environment or {})}
        self.command = [str(word) for word in command]
        self.port = 0

    def __enter__(self: Kind) -> Kind:
        self.log = tempfile.TemporaryFile("a+")
        start = time.monotonic()
        self.process = subprocess.Popen(self.command, stdout=self.log, stderr=self.log,
                                        env=self.environment)
        try:
            while not self.is_ready():
                require(self.process.poll() is None and time.monotonic() < start + PATIENCE_SECONDS,
                        f"{self.command[0]} did not start:\n{self.output()}")
                time.sleep(0.002)
        except BaseException:
            self.__exit__()
            raise
        self.seconds_to_start = time.monotonic() - start
        return self

    def __exit__(self, *_: object) -> None:
        self.process.kill()
        self.process.wait()
        self.log.close()

    def is_ready(self) -> bool:
        raise NotImplementedError

    def create(self, capacity: int) -> None:
        """Makes FILTER, for the rate ERROR at that size."""
        raise NotImplementedError

    def output(self) -> str:
        log = self.log.fileno()
        return os.pread(log, os.fstat(log).st_size, 0).decode(errors="replace")

    def connect(self) -> socket.socket:
        return socket.create_connection(("127.0.0.1", self.port), PATIENCE_SECONDS)

    @contextmanager
    def replies(self, request: str) -> Iterator[Iterator[str]]:
        with self.connect() as connection:
            connection.sendall(f"{request}\n".encode())
            with connection.makefile() as lines:
                yield map(str.strip, lines)

    def expect(self, request: str, wanted: str) -> None:
        with self.replies(request) as lines:
            reply = next(lines, "nothing")
        require(reply == wanted, f"{self.command[0]} answered `{request}` with {reply}")

    def create_many(self, count: int, request: Callable[[str], str], wanted: str) -> None:
        """Sends request(NAME) for each name of Traffic.each."""
        for first in range(0, count, 100):
            names = [f"{FILTER}{i}" for i in range(first, min(first + 100, count))]
            with self.replies("\n".join(map(request, names))) as lines:
                require(all(next(lines, "") == wanted for _ in names), "a filter was refused")

    def resident(self, field: str = "VmRSS") -> int:
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(status.split(f"{field}:")[1].split()[0])

    def cpu_nanoseconds(self) -> int:
        """Of all its threads, in user and kernel mode."""
        clock = ctypes.c_int()
        failure = ctypes.CDLL(None).clock_getcpuclockid(self.process.pid, ctypes.byref(clock))
        require(failure == 0, f"{self.command[0]} has ended:\n{self.output()}")
        return time.clock_gettime_ns(clock.value)

    def send(self, verb: str, n: int, words: WordList | None = None, first: int = 0,
             traffic: Traffic = BULK, terms: str = "") -> Figures:
        """Sends n keywords, generated ones unless `words` is given. Gives the `positive` answers,
        and nanoseconds a keyword: `wall`, and the CPU time of `server` and `client`."""
        before = self.cpu_nanoseconds()
        figures = self.bench.measure("load", {
            "port": self.port, "dialect": self.verbs.dialect,
            "command": f"{verb} {FILTER} {terms}".strip(),
            "list": words.path if words else "", "first": first, "n": n, **traffic._asdict()})
        return {**figures, "server": (self.cpu_nanoseconds() - before) / n}

    def add(self, n: int, words: WordList | None = None, first: int = 0,
            traffic: Traffic = BULK) -> Figures:
        figures = self.send(self.verbs.add, n, words, first, traffic)
        require(figures["positive"] >= n - few_of(n), "new keywords were taken for old ones")
        return figures

    def hit(self, n: int, words: WordList | None = None, traffic: Traffic = BULK) -> Figures:
        verb = self.verbs.lookup if traffic.batch > 1 else self.verbs.lookup_one
        figures = self.send(verb, n, words, traffic=traffic)
        require(figures["positive"] == n, f"{self.command[0]} has lost keywords")
        return figures

    def miss(self, n: int) -> Figures:
        """Looks up keywords that were never added, and others each time."""
        first = ABSENT + int.from_bytes(os.urandom(4), "big") * 100
        figures = self.send(self.verbs.lookup, n, first=first)
        require(figures["positive"] <= few_of(n), "absent keywords were found")
        return figures


def few_of(n: int) -> int:
    """More false positives than any contestant gives: above this, the answers are wrong."""
    return 10 + n // 1000


class Sepfilter(Server):
    def __init__(self, bench: Bench, data: Path | None, *flags: str,
                 verbs: Verbs = LINE_VERBS, environment: Mapping[str, str] | None = None) -> None:
        storage = ["--data-dir", data] if data else []
        super().__init__(bench, [bench.daemon, "--listen", "127.0.0.1:0", *storage, *flags],
                         environment)
        self.verbs = verbs

    def is_ready(self) -> bool:
        ready = re.search(r"requests on 127\.0\.0\.1:(\d+).*: ready", self.output(), re.DOTALL)
        self.port = int(ready[1]) if ready else 0
        return ready is not None

    def create(self, capacity: int) -> None:
        self.expect(f"create {FILTER} error={ERROR} capacity={capacity}", "OK")

    def info(self, field: str) -> float:
        return float(self.field(f"info {FILTER}", field))

    def field(self, request: str, field: str) -> str:
        with self.replies(request) as lines:
            for line in lines:
                name, _, value = line.partition(" ")
                if name == field:
                    return value
                if name in ("END", "ERR"):
                    break
        raise Failure(f"the reply to `{request}` has no {field}")

    def probed(self, request: str, action: Callable[[], object], reply: str = "YES") -> Figures:
        """The waits of a second client that repeats `request` during the action, and a little
        after, while the daemon may still be freeing memory."""
        options = {"port": self.port, "request": request, "reply": reply}
        with subprocess.Popen(self.bench.command("probe", options), stdin=subprocess.PIPE,
                              stdout=subprocess.PIPE, text=True) as probe:
            assert probe.stdout is not None
            probe.stdout.readline()
            action()
            time.sleep(0.25 * min(1, self.bench.scale))
            output, _ = probe.communicate()
        require(probe.returncode == 0, "the second client failed")
        return parse_figures(output)


class Redis(Server):
    """An exact set. It keeps no log and saves only when told to."""

    verbs = SET_VERBS

    def __init__(self, bench: Bench, data: Path, *flags: object) -> None:
        port = free_port()
        super().__init__(bench, ["redis-server", "--bind", "127.0.0.1", "--port", port,
                                 "--dir", data, "--save", "", "--appendonly", "no", *flags])
        self.port = port

    def is_ready(self) -> bool:
        return "Ready to accept connections" in self.output()

    def create(self, capacity: int) -> None:
        """A set comes into being with its first member."""


class BloomModule(Redis):
    verbs = BF_VERBS

    def __init__(self, module: Path, bench: Bench, data: Path) -> None:
        super().__init__(bench, data, "--loadmodule", module)

    def used_memory(self) -> int:
        with self.replies("INFO memory") as lines:
            return next(int(line.split(":")[1]) for line in lines if "used_memory:" in line)

    def create(self, capacity: int) -> None:
        self.expect(f"BF.RESERVE {FILTER} {ERROR:f} {capacity}", "+OK")


class Bloomd(Server):
    """In memory only, with the one worker that its manual advises for few filters."""

    verbs = BLOOMD_VERBS
    LEAST_CAPACITY = 10_001

    def __init__(self, bench: Bench, data: Path) -> None:
        port = free_port()
        settings = data / "bloomd.ini"
        settings.write_text(f"[bloomd]\nbind_address = 127.0.0.1\ntcp_port = {port}\n"
                            f"udp_port = {port}\ndata_dir = {data}\nin_memory = 1\n"
                            "log_level = ERROR\n")
        super().__init__(bench, [bench.bloomd, "-f", settings])
        self.port = port

    def is_ready(self) -> bool:
        with socket.socket() as attempt:
            return attempt.connect_ex(("127.0.0.1", self.port)) == 0

    def create(self, capacity: int) -> None:
        capacity = max(capacity, self.LEAST_CAPACITY)
        self.expect(f"create {FILTER} capacity={capacity} prob={ERROR:f}", "Done")


Launch = Callable[[Bench, Path], Server]
REDIS, REDISBLOOM, BLOOMD, MODULE = "Redis set", "RedisBloom", "bloomd", "sepfilter's module"


def peers(bench: Bench) -> dict[str, Launch]:
    found: dict[str, Launch] = {REDIS: Redis}
    if bench.redisbloom:
        found[REDISBLOOM] = partial(BloomModule, bench.redisbloom)
    if bench.bloomd:
        found[BLOOMD] = Bloomd
    return found
