"""A list answers as the program that owns its format does: BIND, Unbound, dnsmasq and Postfix are
asked themselves, and AdGuard by the rules of its manual."""

import ipaddress
import itertools
import os
import re
import socket
import struct
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from random import Random

import pytest

from servers import HOST, Servers, lines, run

TREES = 60  # independent random lists in one file, each under a domain of its own
PASSED = socket.inet_aton("198.51.100.99")  # what the upstream server says of every name


def blocked_by_filter(keywords: list[str]) -> set[str]:
    run("sepfilter-cli", "build", "-o", "list.sepf", "list")
    said = run("sepfilter-cli", "lookup", "--offline", "list.sepf", "--from", "-",
               stdin=lines(keywords)).stdout.split()
    return {keyword for keyword, answer in zip(keywords, said, strict=True) if answer == "YES"}


def names_below(top: str, labels: str, depth: int) -> list[str]:
    return [".".join((*path, top)) for length in range(depth + 1)
            for path in itertools.product(labels, repeat=length)]


def random_name(random: Random, top: str) -> str:
    return ".".join([*random.choices("ab", k=random.choice([0, 0, 1, 1, 2, 2, 3])), top])


def random_list(seed: int, rule: Callable[[Random, str], str]) -> tuple[list[str], list[str]]:
    """Rules with holes within holes, and every name that could tell them apart."""
    random = Random(seed)
    tops = [f"t{i}.example" for i in range(TREES)]
    rules = [rule(random, top) for top in tops for _ in range(random.randint(1, 9))]
    random.shuffle(rules)
    names = [name for top in tops for name in names_below(top, "ab", 3)]
    return rules, [*names, *(f"x.{name}" for name in names), "example", "other.example", "a.other"]


# ---- DNS servers ----

@pytest.fixture
def upstream() -> Iterator[int]:
    """The port of the only server that the others forward to."""
    with socket.socket(type=socket.SOCK_DGRAM) as server:
        server.bind((HOST, 0))

        def serve() -> None:
            while (request := server.recvfrom(4096))[0]:
                query, client = request
                question = query[12:query.index(0, 12) + 5]
                wants_address = question[-4:-2] == b"\0\1"
                answer = struct.pack("!3HIH4s", 0xc00c, 1, 1, 60, 4, PASSED) * wants_address
                head = query[:2] + struct.pack("!5H", 0x8180, 1, wants_address, 0, 0)
                server.sendto(head + question + answer, client)

        thread = threading.Thread(target=serve)
        thread.start()
        yield server.getsockname()[1]
        server.sendto(b"", server.getsockname())
        thread.join()


def blocked_by_server(port: int, names: list[str]) -> set[str]:
    blocked = set()
    with socket.socket(type=socket.SOCK_DGRAM) as client:
        client.connect((HOST, port))
        client.settimeout(30)
        for number, name in enumerate(names):
            labels = b"".join(bytes([len(label)]) + label.encode() for label in name.split("."))
            client.send(struct.pack("!6H", number, 0x100, 1, 0, 0, 0) + labels + b"\0\0\1\0\1")
            reply = client.recv(4096)
            assert reply[3] & 15 != 2, f"SERVFAIL for {name}"
            if PASSED not in reply:
                blocked.add(name)
    return blocked


def start_named(servers: Servers, port: int, upstream: int) -> None:
    Path("hints").write_text(f". 60 NS root.\nroot. 60 A {HOST}\n")
    Path("named.conf").write_text(f"""
        options {{
            directory "{Path.cwd()}"; pid-file none; session-keyfile none;
            listen-on port {port} {{ {HOST}; }}; listen-on-v6 {{ none; }};
            port {upstream}; forward only; forwarders {{ {HOST}; }}; dnssec-validation no;
            notify no; response-policy {{ zone "rpz.local" log no; }} qname-wait-recurse no;
        }};
        controls {{ }};
        zone "." {{ type hint; file "hints"; }};
        zone "rpz.local" {{ type primary; file "list"; }};""")
    named = servers.start("named", "-g", "-4", "-n", "1", "-c", "named.conf")
    named.await_log("rpz: rpz.local: reload done")
    named.await_log("running")


