"""Filters of several lists: each list has its own options, rules and name, and fails alone."""

import ctypes
import json
import os
import re
import shutil
import socket
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pytest

from redis_servers import converse, decode
from servers import HOST, PATIENCE, Daemon, Servers, lines, run
from web import Handler, Page, Web, redirect, stalled

with_and_without_data = pytest.mark.parametrize("stored", [True, False], ids=["data", "no-data"])


def write(name: str, *entries: str) -> str:
    Path(name).write_text(lines([*entries]))
    return name


def numbered(stem: str, count: int) -> list[str]:
    return [f"{stem}{i}.example" for i in range(count)]


def configure(*settings: str) -> None:
    """They are those of the filter f, until one starts another section."""
    write("conf", "[filter f]", *settings)


def start(servers: Servers, *flags: str, stored: bool = True) -> Daemon:
    return servers.daemon(*(flags or ("--config", "conf")), "--metrics", f"{HOST}:0",
                          "--socketmap", f"{HOST}:0",
                          *(["--data-dir", "data"] if stored else ["--no-data-dir"]))


def serve(servers: Servers, *settings: str, stored: bool = True) -> Daemon:
    configure(*settings)
    return start(servers, stored=stored)


def ask(daemon: Daemon, request: str, *more: str) -> Any:
    """An error is its text, which starts with -ERR."""
    reply = converse(daemon.port, [[*request.split(), *more]])[0].decode()
    return reply.strip() if reply.startswith("-") else decode(iter(reply.split("\r\n")))


def change(daemon: Daemon, *requests: str) -> None:
    for request in requests:
        assert ask(daemon, request) in ("OK", "ADDED", "EXISTS", "REMOVED"), request


def found(daemon: Daemon, names: str, within: str = "f") -> str:
    """Those of the names, which lack `.example`, that are found."""
    answers = ask(daemon, f"mlookup {within}", *(f"{name}.example" for name in names.split()))
    assert isinstance(answers, list), answers
    return " ".join(name for name, answer in zip(names.split(), answers) if answer == "YES")


def await_found(daemon: Daemon, names: str, expected: str) -> None:
    daemon.process.wait_until(lambda: found(daemon, names) == expected, f"finding {expected}")


def info(daemon: Daemon, name: str = "f") -> dict[str, Any]:
    fields = ask(daemon, f"info {name}")
    return {field: int(value) if value.isdigit() else value
            for field, value in zip(fields[::2], fields[1::2])}


def of_lists(daemon: Daemon, field: str) -> list[Any]:
    fields = info(daemon)
    return [fields.get(f"list_{i + 1}_{field}") for i in range(fields["lists"])]


def metrics(daemon: Daemon) -> str:
    return run("curl", "--fail", f"http://{HOST}:{daemon.port_for('metrics')}/metrics").stdout


def socketmap(daemon: Daemon, key: str) -> str:
    with socket.create_connection((HOST, daemon.port_for("socketmap")), PATIENCE) as client:
        client.sendall(f"{len(key) + 2}:f {key},".encode())
        return client.recv(2000).decode().partition(":")[2].removesuffix(",").strip()


# ---- Each list has its own options ----


def test_json_stands_beside_plain_lists(servers: Servers, web: Web) -> None:
    feed = web.url("/drop.json", json.dumps([{"cidr": "192.0.2.0/24", "by": "isp.example"}]))
    write("partners.csv", "name,domain", "Ann,ok.a.example")
    daemon = serve(servers, f"list = {feed} field=cidr", "allow = partners.csv column=domain",
                   f"list = {write('mine.txt', 'a.example')} match=domain")
    assert found(daemon, "a x.a ok.a isp") == "a x.a"
    assert ask(daemon, "labels f 192.0.2.7") == ["drop"]
    assert ask(daemon, "labels f x.a.example") == ["mine"]


def test_an_allowlists_field_is_not_forced_on_the_list(servers: Servers) -> None:
    write("ok.json", json.dumps({"list": ["b.example"]}))
    daemon = serve(servers, f"list = {write('mine', 'a.example', 'b.example')}",
                   "allow = ok.json field=list")
    assert found(daemon, "a b") == "a"


@pytest.mark.parametrize("flags", [
    ["--config", "conf"],
    ["--filter", 'f list="a.csv column=2 label=second" list=b.csv column=3 match=domain'],
    ["--filter", "f match=domain column=3 list=\"a.csv column=2 label='second'\" list=b.csv"],
    ["--load", "f=a.csv column=2 label=second", "--load", "f=b.csv",
     "--filter", "f column=3 match=domain"]], ids=["file", "quotes", "nested", "load"])
