"""What each release has stored, this build opens, and it gives the same answers."""

import re
import shutil
from pathlib import Path
from typing import Any

import pytest

from redis_servers import Node, converse, decode
from servers import BUILD, HOST, ROOT, Daemon, Servers, Word, lines, run, wait_until
from web import Web

RELEASES: list[str] = re.findall(r"RELEASES := (.*)",
                                 (ROOT / "mk/release.mk").read_text())[0].split()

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
# What the first release lacks.
LATER_KINDS = {
    "address": "match=address",
    "address-counted": "match=address counted=yes",
    "text": "match=text",
    "text-ttl": "match=text ttl=7d",
    "auto": "error=0.05 capacity=auto",
}
FED = {"fed": "", "fed-sized": "error=1e-9", "fed-counted": "counted=yes", "fed-ttl": "ttl=7d"}
FLAGS = [flag for name, options in FED.items()
         for flag in ("--load", f"{name}=list", "--filter", f"{name} {options}")]
FLAGS += ["--filter", "declared error=1e-6"]

SPELLINGS = ["Ads.Example.", "Bücher.example", "faß.example", "ΣΊΣΥΦΟΣ.example", "例え.example",
             "_dmarc.example", "192.0.2.1", "[2001:DB8:0::1]", "198.51.100.0/24", "me@mail.example",
             "path.example/a/b", "two words"]
TEXT = "Two  words, w7.example, w15.example and 198.51.100.7 at http://path.example/a/b/c"
# Of `info`, those that tell of this run of the daemon, and of how it keeps things in memory.
PASSING_FIELDS = {"lookups", "hits", "adds", "removes", "last_reload", "reload_error",
                  "reload_status",
                  "bytes", "bits_per_keyword", "edits", "edit_bytes", "keys_per_lookup"}
# And those that tell of a fed filter's tables, which were one and now are two.
LAYERED_FIELDS = {"error_rate", "error_holds_to", "fingerprint_bits", "prefixes"}


def words(start: int, stop: int, step: int = 1) -> list[str]:
    return [f"w{number}.example" for number in range(start, stop, step)]


PROBES = words(0, 16000) + SPELLINGS + [word.lower() for word in SPELLINGS] + [
    f"www.{word}" for word in words(0, 8000, 100)]


@pytest.fixture(params=RELEASES)
def released(request: pytest.FixtureRequest) -> Path:
    """The directory of a release's programs."""
    programs = BUILD / "released" / str(request.param) / "build"
    if not (programs / "sepfilterd").exists():
        pytest.skip("`make released` found no git history to build the release from")
    return programs


def is_first(released: Path) -> bool:
    return released.parent.name == RELEASES[0]


def kinds_of(released: Path) -> dict[str, str]:
    return KINDS if is_first(released) else KINDS | LATER_KINDS


since_the_second = pytest.mark.parametrize("released", RELEASES[1:], indirect=True)


def start(servers: Servers, build: Path, *flags: Word) -> Daemon:
    return Daemon(servers.start(build / "sepfilterd", "--listen", f"{HOST}:0", *flags))


def ask(server: Daemon | Node, *requests: list[str]) -> list[Any]:
    """The module has SF. before sepfilter's own verbs, which are in lower case here."""
    prefix = "SF." if isinstance(server, Node) else ""
    replies = converse(server.port, [[prefix + verb if verb.islower() else verb, *arguments]
                                     for verb, *arguments in requests])
    assert len(replies) == len(requests) + 1
    return [decode(iter(reply.decode().split("\r\n"))) for reply in replies[:-1]]


def edit(daemon: Daemon | Node, names: list[str], start: int) -> list[Any]:
    """Adds 3,000 keywords, some of them twice, and removes some of these and of the ones before."""
    return ask(daemon, *(request for name in names for request in (
        ["madd", name, *words(start, start + 3000), *words(start, start + 3000, 7), *SPELLINGS],
        ["mremove", name, *words(0, start + 3000, 11)])))