def start_unbound(servers: Servers, port: int, upstream: int) -> None:
    Path("unbound.conf").write_text(f"""
        server:
            interface: {HOST}@{port}
            outgoing-interface: {HOST}
            do-ip6: no
            do-not-query-localhost: no
            module-config: iterator
            username: ""
            chroot: ""
            pidfile: ""
            use-syslog: no
            include: {Path.cwd()}/list
        forward-zone:
            name: .
            forward-addr: {HOST}@{upstream}""")
    servers.start("unbound", "-d", "-c", "unbound.conf").await_log("start of service")


def start_dnsmasq(servers: Servers, port: int, upstream: int) -> None:
    servers.start("dnsmasq", "--no-daemon", "--conf-file=list", "--no-resolv", "--no-hosts",
                  f"--listen-address={HOST}", "--bind-interfaces", f"--port={port}",
                  ).await_log("started")


def rpz_rule(random: Random, top: str) -> str:
    owner = random.choice(["", "*."]) + random_name(random, top)
    # A zone may not give one owner two policies.
    policy = Random(owner).choice(["CNAME .", "CNAME .", "1h IN CNAME *.", "A 0.0.0.0", 'TXT "x"',
                                   "CNAME rpz-passthru.", "CNAME rpz-passthru."])
    return f"{owner.upper() if random.random() < 0.1 else owner} {policy}"


def unbound_rule(random: Random, top: str) -> str:
    name = random_name(random, top) + random.choice(["", "."])
    if random.random() < 0.3:
        data = random.choice(["A 0.0.0.0", "1h IN A 0.0.0.0", "60 TXT x"])
        return f'local-data: "{name} {data}"'
    kind = random.choice(["refuse", "static", "always_nxdomain", "always_null", "always_nodata",
                          "transparent", "typetransparent", "always_transparent", "inform",
                          "nodefault"])
    return f'local-zone: "{name}" {kind}'


def dnsmasq_rule(random: Random, top: str) -> str:
    domains = "/".join(random.choice(["", "", "", ".", "*."]) + random_name(random, top)
                       for _ in range(random.choice([1, 1, 2])))
    return random.choice(["address=/%s/", "address=/%s/0.0.0.0", "address=/%s/#", "local=/%s/",
                          "server=/%s/", "server=/%s/#", "server=/%s/UPSTREAM"]) % domains


SOA = "$TTL 60\n@ SOA ns. root. 1 1h 1h 1d 1m\n  NS ns.\n"

# For each: how to start it, what its file starts with, a random rule, and the rule that denies all.
DNS_SERVERS = {
    "rpz": (start_named, SOA, rpz_rule, "* CNAME ."),
    "unbound": (start_unbound, "", unbound_rule, 'local-zone: "." refuse'),
    "dnsmasq": (start_dnsmasq, "server=UPSTREAM\n", dnsmasq_rule, "address=/#/#"),
}

# Rules, names that they block, and names that they do not.
KNOWN = {
    "rpz": [
        ("a.k1 CNAME .", "a.k1", "www.a.k1"),
        ("*.a.k2 CNAME .", "www.a.k2", "a.k2"),
        ("a.k3 CNAME rpz-passthru.\n*.a.k3 CNAME .", "x.a.k3", "a.k3"),
        ("*.k4 CNAME .\nc.b.k4 CNAME .", "a.k4 c.b.k4", "b.k4 x.b.k4 x.c.b.k4"),
        ("*.k5 CNAME .\nok.k5 CNAME ok.k5.", "a.k5", "ok.k5"),
        ("$ORIGIN ads.k6\nwww CNAME .\n$ORIGIN eu\n@ CNAME .", "www.ads.k6 eu.ads.k6", "ads.k6"),
    ],
    "unbound": [
        ('local-data: "a.k1 A 0.0.0.0"', "a.k1", "www.a.k1"),
        ('local-data: "a.k2 1h IN A 0.0.0.0"', "a.k2", "k2"),
        ("local-zone: a.k3 refuse\nlocal-zone: ok.a.k3 transparent", "a.k3", "ok.a.k3"),
        ('local-zone: "*.k4" refuse', "", "a.k4 k4"),
    ],
    "dnsmasq": [
        ("address=/a.k1/\nserver=/ok.a.k1/UPSTREAM", "a.k1", "ok.a.k1"),
        ("server=/a.k2/#\naddress=/bad.a.k2/0.0.0.0", "bad.a.k2", "a.k2"),
    ],
}


