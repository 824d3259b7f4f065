"""A real Squid with the manual's configuration. Whatever it lets through goes to the test's own
origin, so it looks up no name."""

import http.client
import http.server
import os
import shutil
import signal
import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from manual import Reader, blocks
from servers import BUILD, HOST, PATIENCE, Daemon, Servers, lines
from web import Web

SETTINGS = """\
http_port {host}:{port}
visible_hostname proxy.example.net
pid_filename none
access_log none
cache_log /dev/null
netdb_filename none
cache deny all
cache_mem 0
pinger_enable off
max_filedescriptors 1024
dns_nameservers {host}
cache_peer {host} parent {origin} 0 originserver no-query no-digest no-netdb-exchange
never_direct allow all
{rules}
http_access allow all
"""


class Origin(http.server.BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        self.send_response(204)
        self.end_headers()

    def log_message(self, format: str, *args: object) -> None:
        pass


@pytest.fixture
def origin() -> Iterator[int]:
    with http.server.ThreadingHTTPServer((HOST, 0), Origin) as server:
        server.socket.listen(512)
        threading.Thread(target=server.serve_forever, args=(0.05,)).start()
        yield server.server_port
        server.shutdown()


def start_daemon(reader: Reader) -> Daemon:
    Path("list").write_text(lines([f"site{i}.example" for i in range(0, 1000, 2)]))
    return reader.servers.daemon("--load", "blocked=list", "--filter", "blocked match=domain",
                                 port=reader.port(7347))


@pytest.fixture
def rules(reader: Reader) -> str:
    return reader.with_free_ports(blocks("integrations.md", "Squid")[0].text)


@pytest.fixture
def squid(rules: str, servers: Servers, directory: Path, origin: int) -> Iterator[int]:
    # Squid gives up root, and its own user may not be able to enter the checkout.
    helper = shutil.copy(BUILD / "sepfilter-cli", directory)
    port = servers.port()
    Path("squid.conf").write_text(SETTINGS.format(
        host=HOST, port=port, origin=origin,
        rules=rules.replace("/usr/bin/sepfilter-cli", str(helper))))
    process = servers.start("squid", "-N", "-d", 1, "-n", f"sepfilter{os.getpid()}",
                            "-f", directory / "squid.conf")
    process.await_log("Accepting HTTP")
    process.await_port(port)
    yield port
    process.popen.send_signal(signal.SIGINT)  # at once, and it removes its shared memory
    process.popen.wait(PATIENCE)


def connect(squid: int) -> http.client.HTTPConnection:
    return http.client.HTTPConnection(HOST, squid, timeout=PATIENCE)


def status(squid: int, target: str, method: str = "GET") -> int:
    with closing(connect(squid)) as connection:
        connection.request(method, target)
        return connection.getresponse().status


def test_concurrent_requests_get_their_own_answers(reader: Reader, squid: int) -> None:
    daemon = start_daemon(reader)
    with ThreadPoolExecutor(32) as pool:
        statuses = pool.map(lambda i: status(squid, f"http://www.site{i}.example/"), range(400))
        assert list(statuses) == [403, 204] * 200
    assert status(squid, "site400.example:443", "CONNECT") == 403
    assert "lookups 401" in daemon.cli("info", "blocked").splitlines()


def test_a_burst_waits_for_its_answers(reader: Reader, squid: int) -> None:
    daemon = start_daemon(reader)
    assert status(squid, "http://site0.example/") == 403
    with ExitStack() as stack:
        burst = [stack.enter_context(closing(connect(squid))) for _ in range(300)]
        daemon.process.popen.send_signal(signal.SIGSTOP)
        try:
            for i, connection in enumerate(burst):
                connection.request("GET", f"http://www.site{i}.example/")
            # Squid has this answer cached, and comes to it after the burst.
            assert status(squid, "http://site0.example/") == 403
        finally:
            daemon.process.popen.send_signal(signal.SIGCONT)
        assert [connection.getresponse().status for connection in burst] == [403, 204] * 150


def test_spellings_of_a_listed_host(reader: Reader, squid: int) -> None:
    start_daemon(reader).cli("add", "blocked", "192.0.2.1", "2001:db8::1")
    hosts = "SITE2.example.", "u:p@site4.example:81", "3221225985", "0xc0.0.513", "[2001:DB8:0::1]"
    assert [status(squid, f"http://{host}/") for host in hosts] == [403] * len(hosts)
    assert status(squid, "http://site1.example/a@site2.example") == 204


def test_daemon_restart(reader: Reader, squid: int) -> None:
    daemon = start_daemon(reader)
    assert [status(squid, f"http://site{i}.example/") for i in (0, 1)] == [403, 204]

    daemon.stop()
    daemon = start_daemon(reader)
    assert [status(squid, f"http://site{i}.example/") for i in (2, 3)] == [403, 204]

    daemon.stop()
    assert [status(squid, f"http://site{i}.example/") for i in (4, 5)] == [403, 403]

    start_daemon(reader)
    assert [status(squid, f"http://site{i}.example/") for i in (6, 7)] == [403, 204]


class TestRecipe:
    @pytest.fixture
    def rules(self, reader: Reader, servers: Servers) -> str:
        web = Web(servers, tls=True)
        web.pages = {"/adblock.txt": "! Title: Ads\n||ads.example^\n",
                     "/drop.json": '{"cidr": "192.0.2.0/24"}\n{"cidr": "2001:db8::/32"}\n',
                     "/phishing-urls.txt": "https://files.example/login\n"
                                           "http://files.example/a%20b/c%2Fd?e=['|~^]\n"}
        reader.list_server = web.root
        reader.env["CURL_CA_BUNDLE"] = "certificate.pem"
        reader.follow("recipes.md", "Block sites from published lists")
        return Path("squid.conf").read_text()

    def test_published_lists(self, squid: int) -> None:
        blocked = ("www.ads.example/", "192.0.2.7/", "[2001:db8::1]/", "files.example/login/x?y",
                   "files.example/a%20b/c%2Fd?e=['|~^]")
        allowed = "pay.ads.example/", "cdn.ads.example/", "192.0.3.7/", "files.example/logins"
        assert [status(squid, f"http://{url}") for url in blocked] == [403] * len(blocked)
        assert [status(squid, f"http://{url}") for url in allowed] == [204] * len(allowed)
        assert status(squid, "192.0.2.7:443", "CONNECT") == 403
