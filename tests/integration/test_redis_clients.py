"""Redis's own tools and client libraries, unchanged and with their default settings."""

import csv
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pytest
import redis

from redis_servers import dump
from servers import BUILD, HOST, PATIENCE, ROOT, Daemon, Servers, Word, lines, run


def redis_cli(daemon: Daemon, *words: Word, stdin: str = "") -> list[str]:
    done = run("redis-cli", "-h", HOST, "-p", daemon.port, *words, stdin=stdin)
    assert done.stderr == ""
    return done.stdout.splitlines()


@pytest.fixture
def client(daemon: Daemon) -> Iterator[Any]:
    with redis.Redis(HOST, daemon.port) as connection:
        yield connection


def test_redis_cli_takes_commands_as_arguments(daemon: Daemon) -> None:
    assert redis_cli(daemon, "BF.MADD", "f", "a", "b c", "a") == ["1", "1", "0"]
    assert redis_cli(daemon, "-3", "--no-raw", "BF.EXISTS", "f", "b c") == ["(true)"]
    assert redis_cli(daemon, "lookup", "f", "b c") == ["YES"]
    assert daemon.cli("lookup", "f", "b c") == "YES\n"


def test_redis_cli_reads_a_session(daemon: Daemon) -> None:
    session = 'SADD s a "\\x00\\r\\n"\nSISMEMBER s "\\x00\\r\\n"\nSISMEMBER s "\\x00"\nKEYS *\n'
    assert redis_cli(daemon, stdin=session) == ["2", "1", "0", "s"]


def test_redis_cli_pipe(daemon: Daemon) -> None:
    requests = "".join(f"*3\r\n$4\r\nSADD\r\n$1\r\ns\r\n$6\r\n{i:06}\r\n" for i in range(50_000))
    assert redis_cli(daemon, "--pipe", stdin=requests)[-1] == "errors: 0, replies: 50000"
    assert redis_cli(daemon, "SCARD", "s") == ["50000"]


def test_redis_cli_authenticates(servers: Servers) -> None:
    Path("tokens").touch(0o600)
    Path("tokens").write_text("read reader-token\nwrite writer-token\n")
    daemon = servers.daemon("--auth-file", "tokens")
    assert redis_cli(daemon, "SADD", "s", "a")[0].startswith("NOAUTH")
    login = "--no-auth-warning", "-a"
    assert redis_cli(daemon, *login, "reader-token", "SADD", "s", "a")[0].startswith("NOPERM")
    assert redis_cli(daemon, *login, "writer-token", "SADD", "s", "a") == ["1"]


def test_redis_benchmark(daemon: Daemon) -> None:
    def tests_run(*words: Word) -> list[str]:
        done = run("redis-benchmark", "-h", HOST, "-p", daemon.port, "-n", 4000, "--csv", *words)
        assert "Error" not in done.stderr
        return [row["test"] for row in csv.DictReader(done.stdout.splitlines())]

    assert tests_run("-t", "ping_mbulk,sadd") == ["PING_MBULK", "SADD"]
    assert tests_run("-P", 16, "-r", 10, "SADD", "ten", "__rand_int__") == ["SADD ten __rand_int__"]
    assert redis_cli(daemon, "SCARD", "ten") == ["10"]


def test_redis_cli_sizes_keys(daemon: Daemon, program: Path) -> None:
    daemon.cli("add", "large", "--from", "-", stdin=lines([f"k{i}" for i in range(20_000)]))
    daemon.cli("add", "small", "a")
    size = redis_cli(daemon, "MEMORY", "USAGE", "large")[0]
    assert f"bytes {size}\n" in daemon.cli("info", "large")
    tool = program.with_name(program.name.replace("server", "cli"))
    for flag, biggest in ("--bigkeys", "20000 members"), ("--memkeys", f"{size} bytes"):
        report = run(tool, "-h", HOST, "-p", daemon.port, flag).stdout
        assert re.search(rf"^Biggest +set found \W+large\W+ has {biggest}$", report, re.M), report


def test_redis_cli_stat(daemon: Daemon, servers: Servers) -> None:
    daemon.cli("add", "f", "a")
    watcher = servers.start("stdbuf", "-oL", "redis-cli", "-h", HOST, "-p", daemon.port, "--stat")
    watcher.await_log("(+0)")
    assert re.search(r"^1 +[\d.]+[BK] +1 +0 +\d+ \(\+0\) +2 *$", watcher.log(), re.M)


def test_no_filter_expires_during_a_transaction(daemon: Daemon) -> None:
    with redis.Redis(HOST, daemon.port) as client:
        window: Any = client.pipeline().sadd("w", "first").pexpire("w", 1)
        for start in range(0, 100_000, 100):
            window.sadd("w", *range(start, start + 100))
        assert window.expire("w", 600).execute()[-1] and client.sismember("w", "first")


