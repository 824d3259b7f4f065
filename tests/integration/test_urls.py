"""Lists by URL, from servers of the test's own."""

import base64
import gzip
import signal
from pathlib import Path

import pytest

from servers import HOST, Daemon, Servers, run
from web import Handler, Page, Web, cut_short, endless, redirect, stalled

FAULTS: dict[str, tuple[Page, str]] = {
    "404": (404, "HTTP status 404"),
    "500": (500, "HTTP status 500"),
    "a part": (lambda handler: handler.answer(206, b"part.example\n"), "HTTP status 206"),
    "loop": (redirect("/a"), "redirects over 10 times"),
    "to a file": (redirect("file:///dev/null"), "not http or https"),
    "html": ("<!DOCTYPE html>\n<html><body>Sign in</body></html>\n", "HTML"),
    "cut short": (cut_short, "cut short"),
    "cut archive": (gzip.compress(b"".join(b"n%d.example\n" % i for i in range(9999)))[:-99],
                    "gzip"),
    "endless": (endless, "over fetch-limit"),
    "stalled": (stalled, "timed out"),
    "empty": ("# nothing\n", "suddenly empty"),
    "a word": ("error\n", "now has plain lines"),
}


def start(servers: Servers, *urls: str, options: str = "match=domain", stored: bool = True,
          more: tuple[str, ...] = ()) -> Daemon:
    return servers.daemon(*(word for url in urls for word in ("--load", f"ads={url}")),
                          "--filter", f"ads {options}", "--metrics", f"{HOST}:0",
                          *(("--data-dir", "data") if stored else ()), *more)


def info(daemon: Daemon) -> dict[str, str]:
    return dict(line.split(" ", 1) for line in daemon.cli("info", "ads").splitlines())


def metrics(daemon: Daemon) -> str:
    return run("curl", "--fail", f"http://{HOST}:{daemon.port_for('metrics')}/metrics").stdout


def found(daemon: Daemon, *names: str) -> list[str]:
    answers = run("sepfilter-cli", "-s", daemon.address, "lookup", "ads",
                  *(f"{name}.example" for name in names), status=None).stdout.split()
    assert len(answers) == len(names)
    return [name for name, answer in zip(names, answers) if answer == "YES"]


def failed_reload(daemon: Daemon) -> str:
    return run("sepfilter-cli", "-s", daemon.address, "reload", "ads", status=2).stderr


def test_a_copy_keeps_the_prefixes_of_phrases(servers: Servers, web: Web) -> None:
    phrases = "".join(f"w{i} goes a long way\n" for i in range(600))
    daemon = start(servers, web.url("/a", phrases), options="match=text",
                   more=("--allow", "ads=" + web.url("/ok", "so w7 goes a long way\n")))
    daemon.cli("reload", "ads")
    Path("text").write_text(phrases + "so w7 goes a long way\n")
    assert daemon.cli("find", "-c", "ads", "text") == "600\n"


@pytest.mark.parametrize("stored", [True, False])
def test_only_what_changed_is_downloaded(servers: Servers, web: Web, stored: bool) -> None:
    web.url("/b.gz", gzip.compress(b"0.0.0.0 b.example\n"))
    daemon = start(servers, web.url("/a", "a.example\n"), web.url("/b", redirect("/b.gz")),
                   stored=stored)
    assert found(daemon, "x.a", "b", "c") == ["x.a", "b"]
    daemon.cli("add", "ads", "mine.example")

    web.served.clear()
    web.url("/a", "c.example\n")
    daemon.cli("reload", "ads")
    assert sorted(web.served) == [("/a", 200), ("/b", 302), ("/b.gz", 304)]
    assert found(daemon, "a", "b", "c", "mine") == ["b", "c", "mine"]
    assert not any(b"example" in file.read_bytes() for file in Path().glob("data/*"))


