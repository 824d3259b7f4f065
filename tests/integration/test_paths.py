"""match=address against Node's URL class, which reads a URL as browsers do, on random paths."""

import json
import random
from pathlib import Path
from urllib.parse import unquote

from servers import lines, run

PIECES = ["/", "/", "/", "\\", "/a", "/a", "/b(1)", "/b%281%29", "/ok", "/..", "/..", "/.",
          "/%2e%2E", "/(.)", "/(.)(.)", "/[dot].", "/(%2e).", "[://]", "\t"]
RESOLVE = """const urls = JSON.parse(require("fs").readFileSync(0, "utf8"));
console.log(JSON.stringify(urls.map(url => new URL(url).pathname)));"""


def answers(urls: list[str], *lists: str) -> list[bool]:
    run("sepfilter-cli", "build", "--match", "address", "-o", "f.sepf", *lists)
    said = run("sepfilter-cli", "lookup", "--offline", "f.sepf", "--from", "-", stdin=lines(urls))
    return [answer == "YES" for answer in said.stdout.split()]


def test_what_a_browser_would_fetch_is_found() -> None:
    choose = random.Random(1)
    urls = ["http://e.example/" + "".join(choose.choices(PIECES, k=choose.randrange(1, 10)))
            for _ in range(50000)]
    paths = [[segment for segment in path.split("/") if segment]
             for path in json.loads(run("node", "-e", RESOLVE, stdin=json.dumps(urls)).stdout)]
    Path("prefix").write_text("e.example/a/b(1)\n")
    Path("host").write_text("e.example\n")
    Path("ok").write_text("e.example/ok\n")

    below = [[unquote(segment) for segment in path[:2]] == ["a", "b(1)"] for path in paths]
    found = answers(urls, "prefix")
    assert sum(below) > 100 and sum(found) < 2 * sum(below)
    assert [url for url, must, does in zip(urls, below, found, strict=True) if must > does] == []

    passed = [path[:1] for path, does in zip(paths, answers(urls, "host", "--allow", "ok"))
              if not does]
    assert len(passed) > 100 and all(start == ["ok"] for start in passed)