def test_redis_py_dumps_a_filter_through_any_connection(daemon: Daemon) -> None:
    def call(*words: Any) -> Any:
        with redis.Redis(HOST, daemon.port) as connection:
            return connection.execute_command(*words)

    keywords = lines([f"k{i}" for i in range(100_000)])
    daemon.cli("add", "f", "--from", "-", stdin=keywords)
    chunks = dump(call, "BF.SCANDUMP", "f")
    assert len(chunks) > 2
    for iterator, chunk in chunks:
        assert call("EXISTS", "g") == 0 and call("BF.LOADCHUNK", "g", iterator, chunk) == b"OK"
    assert daemon.cli("grep", "-c", "g", stdin=keywords) == "100000\n"
    Path("f.sepf").write_bytes(b"".join(chunk for _, chunk in chunks))
    assert daemon.cli("grep", "-c", "--offline", "f.sepf", stdin=keywords) == "100000\n"

    for iterator, chunk in chunks[:-1]:
        call("BF.LOADCHUNK", "raced", iterator, chunk)
    call("BF.ADD", "raced", "kept")
    with pytest.raises(redis.ResponseError, match="item exists"):
        call("BF.LOADCHUNK", "raced", *chunks[-1])
    assert call("BF.MEXISTS", "raced", "kept", "k1") == [1, 0]

    call("BF.LOADCHUNK", "gap", *chunks[0])
    with pytest.raises(redis.ResponseError, match="received bad data: .* checksum"):
        call("BF.LOADCHUNK", "gap", *chunks[2])
    call("BF.LOADCHUNK", "short", *chunks[0])
    with pytest.raises(redis.ResponseError, match="ends before its last chunk"):
        call("BF.LOADCHUNK", "short", 0, "")
    assert "\nstaged_filters 0\n" in daemon.cli("stats")

    daemon.cli("trim", "f", "error=0.001")
    with pytest.raises(redis.ResponseError, match="was replaced during the dump"):
        call("BF.SCANDUMP", "f", chunks[0][0])
    call("BF.LOADCHUNK", "abandoned", *chunks[0])
    daemon.stop()


def test_redis_py_bloom(client: Any) -> None:
    bloom = client.bf()
    assert bloom.create("f", 1e-9, 1000)
    with pytest.raises(redis.ResponseError, match="item exists"):
        bloom.create("f", 1e-9, 1000)
    assert bloom.add("f", b"\0\r\n") == 1
    assert bloom.madd("f", b"\0\r\n", "", "b") == [0, 1, 1]
    assert bloom.insert("f", ["b", "c"], noCreate=True) == [0, 1]
    assert bloom.mexists("f", "c", "", "d") == [1, 1, 0]
    assert bloom.exists("absent", "a") == 0
    info = bloom.info("f")
    assert (info.capacity, info.insertedNum) == (1000, 4)


def test_redis_py_cuckoo(client: Any) -> None:
    cuckoo = client.cf()
    assert cuckoo.create("f", 1_000_000)
    assert [cuckoo.add("f", "a"), cuckoo.add("f", "a"), cuckoo.addnx("f", "a")] == [1, 1, 0]
    assert cuckoo.insertnx("f", ["a", "b"]) == [0, 1]
    assert cuckoo.count("f", "a") == 2
    assert [cuckoo.delete("f", "a") for _ in range(3)] == [1, 1, 0]
    info = cuckoo.info("f")
    assert (info.insertedNum, info.deletedNum) == (1, 2)


@pytest.mark.parametrize("transaction", [True, False])
def test_redis_py_pipeline(client: Any, transaction: bool) -> None:
    pipeline = client.pipeline(transaction=transaction)
    for i in range(2000):
        pipeline.sadd("s", i % 1000)
    pipeline.rename("s", "t").scard("t").exists("s")
    assert pipeline.execute() == [1] * 1000 + [0] * 1000 + [True, 1000, 0]


def test_redis_py_housekeeping(daemon: Daemon) -> None:
    with redis.Redis(HOST, daemon.port, client_name="crawler", health_check_interval=1) as client:
        assert client.ping()
        assert client.client_getname() == "crawler"
        info = client.info()
        assert (info["loading"], info["arch_bits"], info["tcp_port"]) == (0, 64, daemon.port)
        assert len(str(info["run_id"])) == 40 and info["used_memory_rss"] > info["used_memory"]
        assert abs(client.time()[0] - time.time()) < PATIENCE
        client.sadd("s", "a")
        assert client.keys() == [b"s"]
        assert client.flushall()
        assert client.keys() == []


def test_node_redis_and_ioredis(daemon: Daemon) -> None:
    env = {"SF_PORT": str(daemon.port), "NODE_PATH": str(BUILD / "node/node_modules")}
    report = run("node", "--test-reporter=tap", ROOT / "tests/integration/node/clients.js", env=env)
    assert re.search(r"^# pass 7$", report.stdout, re.M), report.stdout
