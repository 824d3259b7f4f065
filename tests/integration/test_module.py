"""The module in one server, and in its replica."""

import os
import random
import re
import subprocess
import time
from pathlib import Path
from typing import Any

import pytest
import redis

from manual import Reader
from redis_servers import MODULE, REDIS, Node, converse, dump
from servers import HOST, PATIENCE, ROOT, Daemon, Servers, lines, run, wait_until

MEGABYTE = 1 << 20


@pytest.fixture
def node(servers: Servers, program: Path) -> Node:
    return Node(servers, program)


def numbered(count: int, start: int = 0) -> list[str]:
    return [f"k{i}" for i in range(start, start + count)]


def refusal(node: Node, *words: Any) -> str:
    with pytest.raises(redis.ResponseError) as raised:
        node.call(*words)
    return str(raised.value)


def fill(node: Node, name: str, count: int, *flags: str) -> None:
    node.cli("load", "--replace", *flags, name, "-", stdin=lines(numbered(count)))


# ---- Commands ----

DIALOGUE = """
    lookup f a | remove f a | info f | find f a | explain f a | trim f error=0.1 | clear f | drop f
    maddx f a | add f a | maddx f a c | remove f c | drop f
    add f a | add f a | madd f a b | lookup f a | mlookup f a z | count f a | remove f a
    mremove f a b | create f | create f error=0.1 | create g colour=red | create g error=2
    create d match=domain | add d a..b | madd d a..b Ads.example | mlookup d a..b x.ads.example
    allow d ok.ads.example | mallow d ok.ads.example b.example | explain d x.ok.ads.example
    unallow d b.example | munallow d b.example | find d see:x.ads.example,ok.ads.example
    create t match=text | add t heck-no | find t Oh_HECK-no | find t nothing
    put l -- a | labels l a | findlabels l a | add l a | put l ttl=1h label=x -- a | put l a
    labels l a | mput l label=y -- a b | put l ttl=0s -- c | put l -- c d | labels l z
    findlabels l a,b,z
    add m z | merge f m | lookup f z | merge f f | merge f none | merge f d | trim f bits=20
    trim f error=0.001 | lookup f z | clear f | lookup f z | drop f | lookup f z
    sismember s a | scard s | srem s a | sadd s a b a | smismember s a z | srem s a z | scard s
    sadd d a..b c.d
    BF.EXISTS b x | BF.MEXISTS b x y | BF.CARD b | BF.INFO b | BF.DEBUG b | BF.SCANDUMP b 0
    BF.ADD b x | BF.MADD b x y | BF.MEXISTS b y z | BF.CARD b | BF.INFO b | BF.INFO b items
    BF.INFO b colour | BF.DEBUG b | BF.ADD b | BF.ADD b x y | BF.RESERVE b 0.1 9
    BF.RESERVE n 0.1 9 NONSCALING | BF.INFO n | BF.RESERVE e 0.1 9 EXPANSION 5 | BF.INFO e
    BF.RESERVE x 1 9 | BF.RESERVE x 1e-30 9 | BF.INSERT x NOCREATE ITEMS a | BF.INSERT x cap 9 it
    BF.INSERT i CAPACITY 700 ERROR 0.001 ITEMS a a | BF.INFO i | BF.MADD d a..b e.f | BF.ADD d a..b
    BF.SCANDUMP b 1 | BF.SCANDUMP b x | BF.LOADCHUNK x 1 abc | BF.LOADCHUNK x 2 abc
    CF.DEL c x | CF.COUNT c x | CF.COMPACT c | CF.ADD c x | CF.ADD c x | CF.ADDNX c x | CF.COUNT c x
    CF.DEL c x | CF.INSERT c ITEMS x y | CF.INSERTNX c ITEMS y z | CF.MEXISTS c x w | CF.INFO c
    CF.DEBUG c | CF.COMPACT c | CF.RESERVE r 100 BUCKETSIZE 4 EXPANSION 3 | CF.INFO r
    BF.ADD c y | BF.CARD c | BF.EXISTS c x | CF.ADD b y | CF.DEL b x | CF.INFO b | CF.SCANDUMP b 0
    info c
"""


@pytest.mark.parametrize("protocol", ["2", "3"])
def test_replies_are_the_daemons(node: Node, daemon: Daemon, protocol: str) -> None:
    requests = [request.split() for request in re.split(r"[|\n]", DIALOGUE.strip())]
    renamed = [[verb if "." in verb else f"SF.{verb}", *rest] for verb, *rest in requests]
    expected = converse(daemon.port, [["HELLO", protocol], *requests])[1:]
    replies = converse(node.port, [["HELLO", protocol], *renamed])[1:]
    assert len(expected) == len(replies) == len(requests) + 1
    for request, reply, wanted in zip(requests, replies, expected):
        assert reply == wanted, request


def test_the_manuals_first_steps(reader: Reader) -> None:
    Path("build").symlink_to(MODULE.parent)
    reader.follow("module.md", "Getting started")


