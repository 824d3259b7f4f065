"""What lists say holds however `load` sends it: in place, staged or built, to either server."""

import time
from pathlib import Path

import pytest

from redis_servers import REDIS, Node
from servers import Daemon, Servers, lines, run
from web import Handler, Web

Server = Daemon | Node

FILES = {
    "ads.txt": "||ads.example^\n@@||ok.ads.example^\n@@||mine.example^\n||partner.example^\n",
    "trackers": "0.0.0.0 track.example\n0.0.0.0 both.ads.example\n",
    "my list.txt": "mine.example\n*.wild.example\nvip.partner.example\n",
    "iocs.csv": "family,value\nworm,192.0.2.0/24\nbot,198.51.100.7\nworm,203.0.113.9\n",
    "partners.txt": "partner.example\n",
}
LISTS = ["ads.txt", "trackers", "my list.txt important=yes label='my own'",
         "iocs.csv column=value label-from=family match=address", "--allow", "partners.txt"]
LABELS = {
    "x.ads.example": ["ads"], "x.ok.ads.example": [], "both.ads.example": ["ads", "trackers"],
    "track.example": ["trackers"], "www.track.example": [],
    "mine.example": ["my own"], "www.mine.example": [], "x.wild.example": ["my own"],
    "x.partner.example": [], "vip.partner.example": ["my own"],
    "192.0.2.77": ["iocs", "worm"], "198.51.100.7": ["bot", "iocs"],
    "203.0.113.9": ["iocs", "worm"],
}


@pytest.fixture(autouse=True)
def files(directory: Path) -> None:
    for name, text in FILES.items():
        Path(name).write_text(text)


@pytest.fixture(params=["daemon", "module"])
def server(request: pytest.FixtureRequest, servers: Servers) -> Server:
    return servers.daemon() if request.param == "daemon" else Node(servers, REDIS)


def address_of(server: Server) -> str:
    return server.url if isinstance(server, Node) else server.address


def labels(*where: str) -> dict[str, list[str]]:
    return {key: run("sepfilter-cli", "labels", *where, key, status=None).stdout.splitlines()
            for key in LABELS}


def refusal(server: Server, *words: str, stdin: str = "") -> str:
    return run("sepfilter-cli", "-s", address_of(server), *words, stdin=stdin, status=2).stderr


def test_in_a_file_and_in_find() -> None:
    run("sepfilter-cli", "build", "-o", "f.sepf", *LISTS)
    assert labels("--offline", "f.sepf") == LABELS
    flags = [word for name in LISTS[:-2] for word in ("-f", name)] + LISTS[-2:]
    found = run("sepfilter-cli", "find", "--labels", *flags, "--match", "address",
                stdin="a 192.0.2.77 x.partner.example\nok.ads.example\nmine.example\n").stdout
    assert found == "iocs,worm\ta 192.0.2.77 x.partner.example\nmy own\tmine.example\n"


@pytest.mark.parametrize("flags", [[], ["--replace"], ["--error", "1e-9"]])
@pytest.mark.parametrize("padding", [0, 60_000], ids=["sent", "built"])
def test_into_a_new_filter(server: Server, flags: list[str], padding: int) -> None:
    with open("trackers", "a") as hosts:
        hosts.writelines(f"0.0.0.0 host{i}.example\n" for i in range(padding))
    assert server.cli("load", "f", *LISTS, *flags).startswith(f"{13 + padding} read")
    assert labels("-s", address_of(server), "f") == LABELS
    assert "match address\n" in server.cli("info", "f")


def test_one_list_after_another(server: Server) -> None:
    for name in reversed(LISTS[:-2]):
        server.cli("load", "f", name)
    server.cli("load", "f", *LISTS[-2:])
    assert "match-from lists\n" in server.cli("info", "f")
    assert labels("-s", address_of(server), "f") == LABELS
    assert " 0 added" in server.cli("load", "f", *LISTS)
    assert labels("-s", address_of(server), "f") == LABELS


def test_into_a_fed_filter(servers: Servers) -> None:
    daemon = servers.daemon("--load", f"f={LISTS[3]}", "--allow", "f=partners.txt")
    daemon.cli("load", "f", *LISTS[:3])
    assert labels("-s", daemon.address, "f") == LABELS
    daemon.cli("reload", "f")
    assert labels("-s", daemon.address, "f") == LABELS


def test_only_a_match_that_was_given_widens_a_later_list(server: Server) -> None:
    server.cli("load", "implied", "ads.txt")
    server.cli("load", "given", "ads.txt", "--match", "domain")
    for flags in (), ("--replace",):
        for name, answer in ("implied", "NO"), ("given", "YES"):
            server.cli("load", name, "trackers", *flags)
            answers = server.cli("lookup", name, "track.example", "www.track.example")
            assert answers.split() == ["YES", answer]


