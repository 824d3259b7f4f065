"""What the released build has stored, this build opens, and it gives the same answers."""

import shutil
from pathlib import Path
from typing import Any

import pytest
import redis

from servers import BUILD, HOST, Daemon, Servers, Word, lines, run

# Some rates are high, so that the same strangers must be false positives too.
KINDS = {
    "plain": "",
    "sized": "error=1e-6",
    "grown": "error=0.05 capacity=100",
    "narrow": "bits=16 seed=7",
    "xxh3": "hash=xxh3 bits=20",
    "counted": "counted=yes",
    "counted-grown": "counted=yes error=0.05 capacity=100",
    "ttl": "ttl=7d",
    "ttl-grown": "ttl=7d error=0.05 capacity=100",
    **{match: f"match={match}" for match in ("nocase", "host", "domain")},
    **{layout: f"layout={layout} policy=half bits=24" for layout in ("cht", "single", "avx")},
    "unpacked": "layout=plain",
}
FED = {"fed": "", "fed-sized": "error=1e-9", "fed-counted": "counted=yes", "fed-ttl": "ttl=7d"}
FLAGS = [flag for name, options in FED.items()
         for flag in ("--load", f"{name}=list", "--filter", f"{name} {options}")]
FLAGS += ["--filter", "declared error=1e-6"]

SPELLINGS = ["Ads.Example.", "Bücher.example", "faß.example", "ΣΊΣΥΦΟΣ.example", "例え.example",
             "_dmarc.example", "192.0.2.1", "[2001:DB8:0::1]"]
# Of `info`, those that tell of this run of the daemon, and of how it keeps things in memory.
PASSING_FIELDS = {"lookups", "hits", "adds", "removes", "last_reload", "reload_error",
                  "bytes", "bits_per_keyword", "edits", "edit_bytes"}


def words(start: int, stop: int, step: int = 1) -> list[str]:
    return [f"w{number}.example" for number in range(start, stop, step)]


PROBES = words(0, 16000) + SPELLINGS + [word.lower() for word in SPELLINGS] + [
    f"www.{word}" for word in words(0, 8000, 100)]


@pytest.fixture(scope="module")
def released() -> Path:
    """The directory of the released programs."""
    programs = BUILD / "released" / "build"
    if not (programs / "sepfilterd").exists():
        pytest.skip("`make released` found no git history to build the last release from")
    return programs


def start(servers: Servers, build: Path, *flags: Word) -> Daemon:
    return Daemon(servers.start(build / "sepfilterd", "--listen", f"{HOST}:0", *flags))


def ask(daemon: Daemon, *requests: list[str]) -> list[Any]:
    with redis.Redis(HOST, daemon.port, decode_responses=True) as client:
        client.response_callbacks.clear()
        pipeline: Any = client.pipeline(transaction=False)
        for request in requests:
            pipeline.execute_command(*request)
        return list(pipeline.execute())


def edit(daemon: Daemon, names: list[str], start: int) -> list[Any]:
    """Adds 3,000 keywords, some of them twice, and removes some of these and of the ones before."""
    return ask(daemon, *(request for name in names for request in (
        ["madd", name, *words(start, start + 3000), *words(start, start + 3000, 7), *SPELLINGS],
        ["mremove", name, *words(0, start + 3000, 11)])))


def fill(daemon: Daemon, prefix: str) -> None:
    """Makes a filter of each kind, and one by each verb that can."""
    def say(*requests: str) -> None:
        ask(daemon, *(request.replace("@", prefix).split() for request in requests))

    recast = ["trimmed", "merged", "source", "cleared", "dropped", "moving"]
    say(*(f"create @{name} {options}" for name, options in KINDS.items()), "create @empty")
    edit(daemon, [prefix + name for name in [*KINDS, *recast]], 0)
    say("trim @trimmed error=0.05", "trim @source error=1e-3", "merge @merged @source",
        "clear @cleared", "drop @dropped", "rename @moving @renamed",
        "stage @staged counted=yes", "madd @staged w1.example w1.example", "commit @staged",
        "BF.ADD @bloom w1.example", "CF.ADD @cuckoo w1.example", "SADD @set w1.example")
    edit(daemon, [prefix + name for name in [*KINDS, "trimmed", "merged"]], 3000)