def test_bloom_filters_outgrow_their_capacity_by_a_ladder(node: Node) -> None:
    def field(name: str, wanted: bytes) -> bytes:
        fields = node.call("SF.INFO", name)
        return bytes(fields[fields.index(wanted) + 1])

    node.call("BF.RESERVE", "ladder", 1e-6, 100)
    node.call("SF.CREATE", "wide", "error=1e-6", "capacity=100")
    words = [f"w{i}" for i in range(20000)]
    for name in "ladder", "wide", "unreserved":
        node.call("BF.MADD", name, *words)
        assert all(node.call("BF.MEXISTS", name, *words))
    assert int(field("ladder", b"fingerprint_bits")) <= int(field("wide", b"fingerprint_bits")) - 8
    assert field("ladder", b"capacity") == b"100" and field("unreserved", b"capacity") == b"auto"


def test_other_types_and_sizes(node: Node) -> None:
    node.call("SET", "text", "a")
    for request in ("SF.LOOKUP text a", "SF.ADD text a", "BF.ADD text a", "SF.SISMEMBER text a",
                    "SF.DROP text", "SF.LOADCHUNK text 1 a", "SF.CREATE text", "BF.CARD text"):
        assert refusal(node, *request.split()).startswith("WRONGTYPE"), request
    assert node.call("BF.EXISTS", "text", "a") == 0 and node.call("GET", "text") == b"a"
    assert node.call("SF.MADD", b"any \0 name", b"\0\r\n", "") == [b"ADDED", b"ADDED"]
    assert node.call("TYPE", b"any \0 name") == b"sepfilter"
    assert "at most 65536 bytes" in refusal(node, "SF.MADD", "f", "a", "b" * 65537)
    assert node.call("EXISTS", "f") == 0
    assert "at most 4194304 bytes" in refusal(node, "SF.FIND", "f", "b" * (5 * MEGABYTE))


def test_bloom_commands_can_be_left_to_another_module(servers: Servers) -> None:
    node = Node(servers, REDIS, module=(MODULE, "bloom=no"))
    assert "unknown command" in refusal(node, "BF.ADD", "f", "a")
    assert node.call("SF.ADD", "f", "a") == b"ADDED"
    # Any command that has the name will do, in place of RedisBloom's.
    node = Node(servers, REDIS, "--rename-command", "ECHO", "bf.add")
    assert node.call("BF.ADD", "a") == b"a" and node.call("CF.ADD", "f", "a") == 1
    assert "unknown command" in refusal(node, "BF.EXISTS", "f", "a")
    failed = run(REDIS, "--port", 0, "--unixsocket", "s", "--loadmodule", MODULE, "x", status=1)
    assert 'the only argument is bloom=yes|no, not "x"' in failed.stdout


def test_acls_know_the_keys(node: Node) -> None:
    for name in "read", "write", "secret":
        node.call("SF.ADD", name, name)
    node.call("ACL", "SETUSER", "app", "on", ">p@ss/word", "+@all", "%R~read", "~write")
    app = node.connect(username="app", password="p@ss/word")
    assert app.execute_command("SF.LOOKUP", "read", "read") == b"YES"
    assert app.execute_command("SF.MERGE", "write", "read") == b"OK"
    for request in "BF.ADD read a", "SF.LOOKUP secret a", "SF.MERGE write secret":
        with pytest.raises(redis.exceptions.NoPermissionError):
            app.execute_command(*request.split())

    def client(credentials: str, status: int, **env: str) -> str:
        done = run("sepfilter-cli", "-s", f"redis://{credentials}@{HOST}:{node.port}", "lookup",
                   "write", "read", status=status, env=env)
        return done.stdout + done.stderr

    assert client("app:p%40ss%2Fword", 0) == client("app:", 0, SEPFILTER_TOKEN="p@ss/word")
    assert "refused the password" in client("app:hunter2", 2)
    assert "hunter2" not in client("app:hunter2", 2) + client("app:hunter2@[", 2)


def allowed(node: Node, rules: str, requests: list[str], *before: Any) -> list[str]:
    """Those that a user with these rules may run. Any other error counts as a run."""
    node.call("ACL", "SETUSER", "app", "reset", "on", "nopass", *rules.split())
    app, passed = node.connect(username="app", password="x"), []
    for request in requests:
        node.call("SF.ADD", "f", "a")
        try:
            app.execute_command(*before, *request.split())
        except redis.ResponseError as error:
            if re.search("permissions|can't run|can't access", str(error)):
                continue
        passed.append(request)
    return passed


READS = ["SF.LOOKUP f a", "SF.FIND f a", "SF.INFO f", "SF.SCARD f", "BF.EXISTS f a", "CF.COUNT f a",
         "SF.LABELS f a", "SF.FINDLABELS f a"]
CHANGES = ["SF.ADD f b", "SF.MREMOVE f a", "SF.ALLOW f a", "SF.TRIM f error=0.5", "SF.MERGE f f",
           "SF.SREM f a", "BF.ADD f b", "CF.DEL f a", "BF.LOADCHUNK f 1 x",
           "SF.PUT f -- b", "SF.MPUT f -- b"]