def test_the_filters_options_are_the_defaults(servers: Servers, flags: list[str]) -> None:
    write("a.csv", "a1.example,a2.example,a3.example")
    write("b.csv", "b1.example,b2.example,b3.example")
    configure("list = a.csv column=2 label=second", "list = b.csv", "column = 3", "match = domain")
    daemon = start(servers, *flags)
    assert found(daemon, "a1 a2 a3 b1 b2 b3 x.a2") == "a2 b3 x.a2"
    assert of_lists(daemon, "label") == ["second", "b"]


@pytest.mark.parametrize("flags", [["--config", "conf"], ["--load", "f=a column=2"],
                                   ["--filter", 'f list="a column=2"']], ids=str)
def test_a_file_may_be_named_like_options(servers: Servers, flags: list[str]) -> None:
    write("a", "one.example,two.example")
    configure(f"list = {write('a column=2', 'whole.example')}")
    assert found(start(servers, *flags), "one two whole") == "whole"


@pytest.mark.parametrize("options, named", [
    ("colour=red", "colour"), ("important=maybe", "important"), ("refresh=soon", "refresh"),
    (f"label={'x' * 256}", "label"), ('reply="REJECT no end', "quote")],
    ids=["unknown", "important", "refresh", "label", "quote"])
def test_a_bad_option_is_named(options: str, named: str) -> None:
    configure(f"list = {write('mine', 'a.example')} {options}")
    done = run("sepfilterd", "--config", "conf", "--check-config", status=None)
    assert done.returncode != 0 and named in done.stderr


@pytest.mark.parametrize("words", [
    ["sepfilterd", "--load", "f=list", "fetch-header=Key: s3cret"],
    ["sepfilterd", "--load", "https://lists.example/a fetch-header='Key: s3cret'"],
    ["sepfilterd", "--filter", 'f fetch-header="Key: s3cret'],
    ["sepfilter-cli", "parse", "--fetch-headers=Key: s3cret", "list"]])
def test_a_mistake_in_the_flags_shows_no_header(words: list[str]) -> None:
    message = run(*words, status=2).stderr
    assert message and "s3cret" not in message


def test_one_lists_match_does_not_narrow_another() -> None:
    refusal = run("sepfilter-cli", "build", "-o", "f.sepf", write("rules", "||a.example^"),
                  f"{write('words', 'darn')} match=text", status=2).stderr
    assert "rules has match=domain, and words match=text, which do not mix" in refusal


def test_labels_come_from_cells_too(servers: Servers) -> None:
    write("iocs.csv", "value,family", "a.example,emotet", "b.example,qakbot", "a.example,zeus")
    daemon = serve(servers, "match = domain", "list = iocs.csv column=value label-from=family",
                   f"list = {write('mine.txt', 'x.a.example')} label=\"my own\"")
    assert ask(daemon, "labels f x.a.example") == ["emotet", "iocs", "my own", "zeus"]
    assert ask(daemon, "findlabels f", "see b.example.") == [
        [4, 9, "b.example", ["iocs", "qakbot"]]]


def test_a_header_goes_to_its_own_host_and_is_never_shown(servers: Servers, web: Web) -> None:
    keys: dict[str, str | None] = {}

    def noting(page: Page) -> Page:
        def answer(handler: Handler) -> None:
            keys[handler.path] = handler.headers["X-Key"]
            if callable(page):
                page(handler)
            else:
                handler.answer(200, str(page).encode())
        return answer

    elsewhere = Web(servers).url("/moved", noting("c.example\n")).replace(HOST, "localhost")
    header = 'fetch-header="X-Key: s3cret"'
    daemon = serve(servers, f"list = {web.url('/a', noting('a.example'))} {header}",
                   f"list = {web.url('/b', noting('b.example'))}",
                   f"list = {web.url('/c', noting(redirect(elsewhere)))} {header}")
    assert found(daemon, "a b c") == "a b c"
    assert keys == {"/a": "s3cret", "/b": None, "/c": "s3cret", "/moved": None}

    web.url("/a", 500)
    shown = [ask(daemon, "reload f"), str(info(daemon)), metrics(daemon), daemon.cli("stats")]
    for options in header, f"{header} refresh=soon", f"{header} colour=red", header[:-1]:
        configure(f"list = {web.root}/a {options}")
        checked = run("sepfilterd", "--config", "conf", "--check-config", status=None)
        shown += [checked.stdout, checked.stderr, ask(daemon, "reload")]
    daemon.stop()
    shown += [daemon.process.log(), *(file.read_text("latin-1") for file in Path("data").iterdir())]
    assert [text for text in shown if "s3cret" in text] == []