def answers(daemon: Daemon) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in ask(daemon, ["KEYS", "*"])[0]:
        info, hits, *counts = ask(daemon, ["info", name], ["mlookup", name, *PROBES],
                                  *(["count", name, word] for word in PROBES[::47]))
        found |= {f"{name}: {field}": value for field, value in zip(info[::2], info[1::2])
                  if field not in PASSING_FIELDS}
        found[f"{name}: hits"] = {word for word, hit in zip(PROBES, hits) if hit == "YES"}
        found[f"{name}: counts"] = counts
    return found


def assert_same(new: Daemon, old: Daemon) -> None:
    """A later release may add fields to `info`."""
    got, expected = answers(new), answers(old)
    assert ask(new, ["KEYS", "*"]) == ask(old, ["KEYS", "*"])
    assert [key for key in expected if got.get(key) != expected[key]] == []
    assert any(key.endswith("hits") and expected[key] & set(words(12000, 16000))
               for key in expected), "no false positive was compared"


@pytest.mark.parametrize("killed, listed", [(False, words(0, 2000)), (True, words(1000, 9000)),
                                            (True, [])], ids=["stopped", "killed", "list-lost"])
def test_a_data_directory_opens_whole(released: Path, servers: Servers, killed: bool,
                                      listed: list[str]) -> None:
    def start_on(directory: str) -> Daemon:
        build = released if directory == "old" else BUILD
        return start(servers, build, "--data-dir", directory, *FLAGS)

    Path("list").write_text(lines(words(0, 2000)))
    old = start_on("old")
    fill(old, "saved-")
    edit(old, [*FED, "declared"], 1500)
    ask(old, ["trim", "declared", "error=1e-3"], ["save"])
    fill(old, "logged-")
    changing = [*FED, "declared", *(f"saved-{name}" for name in KINDS)]
    edit(old, changing, 5000)
    if killed:
        old.process.kill()
    else:
        old.stop()

    Path("list").write_text(lines(listed))
    shutil.copytree("old", "new")
    new, old = start_on("new"), start_on("old")
    assert_same(new, old)

    # It goes on where the other left off, under the same secret seed.
    assert edit(new, changing, 8000) == edit(old, changing, 8000)
    for daemon in new, old:
        ask(daemon, ["add", "later", "w15000.example"], ["merge", "later", "saved-plain"])
        daemon.process.kill()
    assert_same(start_on("new"), start_on("old"))


def test_sepf_files_open_whole(released: Path, servers: Servers) -> None:
    cli = released / "sepfilter-cli"
    Path("list").write_text(lines(words(0, 5000) + words(0, 5000, 7) + SPELLINGS))
    maker = start(servers, released, *FLAGS)
    fill(maker, "exported-")
    edit(maker, [*FED], 4000)
    for name in ask(maker, ["KEYS", "*"])[0]:
        run(cli, "-s", maker.address, "export", name, f"{name}.sepf")
    for name, options in KINDS.items():
        run(cli, "build", "-o", f"{name}.sepf", "list", *(f"--{word}" for word in options.split()))

    files = sorted(Path().glob("*.sepf"))
    loads = [flag for file in files if file.stem in KINDS
             for flag in ("--load", f"loaded-{file.stem}={file}")]
    old, new = start(servers, released, *loads), start(servers, BUILD, *loads)
    for file in files:
        run(cli, "-s", old.address, "import", file.stem, file)
        new.cli("import", file.stem, file)
        found = [run(program, "grep", "--offline", file, stdin=lines(PROBES), status=None)
                 for program in (cli, BUILD / "sepfilter-cli")]
        assert len({(done.returncode, done.stdout, done.stderr) for done in found}) == 1, file
    assert_same(new, old)
