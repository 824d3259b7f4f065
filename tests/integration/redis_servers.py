"""Redis and Valkey servers with the module, alone or in a cluster."""

import os
import socket
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import redis

from servers import BUILD, HOST, PATIENCE, Servers, Word, run, wait_until

REDIS = Path("/usr/bin/redis-server")
PROGRAMS = [REDIS, *map(Path, os.environ.get("SF_SERVERS", "").split())]
MODULE = BUILD / "sepfilter-module.so"
SLOTS = 16384


def converse(port: int, requests: list[list[str]]) -> list[bytes]:
    """The bytes of each reply, and then of the reply to QUIT."""
    with socket.create_connection((HOST, port), PATIENCE) as link:
        for words in [*(r for request in requests for r in (request, ["ECHO", "~"])), ["QUIT"]]:
            link.sendall(encode(words))
        return link.makefile("rb").read().split(b"$1\r\n~\r\n")


def encode(words: list[str]) -> bytes:
    bulks = [b"$%d\r\n%s\r\n" % (len(word), word) for word in map(str.encode, words)]
    return b"*%d\r\n%s" % (len(words), b"".join(bulks))


def decode(lines: Iterator[str]) -> Any:
    """The value of a RESP2 reply, from its lines. It is no error, and no string in it has a CRLF.
    redis-py takes several times as long."""
    line = next(lines)
    kind, rest = line[0], line[1:]
    if kind == "+":
        return rest
    assert kind in ":$*", line
    if kind == ":":
        return int(rest)
    if rest == "-1":
        return None
    return next(lines) if kind == "$" else [decode(lines) for _ in range(int(rest))]


def dump(call: Callable[..., Any], command: str, key: str) -> list[tuple[int, bytes]]:
    chunks = [call(command, key, 0)]
    while chunks[-1][0] != 0:
        chunks.append(call(command, key, chunks[-1][0]))
    return [(iterator, chunk) for iterator, chunk in chunks[:-1]]


class Node:
    def __init__(self, servers: Servers, program: Path, *flags: Word,
                 module: Sequence[Word] = (MODULE,)) -> None:
        self.servers, self.port = servers, servers.port()
        self.directory = Path(f"node-{self.port}").resolve()
        self.directory.mkdir()
        self.url = f"redis://{HOST}:{self.port}"
        self.words: list[Word] = [
            program, "--bind", HOST, "--port", self.port, "--dir", self.directory, "--save", "",
            "--repl-diskless-sync-delay", 0, "--enable-debug-command", "yes",
            *(["--loadmodule", *module] if module else []), *flags]
        self.start()

    def start(self) -> None:
        self.process = self.servers.start(*self.words)
        self.process.await_log("Ready to accept connections")
        self.client = self.connect()

    def restart(self) -> None:
        assert self.process.stop() == 0
        self.start()

    def connect(self, **options: Any) -> Any:
        client = redis.Redis(HOST, self.port, socket_timeout=PATIENCE, **options)
        return self.servers.enter_context(client)

    def call(self, *words: Any) -> Any:
        """The reply as it came, with none of redis-py's conversions."""
        return self.client.execute_command(words[0].encode(), *words[1:])

    def info(self, field: str) -> Any:
        return self.client.info()[field]

    def cli(self, *words: Word, stdin: str = "", status: int = 0) -> str:
        return run("sepfilter-cli", "-s", self.url, *words, stdin=stdin, status=status).stdout

    def complaint(self, *words: Word, stdin: str = "") -> str:
        return run("sepfilter-cli", "-s", self.url, *words, stdin=stdin, status=2).stderr

    def await_replica(self) -> None:
        """Until a replica has all that any client has written."""
        wait_until(lambda: self.call("SET", self.own_key(), 1) and self.call("WAIT", 1, 100) == 1,
                   "a replica")

    def own_key(self) -> str:
        if not self.info("cluster_enabled"):
            return "mark"
        return next(f"mark{n}" for n in range(SLOTS) if self.serves(f"mark{n}"))

    def serves(self, key: str) -> bool:
        try:
            self.call("EXISTS", key)
        except redis.ResponseError:
            return False
        return True

    def follow(self, primary: "Node") -> None:
        self.call("REPLICAOF", HOST, primary.port)
        # WAIT alone is not enough: a write before the first sync has the offset 0.
        wait_until(lambda: self.info("master_link_status") == "up" and
                   len(primary.call("ROLE")[2]) == primary.info("connected_slaves"), "the sync")
        primary.await_replica()


class Cluster:
    """Three primaries with a third of the slots each, and perhaps a replica for each."""

    def __init__(self, servers: Servers, program: Path, *flags: Word, replicas: bool) -> None:
        buses = [servers.port() for _ in range(6 if replicas else 3)]
        self.nodes = [Node(servers, program, "--cluster-enabled", "yes", "--cluster-port", bus,
                           "--cluster-node-timeout", 1000, *flags) for bus in buses]
        self.primaries, self.replicas = self.nodes[:3], self.nodes[3:]
        for i, node in enumerate(self.nodes):
            node.call("CLUSTER", "SET-CONFIG-EPOCH", i + 1)
        for i, node in enumerate(self.primaries):
            node.call("CLUSTER", "ADDSLOTSRANGE", i * SLOTS // 3, (i + 1) * SLOTS // 3 - 1)
        for i, node in enumerate(self.nodes):
            for other, bus in zip(self.nodes[:i], buses):
                node.call("CLUSTER", "MEET", HOST, other.port, bus)
        self.await_everywhere(b"connected", len(self.nodes))
        for primary, replica in zip(self.primaries, self.replicas):
            replica.call("CLUSTER", "REPLICATE", primary.call("CLUSTER", "MYID"))
        self.await_everywhere(b"slave", len(self.replicas))
        for primary in self.primaries[:len(self.replicas)]:
            primary.await_replica()

    def await_everywhere(self, word: bytes, count: int) -> None:
        def agrees(node: Node) -> bool:
            known = node.call("CLUSTER", "NODES")
            return (known.count(word) == count and b"handshake" not in known and
                    b"cluster_state:ok" in node.call("CLUSTER", "INFO"))
        wait_until(lambda: all(map(agrees, self.nodes)), "the cluster to form")

    def owner(self, key: str) -> Node:
        return next(node for node in self.primaries if node.serves(key))

    def move_slot(self, slot: int, source: Node, target: Node,
                  meanwhile: Callable[[], object]) -> None:
        """As redis-cli --cluster reshard does. In `meanwhile`, the keys are reached by ASK."""
        target_id = target.call("CLUSTER", "MYID")
        target.call("CLUSTER", "SETSLOT", slot, "IMPORTING", source.call("CLUSTER", "MYID"))
        source.call("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
        keys = source.call("CLUSTER", "GETKEYSINSLOT", slot, 100)
        source.call("MIGRATE", HOST, target.port, "", 0, PATIENCE * 1000, "KEYS", *keys)
        meanwhile()
        for node in dict.fromkeys([target, source, *self.primaries]):
            node.call("CLUSTER", "SETSLOT", slot, "NODE", target_id)
