"""With no flag that asks for it, a daemon loses no change and gives away no secret."""

import os
import socket
import subprocess
from pathlib import Path
from typing import Any

import pytest
import redis

from servers import HOST, PATIENCE, Daemon, Process, Servers, Word, lines, run, wait_until

READ, WRITE = "read-token-0123456789", "write-token-0123456789"


def connect(servers: Servers, daemon: Daemon, token: str | None = None) -> Any:
    """A function that sends a request on one connection, and gives the reply or the error."""
    connection: Any = redis.Connection(HOST, daemon.port, password=token, decode_responses=True,
                                       encoding_errors="replace", socket_timeout=PATIENCE)
    servers.callback(connection.disconnect)

    def ask(request: str) -> Any:
        connection.send_command(*request.split())
        try:
            return connection.read_response()
        except (redis.ResponseError, redis.AuthenticationError) as error:
            return f"error: {error}"
    return ask


# ---- The data directory ----

def start_at(servers: Servers, address: str, *flags: Word, env: dict[str, str] = {}) -> Process:
    process = servers.start("sepfilterd", "--listen", address, *flags, env=env)
    process.await_log("sepfilterd: ready")
    return process


def cli_at(address: str, *words: str) -> str:
    done = run("sepfilter-cli", "-s", address, *words, status=None)
    return done.stdout + done.stderr


@pytest.mark.parametrize("env, below", [
    ({}, "state/sepfilter/{address}"),
    ({"XDG_STATE_HOME": "", "HOME": "{here}"}, ".local/state/sepfilter/{address}"),
    ({"STATE_DIRECTORY": "{here}/unit:{here}/second"}, "unit")], ids=["XDG", "home", "systemd"])
def test_changes_last(servers: Servers, directory: Path, env: dict[str, str], below: str) -> None:
    address = f"{HOST}:{servers.port()}"
    env = {name: value.format(here=directory) for name, value in env.items()}
    process = start_at(servers, address, env=env)
    assert cli_at(address, "add", "f", "a") == "ADDED\n"
    process.kill()
    process = start_at(servers, address, env=env)
    assert cli_at(address, "lookup", "f", "a") == "YES\n"
    kept = directory / below.format(address=address)
    assert f"data is kept in {kept}\n" in process.log() and kept.stat().st_mode & 0o777 == 0o700


def test_each_address_has_its_own_directory(servers: Servers, directory: Path) -> None:
    deep = directory / ("d" * 200) / ("e" * 200)
    deep.mkdir(parents=True)
    Path("link").symlink_to(deep)
    Path("a").mkdir()
    addresses = ["unix:a/b", "unix:a%2Fb", "unix:a_b", "unix:link/1", "unix:link/2",
                 f"{HOST}:{servers.port()}", f"{HOST}:{servers.port()}"]
    processes = [start_at(servers, address) for address in addresses]
    assert [cli_at(address, "add", "f", "a") for address in addresses] == ["ADDED\n"] * 7
    assert len(list(Path("state/sepfilter").iterdir())) == 7

    assert processes[0].stop() == 0
    start_at(servers, f"unix:{directory}/a/../a/b")
    assert cli_at("unix:a/b", "lookup", "f", "a") == "YES\n"


def test_a_host_name_keeps_its_directory_however_it_resolves(directory: Path) -> None:
    plan = run("sepfilterd", "--check-config", "--listen", "localhost:7347")
    assert f"{directory}/state/sepfilter/localhost:7347" in plan.stdout


def test_nothing_is_kept_only_if_that_is_asked(servers: Servers) -> None:
    Path("conf").write_text("[daemon]\ndata-dir = state\n")
    for daemon in (servers.daemon(), servers.daemon("--no-data-dir", port=servers.port()),
                   servers.daemon("--config", "conf", "--no-data-dir")):
        daemon.cli("add", "f", "a")
        assert "nothing is kept" in daemon.process.log()
    run("sepfilterd", "--check-config")
    assert not Path("state").exists()
    assert "contradict" in run("sepfilterd", "--data-dir", "d", "--no-data-dir", status=2).stderr


