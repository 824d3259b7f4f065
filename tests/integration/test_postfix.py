"""Postfix's own socketmap client: in postmap, and in a running smtpd."""

import os
import shutil
import smtplib
from pathlib import Path

import pytest

from manual import Reader
from servers import HOST, Servers, lines, run

# No queue manager and no delivery agent: this instance cannot send mail.
SERVICES = """\
{address} inet n - n - - smtpd
rewrite unix - - n - - trivial-rewrite
cleanup unix n - n - 0 cleanup
proxymap unix - - n - - proxymap
anvil unix - - n - 1 anvil
postlog unix-dgram n - n - 1 postlogd
"""

SETTINGS = """\
compatibility_level = 3.6
myhostname = mail.example.net
mydestination = example.net
inet_interfaces = 127.0.0.1
inet_protocols = ipv4
queue_directory = {directory}/queue
data_directory = {directory}/data
maillog_file = /dev/stdout
smtpd_peername_lookup = no
local_recipient_maps =
alias_maps =
"""

# What stands before the @ of addresses that could be taken for URLs.
ODD_USERS = "john.doe#1", "john.doe/1", "john.doe?1", "//a/", '"http://good.example/"'


@pytest.fixture(autouse=True)
def postfix(directory: Path, monkeypatch: pytest.MonkeyPatch) -> Path:
    """A configuration of the test's own, in place of /etc/postfix."""
    config = directory / "postfix"
    config.mkdir()
    save(config / "main.cf", SETTINGS.format(directory=config))
    monkeypatch.setenv("MAIL_CONFIG", str(config))
    return config


def save(path: Path, text: str) -> None:
    path.write_text(text)
    os.utime(path, (0, 1e9))  # Postfix waits for a file to be a second old


def test_postmap(servers: Servers, directory: Path) -> None:
    port = servers.port()
    Path("list").write_text(lines([f"spam{i}.example" for i in range(0, 2000, 2)]))
    servers.daemon("--socketmap", f"{HOST}:{port}", "--socketmap", "unix:map.sock",
                   "--load", "plain=list", "--filter", "plain match=domain",
                   "--load", "worded=list", "--filter", 'worded reply="550 5.7.1 Go away"')
    inet, unix = f"socketmap:inet:{HOST}:{port}", f"socketmap:unix:{directory}/map.sock"

    assert run("postmap", "-q", "spam2.example", f"{unix}:worded").stdout == "550 5.7.1 Go away\n"
    senders = [f'"a b"@mx.spam{i}.example' for i in range(2000)]
    found = run("postmap", "-q", "-", f"{inet}:plain", stdin=lines(senders)).stdout
    assert found == lines([f"{sender}\tREJECT" for sender in senders[::2]])

    absent = run("postmap", "-q", "spam1.example", f"{inet}:plain", status=1)
    assert absent.stdout + absent.stderr == ""
    mistyped = run("postmap", "-q", "spam2.example", f"{inet}:plian", status=1)
    assert "temporary error" in mistyped.stderr and "plian" in mistyped.stderr


def test_a_key_with_an_at_sign_is_a_mail_address(servers: Servers) -> None:
    port = servers.port()
    Path("hosts").write_text("ads.example\n192.0.2.1\n")
    Path("senders").write_text("a/b@good.example\n")
    servers.daemon("--socketmap", f"{HOST}:{port}", "--load", "senders=senders",
                   "--load", "host=hosts", "--filter", "host match=host",
                   "--load", "domain=hosts", "--filter", "domain match=domain")
    listed = [f"{user}@ads.example" for user in ODD_USERS]
    listed += ["@ads.example", "<a@ads.example>", "a.b/c@[192.0.2.1]", "ads.example"]
    innocent = [f"{user}@good.example" for user in ("ads.example/x", "http://ads.example/", "a/b")]

    def found(name: str) -> list[str]:
        table = f"socketmap:inet:{HOST}:{port}:{name}"
        answers = run("postmap", "-q", "-", table, stdin=lines(listed + innocent)).stdout
        return [answer.removesuffix("\tREJECT") for answer in answers.splitlines()]

    assert found("host") == found("domain") == listed
    assert found("senders") == ["a/b@good.example"]


