"""Which downloads are believed, how often a server is asked, and what is shown of a URL."""

import gzip
import time
from collections.abc import Callable
from pathlib import Path

import pytest
import redis

from servers import HOST, Daemon, Servers, lines, run
from test_urls import failed_reload, found, info, metrics, start
from web import Handler, Page, Web, redirect, stalled

FIRST_RETRY = 2  # seconds


def names(count: int, start: int = 0) -> bytes:
    return lines([f"n{i}.example" for i in range(start, start + count)]).encode()


def with_headers(status: int, body: bytes, headers: dict[str, object]) -> Page:
    return lambda handler: handler.answer(status, body, headers)


def gzipped(body: bytes) -> Page:
    return with_headers(200, body, {"Content-Encoding": "gzip", "ETag": f'"{len(body)}"'})


def unframed(body: bytes) -> Page:
    def page(handler: Handler) -> None:
        handler.start(200)
        handler.wfile.write(body)
    return page


def health(daemon: Daemon) -> str:
    return run("curl", "-o", "/dev/null", "-w", "%{http_code}",
               f"http://{HOST}:{daemon.port_for('metrics')}/healthz").stdout


# ---- What is believed ----

JUNK: dict[str, tuple[Page, str]] = {
    "half a gzip stream": (gzipped(gzip.compress(names(5000, 1))[:6000]), "gzip"),
    "another coding": (with_headers(200, names(5000, 1), {"Content-Encoding": "br"}), "Encoding"),
    "an excuse": ("Rate limit exceeded", "min-size"),
    "one exception": ("@@||ok.example^\n", "nothing but exceptions"),
    "a few entries": (names(1249, 1), "from 5000 entries to 1249, which is under min-size=25%"),
    "closed in mid-line": (unframed(names(5000, 1)[:-4]), "cut short"),
}


@pytest.mark.parametrize("junk", JUNK)
def test_junk_with_status_200_is_refused(servers: Servers, web: Web, junk: str) -> None:
    options = "" if junk == "an excuse" else "match=domain"
    url = web.url("/a", (b"" if options else b"a few words\n" * 9000) + names(5000))
    daemon = start(servers, url, options=options)
    web.pages["/a"], cause = JUNK[junk]
    for _ in "once", "and its ETag is not kept":
        assert cause in failed_reload(daemon)
    daemon.stop()
    daemon = start(servers, url, options=options)
    assert cause in failed_reload(daemon)
    assert found(daemon, "n0", "n4999") == ["n0", "n4999"]


@pytest.mark.parametrize("page", [
    gzipped(gzip.compress(names(50)) + gzip.compress(names(50, 50))),
    gzipped(gzip.compress(gzip.compress(names(100)))),
    unframed(names(100)),
    names(100)[:-1],
], ids=["two gzip members", "a .gz file in transit", "no length", "no last line end"])
def test_a_whole_list_is_taken(servers: Servers, web: Web, page: Page) -> None:
    daemon = start(servers, web.url("/a", names(400)))
    web.url("/a", page)
    daemon.cli("reload", "ads")
    assert info(daemon)["keywords"] == "100"


def test_a_list_that_never_ends_its_last_line(servers: Servers, web: Web) -> None:
    daemon = start(servers, web.url("/a", unframed(b"a.example")))
    web.url("/a", unframed(b"b.example"))
    daemon.cli("reload", "ads")
    assert found(daemon, "a", "b") == ["b"]


def test_force_accepts_a_short_list_once(servers: Servers, web: Web) -> None:
    daemon = start(servers, web.url("/a", names(5000)))
    web.url("/a", names(100))
    assert "`reload FILTER force`" in failed_reload(daemon)
    daemon.cli("reload", "ads", "force")
    assert info(daemon)["keywords"] == "100"
    web.url("/a", names(24))
    assert "from 100 entries to 24" in failed_reload(daemon)


@pytest.mark.parametrize("options, before, after, status", [
    ("min-size=0%", 5000, 1, 0), ("min-size=90%", 100, 89, 2), ("min-size=90%", 100, 90, 0),
    ("", 19, 1, 0), ("", 20, 4, 2)])