@pytest.mark.parametrize("denies", [False, True], ids=["allowing", "denying"])
@pytest.mark.parametrize("owner", DNS_SERVERS)
def test_dns_server(servers: Servers, upstream: int, owner: str, denies: bool) -> None:
    start_server, head, rule, deny_all = DNS_SERVERS[owner]
    rules, names = random_list(denies, rule)
    known = [(deny_all, "a.other", "")] if denies else KNOWN[owner]
    text = head + lines(rules + [row[0] for row in known])
    Path("list").write_text(text.replace("UPSTREAM", f"{HOST}#{upstream}"))
    blocks, passes = ({name for row in known for name in row[i].split()} for i in (1, 2))
    names += sorted(blocks | passes)

    port = servers.port()
    start_server(servers, port, upstream)
    blocked = blocked_by_server(port, names)
    assert blocks <= blocked and not passes & blocked
    assert len(names) / 10 < len(blocked) < len(names) * 9 / 10
    assert blocked_by_filter(names) == blocked


@pytest.mark.parametrize("default, blocks", [("", {"a.example"}), ("server=UPSTREAM", set())])
def test_dnsmasq_has_every_name_local_unless_it_has_a_server_for_all(
        servers: Servers, upstream: int, default: str, blocks: set[str]) -> None:
    rules = ["address=/#/", "server=/ok.example/UPSTREAM", "local=/bad.ok.example/", default]
    Path("list").write_text(lines(rules).replace("UPSTREAM", f"{HOST}#{upstream}"))
    names = ["a.example", "ok.example", "bad.ok.example"]
    port = servers.port()
    start_dnsmasq(servers, port, upstream)
    assert blocked_by_server(port, names) == blocked_by_filter(names) == {names[2], *blocks}


# ---- Postfix ----

ACTIONS = ["REJECT", "REJECT", "REJECT Go\n away", "450 4.7.1 later", "DEFER", "DISCARD junk",
           "OK", "OK", "DUNNO", "HOLD", "permit_mynetworks"]


@pytest.fixture
def postfix(directory: Path, monkeypatch: pytest.MonkeyPatch) -> None:
    """A configuration of the test's own, in place of /etc/postfix."""
    Path("main.cf").write_text("compatibility_level = 3.6\nmyhostname = mail.example.net\n")
    os.utime("main.cf", (0, 1e9))  # Postfix waits for a file to be a second old
    monkeypatch.setenv("MAIL_CONFIG", str(directory))


def postmap(table: str, keys: list[str]) -> dict[str, str]:
    found = run("postmap", "-q", "-", table, stdin=lines(keys)).stdout
    return dict(line.split("\t", 1) for line in found.splitlines())


def refusals(actions: dict[str, str]) -> dict[str, str]:
    return {key: action for key, action in actions.items()
            if re.match(r"REJECT|DEFER|DISCARD|[45]\d\d ", action)}


def actions_of_filter(servers: Servers, keys: list[str]) -> dict[str, str]:
    port = servers.port()
    servers.daemon("--socketmap", f"{HOST}:{port}", "--load", "map=list")
    return postmap(f"socketmap:inet:{HOST}:{port}:map", keys)


def access_rule(random: Random, top: str) -> str:
    user = random.choice(["", "", "", "", "sales@", "Sales@", "sales+promo@"])
    return f"{user}{random_name(random, top)} {random.choice(ACTIONS)}"


