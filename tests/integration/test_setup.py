"""scripts/deps and the demonstrations."""

import re
import shutil
from pathlib import Path

import pytest

from servers import BUILD, ROOT, accepts, make, run

DEPS = ROOT / "scripts/deps"


@pytest.fixture
def tools(directory: Path) -> Path:
    """A PATH with no apt, and nothing else that could change the system."""
    path = directory / "bin"
    path.mkdir()
    for name in "awk comm dirname flock fold sed sort tr xargs echo env".split():
        (path / name).symlink_to(str(shutil.which(name)))
    return path


def stand_in(tools: Path, name: str, script: str) -> None:
    (tools / name).write_text(f"#!/bin/sh\n{script}\n")
    (tools / name).chmod(0o755)


def pretend_debian(tools: Path, lacking: set[str]) -> None:
    present = set(run(DEPS, "--list", "all").stdout.split()) - lacking
    stand_in(tools, "dpkg-query", "\n".join(f"echo installed {name}," for name in present))
    stand_in(tools, "sudo", 'exec "$@"')
    for name in "apt-get", "tee", "chmod", "rm", "systemctl":
        stand_in(tools, name, f'echo {name} "$@" >>calls')


def test_other_systems_get_the_names(tools: Path) -> None:
    named = run(DEPS, "test", env={"PATH": str(tools)}).stdout.split()
    assert {"libuv1-dev", "libmurmurhash-dev", "check"} <= set(named)


def test_nothing_is_done_when_nothing_is_missing(tools: Path) -> None:
    pretend_debian(tools, lacking={"squid"})
    assert run(DEPS, "test", env={"PATH": str(tools)}).stdout == ""
    assert not Path("calls").exists()


def test_only_what_is_missing_is_installed(tools: Path) -> None:
    pretend_debian(tools, lacking={"squid", "libuv1-dev", "lintian"})
    said = run(DEPS, "integration", env={"PATH": str(tools)}).stdout
    assert said == "Installing the missing packages: libuv1-dev squid\n"
    calls = Path("calls").read_text()
    assert re.search(r"^apt-get .* install .*--no-remove libuv1-dev squid$", calls, re.M)
    assert "disable squid.service" in calls


def test_an_unknown_group_is_named() -> None:
    assert '"tset"' in run(DEPS, "tset", status=2).stderr


def test_plain_make_installs_nothing() -> None:
    plan = make("--dry-run", "--always-make")
    assert "sepfilterd" in plan and "scripts/deps" not in plan


def test_demo() -> None:
    shown = run(ROOT / "scripts/demo", BUILD).stdout
    answers = [line for line in shown.splitlines() if re.fullmatch(r"[A-Z ]+|[a-z]+", line)]
    assert answers == ["YES", "YES NO YES", "ADDED", "YES", "REMOVED", "NO", "wrods", "mispeled",
                       "ADDED", "ADDED", "END"]
    assert "\nfound 3 7 heck no\n" in shown and "\n192.0.2.7\nhxxps://x.ads[.]example/a\n" in shown
    assert 20 < float(re.findall(r"([\d.]+) bits a keyword, where", shown)[0]) < 30
    assert not accepts(int(re.findall(r"SEPFILTER_ADDR=\S+:(\d+)", shown)[0]))


def test_cluster_demo(directory: Path) -> None:
    (directory / "scratch").mkdir()
    shown = run(ROOT / "scripts/cluster-demo", BUILD, env={"TMPDIR": f"{directory}/scratch"}).stdout
    assert "\nYES\nNO\n" in shown and " master,fail\n" in shown
    assert re.search(r"^A replica took over, and all \d{6} words were found", shown, re.M)
    ports = set(re.findall(r"^127.0.0.1:(\d+)@", shown, re.M))
    assert len(ports) == 6 and not any(accepts(int(port)) for port in ports)
    assert not list((directory / "scratch").iterdir())
