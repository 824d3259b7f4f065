"""The manual's load balancer and TLS proxy."""

from pathlib import Path

import pytest

from manual import Reader
from servers import HOST, run


@pytest.fixture(autouse=True)
def blocked(directory: Path) -> None:
    Path("blocked.txt").write_text("ads.example\n")


def test_read_only_copies(reader: Reader) -> None:
    reader.follow("scaling.md", "Read-only copies behind a load balancer")
    cli = "sepfilter-cli", "-s", f"{HOST}:{reader.port(7350)}"
    assert "NOPERM" in run(*cli, "add", "blocked", "a.example", env=reader.env, status=2).stderr

    reader.background[0].kill()
    for _ in range(4):
        assert run(*cli, "lookup", "blocked", "ads.example", env=reader.env).stdout == "YES\n"


def test_tls(reader: Reader) -> None:
    reader.follow("integrations.md", "TLS")
    stranger = run("redis-cli", "-p", reader.port(7355), "--tls", "--cacert", "cert.pem", "list")
    assert stranger.stdout.startswith("NOAUTH")