def fill(daemon: Daemon | Node, released: Path, prefix: str) -> None:
    """Makes a filter of each kind, and one by each verb that can."""
    def say(*requests: str) -> None:
        ask(daemon, *(request.replace("@", prefix).split() for request in requests))

    kinds = kinds_of(released)
    recast = ["trimmed", "merged", "source", "cleared", "dropped", "moving"]
    say(*(f"create @{name} {options}" for name, options in kinds.items()), "create @empty")
    edit(daemon, [prefix + name for name in [*kinds, *recast]], 0)
    say("trim @trimmed error=0.05", "trim @source error=1e-3", "merge @merged @source",
        "clear @cleared", "drop @dropped", "RENAME @moving @renamed",
        "BF.ADD @bloom w1.example", "CF.ADD @cuckoo w1.example", "sadd @set w1.example")
    if isinstance(daemon, Daemon):
        say("stage @staged counted=yes", "madd @staged w1.example w1.example", "commit @staged")
    if not is_first(released):
        say(*(f"mallow @{name} w7.example w8.example w9.example" for name in kinds),
            *(f"unallow @{name} w8.example" for name in kinds), "EXPIREAT @sized 4000000000")
    edit(daemon, [prefix + name for name in [*kinds, "trimmed", "merged"]], 3000)


def answers(daemon: Daemon | Node, released: Path) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for name in ask(daemon, ["KEYS", "*"])[0]:
        info, hits, *counts = ask(daemon, ["info", name], ["mlookup", name, *PROBES],
                                  *(["count", name, word] for word in PROBES[::47]))
        fields, passing = dict(zip(info[::2], info[1::2])), PASSING_FIELDS
        if name.startswith(("fed", "loaded-")) or "lists" in fields:
            passing = passing | LAYERED_FIELDS
            assert "sized" not in name or float(fields["error_rate"]) <= float(fields["error"])
        found |= {f"{name}: {field}": value for field, value in fields.items()
                  if field not in passing and not field.startswith("list_")}
        found[f"{name}: hits"] = {word for word, hit in zip(PROBES, hits) if hit == "YES"}
        found[f"{name}: counts"] = counts
        if not is_first(released):
            found[f"{name}: more"] = ask(daemon, ["find", name, TEXT], ["EXPIRETIME", name])
    return found


def assert_same(new: Daemon | Node, old: Daemon | Node, released: Path) -> None:
    """A later release may add fields to `info`."""
    got, expected = answers(new, released), answers(old, released)
    assert sorted(*ask(new, ["KEYS", "*"])) == sorted(*ask(old, ["KEYS", "*"]))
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
    fill(old, released, "saved-")
    edit(old, [*FED, "declared"], 1500)
    ask(old, ["trim", "declared", "error=1e-3"], ["save"])
    fill(old, released, "logged-")
    changing = [*FED, "declared", *(f"saved-{name}" for name in kinds_of(released))]
    edit(old, changing, 5000)
    if killed:
        old.process.kill()
    else:
        old.stop()

    Path("list").write_text(lines(listed))
    shutil.copytree("old", "new")
    new, old = start_on("new"), start_on("old")
    assert_same(new, old, released)

    # It goes on where the other left off, under the same secret seed.
    assert edit(new, changing, 8000) == edit(old, changing, 8000)
    for daemon in new, old:
        ask(daemon, ["create", "later", "hash=murmur3"], ["add", "later", "w15000.example"],
            ["merge", "later", "saved-plain"])
        daemon.process.kill()
    assert_same(start_on("new"), start_on("old"), released)


def test_sepf_files_open_whole(released: Path, servers: Servers) -> None:
    cli = released / "sepfilter-cli"
    Path("list").write_text(lines(words(0, 5000) + words(0, 5000, 7) + SPELLINGS))
    maker = start(servers, released, *FLAGS)
    fill(maker, released, "exported-")
    edit(maker, [*FED], 4000)
    for name in ask(maker, ["KEYS", "*"])[0]:
        run(cli, "-s", maker.address, "export", name, f"{name}.sepf")
    for name, options in kinds_of(released).items():
        run(cli, "build", "-o", f"{name}.sepf", "list", *(f"--{word}" for word in options.split()))

    files = sorted(Path().glob("*.sepf"))
    loads = [flag for file in files if file.stem in kinds_of(released)
             for flag in ("--load", f"loaded-{file.stem}={file}")]
    old, new = start(servers, released, *loads), start(servers, BUILD, *loads)
    for file in files:
        run(cli, "-s", old.address, "import", file.stem, file)
        new.cli("import", file.stem, file)
        found = [run(program, "grep", "--offline", file, stdin=lines(PROBES), status=None)
                 for program in (cli, BUILD / "sepfilter-cli")]
        assert len({(done.returncode, done.stdout, done.stderr) for done in found}) == 1, file
    assert_same(new, old, released)