def test_last_modified_is_sent_back(servers: Servers, web: Web) -> None:
    def page(handler: Handler) -> None:
        date = "Mon, 01 Jun 2020 00:00:00 GMT"
        known = handler.headers["If-Modified-Since"] == date
        handler.answer(304 if known else 200, b"" if known else b"a.example\n",
                       {"Last-Modified": date})

    daemon = start(servers, web.url("/a", page))
    daemon.cli("reload", "ads")
    assert [status for _, status in web.served] == [200, 304]
    assert found(daemon, "a") == ["a"]


@pytest.mark.parametrize("fault", FAULTS)
def test_a_failed_list_keeps_its_copy_and_the_others_move_on(servers: Servers, web: Web,
                                                             fault: str) -> None:
    daemon = start(servers, web.url("/a", "a.example\n"), web.url("/b", "b.example\n"),
                   options="match=domain fetch-limit=1M fetch-timeout=2s")
    page, cause = FAULTS[fault]
    web.pages = {"/a": page, "/b": "c.example\n"}
    assert cause in failed_reload(daemon)
    assert found(daemon, "a", "b", "c", "error", "half", "more", "part", "n1") == ["a", "c"]

    fields = info(daemon)
    assert (fields["list_1_status"], fields["list_2_status"]) == ("failed", "ok")
    assert cause in fields["list_1_error"]
    daemon.process.await_log(cause)
    success = [line[-1] for line in metrics(daemon).splitlines()
               if line.startswith("sepfilter_list_last_fetch_successful")]
    assert success == ["0", "1"]
    daemon.stop()


@pytest.mark.parametrize("fault", sorted(FAULTS.keys() - {"empty", "a word"}))
def test_the_client_names_the_cause(web: Web, fault: str) -> None:
    page, cause = FAULTS[fault]
    done = run("sepfilter-cli", "build", "--fetch-limit", "1M", "--fetch-timeout", "1s",
               "-o", "out.sepf", web.url("/a", page), status=2)
    assert cause in done.stderr and not Path("out.sepf").exists()


def test_a_failure_is_retried_alone(servers: Servers, web: Web) -> None:
    daemon = start(servers, web.url("/a", "a.example\n"), web.url("/b", "b.example\n"))
    web.url("/a", 500)
    failed_reload(daemon)
    web.served.clear()
    web.url("/a", "c.example\n")
    daemon.process.wait_until(lambda: found(daemon, "a", "b", "c") == ["b", "c"], "the retry")
    assert web.served == [("/a", 200)]
    assert "list_1_error" not in info(daemon)


def test_refresh(servers: Servers, web: Web) -> None:
    Path("local").write_text("one.example\n")
    daemon = start(servers, web.url("/a", "a.example\n"), "local",
                   options="match=domain refresh=1s")
    web.url("/a", "b.example\n")
    daemon.process.wait_until(lambda: found(daemon, "a", "b") == ["b"], "a new download")
    Path("local").write_text("two.example\n")
    daemon.process.wait_until(lambda: found(daemon, "one", "two") == ["two"], "a new reading")


def test_a_restart_needs_no_network(servers: Servers, web: Web) -> None:
    urls = web.url("/a", "192.0.2.0/24\na.example\n"), web.url("/b", "||b.example^\n")
    allow = "--allow", f"ads={web.url('/ok', 'ok.a.example')}"
    Path("local").write_text("one.example\n")
    daemon = start(servers, *urls, "local", options="match=address", more=allow)
    daemon.cli("backup", "copy")
    daemon.process.kill()
    web.pages = dict.fromkeys(web.pages, stalled)
    Path("local").write_text("two.example\n")

    for _ in "the directory", "its backup":
        daemon = start(servers, *urls, "local", options="match=address", more=allow)
        assert found(daemon, "a", "ok.a", "b", "one", "two") == ["a", "b", "two"]
        assert daemon.cli("lookup", "ads", "192.0.2.9") == "YES\n"
        daemon.stop()
        run("sh", "-c", "rm -r data; [ ! -d copy ] || mv copy data")