def test_what_cannot_be_kept_is_not_acknowledged(servers: Servers) -> None:
    Path("state").write_text("a file in the way")
    Path("list").write_text("a\n")
    daemon = servers.daemon("--load", "fed=list", "--filter", "plain", port=servers.port())
    ask = connect(servers, daemon)
    for request in ("add fed b", "add new b", "remove fed a", "create new", "clear fed", "drop fed",
                    "rename plain new", "BF.ADD new b", "FLUSHALL", "trim fed error=0.1"):
        reply = str(ask(request))
        assert all(word in reply for word in ("storage", "--data-dir", "--no-data-dir")), request
    Path("list").write_text("c\n")
    assert ask("reload fed") == "OK"
    assert ask("mlookup fed a b c") == ["NO", "NO", "YES"]


# ---- Filters ----

def test_a_merge_of_two_hashes_names_the_way_out(servers: Servers, daemon: Daemon) -> None:
    ask = connect(servers, daemon)
    for request in "create old hash=murmur3", "add old a", "add new b", "create way hash=murmur3":
        ask(request)
    assert "hash=murmur3" in ask("merge new old")
    assert ask("merge way old") == ask("create old") == "OK"


@pytest.mark.parametrize("command", ["load f - --match domain", "add f --from - --match domain",
                                     "uniq f --match domain", "uniq f --counted=yes"])
def test_the_client_never_remakes_a_filter(servers: Servers, daemon: Daemon, command: str) -> None:
    ask = connect(servers, daemon)
    with subprocess.Popen(["sepfilter-cli", "-s", daemon.address, *command.split()], text=True,
                          stdin=subprocess.PIPE, stdout=subprocess.DEVNULL,
                          stderr=subprocess.PIPE) as client:
        assert client.stdin is not None
        client.stdin.write(lines([f"n{i}.example" for i in range(200000)]))
        client.stdin.flush()
        wait_until(lambda: ask("lookup f n0.example") == "YES", "the first adds")
        ask("drop f")
        client.communicate("last.example\n", PATIENCE)
    assert client.returncode == 2 and ask("EXISTS f") == 0


@pytest.mark.parametrize("keywords", ["k" * 70000, " ".join(map(str, range(300000)))],
                         ids=["too long", "no memory"])
def test_an_incomplete_replacement_is_not_committed(servers: Servers, keywords: str) -> None:
    ask = connect(servers, servers.daemon("--max-memory", "500k"))
    assert [ask("add f old"), ask("stage f")] == ["ADDED", "OK"]
    assert "error" in ask(f"madd f {keywords}")
    assert "incomplete" in ask("commit f")
    assert ask("lookup f old") == "YES"


def test_uniq_leaves_no_removes_among_lists(servers: Servers) -> None:
    Path("list").write_text("a\n")
    daemon = servers.daemon("--load", "fed=list")
    done = run("sh", "-c", f"seq 5 | sepfilter-cli -s {daemon.address} uniq fed | head -1")
    Path("list").write_text("5\n")
    daemon.cli("reload", "fed")
    assert daemon.cli("lookup", "fed", "5") == "YES\n" and "fed from lists" in done.stderr


def test_which_counts_its_lookups(servers: Servers, daemon: Daemon) -> None:
    ask = connect(servers, daemon)
    for request in "add f a", "add g b", "which a", "which a", "which c":
        ask(request)
    for name, hits in ("f", 2), ("g", 0):
        assert f"lookups 3\nhits {hits}\n" in daemon.cli("info", name)


# ---- The log ----

def test_the_log_names_who_made_or_unmade_a_filter(servers: Servers, daemon: Daemon) -> None:
    ask = connect(servers, daemon)
    for request, told in [
            ("create a", 'created filter "a"'), ("add b x", 'created filter "b"'),
            ("BF.RESERVE c 0.01 10", 'created filter "c"'), ("SADD d x", 'created filter "d"'),
            ("clear a", 'cleared filter "a"'), ("rename a b", 'renamed filter "a" to "b"'),
            ("stage e; commit e", 'created or replaced filter "e"'),
            ("drop b", 'dropped filter "b"'), ("DEL c", 'dropped filter "c"'),
            ("EXPIRE d 0", 'dropped filter "d"'), ("FLUSHALL", "dropped every filter")]:
        for part in request.split(";"):
            ask(part)
        daemon.process.wait_until(lambda: told in daemon.process.log(), told)
        assert f"client {HOST}:" in next(line for line in daemon.process.log().splitlines()
                                         if told in line)