def test_min_size(servers: Servers, web: Web, options: str, before: int, after: int,
                  status: int) -> None:
    daemon = start(servers, web.url("/a", names(before)), options=f"match=domain {options}")
    web.url("/a", names(after))
    daemon.cli("reload", "ads", status=status)
    assert info(daemon)["keywords"] == str(before if status else after)


def test_an_allowlist_may_shrink(servers: Servers, web: Web) -> None:
    daemon = start(servers, web.url("/a", names(100)),
                   more=("--allow", "ads=" + web.url("/ok", names(100))))
    web.url("/ok", names(1))
    daemon.cli("reload", "ads")
    assert found(daemon, "n0", "n1") == ["n1"]


def test_a_filter_file_is_held_to_min_size(servers: Servers, web: Web) -> None:
    def publish(count: int) -> str:
        run("sepfilter-cli", "build", "-o", "f.sepf", "-", stdin=names(count).decode())
        return web.url("/f.sepf", Path("f.sepf").read_bytes())

    start(servers, publish(100), options="").stop()
    daemon = start(servers, publish(3), options="")
    assert "from 100 entries to 3" in failed_reload(daemon)
    assert info(daemon)["keywords"] == "100"


def test_a_file_that_shrinks_waits_for_someone_to_ask(servers: Servers) -> None:
    def replace(count: int) -> None:
        Path("next").write_bytes(names(count))
        Path("next").rename("local")

    replace(100)
    daemon = start(servers, "local", options="match=domain refresh=1s")
    replace(3)
    daemon.process.wait_until(
        lambda: "min-size" in daemon.process.log() or not found(daemon, "n99"), "a refresh")
    assert found(daemon, "n99") == ["n99"]
    daemon.cli("reload", "ads")
    assert found(daemon, "n0", "n99") == ["n0"]


def test_a_file_keeps_its_guard_through_a_failed_start(servers: Servers) -> None:
    Path("local").write_bytes(names(100))
    start(servers, "local").stop()
    Path("local").write_bytes(b"")
    daemon = start(servers, "local", options="match=domain refresh=1s")
    Path("local").write_bytes(names(1))
    daemon.process.wait_until(
        lambda: "min-size" in daemon.process.log() or not found(daemon, "n99"), "a refresh")
    assert found(daemon, "n99") == ["n99"]


@pytest.mark.parametrize("junk", ["Rate limit exceeded\n", ""])
def test_junk_does_not_change_the_match(servers: Servers, web: Web, junk: str) -> None:
    hosts = web.url("/hosts", names(100).replace(b"n", b"0.0.0.0 n"))
    daemon = start(servers, hosts, web.url("/rules", "||a.example^\n"), options="")
    web.url("/rules", junk)
    web.served.clear()
    assert "/rules" in failed_reload(daemon)
    assert sorted(web.served) == [("/hosts", 304), ("/rules", 200)]
    assert [info(daemon)[f"list_{n}_status"] for n in (1, 2)] == ["ok", "failed"]
    assert found(daemon, "x.a", "n1", "x.n1") == ["x.a", "n1"]


def test_a_copy_for_another_match_still_sets_the_size(servers: Servers, web: Web) -> None:
    start(servers, web.url("/a", names(100)), options="match=host").stop()
    daemon = start(servers, web.url("/a", names(2)))
    assert "from 100 entries to 2" in failed_reload(daemon)


def test_force_empties_a_list_and_keeps_its_match(servers: Servers, web: Web) -> None:
    daemon = start(servers, web.url("/a", "||a.example^\n"), options="")
    web.url("/a", "")
    daemon.cli("reload", "ads", "force")
    daemon.cli("add", "ads", "mine.example")
    daemon.cli("reload", "ads")
    assert found(daemon, "a", "x.mine") == ["x.mine"]


def test_a_revert_that_discards_edits_is_no_error(servers: Servers, web: Web) -> None:
    daemon = start(servers, web.url("/a", "a.example\n"))
    daemon.cli("add", "ads", "mine.example")
    web.url("/a", 500)
    daemon.cli("revert", "ads")
    assert found(daemon, "a", "mine") == ["a"] and info(daemon)["reload_status"] == "failed"