def keys_tried(address: str) -> list[str]:
    """In the order of access(5), with recipient_delimiter = +."""
    if address[0].isdigit():
        return [address.rsplit(".", dropped)[0] for dropped in range(4)]
    user, _, host = address.rpartition("@")
    users = [address, f"{user.partition('+')[0]}@{host}"] if user else []
    return users + [host.split(".", dropped)[-1] for dropped in range(host.count(".") + 1)]


def test_access_map(servers: Servers, postfix: None) -> None:
    rules, names = random_list(0, access_rule)
    Path("list").write_text(lines([
        "a.k1 OK", "bad@a.k1 REJECT", "a.k2 REJECT", "ok.a.k2 DUNNO", "sales+promo@a.k3 REJECT",
        "a.k4\n# why\n\t450 4.7.1 later", "192.0 REJECT", "192.0.2 OK", "192.0.2.7 DEFER", *rules]))
    known = {"bad@a.k1": "REJECT", "ok.a.k2": None, "sales@a.k3": None, "192.0.2.7": "DEFER",
             "x@a.k4": "450 4.7.1 later", "192.0.2.8": None, "192.0.3.1": "REJECT"}
    users = "", "sales@", "sales+promo@", "sales+other@"
    asked = [user + name for name in names for user in users] + list(known)

    held = postmap("texthash:list", sorted({key for each in asked for key in keys_tried(each)}))
    wanted = refusals({each: next((held[key] for key in keys_tried(each) if key in held), "")
                       for each in asked})
    assert {each: wanted.get(each) for each in known} == known
    assert blocked_by_filter(asked) == set(wanted)
    assert actions_of_filter(servers, asked) == wanted


def cidr_rules(random: Random, block: str, depth: int = 0) -> list[str]:
    whole = ipaddress.ip_network(block)

    def pattern() -> str:
        part = random.choice(list(whole.subnets(random.randint(0, 5))))
        # Outside an "if", a negation would decide for all the other blocks.
        return "!" * (depth > 0 and random.random() < 0.3) + str(part)

    rules = []
    for _ in range(random.randint(1, 4)):
        if depth < 3 and random.random() < 0.3:
            rules += [f"if {pattern()}", *cidr_rules(random, block, depth + 1), "endif"]
        else:
            rules.append(f"{pattern()} {random.choice(ACTIONS)}")
    return rules


@pytest.mark.parametrize("last", ["0.0.0.0/0 OK", "!10.0.0.0/19 REJECT\n::/0 554 No IPv6"])
def test_cidr_table(servers: Servers, postfix: None, last: str) -> None:
    random = Random(last)
    blocks = [block for i in range(TREES) for block in (f"10.0.{i}.0/27", f"2001:db8:{i}::/123")]
    Path("list").write_text(lines([
        "192.0.2.0/24 REJECT", "192.0.2.1 OK", "if 198.51.100.0/24", "0.0.0.0/0 REJECT", "endif",
        "203.0.113.1/24 REJECT", *(rule for block in blocks for rule in cidr_rules(random, block)),
        last]))
    asked = [str(address) for block in blocks for address in ipaddress.ip_network(block)]
    asked += ["192.0.2.1", "198.51.100.1", "203.0.113.9", "2001:db9::1"]

    wanted = refusals(postmap("cidr:list", asked))
    assert "192.0.2.1" in wanted and ("203.0.113.9" in wanted) == ("REJECT" in last)
    assert blocked_by_filter(asked) == set(wanted)
    assert actions_of_filter(servers, asked) == wanted


# ---- AdGuard ----

def adguard_matches(pattern: str, options: dict[str, str], name: str) -> bool:
    if any(f".{name}".endswith(f".{spared}") for spared in options.get("denyallow", "").split("|")):
        return False
    signs = {"||": r"(^|\.)", "^|": "$", "|": "^", "^": "$", "*": ".*", ".": r"\."}
    parts = re.split(r"(\|\||\^\||[|^*.])", pattern)
    return bool(re.search("".join(signs.get(part, part) for part in parts), name))