def test_a_flood_of_events_hides_no_other_kind(servers: Servers, daemon: Daemon) -> None:
    ask = connect(servers, daemon)
    for i in range(2000):
        ask(f"create f{i}")
    ask("drop f7")
    daemon.stop()
    log = daemon.process.log()
    assert log.count("\n") < 300 and 'dropped filter "f7"' in log and "not logged" in log


# ---- Tokens ----

def write_tokens(text: str) -> None:
    Path("tokens").write_text(text)
    os.chmod("tokens", 0o600)


def start_guarded(servers: Servers, *flags: Word) -> Daemon:
    write_tokens(f"read {READ}\nwrite {WRITE}\n")
    return servers.daemon("--auth-file", "tokens", *flags)


def test_a_read_token_gets_no_seed(servers: Servers) -> None:
    daemon = start_guarded(servers, "--data-dir", "data")
    writer, reader = connect(servers, daemon, WRITE), connect(servers, daemon, READ)
    writer("BF.ADD b x")
    writer("CF.ADD c x")
    for request in "export b", "BF.SCANDUMP b 0", "CF.SCANDUMP c 0", "backup":
        assert "may only read" in str(reader(request))
        assert "error" not in str(writer(request))[:5]
    assert "seed" not in reader("info b")


@pytest.mark.parametrize("tokens, refusal", [
    (f"read {WRITE}\nwrite {READ}\n", "may only read"), (f"write {READ}\n", "uthentication"),
    ("# nobody\n", "uthentication")], ids=["lowered", "revoked", "all revoked"])
def test_rights_follow_the_file(servers: Servers, tokens: str, refusal: str) -> None:
    daemon = start_guarded(servers, "--filter", "f")
    plain, in_multi = connect(servers, daemon, WRITE), connect(servers, daemon, WRITE)
    assert [in_multi("MULTI"), in_multi("drop f")] == ["OK", "QUEUED"]
    write_tokens(tokens)
    assert plain("reload") == "OK"
    assert refusal in plain("drop f")
    assert refusal in str(in_multi("EXEC"))
    assert "dropped" not in daemon.process.log()


@pytest.mark.parametrize("guess", ["auth wrong\n", "*2\r\n$4\r\nAUTH\r\n$5\r\nwrong\r\n",
                                   f"auth {READ}\nauth wrong\n"])
def test_wrong_tokens_close_the_connection(servers: Servers, guess: str) -> None:
    with socket.create_connection((HOST, start_guarded(servers).port), PATIENCE) as client:
        client.sendall((guess * 100 + "quit\n").encode())
        assert client.makefile().read().count("not valid") == 3


def test_the_socketmap_answers_only_for_public_filters(servers: Servers) -> None:
    Path("list").write_text("a\n")
    daemon = start_guarded(servers, "--socketmap", f"{HOST}:0", "--load", "private=list")
    assert ask_socketmap(daemon, "private") == ask_socketmap(daemon, "missing").replace(
        "missing", "private")
    daemon = start_guarded(servers, "--socketmap", f"{HOST}:0", "--load", "open=list",
                           "--filter", "open public=yes")
    assert "OK REJECT" in ask_socketmap(daemon, "open")
    assert "uthentication" in connect(servers, daemon)("lookup open a")


def ask_socketmap(daemon: Daemon, name: str) -> str:
    with socket.create_connection((HOST, daemon.port_for("socketmap")), PATIENCE) as client:
        client.sendall(f"{len(name) + 2}:{name} a,".encode())
        return client.recv(1000).decode()


def test_metrics_need_a_token_even_on_loopback(servers: Servers) -> None:
    root = f"http://{HOST}:{start_guarded(servers, '--metrics', f'{HOST}:0').port_for('metrics')}"
    assert [run("curl", "-o", "/dev/null", "-w", "%{http_code}", *words).stdout for words in (
        [f"{root}/metrics"], [f"{root}/metrics", "--oauth2-bearer", READ],
        [f"{root}/healthz"])] == ["401", "200", "200"]
