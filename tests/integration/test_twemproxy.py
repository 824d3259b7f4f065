"""One filter in parts, on three daemons behind twemproxy with the shipped configuration."""

import re
from pathlib import Path

import pytest
import redis

from manual import Reader
from servers import HOST, ROOT, Daemon, Process, Word, lines, run

PARTS = 256
KEYWORDS = [f"keyword{i}" for i in range(30_000)]
STRANGERS = [f"stranger{i}" for i in range(3000)]


@pytest.fixture
def config(reader: Reader) -> Path:
    path = Path("nutcracker.yml")
    path.write_text(reader.with_free_ports((ROOT / "systemd/nutcracker.yml").read_text()))
    return path


class Cluster:
    def __init__(self, reader: Reader, *flags: Word) -> None:
        self.reader = reader
        self.flags = flags
        self.daemons = [self.start_daemon(i) for i in range(3)]
        self.proxy = start_proxy(reader)
        self.cli("load", "big", "-", stdin=lines(KEYWORDS))

    def start_daemon(self, index: int) -> Daemon:
        return self.reader.servers.daemon("--data-dir", f"data{index}", *self.flags,
                                          port=self.reader.port(7351 + index))

    def cli(self, *words: Word, stdin: str = "", status: int = 0) -> str:
        return through_proxy(self.reader, *words, stdin=stdin, status=status)

    def assert_whole(self) -> None:
        assert self.cli("grep", "big", stdin=lines(KEYWORDS + STRANGERS)) == lines(KEYWORDS)


def start_proxy(reader: Reader) -> Process:
    return reader.start(f"nutcracker -c nutcracker.yml -a {HOST} -s {reader.servers.port()}")


def through_proxy(reader: Reader, *words: Word, stdin: str = "", status: int = 0) -> str:
    return run("sepfilter-cli", "-s", f"{HOST}:{reader.port(7350)}", "--partitions", PARTS, *words,
               stdin=stdin, status=status).stdout


def sizes(daemon: Daemon) -> dict[str, int]:
    found = re.findall(r"^filter (\S+) .*\bkeywords=(\d+)", daemon.cli("list"), re.M)
    return {name: int(keywords) for name, keywords in found}


@pytest.fixture
def cluster(reader: Reader, config: Path) -> Cluster:
    return Cluster(reader)


def test_keywords_spread_evenly_and_are_all_found(cluster: Cluster) -> None:
    cluster.assert_whole()
    held = [sizes(daemon) for daemon in cluster.daemons]
    assert sum(map(len, held)) == PARTS
    mean = len(KEYWORDS) / PARTS
    assert all(0.6 * mean < size < 1.4 * mean for parts in held for size in parts.values())
    assert all(0.27 < sum(parts.values()) / len(KEYWORDS) < 0.40 for parts in held)

    assert cluster.cli("remove", "big", *KEYWORDS[:9]) == "REMOVED\n" * 9
    assert cluster.cli("lookup", "big", *KEYWORDS[:10]) == "NO\n" * 9 + "YES\n"
    assert cluster.cli("add", "big", *KEYWORDS[:10]) == "ADDED\n" * 9 + "EXISTS\n"


@pytest.mark.parametrize("loss", ["down", "emptied"])
def test_a_lost_daemon_gives_errors_and_never_no(cluster: Cluster, loss: str) -> None:
    lost = cluster.daemons[1]
    with redis.Redis(HOST, lost.port) as direct:
        sample = KEYWORDS[:600]
        per_part = [direct.execute_command("SMISMEMBER", part, *sample)
                    for part in sizes(lost)]
        if loss == "emptied":
            direct.flushall()
        else:
            lost.process.kill()
    expected = ["ERR" if any(found) else "YES" for found in zip(*per_part)]
    assert set(expected) == {"ERR", "YES"}

    assert cluster.cli("lookup", "big", *sample, status=2).splitlines() == expected
    assert cluster.cli("grep", "-v", "big", stdin=lines(KEYWORDS), status=2) == ""

    if loss == "emptied":
        cluster.cli("load", "big", "-", "--repair", stdin=lines(KEYWORDS))
    else:
        cluster.start_daemon(1)
    cluster.assert_whole()


def test_tokens(reader: Reader, config: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    Path("tokens").touch(0o600)
    Path("tokens").write_text("write shared-token\n")
    config.write_text(config.read_text() + "  redis_auth: shared-token\n")
    monkeypatch.setenv("SEPFILTER_TOKEN", "shared-token")
    cluster = Cluster(reader, "--auth-file", "tokens")
    cluster.assert_whole()
    monkeypatch.delenv("SEPFILTER_TOKEN")
    assert "NO" not in cluster.cli("lookup", "big", KEYWORDS[0], status=2)


def test_adding_a_daemon(cluster: Cluster, reader: Reader, config: Path) -> None:
    new = cluster.start_daemon(3)
    config.write_text(config.read_text() + f"    - {new.address}:1 four\n")
    cluster.proxy.stop()
    start_proxy(reader)
    with redis.Redis(HOST, reader.port(7350)) as proxy:
        for old in cluster.daemons:
            for part in sizes(old):
                if not proxy.exists(part):
                    old.cli("export", part, "part.sepf")
                    new.cli("import", part, "part.sepf")
                    old.cli("drop", part)
    assert 0.15 < len(sizes(new)) / PARTS < 0.35
    cluster.assert_whole()


def test_the_manual_and_its_move(reader: Reader, config: Path) -> None:
    reader.follow("partitions.md", "Several daemons behind twemproxy")
    _, _, three, proxy, _ = reader.background
    three.stop()
    proxy.stop()
    start_proxy(reader)
    numbers = lines([str(n) for n in range(1, 101_000)])
    assert through_proxy(reader, "grep", "-c", "numbers", stdin=numbers) == "100000\n"