def test_a_damaged_copy_is_downloaded_again(servers: Servers, web: Web) -> None:
    url = web.url("/a", "a.example\n")
    start(servers, url).stop()
    copy = next(Path("data").glob("list-*"))
    copy.write_bytes(copy.read_bytes()[:-3])
    web.url("/a", 500)
    daemon = start(servers, url)
    failed_reload(daemon)
    assert found(daemon, "a") == ["a"]
    web.url("/a", "a.example\n")
    daemon.cli("reload", "ads")
    assert web.served[-1] == ("/a", 200)


def test_another_match_needs_the_list_again(servers: Servers, web: Web) -> None:
    url = web.url("/a", "a.example\n")
    start(servers, url, options="match=host").stop()
    daemon = start(servers, url, options="match=domain")
    daemon.process.wait_until(lambda: found(daemon, "x.a") == ["x.a"], "the new match")
    daemon.stop()
    start(servers, web.url("/b", "b.example\n")).stop()
    assert len(list(Path("data").glob("list-*"))) <= 1


def test_a_download_holds_up_nothing(servers: Servers, web: Web) -> None:
    Path("local").write_text("one\n")
    daemon = start(servers, web.url("/a", "a.example\n"), more=("--load", "other=local"))
    web.url("/a", stalled)
    servers.start("sepfilter-cli", "-s", daemon.address, "reload", "ads")
    daemon.process.wait_until(lambda: len(web.served) == 2, "the request")
    daemon.cli("add", "ads", "mine.example")
    daemon.cli("save")
    daemon.cli("backup", "copy")
    Path("local").write_text("two\n")
    daemon.cli("reload", "other")
    assert daemon.cli("lookup", "other", "two") == "YES\n"
    assert found(daemon, "a", "mine") == ["a", "mine"]
    daemon.stop()


def test_a_stop_during_the_first_download(servers: Servers, web: Web) -> None:
    process = servers.start("sepfilterd", "--listen", f"{HOST}:0", "--data-dir", "data",
                            "--load", f"ads={web.url('/a', stalled)}")
    process.wait_until(lambda: web.served, "the request")
    assert process.stop() == 0


def test_a_url_added_to_the_configuration(servers: Servers, web: Web) -> None:
    config = f"[filter ads]\nmatch = domain\nlist = {web.url('/a', 'a.example')}\n"
    Path("conf").write_text(config)
    daemon = servers.daemon("--config", "conf", "--data-dir", "data")
    Path("conf").write_text(f"{config}list = {web.url('/b', 'b.example')}\n")
    daemon.process.popen.send_signal(signal.SIGHUP)
    daemon.process.wait_until(lambda: found(daemon, "a", "b") == ["a", "b"], "the new list")
    daemon.stop()


def test_a_list_that_moves_is_not_lost_on_the_way(servers: Servers, web: Web) -> None:
    Path("old").write_text("a.example\n")
    Path("local").write_text("one.example\n")
    start(servers, "old", "local").stop()
    daemon = start(servers, web.url("/a", 503), "local")
    failed_reload(daemon)
    assert found(daemon, "a", "one") == ["a", "one"]
    web.url("/a", "b.example\n")
    daemon.process.wait_until(lambda: found(daemon, "a", "b") == ["b"], "the retry")


def test_a_download_that_was_not_kept_is_made_again(servers: Servers, web: Web) -> None:
    Path("local").write_text("one.example\n")
    daemon = start(servers, web.url("/a", "a.example\n"), "local")
    web.url("/a", "b.example\n")
    Path("local").rename("away")
    failed_reload(daemon)
    Path("away").rename("local")
    daemon.process.wait_until(lambda: found(daemon, "a", "b") == ["b"], "the retry")


