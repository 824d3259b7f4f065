"""docs/recipes.md, as written. Those for Postfix and Squid are in the files of their tests."""

import gzip
import hashlib
from pathlib import Path

from manual import Reader
from servers import HOST, Servers, lines, run


def test_breached_passwords(reader: Reader) -> None:
    passwords = ["letmein"] + [f"password{i}" for i in range(20_000)]
    digests = sorted(hashlib.sha1(word.encode()).hexdigest().upper() for word in passwords)
    listing = "".join(f"{digest}:{i + 1}\r\n" for i, digest in enumerate(digests))
    Path("breached.txt.gz").write_bytes(gzip.compress(listing.encode()))
    reader.follow("recipes.md", "Check passwords against a breach list")

    def accepts(password: str) -> bool:
        done = run("strace", "-f", "-s", 99, "-e", "trace=execve", "sh", "is-safe.sh",
                   stdin=password, status=None, env=reader.env)
        assert hashlib.sha1(password.encode()).hexdigest() not in done.stderr
        assert '"lookup"' in done.stderr
        return done.returncode == 0

    assert accepts("vN4 tundra oboe 81") and not accepts("password7")
    for unreadable in "/dev/null", ".":
        run("sh", "-c", f"sh is-safe.sh <{unreadable}", status=1, env=reader.env)
    run("sepfilter-cli", "drop", "breached", env=reader.env)
    assert not accepts("vN4 tundra oboe 81")
    reader.background[0].stop()
    assert not accepts("vN4 tundra oboe 81")


def test_exceptions(reader: Reader) -> None:
    reader.follow("matching.md", "Exceptions")


def test_labels(reader: Reader) -> None:
    reader.follow("matching.md", "Labels")


def test_find(reader: Reader) -> None:
    reader.follow("find.md", "")


def test_chat(reader: Reader) -> None:
    reader.follow("recipes.md", "Moderate chat messages")


def test_indicators(reader: Reader) -> None:
    reader.follow("recipes.md", "Hunt for indicators in logs")


def test_crawler(reader: Reader) -> None:
    reader.follow("recipes.md", "Skip seen URLs in a crawler")


def test_move_from_redisbloom(reader: Reader, servers: Servers) -> None:
    Path("users.txt").write_text(lines(["alice", "# bob", " carol "]))
    old = reader.port(6379)
    servers.start("redis-server", "--bind", HOST, "--port", old, "--save", "").await_port(old)
    run("redis-cli", "-p", old, "SADD", "banned", "mallory", "#eve")

    reader.follow("recipes.md", "Move from RedisBloom")

    new = "redis-cli", "-p", reader.port(7347)
    assert run(*new, "BF.MEXISTS", "users", "# bob", " carol ", "carol").stdout == "1\n1\n0\n"
    assert run(*new, "SCARD", "banned").stdout == "2\n"