def test_senders_and_clients_in_one_filter(servers: Servers) -> None:
    port = servers.port()
    Path("access").write_text("192.0.2 REJECT\n192.0.2.9 OK\n2001:db8::/32 REJECT\n"
                              "sales@spam.example REJECT\njunk.example REJECT\n")
    servers.daemon("--socketmap", f"{HOST}:{port}", "--load", "access=access")
    listed = ["192.0.2.7", "2001:db8::1", "Sales+x@spam.example", "a/b@mx.junk.example"]
    innocent = ["192.0.2.9", "help@spam.example", "junk.example/x@good.example", "<>"]
    answers = run("postmap", "-q", "-", f"socketmap:inet:{HOST}:{port}:access",
                  stdin=lines(listed + innocent)).stdout
    assert answers == lines([f"{key}\tREJECT" for key in listed])


def test_whose_reply_it_is(servers: Servers) -> None:
    """The first matching list's, else the filter's, else an access map's own, else REJECT."""
    port = servers.port()
    Path("access").write_text("late.example 450 4.7.1 later\nboth.example DISCARD\n")
    Path("worded").write_text("worded.example\nboth.example\n")
    Path("plain").write_text("plain.example\n")
    lists = "worded reply='550 Ask us'", "access format=access", "plain"
    daemon = servers.daemon("--socketmap", f"{HOST}:{port}", "--filter", "own reply=HOLD",
                            *(f"--load={name}={one}" for name in ("bare", "own") for one in lists))
    keys = [f"{name}.example" for name in ("both", "worded", "late", "plain", "banned")]

    def replies(name: str) -> list[str]:
        daemon.cli("add", name, "--for", "1h", "--label", "ban", "banned.example")
        answers = run("postmap", "-q", "-", f"socketmap:inet:{HOST}:{port}:{name}",
                      stdin=lines(["good.example", *keys])).stdout
        return [answer.split("\t")[1] for answer in answers.splitlines()]

    assert replies("bare") == ["550 Ask us", "550 Ask us", "450 4.7.1 later", "REJECT", "REJECT"]
    assert replies("own") == ["550 Ask us", "550 Ask us", "HOLD", "HOLD", "HOLD"]
    assert "\nlookups 6\nhits 5\n" in daemon.cli("info", "bare")


def follow_recipe(reader: Reader) -> None:
    Path("disposable.txt").write_text("throwaway.example\n")
    reader.follow("recipes.md", "Refuse disposable mail domains in Postfix")


def test_recipe(reader: Reader) -> None:
    follow_recipe(reader)


@pytest.mark.skipif(os.geteuid() != 0, reason="Postfix starts only as root")
def test_smtpd_with_the_recipe(reader: Reader, servers: Servers, postfix: Path) -> None:
    follow_recipe(reader)
    port = servers.port()
    save(postfix / "main.cf", SETTINGS.format(directory=postfix) + Path("main.cf").read_text())
    save(postfix / "master.cf", SERVICES.format(address=f"{HOST}:{port}"))
    for name in "data", "queue/pid", "queue/private", "queue/public", "queue/incoming":
        (postfix / name).mkdir(parents=True)
        shutil.chown(postfix / name, "postfix")
    programs = run("postconf", "-h", "daemon_directory").stdout.strip()
    servers.start(f"{programs}/master", "-c", postfix, "-d", "-s").await_port(port)

    def verdict(sender: str) -> tuple[int, bytes]:
        with smtplib.SMTP(HOST, port, local_hostname="client.example.org") as smtp:
            smtp.helo()
            smtp.mail(sender)
            return smtp.rcpt("postmaster@example.net")

    code, text = verdict("someone@mx.throwaway.example")
    assert code == 554 and b"Disposable addresses are not accepted" in text
    assert verdict("someone@example.org")[0] == 250
    for user in ODD_USERS:
        assert verdict(f"<{user}@throwaway.example>")[0] == 554
    assert verdict("<throwaway.example/x@example.org>")[0] == 250
    assert verdict("<>")[0] == 250

    reader.background[0].stop()
    assert verdict("someone@mx.throwaway.example")[0] == 451