def adguard_blocks(rules: list[str], name: str) -> bool:
    """By "DNS filtering rules syntax" in AdGuard's knowledge base."""
    blocks: list[dict[str, str]] = []
    exceptions: list[dict[str, str]] = []
    for rule in rules:
        if "badfilter" in rule or rule + ("," if "$" in rule else "$") + "badfilter" in rules:
            continue
        pattern, _, written = rule.removeprefix("@@").partition("$")
        options = dict(option.partition("=")[::2] for option in written.split(",") if option)
        is_plain = re.fullmatch(r"[\w. ]+", rule)
        if name == rule.split()[-1] if is_plain else adguard_matches(pattern, options, name):
            (exceptions if rule.startswith("@@") else blocks).append(options)

    def undoes(exception: dict[str, str], block: dict[str, str]) -> bool:
        if "important" in block and "important" not in exception:
            return False
        if "dnsrewrite" in block:
            return exception.get("dnsrewrite") in ("", block["dnsrewrite"])
        return "dnsrewrite" not in exception

    return any(not any(undoes(exception, block) for exception in exceptions) for block in blocks)


def adblock_rule(random: Random, top: str) -> str:
    name = random_name(random, top)
    if random.random() < 0.15:
        return random.choice(["", "0.0.0.0 "]) + name
    pattern = random.choice(["||%s^", "||%s^", "|%s^", "|%s^|", "||*.%s^", ".%s^"]) % name
    is_exception = random.random() < 0.4
    special = [f"denyallow={random_name(random, top)}|{random_name(random, top)}",
               *["dnsrewrite"] * is_exception]
    options = [random.choice(["", "", "", "dnsrewrite=NXDOMAIN", "dnsrewrite=0.0.0.0", *special]),
               random.choice(["", "", "", "important"]), random.choice([""] * 9 + ["badfilter"])]
    return f"{'@@' * is_exception}{pattern}${','.join(filter(None, options))}".rstrip("$")


def test_adguard_on_random_rules() -> None:
    rules, names = random_list(0, adblock_rule)
    Path("list").write_text(lines(rules))
    trees = {top: [rule for rule in rules if re.search(rf"\b{top}\.", rule)]
             for top in (f"t{i}" for i in range(TREES))}
    names = names[:-3]
    blocked = {name for name in names if adguard_blocks(trees[name.split(".")[-2]], name)}
    assert len(names) / 10 < len(blocked) < len(names) * 9 / 10
    assert blocked_by_filter(names) == blocked


@pytest.mark.parametrize("rules, blocks, passes", [
    ("||a.example^$important\n@@||a.example^", "a.example", ""),
    ("||a.example^$important\n@@||b.a.example^$important", "a.example", "b.a.example"),
    ("||b.a.example^\n||c.example^\n@@||a.example^", "c.example", "b.a.example"),
    ("||a.example^\nb.example\n0.0.0.0 c.example", "b.example c.example",
     "www.b.example www.c.example"),
    ("||a.example^\n@@|ok.a.example^|", "x.ok.a.example", "ok.a.example"),
    ("||a.example^$dnsrewrite=NXDOMAIN\n@@||a.example^$important", "a.example", ""),
    ("||a.example^$dnsrewrite=NOERROR;A;192.0.2.1\n@@|a.example^$dnsrewrite=192.0.2.1",
     "x.a.example", "a.example"),
    ("||a.example^$denyallow=ok.a.example\n||x.ok.a.example^", "a.example x.ok.a.example",
     "ok.a.example"),
    ("*$denyallow=com|net", "a.example org", "a.com net"),
    ("||a.com^\n||a.org^\n@@*$denyallow=com|net", "x.a.com", "a.org b.com"),
    ("||a.example^\n@@||b.a.example^$denyallow=c.b.a.example\n@@||d.c.b.a.example^",
     "a.example c.b.a.example", "b.a.example d.c.b.a.example"),
    ("||*^\n@@||a.example^", "b.example", "x.a.example"),
    ("|a.example^", "a.example", "www.a.example"),
    ("||*.a.example^", "www.a.example", "a.example"),
])
def test_adguard_on_its_examples(rules: str, blocks: str, passes: str) -> None:
    Path("list").write_text(f"{rules}\n")
    assert blocked_by_filter(blocks.split() + passes.split()) == set(blocks.split())