def test_each_list_is_refreshed_at_its_own_pace(servers: Servers, web: Web) -> None:
    daemon = serve(servers, "refresh = 1h", f"list = {web.url('/often', 'a1.example')} refresh=1s",
                   f"list = {web.url('/seldom', 'b1.example')}",
                   f"list = {write('often', 'c1.example')} refresh=1s",
                   f"list = {write('seldom', 'd1.example')}")
    web.pages = {"/often": "a2.example", "/seldom": "b2.example"}
    write("seldom", "d2.example")
    Path(write("new", "c2.example")).rename("often")
    await_found(daemon, "a1 a2 b1 b2 c1 c2 d1 d2", "a2 b1 c2 d1")
    assert [path for path, _ in web.served].count("/seldom") == 1


@pytest.mark.parametrize("of_filter", ["", "DEFER Of the filter"])
def test_the_first_matching_list_gives_the_reply(servers: Servers, of_filter: str) -> None:
    write("access", "map.example 450 4.7.1 Later", "both.example 550 Never")
    daemon = serve(servers, *([f"reply = {of_filter}"] if of_filter else []),
                   f"list = {write('first', 'one.example')} reply=\"REJECT Ask the postmaster\"",
                   f"list = {write('second', 'one.example', 'both.example')} reply=DISCARD",
                   "list = access format=access", f"list = {write('plain', 'plain.example')}")
    change(daemon, "add f added.example")
    assert [socketmap(daemon, f"{name}.example")
            for name in ("one", "both", "map", "plain", "added", "other")] == [
        "OK REJECT Ask the postmaster", "OK DISCARD", f"OK {of_filter or '450 4.7.1 Later'}",
        f"OK {of_filter or 'REJECT'}", f"OK {of_filter or 'REJECT'}", "NOTFOUND"]


def test_new_options_need_no_new_download(servers: Servers, web: Web) -> None:
    url, allow = web.url("/a", "a.example\n"), f"allow = {write('ok', 'a.example')}"
    daemon = serve(servers, f"list = {url}", allow)
    assert found(daemon, "a") == ""
    web.url("/a", 503)
    configure(f"list = {url} label=new important=yes reply=DISCARD", allow)
    assert "503" in ask(daemon, "reload")
    assert ask(daemon, "labels f a.example") == ["new"]
    assert socketmap(daemon, "a.example") == "OK DISCARD"


# ---- Each list has its own rules ----


def test_a_publishers_exception_holds_for_its_list_alone(servers: Servers, web: Web) -> None:
    rules = web.url("/rules", "||theirs.example^\n||a.test^\n@@||example^\n")
    daemon = serve(servers, f"list = {rules}", f"list = {write('mine', 'mine.example')}")
    change(daemon, "add f added.example")
    assert found(daemon, "theirs mine added") == "mine added"


def test_a_list_of_nothing_but_exceptions_is_refused(servers: Servers) -> None:
    daemon = serve(servers, f"list = {write('mine', 'a.example')}")
    configure("list = mine", f"list = {write('ok', '@@||a.example^')}")
    assert "allow" in ask(daemon, "reload")
    assert found(daemon, "a") == "a"


def test_each_list_keeps_its_reach(servers: Servers, web: Web) -> None:
    daemon = serve(servers, f"list = {write('hosts', '0.0.0.0 host.example')}",
                   f"list = {web.url('/feed', '||feed.example^')}",
                   f"list = {write('wide', 'wide.example')} match=domain",
                   f"list = {write('plain', 'plain.example', '*.star.example')}")
    names = "host x.host feed x.feed wide x.wide plain x.plain x.star"
    assert found(daemon, names) == "host feed x.feed wide x.wide plain x.star"
    web.url("/feed", "0.0.0.0 feed.example\n")
    change(daemon, "reload f")
    assert found(daemon, names) == "host feed wide x.wide plain x.star"


def test_a_feeds_new_format_does_not_narrow_what_clients_added(servers: Servers, web: Web) -> None:
    daemon = serve(servers, f"list = {web.url('/feed', '||feed.example^')}")
    change(daemon, "add f added.example")
    web.url("/feed", "0.0.0.0 feed.example\n")
    change(daemon, "reload f")
    assert found(daemon, "feed x.feed x.added") == "feed x.added"


def test_listed_entries_outlast_the_filters_ttl(servers: Servers) -> None:
    daemon = serve(servers, "ttl = 1s", f"list = {write('mine', 'a.example', 'b.example')}")
    change(daemon, "remove f b.example", "add f a.example", "add f added.example")
    await_found(daemon, "added", "")
    assert found(daemon, "a b") == "a"
    daemon.process.kill()
    assert found(start(servers), "a b added") == "a"