@since_the_second
def test_copies_of_lists_serve_with_the_network_down(released: Path, servers: Servers,
                                                     web: Web) -> None:
    def publish(listed: list[str]) -> None:
        run(released / "sepfilter-cli", "build", "--seed=1", "--bits=16", "-o", "f.sepf", "-",
            stdin=lines(listed))
        web.url("/f.sepf", Path("f.sepf").read_bytes())
        web.url("/list", lines(listed + SPELLINGS))

    kinds = {"hosts": "match=address", "phrases": "match=text", "counts": "counted=yes"}
    flags = ["--load", f"file={web.root}/f.sepf", *(flag for name in kinds for flag in (
        "--load", f"{name}={web.root}/list", "--load", f"{name}=list",
        "--allow", f"{name}={web.url('/ok', 'w7.example')}", "--filter", f"{name} {kinds[name]}"))]
    publish(words(0, 3000))
    Path("list").write_text("w15001.example\n")
    old = start(servers, released, "--data-dir", "old", *flags)
    edit(old, [*kinds], 4000)
    ask(old, *(["allow", name, "w15.example"] for name in kinds))
    old.process.kill()

    # Only the copies can tell what a filter holds now that its local list has changed.
    web.pages = dict.fromkeys(web.pages, 503)
    Path("list").write_text("w15002.example\n")
    shutil.copytree("old", "new")
    old = start(servers, released, "--data-dir", "old", *flags)
    new = start(servers, BUILD, "--data-dir", "new", *flags)
    assert ask(new, ["mlookup", "hosts", *words(15001, 15003), "w1.example"]) == [
        ["NO", "YES", "YES"]]
    assert_same(new, old, released)

    # The release has no min-size. A timed retry of its own would take the short list, and with it
    # forget the removals of counted keywords that are not on that list.
    assert old.process.stop() == 0
    publish(words(0, 3))
    for name in "file", "hosts":
        done = run("sepfilter-cli", "-s", new.address, "reload", name, status=2)
        assert "min-size" in done.stderr

    publish(words(1000, 9000))
    web.url("/ok", "w1007.example")
    old = start(servers, released, "--data-dir", "old", *flags)
    for daemon in new, old:
        daemon.cli("reload")
    assert_same(new, old, released)


# Filters of several lists: their options, and their lists, of which {} is the web server.
MIXED = {
    "file": "list=kept",
    "url": "list={}/list",
    "plain": "list={}/list list=kept list=lost",
    "sized": "error=1e-9 list={}/list list=kept list=lost",
    "counted": "counted=yes list={}/list list=kept list=lost",
    "ttl": "ttl=7d list={}/list list=kept list=lost",
    "text": "match=text list={}/list list=kept allow={}/ok",
    "allowing": "match=domain list={}/list list=kept allow={}/ok allow=ok",
    "detected": "list={}/rules list=kept allow=ok",
    "sepf": "list={}/f.sepf",
    "sepf-beside": "list={}/f.sepf list=kept",
}


def edit_each_way(daemon: Daemon, released: Path, names: list[str], first: int,
                  stop: int = 9000) -> list[Any]:
    """Makes each kind of edit: of what is listed, of what is not, and of an edit before."""
    edits = [["madd", *words(first, stop, 13), "my own phrase"],
             ["mremove", *words(first, stop, 5)], ["madd", *words(first, stop, 35)]]
    if not is_first(released):
        edits += [["mallow", *words(first, stop, 17)], ["munallow", *words(first, stop, 34)],
                  ["munallow", *words(first + 7, stop, 2000)]]
    return ask(daemon, *([verb, name, *keywords] for name in names for verb, *keywords in edits))


def verdicts(daemon: Daemon, released: Path, names: list[str]) -> dict[str, set[Any]]:
    """In sets, which a failure shows briefly."""
    probes = [*words(0, 9000), *SPELLINGS, "my own phrase"]
    found: dict[str, set[Any]] = {}
    for name in names:
        hits, *counts = ask(daemon, ["mlookup", name, *probes],
                            *(["count", name, word] for word in probes[::65]))
        found[name] = {word for word, hit in zip(probes, hits) if hit == "YES"}
        found[f"{name}: counts"] = set(zip(probes[::65], counts))
        if not is_first(released):
            found[f"{name}: in text"] = set(map(tuple, *ask(daemon, ["find", name, TEXT])))
    return found


