"""Follows a section of the manual as a reader would, so that what it shows is what happens."""

import os
import re
from dataclasses import dataclass
from pathlib import Path

from servers import ROOT, Process, Servers, run

FENCED = re.compile(r"(?:`([^`\n]+)`:\n\n)?^```(\w*)\n(.*?)^```$", re.M | re.S)
PORT = re.compile(r"\b(73[45]\d|6379|3128)\b")


@dataclass
class Block:
    file: str  # from a sentence that ends "`NAME`:" just above it
    language: str
    text: str


def blocks(page: str, heading: str = "") -> list[Block]:
    text = (ROOT / "docs" / page).read_text()
    if heading:
        text = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return [Block(*parts) for parts in FENCED.findall(text)]


class Reader:
    """Saves the named files and types the `console` blocks. Only the ports differ from the page:
    each is replaced by a free one. So does the server of lists, if the test names its own."""

    def __init__(self, servers: Servers) -> None:
        self.servers = servers
        self.ports: dict[int, int] = {}
        self.env: dict[str, str] = {}
        self.list_server = "https://lists.example"
        self.background: list[Process] = []

    def port(self, written: int) -> int:
        if written not in self.ports:
            self.ports[written] = self.servers.port()
        return self.ports[written]

    def with_free_ports(self, text: str) -> str:
        text = PORT.sub(lambda found: str(self.port(int(found[0]))), text)
        return text.replace("https://lists.example", self.list_server)

    def follow(self, page: str, heading: str) -> None:
        typed = 0
        for block in blocks(page, heading):
            if block.language == "console":
                for step in re.split(r"^\$ ", block.text, flags=re.M)[1:]:
                    command, shown = re.split(r"(?<![\\|])\n", step, maxsplit=1)
                    self.type(self.with_free_ports(command), shown)
                    typed += 1
            else:
                assert block.file, f"a block of {heading!r} is neither typed nor saved"
                Path(os.path.basename(block.file)).write_text(self.with_free_ports(block.text))
        assert typed > 0

    def type(self, command: str, shown: str) -> None:
        if exported := re.fullmatch(r"export (\w+)=(\S+)", command):
            self.env[exported[1]] = exported[2]
        elif command.endswith(" &"):
            self.background.append(self.start(command.removesuffix(" &")))
        else:
            # Status 1 is a lookup that found nothing, and then the page shows what it printed.
            done = run("bash", "-o", "pipefail", "-c", command, status=None, env=self.env)
            assert done.returncode in ((0, 1) if shown else (0,)), f"{command}\n{done.stderr}"
            pattern = re.escape(shown).replace(re.escape("..."), ".*")
            assert re.fullmatch(pattern, done.stdout), f"{command}\n{done.stdout}{done.stderr}"

    def start(self, command: str) -> Process:
        if command.startswith(("sepfilterd", "redis-server")):
            # It starts late, so that a page that does not wait for it fails.
            return self.servers.start("bash", "-c", f"sleep 0.3; exec {command}", env=self.env)
        process = self.servers.start("bash", "-c", f"exec {command}", env=self.env)
        config = Path(re.findall(r" -[cf] (\S+)", command)[0]).read_text()
        for port in re.findall(r"(?:listen:|bind) \S*:(\d+)", config):
            process.await_port(int(port))
        return process