def test_a_counted_add_outlasts_the_entry_that_was_removed(servers: Servers) -> None:
    daemon = serve(servers, "counted = yes", f"list = {write('mine', 'a', 'b')}")
    change(daemon, "remove f a", "add f a")
    write("mine", "b")
    change(daemon, "reload f")
    assert ask(daemon, "count f a") == 1


@pytest.mark.parametrize("counted", ["yes", "no"])
def test_old_removes_spare_new_entries_that_collide(servers: Servers, counted: str) -> None:
    old, new = numbered("old", 5000), numbered("new", 5000)
    daemon = serve(servers, f"counted = {counted}", "error = 0.01", f"list = {write('mine', *old)}")
    assert ask(daemon, "mremove f", *old).count("REMOVED") > 4900
    write("mine", *new)
    change(daemon, "reload f")
    assert ask(daemon, "mlookup f", *new).count("NO") == 0


# ---- What wins ----

# The labels of each name, which are none unless it is found.
VERDICTS = {
    "listed": ["feed"], "x.listed": ["feed"], "both": ["feed", "mine"], "other": [],
    "hole.listed": [], "hole.both": ["mine"], "added.hole.listed": ["f"],
    "partner": [], "added.partner": [], "vital.partner": ["vital"], "pardoned": [],
    "removed": [], "kept": ["vital"], "added": ["f"], "banned": ["ssh"],
    "host": ["hosts"], "x.host": []}


def serve_all_that_can_win(servers: Servers, web: Web) -> Daemon:
    feed = lines([*(f"||{name}.example^" for name in ("listed", "both", "partner", "removed")),
                  "@@||hole.listed.example^", "@@||hole.both.example^"])
    write("vital", "vital.partner.example", "pardoned.example", "kept.example")
    daemon = serve(servers, f"list = {web.url('/feed.txt', feed)}", "list = vital important=yes",
                   f"list = {write('mine', 'both.example')} match=domain",
                   f"list = {write('hosts', '0.0.0.0 host.example')}",
                   f"allow = {write('partners', 'partner.example')}")
    change(daemon, "add f added.example", "add f added.partner.example",
           "add f added.hole.listed.example", "allow f pardoned.example",
           "remove f removed.example", "put f ttl=1h label=ssh -- banned.example")
    assert ask(daemon, "remove f kept.example") == "ABSENT"
    return daemon


def assert_verdicts(daemon: Daemon, name: str = "f") -> None:
    assert {key: ask(daemon, f"labels {name} {key}.example") for key in VERDICTS} == {
        key: [name] if labels == ["f"] else labels for key, labels in VERDICTS.items()}
    assert found(daemon, " ".join(VERDICTS), name).split() == [*filter(VERDICTS.get, VERDICTS)]


@pytest.mark.parametrize("before", [[], ["save"], ["reload f"], ["trim f error=1e-9"],
                                    ["trim f error=1e-9", "save", "reload f"]], ids=str)
def test_what_wins_outlasts_a_kill(servers: Servers, web: Web, before: list[str]) -> None:
    daemon = serve_all_that_can_win(servers, web)
    change(daemon, *before)
    assert_verdicts(daemon)
    daemon.process.kill()
    web.url("/feed.txt", 503)
    assert_verdicts(start(servers))


def test_what_wins_is_in_a_backup(servers: Servers, web: Web) -> None:
    daemon = serve_all_that_can_win(servers, web)
    daemon.cli("backup", "copy")
    daemon.stop()
    shutil.rmtree("data")
    Path("copy").rename("data")
    web.url("/feed.txt", 503)
    write("mine", "both.example", "new.example")
    daemon = start(servers)
    assert_verdicts(daemon)
    assert found(daemon, "new") == "new"


@pytest.mark.parametrize("commands", [
    ["rename f g"], ["export f g.sepf", "import g g.sepf"], ["export f g.sepf", "load g g.sepf"],
    ["rename f g", "trim g error=1e-9"], ["create g match=domain", "merge g f"],
    ["rename f g", "create h match=domain", "add h more.example", "merge g h"]], ids=", ".join)
def test_what_wins_goes_with_the_filter(servers: Servers, web: Web, commands: list[str]) -> None:
    daemon = serve_all_that_can_win(servers, web)
    for command in commands:
        daemon.cli(*command.split())
    assert_verdicts(daemon, "g")
    daemon.process.kill()
    assert_verdicts(start(servers), "g")


def test_what_wins_holds_offline(servers: Servers, web: Web) -> None:
    serve_all_that_can_win(servers, web).cli("export", "f", "f.sepf")
    assert {key: run("sepfilter-cli", "labels", "--offline", "f.sepf", f"{key}.example",
                     status=None).stdout.split() for key in VERDICTS} == VERDICTS