@pytest.mark.parametrize("killed", [False, True], ids=["stopped", "killed"])
@pytest.mark.parametrize("lost", [False, True], ids=["offline", "offline-and-file-lost"])
def test_fed_filters_keep_their_lists_and_edits(released: Path, servers: Servers, web: Web,
                                                killed: bool, lost: bool) -> None:
    """The release goes through the same with a directory of its own, and is the judge."""
    def publish(first: int) -> None:
        listed = words(first, first + 3000)
        run(released / "sepfilter-cli", "build", "--seed=1", "-o", "f.sepf", "-",
            stdin=lines(listed))
        web.pages = {"/list": lines(listed + SPELLINGS), "/f.sepf": Path("f.sepf").read_bytes(),
                     "/rules": lines([f"||{word}^" for word in listed]),
                     "/ok": lines(words(7, 9000, 1000))}

    def start_on(directory: str) -> Daemon:
        return start(servers, released if directory == "old" else BUILD, "--data-dir", directory,
                     *(word for name in names for word in ("--filter", f"{name} {mixed[name]}")))

    def assert_alike(stage: str) -> None:
        got, expected = verdicts(new, released, names), verdicts(old, released, names)
        assert {key: sorted(got[key] ^ expected[key])[:9] for key in expected
                if got[key] != expected[key]} == {}, stage
        assert all("w13.example" in got[name] for name in names), "an add was lost by both"

    mixed = {name: options.replace("{}", web.root) for name, options in MIXED.items()}
    if is_first(released):
        mixed = {name: options.replace(f"list={web.root}/list", "") for name, options in
                 mixed.items() if name in ("file", "plain", "sized", "counted", "ttl")}
    names = [*mixed]
    publish(0)
    Path("kept").write_text(lines(words(2500, 5000)))
    Path("lost").write_text(lines(words(4500, 7000)))
    Path("ok").write_text(lines(words(9, 9000, 1000)))
    old = start_on("old")
    edit_each_way(old, released, names, 0)
    ask(old, ["save"])
    edit_each_way(old, released, names, 1002)
    if killed:
        old.process.kill()
    else:
        old.stop()

    web.pages = dict.fromkeys(web.pages, 503)
    if lost:
        Path("lost").rename("away")
    shutil.copytree("old", "new")
    new, old = start_on("new"), start_on("old")
    assert_alike("at the first start")
    new.process.kill()
    new = start_on("new")
    assert_alike("at the second")
    # Of words that no list is to gain or lose: with those, a release keeps removes too long.
    replies = [edit_each_way(daemon, released, names, 1000, 2500) for daemon in (new, old)]
    assert replies[0] == replies[1]
    assert_alike("after more edits")

    if lost:
        Path("away").rename("lost")
    Path("kept").write_text(lines(words(3000, 5500)))
    for daemon in new, old:
        run("sepfilter-cli", "-s", daemon.address, "reload", status=None)
    assert_alike("with a changed file, beside the copies")

    publish(500)
    for daemon in new, old:
        daemon.cli("reload")
    assert_alike("with the network up")
    new.stop()
    new = start_on("new")
    assert_alike("at the last start")

    for daemon in new, old:
        ask(daemon, *(["revert", name] for name in names), *(["add", name, "w13.example"]
                                                             for name in names))
    assert_alike("without the edits")


@since_the_second
@pytest.mark.parametrize("kept", ["RDB", "AOF", "AOF rewritten"])
def test_the_modules_values_open_whole(released: Path, servers: Servers, program: Path,
                                       kept: str) -> None:
    flags = [] if kept == "RDB" else ["--appendonly", "yes", "--aof-use-rdb-preamble", "no"]
    old = Node(servers, program, *flags, module=[released / "sepfilter-module.so"])
    new = Node(servers, program, *flags)
    fill(old, released, "")
    if kept != "AOF":
        old.call("SAVE" if kept == "RDB" else "BGREWRITEAOF")
    wait_until(lambda: not old.info("aof_rewrite_in_progress"), "the rewrite")
    assert old.process.stop() == new.process.stop() == 0
    shutil.copytree(old.directory, new.directory, dirs_exist_ok=True)
    old.start()
    new.start()
    assert_same(new, old, released)

    changing = [*kinds_of(released)]
    assert edit(new, changing, 8000) == edit(old, changing, 8000)
    for node in new, old:
        ask(node, ["create", "later", "hash=murmur3"], ["merge", "later", "plain"], ["SAVE"])
        node.restart()
    assert_same(new, old, released)
