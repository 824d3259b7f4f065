"""Runs programs and servers for a test: on loopback, on free ports, and never past its end."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("SF_BUILD", ROOT / "build"))
HOST = "127.0.0.1"
PATIENCE = 120  # seconds; only there to end a test that hangs

Word = str | int | Path


def run(*words: Word, stdin: str = "", status: int | None = 0,
        env: Mapping[str, str] = {}) -> subprocess.CompletedProcess[str]:
    """Runs a program to its end, and checks its exit status unless that is None."""
    done = subprocess.run([str(word) for word in words], input=stdin, capture_output=True,
                          text=True, timeout=PATIENCE, env={**os.environ, **env})
    assert status in (None, done.returncode), (
        f"{done.args} ended with {done.returncode}:\n{done.stdout[-3000:]}{done.stderr[-3000:]}")
    return done


def make(*words: str) -> str:
    build = f"BUILD={os.path.relpath(BUILD, ROOT)}"
    return run("make", "-C", ROOT, build, *words, env={"MAKEFLAGS": ""}).stdout


def lines(keywords: list[str]) -> str:
    return "".join(f"{keyword}\n" for keyword in keywords)


def wait_until(condition: Callable[[], object], what: str) -> None:
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.02)


def accepts(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


class Process:
    """A program in the background, in a process group of its own, with its output in a file."""

    def __init__(self, words: tuple[Word, ...], log: Path, env: Mapping[str, str]) -> None:
        self.log_path = log
        with log.open("wb") as out:
            self.popen = subprocess.Popen([str(word) for word in words], stdin=subprocess.DEVNULL,
                                          stdout=out, stderr=out, env={**os.environ, **env},
                                          start_new_session=True)

    def log(self) -> str:
        return self.log_path.read_text(errors="replace")

    def wait_until(self, condition: Callable[[], object], what: str) -> None:
        def met() -> object:
            assert self.popen.poll() is None, f"it ended before {what}:\n{self.log()}"
            return condition()
        wait_until(met, what)

    def await_log(self, text: str) -> None:
        self.wait_until(lambda: text in self.log(), f"logging {text!r}")

    def await_port(self, port: int) -> None:
        self.wait_until(lambda: accepts(port), f"listening on port {port}")

    def stop(self) -> int:
        self.popen.terminate()
        return self.popen.wait(PATIENCE)

    def kill(self) -> None:
        if self.popen.returncode is None:
            os.killpg(self.popen.pid, signal.SIGKILL)
            self.popen.wait()


class Daemon:
    def __init__(self, process: Process) -> None:
        process.await_log("sepfilterd: ready")
        self.process = process
        self.port = self.port_for("requests")
        self.address = f"{HOST}:{self.port}"

    def port_for(self, service: str) -> int:
        found = re.search(rf"listening for {service} on {HOST}:(\d+)", self.process.log())
        assert found, self.process.log()
        return int(found[1])

    def cli(self, *words: Word, stdin: str = "", status: int = 0) -> str:
        return run("sepfilter-cli", "-s", self.address, *words, stdin=stdin, status=status).stdout

    def stop(self) -> None:
        assert self.process.stop() == 0, self.process.log()


class Servers(contextlib.ExitStack):
    """Owns the processes and ports of one test."""

    def __init__(self) -> None:
        super().__init__()
        self.started = 0

    def port(self) -> int:
        """A free port. It stays bound, so the kernel gives it to no one else; a server may still
        take it, as all of them set SO_REUSEADDR."""
        holder = self.enter_context(socket.socket())
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((HOST, 0))
        return int(holder.getsockname()[1])

    def start(self, *words: Word, env: Mapping[str, str] = {}) -> Process:
        self.started += 1
        process = Process(words, Path(f"process-{self.started}.log").resolve(), env)
        self.callback(lambda: print(f"---- {words[0]}\n{process.log()[-3000:]}"))
        self.callback(process.kill)
        return process

    def daemon(self, *flags: Word, port: int = 0) -> Daemon:
        return Daemon(self.start("sepfilterd", "--listen", f"{HOST}:{port}", *flags))