def test_revert_leaves_what_the_lists_say(servers: Servers, web: Web) -> None:
    daemon = serve_all_that_can_win(servers, web)
    change(daemon, "revert f")
    assert found(daemon, "added banned removed pardoned partner") == "removed pardoned"


# ---- A list fails alone ----

FAILURES: dict[str, Callable[[Web], object]] = {
    "a status": lambda web: web.url("/url", 500),
    "an empty answer": lambda web: web.url("/url", ""),
    "an excuse": lambda web: web.url("/url", "Rate limit exceeded\n"),
    "a missing file": lambda web: Path("file").unlink(),
    "an empty file": lambda web: write("file"),
    "a page in a file": lambda web: write("file", "<!DOCTYPE html>", "<html>Sign in</html>"),
}


@with_and_without_data
@pytest.mark.parametrize("failure", FAILURES)
def test_a_list_fails_alone(servers: Servers, web: Web, failure: str, stored: bool) -> None:
    def publish(version: int) -> None:
        web.pages = {f"/{name}": f"{name}{version}.example\n" for name in ("url", "web")}
        for name in "file", "disk":
            write(name, f"{name}{version}.example")

    def versions() -> str:
        names = [f"{name}{i}" for name in ("url", "file", "web", "disk") for i in (1, 2, 3)]
        return re.sub(r"\D", "", found(daemon, " ".join(names)))

    publish(1)
    daemon = serve(servers, "match = domain", f"list = {web.root}/url", "list = file",
                   f"list = {web.root}/web", "list = disk", stored=stored)
    publish(2)
    FAILURES[failure](web)
    assert ask(daemon, "reload f").startswith("-ERR bad-list")
    expected = "2122" if "file" in failure else "1222"
    assert versions() == expected
    assert of_lists(daemon, "state") == ["stale" if v == "1" else "fresh" for v in expected]
    if stored:
        daemon.process.kill()
        daemon = start(servers)
        assert versions() == expected

    publish(3)
    change(daemon, "reload f")
    assert versions() == "3333"
    assert of_lists(daemon, "state") == 4 * ["fresh"]


@with_and_without_data
@pytest.mark.parametrize("junk", ["Rate limit exceeded\n", "error\n", "@@||a.example^\n", ""])
def test_a_first_answer_of_junk_does_not_bar_the_real_list(servers: Servers, web: Web, junk: str,
                                                           stored: bool) -> None:
    other = f"list = {web.url('/b', '||b.example^')}"
    daemon = serve(servers, other, stored=stored)
    configure(other, f"list = {web.url('/a', junk)}")
    web.url("/b", "||c.example^\n")
    ask(daemon, "reload")
    assert found(daemon, "x.b x.c") == "x.c"
    web.url("/a", "||a.example^\n")
    change(daemon, "reload f")
    assert found(daemon, "x.a x.b x.c") == "x.a x.c"


@with_and_without_data
@pytest.mark.parametrize("page", [503, "", "# moved\n"], ids=["status", "empty", "comment"])
def test_an_old_url_serves_until_the_new_one_does(servers: Servers, web: Web, page: Page,
                                                  stored: bool) -> None:
    daemon = serve(servers, f"list = {web.url('/old', '||old.example^')}",
                   f"list = {write('mine', 'one.example')}", stored=stored)
    configure(f"list = {web.url('/new', page)}", "list = mine")
    write("mine", "two.example")
    assert "/new" in ask(daemon, "reload")
    assert found(daemon, "x.old x.new one two") == "x.old two"

    write("mine", "three.example")
    if stored:
        daemon.process.kill()
        daemon = start(servers)
    assert "/new" in ask(daemon, "reload f")
    assert found(daemon, "x.old x.new two three") == "x.old three"
    web.url("/new", "||new.example^\n")
    change(daemon, "reload f")
    assert found(daemon, "x.old x.new three") == "x.new three"


def test_a_list_is_not_narrowed_to_suit_a_ban(servers: Servers) -> None:
    daemon = serve(servers, f"list = {write('ips', '192.0.2.1')}",
                   f"list = {write('words', 'darn')}")
    change(daemon, "put f ttl=1h -- 10.0.0.1")
    write("ips", "192.0.2.1", "198.51.100.0/24")
    write("words", "darn", "heck")
    assert "ips: it needs match=address, but the filter keeps match=exact" in ask(daemon, "reload")
    assert of_lists(daemon, "state") == ["stale", "fresh"]
    assert ask(daemon, "mlookup f 192.0.2.1 10.0.0.1 heck") == ["YES"] * 3
    configure("list = ips")
    change(daemon, "remove f 10.0.0.1", "reload")
    assert ask(daemon, "lookup f 198.51.100.7") == "YES"