def test_a_replacement_may_need_a_broader_match(server: Server) -> None:
    server.cli("load", "f", "trackers")
    server.cli("load", "f", *LISTS, "--replace")
    assert labels("-s", address_of(server), "f") == LABELS


@pytest.mark.parametrize("option", [["--counted", "yes"], ["--ttl", "1h"]])
def test_counts_and_times_leave_only_given_labels(server: Server, option: list[str]) -> None:
    server.cli("load", "f", "ads.txt", *option)
    server.cli("load", "f", "trackers", LISTS[2])
    got = labels("-s", address_of(server), "f")
    assert [got[name] for name in ("x.ads.example", "x.ok.ads.example", "track.example",
                                   "www.track.example", "mine.example")] == [
        ["f"], [], ["f"], [], ["my own"]]


def test_each_entry_may_have_a_label_of_its_own(server: Server) -> None:
    rows = lines([f"k{i},L{i % 5000}" for i in range(40_000)])
    server.cli("load", "f", "- column=1 label-from=2 header=no label=all", stdin=rows)
    found = server.cli("find", "--labels", "f", stdin=lines([f"k{i}" for i in range(40_000)]))
    assert found == lines([f"L{i % 5000},all\tk{i}" for i in range(40_000)])


@pytest.mark.parametrize("words, cause", [
    (["ads.txt"], 'ads.txt: a filter in --partitions has no place for exceptions, such as "ok.ads'),
    (["trackers label=x"], "trackers: a filter in --partitions has no place for its option label"),
    (["iocs.csv column=value label-from=family"], "its option label-from"),
    (["trackers", "--important", "yes"], "its option important"),
    (["trackers reply=DISCARD"], "its option reply"),
    (["wide", "trackers"], 'trackers: a filter in --partitions has no place for an entry that '
                           'covers only the name "track.example"'),
    (["below format=rpz"], 'only what is below "a.example"'),
    (["all format=dnsmasq"], "a rule for every name"),
    (["tagged format=access"], 'a rule for "a+b@c.example"'),
])
def test_partitions_refuse_by_name(server: Server, words: list[str], cause: str) -> None:
    for name, text in [("wide", "||a.example^"), ("below", "*.a.example CNAME ."),
                       ("all", "address=/#/"), ("tagged", "a+b@c.example REJECT")]:
        Path(name).write_text(f"{text}\n")
    assert cause in refusal(server, "load", "p", "--partitions", "2", *words)
    assert "no filter named" in refusal(server, "lookup", "p", "--partitions", "2", "a")


def test_partitions_take_the_rest(server: Server) -> None:
    Path("zone").write_text("a.example CNAME .\n*.a.example CNAME .\n")
    Path("access").write_text("b.example 450 later\n")
    for name, words, probe in [("h", ["trackers"], "track.example"),
                               ("d", ["trackers", "--match", "domain"], "www.track.example"),
                               ("z", ["zone format=rpz"], "x.a.example"),
                               ("a", ["access format=access"], "me@b.example")]:
        server.cli("load", name, "--partitions", "2", *words)
        assert server.cli("labels", name, "--partitions", "2", probe) == f"{name}\n"
    assert "standard input: a filter in --partitions has no place for exceptions" in refusal(
        server, "load", "d", "--partitions", "2", "-", stdin=FILES["ads.txt"])


def test_mistakes_are_named(server: Server) -> None:
    run("sepfilter-cli", "build", "-o", "f.sepf", "trackers")
    for words, cause in [(["trackers refresh=1h"], "trackers: refresh is for a list"),
                         (["trackers colour=red"], 'trackers: a list has no option "colour"'),
                         (["trackers match=host", "ads.txt match=text"], "do not mix"),
                         (["f.sepf label=x"], "go with build"),
                         (["--allow", "f.sepf"], "cannot be an allowlist"),
                         (["trackers", "fetch-header=A: s3cret"], "written --fetch-header=...")]:
        said = refusal(server, "load", "f", *words)
        assert cause in said and "s3cret" not in said
    assert "no filter named" in refusal(server, "info", "f")


def test_urls_are_fetched_side_by_side_each_with_its_header(web: Web) -> None:
    def echo(handler: Handler) -> None:
        time.sleep(1)
        handler.answer(200, f"{handler.headers.get('X-Key', 'none')}\n".encode())

    urls = [web.url(f"/{i}", echo) for i in range(4)]
    started = time.monotonic()
    parsed = run("sepfilter-cli", "parse", f'{urls[0]} fetch-header="X-Key: own"', *urls[1:],
                 "--fetch-header", "X-Key: all").stdout
    assert parsed == "own\nall\nall\nall\n" and time.monotonic() - started < 4