@pytest.mark.parametrize("command", ["load --replace ads", "build -o ads.sepf"])
def test_the_client_replaces_nothing_with_junk(daemon: Daemon, web: Web, command: str) -> None:
    words = ["sepfilter-cli", "-s", daemon.address, *command.split(), web.url("/a", names(100))]
    run(*words)
    web.url("/a", "Rate limit exceeded\n")
    assert "from 100 entries to 1" in run(*words, status=2).stderr
    web.url("/a", unframed(names(90)[:-4]))
    assert "cut short" in run(*words, status=2).stderr
    run(*words, "--min-size", "0%")


def test_validators_belong_to_the_final_url(servers: Servers, web: Web) -> None:
    def dated(year: int, body: bytes) -> Page:
        def page(handler: Handler) -> None:
            known = int(handler.headers.get("If-Modified-Since", "- - - 0").split()[3]) >= year
            handler.answer(304 if known else 200, b"" if known else body,
                           {"Last-Modified": f"Mon, 01 Jun {year} 00:00:00 GMT"})
        return page

    web.url("/new", dated(2020, b"new.example\n"))
    web.url("/old", dated(2015, b"old.example\n"))
    daemon = start(servers, web.url("/latest", redirect("/new")))
    web.url("/latest", redirect("/old"))
    daemon.cli("reload", "ads")
    assert found(daemon, "new", "old") == ["old"]


def test_https_stays_https(servers: Servers, web: Web) -> None:
    url = Web(servers, tls=True).url("/a", redirect(web.url("/a", "a.example\n")))
    done = run("sepfilter-cli", "parse", url, env={"CURL_CA_BUNDLE": "certificate.pem"}, status=2)
    assert "from https to http" in done.stderr and web.served == []


def test_an_empty_variable_names_no_authorities(servers: Servers) -> None:
    url = Web(servers, tls=True).url("/a", "a.example\n")
    env = {"CURL_CA_BUNDLE": "", "SSL_CERT_DIR": "", "SSL_CERT_FILE": "certificate.pem"}
    assert run("sepfilter-cli", "parse", url, env=env).stdout == "a.example\n"


# ---- How often a server is asked ----

def test_a_server_that_wants_peace_gets_it(servers: Servers, web: Web) -> None:
    pages: dict[str, Page] = {"/later": with_headers(503, b"", {"Retry-After": 3600}),
                              "/429": 429, "/403": 403, "/junk": "Rate limit exceeded\n"}
    urls = [web.url(path, names(100)) for path in [*pages, "/500"]]
    daemon = start(servers, *urls)
    web.pages |= pages
    web.url("/500", 500)
    failed_reload(daemon)
    for restarts in False, True:
        if restarts:
            daemon.stop()
            daemon = start(servers, *urls)
        web.served.clear()
        time.sleep(FIRST_RETRY + 0.5)
        assert {path for path, _ in web.served} <= {"/500"}
    assert "429" in info(daemon)["list_2_error"]

    web.served.clear()
    failed_reload(daemon)
    assert {path for path, _ in web.served} == set(web.pages)


def test_retry_after_outranks_refresh(servers: Servers, web: Web) -> None:
    urls = web.url("/later", "a.example\n"), web.url("/403", "b.example\n")
    daemon = start(servers, *urls, options="match=domain refresh=1s")
    web.pages = {"/later": with_headers(429, b"", {"Retry-After": 3600}), "/403": 403}
    daemon.process.wait_until(lambda: web.served.count(("/403", 403)) == 3, "three refreshes")
    assert web.served.count(("/later", 429)) == 1


def test_a_start_asks_only_for_what_is_due(servers: Servers, web: Web) -> None:
    fresh, due = web.url("/fresh", "a.example\n"), web.url("/due", "b.example\n")
    more = "--load", f"other={due}", "--filter", "other refresh=1s"
    start(servers, fresh, more=more).stop()
    web.served.clear()
    daemon = start(servers, fresh, more=more)
    daemon.process.wait_until(lambda: len(web.served) >= 2, "two requests")
    assert {path for path, _ in web.served} == {"/due"}
    assert found(daemon, "a") == ["a"]


def test_a_failure_of_the_disk_is_not_held_against_the_server(servers: Servers, web: Web) -> None:
    url = web.url("/a", "".join(f"{i}\n" for i in range(9000)))
    process = servers.start("prlimit", "--fsize=50000", "sepfilterd", "--listen", f"{HOST}:0",
                            "--data-dir", "data", "--load", f"ads={url}")
    process.await_log("ready")
    assert "cannot write its copy" in process.log()
    process.stop()
    assert start(servers, url, options="").cli("lookup", "ads", "7") == "YES\n"