def test_a_load_does_not_narrow_a_list_unasked(servers: Servers) -> None:
    daemon = servers.daemon("--no-data-dir")
    daemon.cli("load", "f", write("hosts", "0.0.0.0 a.example"))
    write("rules", "||b.example^")
    refusal = run("sepfilter-cli", "-s", daemon.address, "load", "f", "rules", status=2).stderr
    assert "rules: it needs match=domain, but the filter keeps match=host" in refusal
    assert found(daemon, "a b") == "a"
    daemon.cli("load", "f", "rules match=host")
    assert found(daemon, "a b x.b") == "a b"
    daemon.cli("load", "--replace", "--match=domain", "f", "hosts", "rules")
    assert found(daemon, "a b x.b") == "a b x.b"


def test_a_list_that_is_taken_out_gains_nothing_from_a_new_one(servers: Servers, web: Web) -> None:
    allowlist = f"allow = {write('ok', 'ok.example')}"
    old = web.url("/old", "||ok.example^\n||old.example^\n")
    daemon = serve(servers, f"list = {old} reply='REJECT old'", allowlist)
    configure(f"list = {web.url('/new', 404)} important=yes reply='REJECT new'", allowlist)
    for _ in "first", "again":
        assert "/new" in ask(daemon, "reload")
        assert found(daemon, "ok old") == "old"
        assert ask(daemon, "labels f old.example") == ["old"]
        assert socketmap(daemon, "old.example") == "OK REJECT old"
        write("ok", "ok.example", "more.example")


def test_a_failing_list_waits_for_no_allowlist_that_went(servers: Servers, web: Web) -> None:
    daemon = serve(servers, f"list = {write('mine', 'a.example')}",
                   f"allow = {write('ok', 'a.example')}")
    configure(f"list = {write('mine', 'a.example', 'b.example')}", f"list = {web.url('/new', 404)}")
    assert "/new" in ask(daemon, "reload")
    assert found(daemon, "a b") == "a b"
    assert of_lists(daemon, "state") == ["fresh", "missing"]


def test_no_list_is_fresh_while_the_filter_is_held_up(servers: Servers) -> None:
    daemon = serve(servers, f"list = {write('only', 'a.example')}")
    Path("only").unlink()
    configure("list = only", f"list = {write('more', 'b.example')}")
    assert "only" in ask(daemon, "reload")
    assert found(daemon, "a b") == "a"
    assert of_lists(daemon, "state") == ["stale", "loading"]


def test_each_column_of_a_url_keeps_its_copy(servers: Servers, web: Web) -> None:
    url = web.url("/both.csv", "one,two\na.example,b.example\n")
    daemon = serve(servers, f"list = {url} column=one", f"list = {url} column=two")
    configure(f"list = {url} column=two")
    web.url("/both.csv", 503)
    assert "503" in ask(daemon, "reload")
    assert found(daemon, "a b") == "b"


@pytest.mark.parametrize("by_url", [False, True], ids=["file", "url"])
def test_a_filter_file_that_the_edits_cannot_follow_fails_alone(servers: Servers, web: Web,
                                                                by_url: bool) -> None:
    def publish(version: int) -> str:
        write("mine", f"mine{version}.example")
        run("sepfilter-cli", "build", f"--seed={version}", "-o", "f.sepf", "-",
            stdin=f"built{version}.example\n")
        return web.url("/f.sepf", Path("f.sepf").read_bytes()) if by_url else "f.sepf"

    names = "built1 built2 mine1 mine2 added"
    daemon = serve(servers, f"list = {publish(1)}", "list = mine")
    change(daemon, "add f added.example")
    publish(2)
    assert "revert" in ask(daemon, "reload f")
    assert found(daemon, names) == "built1 mine2 added"
    change(daemon, "revert f")
    assert found(daemon, names) == "built2 mine2"


@pytest.mark.parametrize("section", ["", "[filter slow]"], ids=["same-filter", "another"])
def test_hanging_urls_delay_no_other_list(servers: Servers, web: Web, section: str) -> None:
    """They would hang for longer than the test waits."""
    hanging = [f"/slow{i}" for i in range(16)]
    daemon = serve(servers, f"list = {write('mine', 'file1.example')}",
                   f"list = {web.url('/good', 'url1.example')}", section, "fetch-timeout = 1h",
                   *(f"list = {web.url(path, 'slow.example')}" for path in hanging))
    daemon.process.wait_until(lambda: len(web.served) == 17, "the first downloads")
    held: list[str] = []

    def hang(handler: Handler) -> None:
        held.append(handler.path)
        stalled(handler)
        held.remove(handler.path)

    web.pages |= dict.fromkeys(hanging, hang)
    for version in 2, 3:
        write("mine", f"file{version}.example")
        web.url("/good", f"url{version}.example\n")
        servers.start("sepfilter-cli", "-s", daemon.address, "reload")
        await_found(daemon, f"file{version} url{version}", f"file{version} url{version}")
        daemon.process.wait_until(lambda: len(held) == len(hanging), "all of them to hang")
    assert len(web.served) == 17 + 16 + 2
    daemon.stop()