def test_a_new_filter_waits_for_all_its_lists(servers: Servers, web: Web) -> None:
    Path("conf").write_text("")
    daemon = servers.daemon("--config", "conf")
    Path("conf").write_text(f"[filter ads]\nlist = {web.url('/a', '||a.example^')}\n"
                            f"list = {web.url('/b', 503)}\n")
    daemon.cli("reload", status=2)
    web.url("/b", "||b.example^\n")
    daemon.process.await_log("is loaded")
    assert found(daemon, "a", "b") == ["a", "b"]


def test_a_filter_file(servers: Servers, web: Web) -> None:
    run("sepfilter-cli", "build", "--match", "domain", "-o", "f.sepf", "-", stdin="a.example\n")
    url = web.url("/f.sepf", Path("f.sepf").read_bytes())
    daemon = start(servers, url)
    run("sepfilter-cli", "build", "-o", "other.sepf", "-", stdin="word\n")
    run("sepfilter-cli", "build", "--match", "domain", "-o", "empty.sepf", "-")
    for bad in (Path("f.sepf").read_bytes()[:-9], Path("other.sepf").read_bytes(),
                Path("empty.sepf").read_bytes()):
        web.url("/f.sepf", bad)
        assert "the filter serves all else" in failed_reload(daemon)
        assert found(daemon, "x.a") == ["x.a"]
    daemon.stop()
    assert found(start(servers, url), "x.a") == ["x.a"]


def test_certificates_are_verified(servers: Servers) -> None:
    url = Web(servers, tls=True).url("/a", "a.example\n")
    trusting = {"SSL_CERT_FILE": "certificate.pem", "CURL_CA_BUNDLE": "certificate.pem"}
    assert "certificate" in run("sepfilter-cli", "parse", url, status=2).stderr
    assert run("sepfilter-cli", "parse", url, env=trusting).stdout == "a.example\n"
    other_name = url.replace(HOST, "localhost")
    assert "localhost" in run("sepfilter-cli", "parse", other_name, env=trusting, status=2).stderr


def test_a_proxy(web: Web) -> None:
    web.url("http://lists.example/a", "a.example\n")
    done = run("sepfilter-cli", "parse", "http://lists.example/a",
               env={"http_proxy": web.root, "no_proxy": ""})
    assert done.stdout == "a.example\n"


def test_credentials_are_sent_and_never_shown(servers: Servers, web: Web) -> None:
    def page(handler: Handler) -> None:
        secret = base64.b64encode(b"me:s3cret").decode()
        known = handler.headers["Authorization"] == f"Basic {secret}"
        handler.answer(200 if known and handler.path.endswith("s3cret") else 401, b"a.example\n?\n")

    url = web.url("/a", page).replace("//", "//me:s3cret@") + "?key=s3cret"
    daemon = start(servers, url)
    shown = [run("sepfilter-cli", "parse", url).stderr]
    web.url("/a", 500)
    shown += [failed_reload(daemon), str(info(daemon)), metrics(daemon), daemon.cli("stats"),
              run("sepfilter-cli", "load", "-s", daemon.address, "x", url, status=2).stderr,
              run("sepfilterd", "--load", url, status=2).stderr,
              run("sepfilterd", "--load", f"a b={url}", status=2).stderr]
    checked = run("sepfilterd", "--load", f"ads={url}", "--check-config", status=None)
    daemon.stop()
    shown += [checked.stdout, checked.stderr, daemon.process.log()]
    shown += [file.read_text("latin-1") for file in Path("data").iterdir()]
    assert [text for text in shown if "s3cret" in text] == []


def test_a_client_cannot_name_a_url(daemon: Daemon, web: Web) -> None:
    url = web.url("/a", "a.example\n")
    for words in ["create", "ads", f"list={url}"], ["create", "ads", "refresh=1s"], ["reload", url]:
        assert "ERR" in run("redis-cli", "-p", daemon.port, *words, status=None).stdout
    assert web.served == []