DUMPS = ["BF.SCANDUMP f 0", "CF.SCANDUMP f 0", "SF.SCANDUMP f 0"]
WHOLESALE = ["SF.DROP f", "SF.CLEAR f", "SF.LOADCHUNK f 1 x", "SF.DISCARD f"]
REQUESTS = [*READS, *CHANGES, *DUMPS, *WHOLESALE, "SF.REPLAY f x"]


@pytest.mark.parametrize("way", [(), ("EVAL", "return redis.call(unpack(ARGV))", 0)])
def test_acl_categories_take_commands_away(node: Node, way: tuple[Any, ...]) -> None:
    for rules, expected in [("", REQUESTS),
                            ("-@write", READS),
                            ("-@keyspace", READS + CHANGES + DUMPS[:2]),
                            ("-@dangerous", REQUESTS[:-1])]:
        assert allowed(node, f"~* +@all {rules}", REQUESTS, *way) == expected, rules
    assert allowed(node, "~* +eval +sf.add +sf.drop", REQUESTS, *way) == ["SF.ADD f b", "SF.DROP f"]


def test_acl_categories_grant_commands(node: Node) -> None:
    if not node.info("redis_version").startswith("7.0."):
        assert allowed(node, "~* +@read", REQUESTS) == READS
        assert allowed(node, "~* +@set", REQUESTS) == ["SF.SCARD f", "SF.SREM f a"]
    if "valkey_version" not in node.client.info() and node.info("redis_version") < "7.4":
        pytest.skip("this server lets no module add a category")
    for category, prefix in ("bloom", "BF."), ("cuckoo", "CF."):
        assert (allowed(node, f"~* +@{category}", REQUESTS) ==
                [request for request in REQUESTS if request.startswith(prefix)])


def test_a_dump_needs_the_right_to_write(node: Node, servers: Servers, program: Path) -> None:
    assert allowed(node, "%R~* +@all", REQUESTS) == READS
    replica = Node(servers, program)
    replica.follow(node)
    replica.call("CONFIG", "SET", "maxmemory", 1)
    assert contents(replica) == contents(node)


def test_acls_do_not_hold_for_the_primary_or_the_aof(servers: Servers, program: Path) -> None:
    users = "--user", "default", "on", "nopass", "~*", "+@all", "-@write"
    primary = Node(servers, program, "--appendonly", "yes")
    replica = Node(servers, program, *users)
    replica.follow(primary)
    for request in "SF.ADD f a", "SF.ADD f b", "SF.ADD gone a", "SF.DROP gone":
        primary.call(*request.split())
    primary.await_replica()
    primary.words += users
    primary.restart()
    for node in primary, replica:
        assert node.call("SF.LOOKUP", "f", "b") == b"YES" and not node.call("EXISTS", "gone")
    assert "permissions" in refusal(primary, "SF.DROP", "f")


def test_changes_are_announced(node: Node) -> None:
    node.call("CONFIG", "SET", "notify-keyspace-events", "Kd")
    listener = node.connect().pubsub()
    listener.subscribe("__keyspace@0__:f")
    assert listener.get_message(timeout=PATIENCE)["type"] == "subscribe"
    for request in "BF.ADD f a", "BF.ADD f a", "SF.LOOKUP f a", "SF.REMOVE f a", "SF.DROP f":
        node.call(*request.split())
    events = [listener.get_message(timeout=PATIENCE)["data"] for _ in range(3)]
    assert events == [b"bf.add", b"sf.remove", b"sf.drop"]

    node.call("SF.ADD", "f", "a")
    for keyword, outcome in ("a", [b"PONG"]), ("b", None):
        node.call("WATCH", "f")
        node.connect().execute_command("SF.ADD", "f", keyword)
        assert [node.call(word) for word in ("MULTI", "PING", "EXEC")][2] == outcome


# ---- The limit on work ----

def wide_ranges(count: int) -> list[str]:
    """Each stands for 222 networks."""
    return [f"{i:x}::1-{i:x}:ffff:ffff:ffff:ffff:ffff:ffff:fffe" for i in range(1, count + 1)]