# ---- No work for what has not changed ----


@with_and_without_data
def test_a_url_in_two_filters_is_fetched_once(servers: Servers, web: Web, stored: bool) -> None:
    url = web.url("/a", "a.example\n")
    daemon = serve(servers, f"list = {url} match=host", "[filter g]", f"list = {url} match=domain",
                   stored=stored)
    change(daemon, "reload")
    web.url("/a", "b.example\n")
    change(daemon, "reload")
    assert [found(daemon, "a b x.b", name) for name in "fg"] == ["b", "b x.b"]
    assert [status for _, status in web.served] == [200, 304, 200]


def watch_for_opens(servers: Servers, *paths: str) -> Callable[[], bool]:
    """What it gives tells whether any of them has been opened since it was last called."""
    in_open, libc = 0x20, ctypes.CDLL(None)
    events = servers.enter_context(open(libc.inotify_init1(os.O_NONBLOCK), "rb", buffering=0))
    for path in paths:
        assert libc.inotify_add_watch(events.fileno(), path.encode(), in_open) > 0
    return lambda: bool(events.read(4096))


def stored_filters() -> dict[str, tuple[int, int]]:
    """The snapshots, and the copies of lists."""
    files = {file.name: (file.stat().st_ino, file.stat().st_mtime_ns)
             for file in Path("data").iterdir() if file.stat().st_size > 2000}
    assert files
    return files


@pytest.mark.parametrize("lists", [["one"], ["one", "two", "{}/a"]], ids=["alone", "several"])
def test_what_has_not_changed_is_not_read_or_written(servers: Servers, web: Web,
                                                     lists: list[str]) -> None:
    files = [write(name, *numbered(name, 2000)) for name in ("one", "two")]
    web.url("/a", lines(numbered("url", 2000)))
    daemon = serve(servers, *(f"list = {path.format(web.root)}" for path in lists))
    change(daemon, "add f added.example", "save")
    was_opened, before = watch_for_opens(servers, *files), stored_filters()

    change(daemon, "reload f", "reload")
    for killed in False, True:
        assert (was_opened(), stored_filters()) == (False, before)
        if killed:
            daemon.process.kill()
        else:
            daemon.stop()
        daemon = start(servers)
        change(daemon, "reload f")
    assert (was_opened(), stored_filters()) == (False, before)
    assert found(daemon, "one7 added") == "one7 added"
    assert of_lists(daemon, "entries") == len(lists) * [2000]
    assert {status for _, status in web.served[1:]} <= {304}

    # A change is seen even if it keeps the file's size and time.
    times = os.stat("one")
    write("one", *numbered("uno", 2000))
    os.utime("one", ns=(times.st_atime_ns, times.st_mtime_ns))
    assert was_opened()
    other_was_opened = watch_for_opens(servers, "two")
    change(daemon, "reload f")
    assert found(daemon, "one7 uno7") == "uno7"
    assert not other_was_opened() and stored_filters() != before


def test_a_refresh_that_gets_only_304_writes_no_filter(servers: Servers, web: Web) -> None:
    daemon = serve(servers, "refresh = 1s", f"list = {write('mine', *numbered('a', 2000))}",
                   f"list = {web.url('/b', lines(numbered('b', 2000)))}")
    was_opened, before = watch_for_opens(servers, "mine"), stored_filters()
    daemon.process.wait_until(lambda: web.served.count(("/b", 304)) == 2, "two refreshes")
    assert (was_opened(), stored_filters()) == (False, before)


def test_hundreds_of_lists_keep_their_names(servers: Servers, web: Web) -> None:
    paths = [web.url(f"/l{i}", f"n{i}.example\nall.example\n") if i % 2
             else write(f"l{i}", f"n{i}.example", "all.example") for i in range(300)]
    web.socket.listen(len(paths))
    daemon = serve(servers, *(f"list = {path}" for path in paths))
    assert ask(daemon, "labels f all.example") == sorted(f"l{i}" for i in range(300))
    assert [ask(daemon, f"labels f n{i}.example") for i in (0, 255, 299)] == [
        ["l0"], ["l255"], ["l299"]]


# ---- Figures ----