# ---- Before the first load ----

def test_a_filter_says_nothing_until_each_list_has_loaded(servers: Servers, web: Web) -> None:
    daemon = servers.daemon("--data-dir", "data")
    daemon.cli("add", "stored", "a")
    daemon.stop()

    daemon = start(servers, web.url("/a", "a.example\n"), web.url("/b", 503))
    assert daemon.cli("lookup", "stored", "a") == "YES\n"
    assert health(daemon) == "503" and "sepfilter_unloaded_filters 1\n" in metrics(daemon)
    with redis.Redis(HOST, daemon.port) as client:
        call: Callable[..., object] = client.execute_command
        for request in ("lookup ads b.example", "add ads c", "create ads", "find ads b.example",
                        "which b.example", "BF.EXISTS ads b", "SISMEMBER ads b", "CF.COUNT ads b"):
            with pytest.raises(redis.ResponseError, match="not been loaded.*503"):
                call(*request.split())

    web.url("/b", "b.example\n")
    daemon.process.wait_until(lambda: health(daemon) == "200", "the retry")
    assert found(daemon, "a", "b") == ["a", "b"]
    assert web.served.count(("/a", 200)) == 1


def test_a_first_download_of_no_bytes_is_no_list(servers: Servers, web: Web) -> None:
    url = web.url("/a", "")
    daemon = start(servers, url, stored=False)
    assert "nothing at all" in run("sepfilter-cli", "-s", daemon.address, "lookup", "ads", "a",
                                   status=2).stderr
    daemon.cli("reload", "ads", "force")
    assert found(daemon, "a") == []
    assert found(start(servers, url, options="min-size=0%", stored=False), "a") == []
    assert found(start(servers, web.url("/b", "# none today\n"), stored=False), "a") == []


def test_healthz_answers_during_the_first_load(servers: Servers, web: Web) -> None:
    port = servers.port()
    process = servers.start("sepfilterd", "--listen", f"{HOST}:0", "--metrics", f"{HOST}:{port}",
                            "--load", f"ads={web.url('/a', stalled)}")
    process.wait_until(lambda: web.served, "the request")
    answer = run("curl", "--max-time", 10, "-i", f"http://{HOST}:{port}/healthz").stdout
    assert answer.startswith("HTTP/1.1 503") and "starting" in answer


# ---- What is shown ----

@pytest.mark.parametrize("path, label", [
    ("/s3cret/lists/ads.txt", "/.../ads.txt"), ("/feed/s3cret0123456789.csv", "/..."),
    ("/s3cret-01234567-89ab-cdef-0123-456789abcdef", "/..."), ("/ads.txt;k=s3cret", "/.../ads.txt"),
    ("/me@s3cret/ads.txt", None)])
def test_a_key_in_a_path_is_never_shown(servers: Servers, web: Web, path: str,
                                        label: str | None) -> None:
    url = web.url(path, "a.example\n")
    daemon = start(servers, url)
    web.url(path, 500)
    shown = [failed_reload(daemon), str(info(daemon)), metrics(daemon), daemon.process.log(),
             run("sepfilter-cli", "parse", url, status=2).stderr]
    assert [text for text in shown if "s3cret" in text] == []
    assert label is None or all(web.root + label in text for text in shown)


def test_only_the_log_quotes_a_list(servers: Servers, web: Web) -> None:
    daemon = start(servers, web.url("/a", "a.example\n"), options="match=domain format=lines")
    web.url("/a", "a.example\n" + "pr!vate..line\n" * 3)
    shown = [failed_reload(daemon), str(info(daemon)), metrics(daemon)]
    daemon.process.await_log("pr!vate")
    assert [text for text in shown if "pr!vate" in text] == []


def test_nothing_quotes_a_raw_list(servers: Servers) -> None:
    Path("passwords").write_text(lines([*map(str, range(50)), "hunter2" * 10000]))
    daemon = start(servers, "passwords", options="format=raw")
    parsed = run("sepfilter-cli", "parse", "--format", "raw", "passwords")
    for text in daemon.process.log(), parsed.stderr:
        assert "line 51" in text and "hunter2" not in text