def repeated(unit: str, size: int = 4 * MEGABYTE) -> str:
    return unit * (size // len(unit.encode()))


DEEP_URL = "a." * 30 + "b" + "/a" * 31 + "?q"
EVERY_SHAPE = [*wide_ranges(1), *(f"{'a.' * labels}b{'/a' * depth}?q"
                                  for labels in range(31) for depth in range(32))]
EVERY_LENGTH = ["a " * tokens + "z" for tokens in range(64)]
NO_CHANGES = b"\0\1\0" * (15 * MEGABYTE)


def make_costly_filters(node: Node) -> None:
    for match, keywords in [("address", EVERY_SHAPE), ("text", EVERY_LENGTH), ("domain", ["b.c"]),
                            ("nocase", ["a"]), ("exact", ["a"])]:
        node.call("SF.CREATE", match, f"match={match}")
        node.call("SF.MADD", match, *keywords)


def test_too_much_work_is_refused_and_changes_nothing(servers: Servers, program: Path) -> None:
    primary, replica = Node(servers, program), Node(servers, program)
    make_costly_filters(primary)
    replica.follow(primary)
    before, ranges = contents(primary), wide_ranges(2500)
    for request in [*((verb, "address", *ranges) for verb in (
                        "SF.MADD", "SF.MREMOVE", "SF.MALLOW", "SF.MUNALLOW", "SF.SADD", "SF.SREM",
                        "BF.MADD", "SF.SMISMEMBER", "BF.MEXISTS", "CF.MEXISTS")),
                    ("BF.INSERT", "address", "ITEMS", *ranges),
                    ("SF.MADD", "text", *["\u1f82" * 1000] * 1000),
                    ("SF.REPLAY", "exact", NO_CHANGES)]:
        assert refusal(primary, *request).startswith("too-long"), request[0]
    for request in [("SF.MLOOKUP", "address", *ranges[:1000]),
                    ("SF.MLOOKUP", "address", *[DEEP_URL] * 20_000)]:
        for node in primary, replica:
            assert "at most 16777216 steps" in refusal(node, *request)
    assert converse(primary.port, [["BF.MADD", "new", *["a"] * (1 << 21)]])[0].startswith(
        b"-ERR too-long")
    primary.await_replica()
    assert contents(primary) == contents(replica) == before


@pytest.mark.parametrize("match, unit", [
    ("text", "a "), ("nocase", "a "), ("address", "1::1 "), ("address", f"{DEEP_URL} "),
    ("domain", f"http://{'é.' * 30}ẞ/"), ("domain", "a+"), ("domain", "\\n")],
    ids=["phrases", "matches", "networks", "urls", "unicode", "mail", "escapes"])
def test_a_costly_text_is_refused_and_the_client_sends_it_in_pieces(
        servers: Servers, match: str, unit: str) -> None:
    node = Node(servers, REDIS)
    make_costly_filters(node)
    assert refusal(node, "SF.FIND", match, repeated(unit)).startswith("too-long")
    if match in ("text", "domain"):
        Path("line").write_text(f" b.c a z {repeated(unit, 100_000)} " * 35 + "\n")
        node.cli("export", match, "filter.sepf")
        found = node.cli("find", "-o", match, "line")
        assert found and found == node.cli("find", "-o", "--offline", "filter.sepf", "line")


def test_the_limit_does_not_hold_for_the_aof(servers: Servers, program: Path) -> None:
    node = Node(servers, program, "--appendonly", "yes")
    node.call("SF.ADD", "f", "a")
    node.call("SF.ADD", "f", "b")
    assert node.process.stop() == 0
    [log] = node.directory.rglob("*.incr.aof")
    before, change = log.read_bytes().split(b"$11\r\n")
    log.write_bytes(b"%s$%d\r\n%s%s" % (before, len(NO_CHANGES) + 11, NO_CHANGES, change))
    node.start()
    assert node.call("SF.LOOKUP", "f", "b") == b"YES"


def test_ordinary_work_is_within_the_limit(servers: Servers) -> None:
    node = Node(servers, REDIS)
    make_costly_filters(node)
    words = "It was the best of times it was the worst of a time 那 是 最 好 的 时 代".split()
    for match in "exact", "nocase", "text":
        node.call("SF.MADD", match, *words[::2])
    log = ('1::7 192.0.2.1 - [10/Oct/2026:13:55:36 +0000] "GET http://b.c/a/b?q=a+b HTTP/1.1" 200 '
           '"Mozilla/5.0 (X11; Linux) Chrome/120.0.0.0" {"error":"a\\n\\tat C:\\\\b"}\n')
    text = repeated(" ".join(words) + ". ", 2 * MEGABYTE) + repeated(log, 2 * MEGABYTE)
    for match in "exact", "nocase", "domain", "address", "text":
        [found, _] = converse(node.port, [["SF.FIND", match, text]])
        assert int(found.split()[0][1:]) > 10_000, match
    assert node.call("SF.SADD", "many", *numbered(500_000)) == 500_000

    node.call("SF.ALLOW", "address", "ok.example")
    ranges = lines(wide_ranges(1100))
    node.cli("load", "address", "-", stdin=ranges)
    assert node.cli("lookup", "address", "--from", "-", stdin=ranges) == "YES\n" * 1100


# ---- Memory ----

def test_memory_is_counted_and_limited(node: Node) -> None:
    before = node.info("used_memory")
    fill(node, "f", 1_000_000)
    size = node.call("MEMORY", "USAGE", "f")
    assert 5 * MEGABYTE < size < 7 * MEGABYTE
    wait_until(lambda: abs(node.info("used_memory") - before - size) < MEGABYTE, "used_memory")

    node.call("CONFIG", "SET", "maxmemory", before + size + 2 * MEGABYTE)
    assert "OOM" in node.complaint("load", "f", "-", stdin=lines(numbered(1_000_000, 1_000_000)))
    assert node.call("MEMORY", "USAGE", "f") < size + 3 * MEGABYTE
    node.call("CONFIG", "SET", "maxmemory", before + MEGABYTE)
    assert node.call("SF.REMOVE", "f", "k1") == b"REMOVED"
    assert node.call("UNLINK", "f") == 1
    wait_until(lambda: node.info("lazyfreed_objects") == 1, "another thread to free it")
    wait_until(lambda: node.info("used_memory") < before + MEGABYTE, "the memory to come back")
    assert node.call("SF.ADD", "f", "a") == b"ADDED"


def test_a_background_save_copies_little(node: Node) -> None:
    fill(node, "f", 4_000_000)
    node.call("CONFIG", "SET", "rdb-key-save-delay", 300_000)
    node.call("BGSAVE")
    node.call("SF.MADD", "f", *numbered(100, 4_000_000))
    assert node.info("rdb_bgsave_in_progress")
    wait_until(lambda: not node.info("rdb_bgsave_in_progress"), "the save")
    assert 0 < node.info("rdb_last_cow_size") < node.call("MEMORY", "USAGE", "f") / 3


def test_keywords_expire_in_a_filter_that_no_one_uses(node: Node) -> None:
    node.call("SF.CREATE", "f", "ttl=1s")
    node.call("SF.MADD", "f", *numbered(100_000))
    assert node.call("MEMORY", "USAGE", "f") > 400_000
    wait_until(lambda: node.call("MEMORY", "USAGE", "f") < 40_000, "the keywords to go")


def test_puts_that_have_ended_give_their_memory_back(node: Node) -> None:
    node.call("SF.ADD", "f", "kept")
    for i in range(1000):
        node.call("SF.MPUT", "f", "ttl=3s", f"label={i:0200}", "--", *numbered(50, 50 * i))
    assert node.call("MEMORY", "USAGE", "f") > 400_000
    wait_until(lambda: node.call("MEMORY", "USAGE", "f") < 40_000, "the entries and labels to go")
    assert node.call("SF.MLOOKUP", "f", "kept", "k1") == [b"YES", b"NO"]


def test_labels_are_not_freed_under_a_dump(node: Node) -> None:
    node.call("SF.MADD", "f", *numbered(100_000))
    for i in range(1000):
        node.call("SF.PUT", "f", "ttl=1s", f"label={i}", "--", i)
    chunks = [node.call("SF.SCANDUMP", "f", 0)]
    time.sleep(2.5)
    while chunks[-1][0] != 0:
        chunks.append(node.call("SF.SCANDUMP", "f", chunks[-1][0]))
    assert [node.call("SF.LOADCHUNK", "copy", *chunk) for chunk in chunks[:-1]][-2:] == [
        b"MORE", b"OK"]
    assert node.call("SF.MLOOKUP", "copy", "k7", 7) == [b"YES", b"NO"]


# ---- Copies of a filter ----

KINDS = {"narrow": "bits=16", "tiers": "error=0.05 capacity=100", "counted": "bits=16 counted=yes",
         "ttl": "bits=16 ttl=1d", "hosts": "match=domain", "text": "match=text"}
PROBES = [f"w{i}.example" for i in range(6000)]


def stir(node: Node, seed: int) -> None:
    """Makes changes of every kind."""
    pick = random.Random(seed).sample
    for name, options in KINDS.items():
        for key in name, f"{name}-{seed}":
            if not node.call("EXISTS", key):
                node.call("SF.CREATE", key, *options.split())
            node.call("SF.MADD", key, *pick(PROBES, 700))
            node.call("SF.MPUT", key, f"label=L{seed}", "--", *pick(PROBES, 200))
            if name != "counted":
                node.call("SF.MPUT", key, f"ttl={seed}h", "--", *pick(PROBES, 200))
        node.call("SF.MREMOVE", name, *pick(PROBES, 300))
        node.call("SF.MALLOW", name, *pick(PROBES, 30))
        node.call("SF.MERGE", f"{name}-{seed}", f"{name}-{seed}" if name == "tiers" else name)
        node.call("SF.TRIM", f"{name}-{seed}", "error=0.2")
        node.call("SF.MADD", f"{name}-{seed}", *pick(PROBES, 100))
    node.call("EVAL", "return redis.call('BF.MADD', KEYS[1], unpack(ARGV))", 1, f"lua-{seed}",
              *pick(PROBES, 500))
    node.call("BF.RESERVE", f"empty-{seed}", 0.1, 10, "EXPANSION", 7)
    node.call("PEXPIREAT", f"empty-{seed}", 9 * 10**12)
    node.call("SF.CLEAR", f"empty-{seed}")


def contents(node: Node) -> dict[bytes, Any]:
    """Each filter's file, which has its seed and every fingerprint with its count or its time."""
    return {key: (b"".join(chunk for _, chunk in dump(node.call, "SF.SCANDUMP", key)),
                  node.call("SF.MLOOKUP", key, *PROBES[:500]), node.call("PEXPIRETIME", key),
                  [node.call("SF.LABELS", key, probe) for probe in PROBES[:50]])
            for key in node.call("KEYS", "*") if key != b"mark"}


def test_replicas_restarts_and_the_aof_agree(servers: Servers, program: Path) -> None:
    primary = Node(servers, program, "--appendonly", "yes", "--aof-use-rdb-preamble", "no")
    replica = Node(servers, program, "--repl-diskless-load", "swapdb")
    stir(primary, 1)
    replica.follow(primary)
    stir(primary, 2)
    primary.await_replica()
    expected = contents(primary)
    assert len(expected) == 22 and contents(replica) == expected

    replica.call("REPLICAOF", "NO", "ONE")
    primary.restart()
    assert contents(primary) == expected
    primary.call("BGREWRITEAOF")
    wait_until(lambda: not primary.info("aof_rewrite_in_progress"), "the rewrite")
    primary.restart()
    assert contents(primary) == expected
    replica.call("SAVE")
    replica.restart()
    assert contents(replica) == expected

    for node in primary, replica:
        node.call("SF.CREATE", "later", "bits=16")
        assert node.call("SF.MERGE", "later", "narrow") == b"OK"
        assert node.call("BF.INFO", "empty-1", "EXPANSION") == [7]


def test_an_imported_file_keys_no_other_filter(servers: Servers, program: Path) -> None:
    primary = Node(servers, program, "--appendonly", "yes", "--aof-use-rdb-preamble", "no")
    replica = Node(servers, program)
    replica.follow(primary)
    run("sepfilter-cli", "build", "-o", "published.sepf", "-", stdin="a\n")
    primary.cli("import", "published", "published.sepf")
    primary.call("SF.TRIM", "published", "error=0.01")
    primary.call("SF.ADD", "own", "a")
    primary.await_replica()
    replica.call("REPLICAOF", "NO", "ONE")
    primary.restart()
    for node in primary, replica:
        node.call("SF.ADD", "later", "b")
        assert node.call("SF.MERGE", "later", "own") == b"OK"
        assert "seed" in refusal(node, "SF.MERGE", "later", "published")


def test_a_server_without_del_still_drops(servers: Servers, program: Path) -> None:
    node = Node(servers, program, "--rename-command", "DEL", "", "--rename-command", "SETBIT", "")
    node.call("ACL", "SETUSER", "reader", "on", ">word", "~*", "+@all", "-@write")
    assert node.call("SF.ADD", "f", "a") == b"ADDED"
    with pytest.raises(redis.ResponseError, match="permissions"):
        node.connect(username="reader", password="word").execute_command("SF.DROP", "f")
    assert node.call("SF.DROP", "f") == b"OK"


def test_a_replay_does_not_renew_a_ttl(servers: Servers, program: Path) -> None:
    node = Node(servers, program, "--appendonly", "yes")
    node.call("SF.CREATE", "f", "ttl=1s")
    node.call("SF.ADD", "f", "a")
    assert node.process.stop() == 0
    time.sleep(1.3)
    node.start()
    assert node.call("SF.LOOKUP", "f", "a") == b"NO"


def test_a_put_ends_at_the_same_time_in_every_copy(servers: Servers, program: Path) -> None:
    primary, replica = Node(servers, program, "--appendonly", "yes"), Node(servers, program)
    replica.follow(primary)
    primary.call("SF.CREATE", "f")
    primary.call("SF.PUT", "f", "ttl=1h", "label=long ban", "--", "a")
    primary.call("SF.MPUT", "f", "ttl=2s", "label=short", "--", "a", "b")
    primary.await_replica()
    assert replica.call("SF.LABELS", "f", "a") == [b"long ban", b"short"]
    replica.call("REPLICAOF", "NO", "ONE")
    replica.call("SAVE")
    assert primary.process.stop() == replica.process.stop() == 0
    time.sleep(3)
    for node in primary, replica:
        node.start()
        assert node.call("SF.FINDLABELS", "f", "b a") == [[2, 1, b"a", [b"long ban"]]]


def test_copy_dump_and_migrate(node: Node, servers: Servers, program: Path) -> None:
    other = Node(servers, program)
    stir(node, 1)
    expected = contents(node)
    for key in expected:
        assert node.call("COPY", key, "copy") == 1
        node.call("RESTORE", key, max(expected[key][2], 0), node.call("DUMP", "copy"), "REPLACE",
                  "ABSTTL")
        node.call("DEL", "copy")
    node.call("MIGRATE", HOST, other.port, "", 0, PATIENCE * 1000, "KEYS", *expected)
    assert node.call("DBSIZE") == 0
    assert ({key: kept[:2] for key, kept in contents(other).items()} ==
            {key: kept[:2] for key, kept in expected.items()})


def test_a_damaged_payload_is_an_error(node: Node) -> None:
    node.call("SF.CREATE", "f", "match=domain", "counted=yes")
    node.call("SF.MADD", "f", *PROBES[:20])
    payload = node.call("DUMP", "f")
    body, end = payload[:-10], payload[-10:]
    node.call("DEBUG", "SET-SKIP-CHECKSUM-VALIDATION", 1)
    for at in range(12, len(body)):
        for damaged in body[:at], body[:at] + bytes([body[at] ^ 4]) + body[at + 1:]:
            try:
                node.call("RESTORE", "g", 0, damaged + end, "REPLACE")
            except redis.ResponseError:
                continue
            assert node.call("SF.MLOOKUP", "g", *PROBES[:20]) == [b"YES"] * 20, at
    assert "cannot load a filter: the filter file is damaged" in node.process.log()

    before = contents(node)
    assert "malformed" in refusal(node, "SF.REPLAY", "f", b"\0\1\1" + os.urandom(8) + b"\xee")
    assert contents(node) == before


def test_a_load_under_way_survives_a_sync_and_a_restart(servers: Servers, program: Path) -> None:
    primary = Node(servers, program, "--appendonly", "yes", "--aof-use-rdb-preamble", "no")
    replica = Node(servers, program)
    fill(primary, "source", 100_000)
    chunks = dump(primary.call, "BF.SCANDUMP", "source")
    primary.call("SF.ADD", "old", "before")
    assert "item exists" in refusal(primary, "BF.LOADCHUNK", "old", *chunks[0])
    for key in "old", "new", "gap":
        assert primary.call("SF.LOADCHUNK", key, *chunks[0]) == b"MORE"
    primary.call("BGREWRITEAOF")
    wait_until(lambda: not primary.info("aof_rewrite_in_progress"), "the rewrite")
    primary.restart()
    replica.follow(primary)
    for node in primary, replica:
        assert node.call("SF.MLOOKUP", "old", "before", "k1") == [b"YES", b"NO"]
        assert "has arrived only in part" in refusal(node, "BF.EXISTS", "new", "k1")

    assert "checksum is wrong" in refusal(primary, "SF.LOADCHUNK", "gap", *chunks[2])
    for chunk in chunks[1:]:
        for key in "old", "new":
            primary.call("SF.LOADCHUNK", key, *chunk)
    primary.await_replica()
    source = contents(primary)[b"source"]
    assert contents(primary) == contents(replica) == dict.fromkeys([b"source", b"old", b"new"],
                                                                   source)


def test_damage_in_the_aof_gives_errors_and_never_no(servers: Servers, program: Path) -> None:
    node = Node(servers, program, "--appendonly", "yes")
    node.call("SF.ADD", "f", "a")
    node.call("SF.ADD", "f", "b")
    assert node.process.stop() == 0
    [log] = node.directory.rglob("*.incr.aof")
    log.write_bytes(log.read_bytes().replace(b"$11\r\n\0\1\1", b"$11\r\n\0\1\2"))
    node.start()
    assert 'the filter "f" is lost on this server' in node.process.log()
    node.call("DEBUG", "RELOAD")
    assert "has arrived only in part" in refusal(node, "BF.EXISTS", "f", "b")


def test_a_refused_dump_in_the_aof_spares_the_filter(servers: Servers, program: Path) -> None:
    node = Node(servers, program, "--appendonly", "yes")
    node.call("BF.ADD", "f", "a")
    chunk = node.call("BF.SCANDUMP", "f", 0)[1]
    assert node.process.stop() == 0
    [log] = node.directory.rglob("*.incr.aof")
    request = b"*4\r\n$12\r\nBF.LOADCHUNK\r\n$1\r\nf\r\n$1\r\n1\r\n$%d\r\n%s\r\n"
    log.write_bytes(log.read_bytes() + request % (len(chunk), chunk))
    node.start()
    assert node.call("BF.EXISTS", "f", "a") == 1


def test_a_replica_that_lacks_a_filter_gives_errors(servers: Servers, program: Path) -> None:
    primary, replica = Node(servers, program), Node(servers, program, "--replica-read-only", "no")
    primary.call("SF.ADD", "f", "a")
    replica.follow(primary)
    replica.call("DEL", "f")
    primary.call("SF.ADD", "f", "b")
    primary.await_replica()
    assert "has arrived only in part" in refusal(replica, "BF.EXISTS", "f", "b")


# ---- sepfilter-cli ----

SESSION = """
    load --error 1e-6 words list | lookup words k1 z | add words z | remove words z k1
    count words k2 | grep -c words list | grep -v words list | uniq seen twice | uniq seen twice
    uniq --counted yes tally twice | load words other | load --replace words other
    lookup words k2 k20001 | load words list.sepf | import copy list.sepf | grep -c copy list
    load --match domain hosts hosts | allow hosts ok.ads.example | explain hosts x.ok.ads.example
    find hosts text | unallow hosts ok.ads.example | load --replace hosts hosts | find -o hosts text
    add hosts --label ban --for 1h x.ads.example | labels hosts x.ads.example | labels hosts a.b
    find --labels hosts text | find --json hosts text
    create a | add a x | create b | merge b a | trim b error=0.01 | rename b c | lookup c x
    clear c | drop c | lookup c x | import copy list | ping
"""


def test_the_client_does_as_with_the_daemon(node: Node, daemon: Daemon) -> None:
    Path("list").write_text(lines(numbered(20_000)))
    Path("other").write_text(lines(numbered(3000, 19_000)))
    Path("twice").write_text("a\nb\na\n")
    Path("hosts").write_text("ads.example\n")
    Path("text").write_text("GET x.ads.example\nGET ok.ads.example\n")
    run("sepfilter-cli", "build", "-o", "list.sepf", "list")
    for command in re.split(r"[|\n]", SESSION.strip()):
        ours, theirs = (run("sepfilter-cli", "-s", address, *command.split(), status=None)
                        for address in (node.url, daemon.address))
        assert (ours.returncode, ours.stdout) == (theirs.returncode, theirs.stdout), command
    assert "backup is for sepfilterd" in node.complaint("backup", "directory")


def test_files_move_both_ways(node: Node, daemon: Daemon) -> None:
    keywords = lines(numbered(100_000))
    daemon.cli("load", "--counted", "yes", "f", "-", stdin=keywords)
    daemon.cli("export", "f", "out.sepf")
    node.cli("import", "f", "out.sepf")
    node.cli("export", "f", "back.sepf")
    whole = Path("out.sepf").read_bytes()
    assert Path("back.sepf").read_bytes() == whole
    node.cli("load", "f", "out.sepf")
    node.cli("export", "f", "back.sepf")
    daemon.cli("import", "f", "back.sepf")
    assert daemon.cli("count", "f", "k1") == "2\n"

    for damaged in whole[:-1], whole + b"x":
        Path("bad.sepf").write_bytes(damaged)
        for name in "f", "new":
            assert f'"{name}" is unchanged' in node.complaint("import", name, "bad.sepf")
    assert node.call("KEYS", "*") == [b"f"] and node.cli("count", "f", "k1") == "2\n"


def test_a_load_replaces_an_import_that_was_cut_off(node: Node) -> None:
    node.call("SF.ADD", "source", "a")
    node.call("SF.LOADCHUNK", "f", 1, dump(node.call, "SF.SCANDUMP", "source")[0][1][:20])
    assert "has arrived only in part" in node.complaint("load", "f", "-", stdin="b\n")
    node.cli("load", "--replace", "f", "-", stdin="b\n")
    assert node.cli("lookup", "f", "b") == "YES\n"


def test_an_import_notices_another_that_cuts_in(node: Node) -> None:
    def file_of(key: str) -> bytes:
        return b"".join(chunk for _, chunk in dump(node.call, "SF.SCANDUMP", key))

    # The client's second and last chunk is short enough to pass for part of the other's frame.
    node.call("SF.CREATE", "source", "error=1e-6", "capacity=200000")
    added = 0
    while (lacking := (256 << 10) + 100 - len(whole := file_of("source"))) > 0:
        node.call("SF.MADD", "source", *range(added, added := added + lacking // 8 + 10))
    with subprocess.Popen(["sepfilter-cli", "-s", node.url, "import", "f", "-"],
                          stdin=subprocess.PIPE, stderr=subprocess.PIPE) as client:
        assert client.stdin is not None
        client.stdin.write(whole)
        client.stdin.flush()
        wait_until(lambda: node.call("EXISTS", "f"), "the first chunk")
        node.call("SF.LOADCHUNK", "f", 1, whole[:1000])
        _, complaint = client.communicate(timeout=PATIENCE)
    assert client.returncode == 2 and b"has cut in" in complaint
    assert "ends before its last" in refusal(node, "BF.LOADCHUNK", "f", 0, "")


def test_the_client_renames_only_filters(node: Node) -> None:
    node.call("SET", "text", "kept")
    node.call("SF.ADD", "f", "a")
    for names in ("f", "text"), ("text", "g"):
        assert "WRONGTYPE" in node.complaint("rename", *names)
    assert node.cli("rename", "f", "g") == "OK\n" and node.call("GET", "text") == b"kept"


def test_the_manuals_acl_is_enough(node: Node) -> None:
    [rule] = re.findall(r"ACL SETUSER .*", (ROOT / "docs/module.md").read_text())
    node.call(*rule.split())
    client = "sepfilter-cli", "-s", f"redis://app:PASSWORD@{HOST}:{node.port}"
    assert run(*client, "-q", "load", "--error", "1e-6", "blocked", "-", stdin="a\n").stderr == ""
    assert run(*client, "lookup", "blocked", "a").stdout == "YES\n"


def test_the_client_names_a_wrong_server(servers: Servers, daemon: Daemon) -> None:
    bare = Node(servers, REDIS, module=())
    assert "lacks 'SF.INFO': does every node load" in bare.complaint("lookup", "f", "a")
    for url, cause in [(f"redis://{daemon.address}", "is sepfilterd"),
                       (f"rediss://{HOST}:1", "TLS"),
                       (f"{HOST}:{bare.port}", "write redis://"),
                       (f"redis:/app:secret@{HOST}:1", "the server's URL is not")]:
        assert cause in run("sepfilter-cli", "-s", url, "lookup", "f", "a", status=2).stderr