def test_each_list_has_its_figures(servers: Servers, web: Web) -> None:
    os.utime(write("old.txt", "a.example", "b.example", "c.example"), (1e9, 1e9))
    settings = ["list = old.txt", f"list = {web.url('/feed', '||a.example^')}",
                f"allow = {write('ok', 'c.example', 'd.example')}"]
    daemon = serve(servers, *settings)
    assert found(daemon, "a b b c other") == "a b b"
    configure(*settings, f"list = {web.url('/new', 404)}")
    web.url("/feed", 503)
    write("ok", "c.example", "d.example", "e.example")
    assert ask(daemon, "reload").startswith("-ERR bad-list")

    labels = of_lists(daemon, "label")
    figures = {field: dict(zip(labels, of_lists(daemon, field)))
               for field in ("entries", "hits", "state", "age")}
    assert figures["entries"] == {"old": 3, "feed": 1, "ok": 3, "new": 0}
    assert figures["hits"] == {"old": 3, "feed": 1, "ok": 1, "new": 0}
    assert figures["state"] == {"old": "fresh", "feed": "stale", "ok": "fresh", "new": "missing"}

    page = metrics(daemon)

    def samples(metric: str) -> dict[str, int]:
        pattern = rf'^sepfilter_list_{metric}{{filter="f",.*label="(\w+)"}} (\d+)$'
        return {label: int(value) for label, value in re.findall(pattern, page, re.MULTILINE)}

    assert (samples("entries"), samples("hits_total")) == (figures["entries"], figures["hits"])
    assert dict(re.findall(r'label="(\w+)",state="(\w+)"} 1', page)) == figures["state"]
    for ages in figures["age"], samples("age_seconds"):
        assert ages["old"] > 7e8 and ages["feed"] <= PATIENCE and ages.get("new") is None


@pytest.mark.parametrize("match", ["text", "domain"])
@pytest.mark.parametrize("edit", [[], ["add f mine.example"], ["remove f b.example"]])
def test_a_search_counts_its_lists_hits(servers: Servers, match: str, edit: list[str]) -> None:
    daemon = serve(servers, f"match = {match}", f"list = {write('one', 'a.example', 'b.example')}")
    change(daemon, *edit)
    matches = ask(daemon, "find f", "a.example or mine.example or a.example")
    assert [start for start, *_ in matches] == ([0, 13, 29] if "add" in str(edit) else [0, 29])
    assert of_lists(daemon, "hits") == [2]


def test_the_metrics_show_why_a_filter_has_not_loaded(servers: Servers, web: Web) -> None:
    daemon = serve(servers, f"list = {write('mine', 'a.example')}",
                   f"list = {web.url('/down', 503)}")
    assert re.findall(r'label="(\w+)",state="(\w+)"} 1', metrics(daemon)) == [
        ("mine", "loading"), ("down", "missing")]


# ---- Bans ----


def test_each_ban_ends_at_its_own_time(servers: Servers) -> None:
    daemon = serve(servers, f"list = {write('drop', '192.0.2.0/24')}")
    change(daemon, "put f ttl=2s label=ssh -- 192.0.2.7", "put f ttl=2s -- 203.0.113.1",
           "put f ttl=1d label=web -- 203.0.113.1", "put f ttl=2s label=ssh -- 203.0.113.2")
    assert ask(daemon, "labels f 192.0.2.7") == ["drop", "ssh"]
    write("drop", "192.0.2.0/24", "198.51.100.0/24")
    change(daemon, "reload f")
    daemon.process.kill()
    daemon = start(servers)
    daemon.process.wait_until(lambda: "NO" in ask(daemon, "lookup f 203.0.113.2"), "the ban's end")
    assert ask(daemon, "labels f 192.0.2.7") == ["drop"]
    assert "web" in ask(daemon, "labels f 203.0.113.1")


def test_bans_give_their_memory_back(servers: Servers) -> None:
    daemon = serve(servers, f"list = {write('drop', '192.0.2.0/24')}")
    before = info(daemon)
    bans = [f"10.0.{i >> 8}.{i & 255}" for i in range(50_000)]
    assert ask(daemon, "mput f ttl=2s label=ssh --", *bans) == len(bans) * ["ADDED"]
    taken = info(daemon)["bytes"] - before["bytes"]
    assert taken > 4 * len(bans)
    daemon.process.wait_until(lambda: info(daemon)["bytes"] - before["bytes"] < taken / 10,
                              "the memory")
    daemon.process.wait_until(lambda: info(daemon)["keywords"] == before["keywords"], "the count")
    assert ask(daemon, "mlookup f 192.0.2.7", bans[0]) == ["YES", "NO"]
