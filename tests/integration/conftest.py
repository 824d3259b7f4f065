import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pytest

from manual import Reader
from redis_servers import PROGRAMS
from servers import BUILD, Daemon, Servers
from web import Web


@pytest.fixture(autouse=True)
def directory(monkeypatch: pytest.MonkeyPatch) -> Iterator[Path]:
    """Each test runs in a new directory. Unlike pytest's own, its path is short enough for a Unix
    socket, and servers that give up root can enter it."""
    with tempfile.TemporaryDirectory(prefix="sepfilter-", dir="/tmp") as name:
        os.chmod(name, 0o755)
        monkeypatch.chdir(name)
        monkeypatch.setenv("PATH", f"{BUILD}:/usr/bin:/usr/sbin:{os.environ['PATH']}")
        # No command may reach a daemon of the user's, or a proxy, by default.
        monkeypatch.setenv("SEPFILTER_ADDR", f"unix:{name}/no-daemon")
        monkeypatch.setenv("no_proxy", "*")
        # Nor may a daemon find the user's own data directory.
        monkeypatch.setenv("XDG_STATE_HOME", f"{name}/state")
        for variable in "SEPFILTER_TOKEN", "NOTIFY_SOCKET", "STATE_DIRECTORY":
            monkeypatch.delenv(variable, raising=False)
        yield Path(name)


@pytest.fixture
def servers(directory: Path) -> Iterator[Servers]:
    with Servers() as owner:
        yield owner


@pytest.fixture
def daemon(servers: Servers) -> Daemon:
    return servers.daemon()


@pytest.fixture
def web(servers: Servers) -> Web:
    return Web(servers)


@pytest.fixture
def reader(servers: Servers) -> Reader:
    return Reader(servers)


@pytest.fixture(params=PROGRAMS, ids=[f"{i}-{path.name}" for i, path in enumerate(PROGRAMS)])
def program(request: pytest.FixtureRequest) -> Path:
    """Each of the servers that the module is to be tested in."""
    if not request.param.exists():
        pytest.skip(f"{request.param} is not installed")
    return Path(request.param)
