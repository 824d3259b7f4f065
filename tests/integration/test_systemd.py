"""The units as installed, and the daemon's side of systemd's protocols. No systemd need run."""

import re
import shlex
import signal
import socket
from pathlib import Path

import pytest

from servers import HOST, PATIENCE, ROOT, Daemon, Servers, make, run
from web import Web

SERVICE = ROOT / "systemd/sepfilterd.service"


def settings(file: Path, key: str) -> list[str]:
    return re.findall(rf"^{key} ?= ?(.*)", file.read_text(), re.M)


@pytest.fixture
def units(directory: Path) -> Path:
    make("install", f"PREFIX={directory}")
    return directory / "lib/systemd/system"


def test_the_units_verify(units: Path, directory: Path) -> None:
    report = run("systemd-analyze", "verify", *units.iterdir(),
                 env={"MANPATH": f"{directory}/share/man"})
    assert "sepfilter" not in report.stdout + report.stderr


def test_the_unit_waits_for_the_network_and_between_restarts() -> None:
    assert all("network-online.target" in settings(SERVICE, key)[0] for key in ("Wants", "After"))
    assert int(settings(SERVICE, "RestartSec")[0]) >= 3  # or five tries in 10 s end the unit


def test_exposure_is_at_most_2() -> None:
    run("systemd-analyze", "security", "--offline=true", "--threshold=20", SERVICE)


def test_the_units_command_accepts_the_example_with_every_line_in_use(units: Path,
                                                                      servers: Servers) -> None:
    command = shlex.split(settings(units / SERVICE.name, "ExecStart")[0])
    config = Path(command[-1])
    run(*command, "--check-config")

    web = Web(servers)
    web.url("/ads.txt", "ads.example\n")
    web.url("/drop.json", '[{"cidr": "192.0.2.0/24"}]')
    config.write_text(re.sub(r"^#(?=\S)", "", config.read_text(), flags=re.M)
                      .replace("https://lists.example", web.root))
    (config.parent / "lists").mkdir()
    for named in *settings(config, "list"), *settings(config, "allow"):
        if not named.startswith(web.root):
            (config.parent / named.split()[0]).write_text("ads.example\n")
    (config.parent / "tokens").touch(0o640)
    (config.parent / "tokens").write_text("read token-for-clients\n")
    run(*command, "--check-config")


def test_socket_activation(servers: Servers, directory: Path) -> None:
    requests, metrics = servers.port(), servers.port()
    Path("list").write_text("apple\n")
    activator = servers.start(
        "systemd-socket-activate", "-l", f"{HOST}:{requests}", "-l", directory / "s.sock",
        "-l", f"{HOST}:{metrics}", "--fdname=sepfilterd.socket:sepfilterd.socket:metrics",
        "--setenv", f"STATE_DIRECTORY={directory}/state", "sepfilterd", "--load", "fruit=list")
    activator.await_log("as 5.")
    assert "sepfilterd:" not in activator.log()

    for address in "unix:s.sock", f"{HOST}:{requests}":
        assert run("sepfilter-cli", "-s", address, "lookup", "fruit", "apple").stdout == "YES\n"
    run("curl", "--fail", f"http://{HOST}:{metrics}/healthz")
    assert activator.log().count("listening for requests") == 2

    assert activator.stop() == 0
    assert Path("s.sock").is_socket(), "the socket is systemd's, and must outlive the daemon"
    assert Path("state/manifest").is_file()


def test_notification(servers: Servers, directory: Path) -> None:
    inbox = servers.enter_context(socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM))
    inbox.bind("notify")
    inbox.settimeout(PATIENCE)

    def receive(state: str) -> set[str]:
        """Waits for a state, and returns the changes of state that came before it."""
        before: list[str] = []
        while state not in (message := inbox.recv(4096).decode().splitlines()):
            before += message
            assert len(before) < 2000, f"no {state}"
        return {"READY=1", "RELOADING=1", "STOPPING=1"}.intersection(before)

    Path("list").write_text("apple\n")
    process = servers.start("sepfilterd", "--listen", f"{HOST}:0", "--load", "fruit=list",
                            env={"NOTIFY_SOCKET": f"{directory}/notify", "WATCHDOG_USEC": "400000"})
    assert receive("READY=1") == set()
    daemon = Daemon(process)
    assert receive("WATCHDOG=1") == set()

    Path("list").write_text("pear\n")
    process.popen.send_signal(signal.SIGHUP)
    assert receive("RELOADING=1") == set()
    assert receive("READY=1") == set()
    assert daemon.cli("lookup", "fruit", "apple", "pear") == "NO\nYES\n"

    process.popen.terminate()
    assert receive("STOPPING=1") == set()
    assert process.popen.wait(PATIENCE) == 0


def system_calls(group: str) -> set[str]:
    names = re.findall(r"^ +(@?[\w-]+)$", run("systemd-analyze", "syscall-filter", group).stdout,
                       re.M)
    return {call for name in names for call in (system_calls(name) if name[0] == "@" else [name])}


def test_the_sandbox_allows_every_system_call_made(servers: Servers) -> None:
    allowed: set[str] = set()
    for rule in settings(SERVICE, "SystemCallFilter"):
        calls = system_calls(rule.removeprefix("~"))
        allowed = allowed - calls if rule.startswith("~") else allowed | calls

    Path("list").write_text("apple\n")
    run("xz", "list")
    group = run("id", "-gn").stdout.strip()
    url = Web(servers, tls=True).url("/list", "pear\n")
    # -D leaves the daemon as the process that was started, so that it can be stopped.
    daemon = Daemon(servers.start(
        "strace", "-D", "-f", "-o", "trace", "sepfilterd", "--listen", f"{HOST}:0",
        "--listen", "unix:s.sock", "--socket-group", group, "--data-dir", "data",
        "--load", "fruit=list.xz", "--load", f"fruit={url}",
        env={"CURL_CA_BUNDLE": "certificate.pem"}))
    daemon.cli("load", "numbers", "-", stdin="".join(f"{n}\n" for n in range(200_000)))
    for request in ["reload"], ["save"], ["stats"], ["drop", "numbers"]:
        daemon.cli(*request)
    daemon.stop()

    made = set(re.findall(r"^\d+ +(\w+)\(", Path("trace").read_text(), re.M))
    assert {"listen", "fsync", "connect"} <= made
    assert made - allowed == set()
