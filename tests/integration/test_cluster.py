"""The module and sepfilter-cli through failovers and moves of slots."""

import contextlib
import json
import signal
import socket
import subprocess
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import pytest
import redis

from redis_servers import REDIS, Cluster, Node
from servers import BUILD, HOST, PATIENCE, ROOT, Servers, Word, lines, run, wait_until

PARTS = "--partitions", "6"


class Feeder:
    """sepfilter-cli, kept busy with numbered keywords on its input until it is told to finish."""

    def __init__(self, servers: Servers, node: Node, *words: Word) -> None:
        self.output = Path(f"feeder-{id(self)}")
        with self.output.open("w") as out:
            self.popen = subprocess.Popen(["sepfilter-cli", "-s", node.url, *map(str, words)],
                                          stdin=subprocess.PIPE, stdout=out, stderr=out, text=True)
        servers.callback(self.popen.kill)
        self.sent = 0
        self.stopping = threading.Event()
        self.thread = threading.Thread(target=self.feed, daemon=True)
        self.thread.start()

    def feed(self) -> None:
        assert self.popen.stdin is not None
        with contextlib.suppress(BrokenPipeError), self.popen.stdin as pipe:
            while not self.stopping.wait(0.005):
                pipe.write(lines([f"k{i}" for i in range(self.sent, self.sent + 500)]))
                self.sent += 500

    def await_more(self) -> None:
        goal = self.sent + 50_000
        wait_until(lambda: self.sent > goal or self.popen.poll() is not None, "more keywords")

    def finish(self, status: int = 0) -> str:
        self.stopping.set()
        self.thread.join(PATIENCE)
        assert self.popen.wait(PATIENCE) == status, self.output.read_text()[-1000:]
        return self.output.read_text()

    def lost(self, node: Node, *filter_words: Word) -> int:
        sent = lines([f"k{i}" for i in range(self.sent)])
        return self.sent - int(node.cli("grep", "-c", *filter_words, stdin=sent))


class Dialogue:
    """sepfilter-cli with `--from -`, given one keyword at a time."""

    def __init__(self, servers: Servers, node: Node, verb: str, *flags: str) -> None:
        self.popen = servers.enter_context(subprocess.Popen(
            ["sepfilter-cli", "-s", node.url, *flags, verb, "f", "--from", "-"], text=True,
            stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.PIPE))
        servers.callback(self.popen.kill)

    def ask(self, keyword: str) -> str:
        assert self.popen.stdin is not None and self.popen.stdout is not None
        print(keyword, file=self.popen.stdin, flush=True)
        return self.popen.stdout.readline().strip()

    def finish(self, status: int = 0) -> str:
        _, complaints = self.popen.communicate(timeout=PATIENCE)
        assert self.popen.returncode == status, complaints
        return complaints


def test_a_failover_loses_nothing_that_was_confirmed(servers: Servers, program: Path) -> None:
    cluster = Cluster(servers, program, replicas=True)
    victim = cluster.owner("own")
    heir = cluster.replicas[cluster.primaries.index(victim)]
    feeder = Feeder(servers, victim, "load", *PARTS, "--error", "1e-9", "spread", "-")
    confirmed: list[str] = []
    while feeder.sent < 50_000 or not confirmed:
        batch = [f"w{len(confirmed) + i}" for i in range(100)]
        victim.call("BF.MADD", "own", *batch)
        if victim.call("WAIT", 1, 0) == 1:
            confirmed += batch
    assert [len(node.call("KEYS", "spread.*")) for node in cluster.primaries] == [2, 2, 2]

    # What the primary acknowledges from here on never reaches the replica.
    heir.call("CONFIG", "SET", "masterauth", "wrong")
    victim.call("CLIENT", "KILL", "TYPE", "replica")
    wait_until(lambda: victim.info("blocked_clients") > 0, "the client's WAIT")
    victim.process.kill()

    feeder.await_more()
    assert "waiting up to 30s for a primary" in feeder.finish()
    assert heir.info("role") == "master"
    assert heir.call("BF.MEXISTS", "own", *confirmed) == [1] * len(confirmed)
    assert feeder.lost(heir, *PARTS, "spread") == 0


def test_slots_move_under_load(servers: Servers, program: Path) -> None:
    cluster = Cluster(servers, program, replicas=False)
    entry = cluster.nodes[0]
    whole = Feeder(servers, entry, "add", "--counted", "yes", "whole", "--from", "-")
    spread = Feeder(servers, entry, "load", *PARTS, "spread", "-")
    spread.await_more()
    part = entry.call("KEYS", "spread.*")[0].decode()
    for key, feeder in ("whole", whole), (part, spread):
        source = cluster.owner(key)
        target = cluster.primaries[cluster.primaries.index(source) - 1]
        cluster.move_slot(entry.call("CLUSTER", "KEYSLOT", key), source, target, feeder.await_more)
        assert "errorstat_ASK" in source.client.info("errorstats")

    if program.name == "valkey-server" and int(entry.info("valkey_version")[0]) >= 9:
        slot, source = entry.call("CLUSTER", "KEYSLOT", "whole"), cluster.owner("whole")
        target = cluster.primaries[cluster.primaries.index(source) - 1]
        source.call("CLUSTER", "MIGRATESLOTS", "SLOTSRANGE", slot, slot, "NODE",
                    target.call("CLUSTER", "MYID"))
        wait_until(lambda: target.serves("whole"), "the atomic migration")
    whole.await_more()

    assert whole.finish() == "ADDED\n" * whole.sent and spread.finish()
    assert whole.lost(entry, "whole") == spread.lost(entry, *PARTS, "spread") == 0
    assert f"\ncopies {whole.sent}\n" in entry.cli("info", "whole")


def test_cluster_clients_scripts_and_a_node_that_is_down(servers: Servers, program: Path) -> None:
    cluster = Cluster(servers, program, "--cluster-require-full-coverage", "no", replicas=False)
    entry = cluster.nodes[0]
    client: Any = redis.RedisCluster(HOST, entry.port)
    servers.callback(client.close)
    script = "if redis.call('BF.ADD', KEYS[1], ARGV[1]) == 1 then return 'new' end return 'seen'"
    for name in "abcdef":
        assert client.bf().create(name, 1e-9, 100) and client.bf().madd(name, "x", "x") == [1, 0]
        assert [client.eval(script, 1, name, word) for word in "xy"] == [b"seen", b"new"]
        assert client.execute_command("SF.MLOOKUP", name, "y", "z") == [b"YES", b"NO"]
    assert all(node.call("DBSIZE") for node in cluster.nodes)
    run("node", ROOT / "tests/integration/node/cluster.js",
        env={"SF_PORT": str(entry.port), "NODE_PATH": str(BUILD / "node/node_modules")})

    keywords = lines([f"k{i}" for i in range(300)])
    entry.cli("load", *PARTS, "spread", "-", stdin=keywords)
    entry.cli("export", "a", "a.sepf")
    entry.cli("load", "a", "a.sepf")
    lost = next(name for name in "abcdef" if cluster.nodes[1].serves(name))
    cluster.nodes[1].process.kill()
    answers = entry.cli("lookup", *PARTS, "spread", "--from", "-", stdin=keywords, status=2).split()
    assert len(answers) == 300 and set(answers) == {"YES", "ERR"}
    assert "cannot connect" in entry.complaint("lookup", lost, "x")
    patient = run("sepfilter-cli", "-s", entry.url, "--wait", "1h", "lookup", *PARTS, "spread",
                  f"k{answers.index('YES')}")
    assert (patient.stdout, patient.stderr) == ("YES\n", "")

    cluster.nodes[1].start()
    cluster.await_everywhere(b" connected", 3)
    assert "has been lost" in entry.complaint("grep", *PARTS, "spread", stdin=keywords)
    entry.cli("load", *PARTS, "--repair", "spread", "-", stdin=keywords)
    assert entry.cli("grep", *PARTS, "spread", stdin=keywords) == keywords


@pytest.mark.parametrize("counted", ["no", "yes"])
def test_the_client_follows_a_promoted_replica(servers: Servers, counted: str) -> None:
    primary, replica = Node(servers, REDIS), Node(servers, REDIS)
    replica.follow(primary)
    assert replica.cli("add", "sent-on", "a") == "ADDED\n"
    feeder = Feeder(servers, primary, "load", "--counted", counted, "f", "-")
    feeder.await_more()
    replica.process.popen.send_signal(signal.SIGSTOP)
    wait_until(lambda: primary.info("blocked_clients") > 0, "the client's WAIT")
    feeder.stopping.set()
    primary.process.kill()
    replica.process.popen.send_signal(signal.SIGCONT)
    replica.call("REPLICAOF", "NO", "ONE")

    if counted == "yes":
        assert "more may have been added" in feeder.finish(status=2)
        counts = replica.cli("info", "f").split()
        assert counts[counts.index("copies") + 1] == counts[counts.index("keywords") + 1]
    else:
        feeder.finish()
        assert feeder.lost(replica, "f") == 0


def test_the_client_tells_a_restart_from_a_broken_connection(servers: Servers) -> None:
    primary, replica = Node(servers, REDIS), Node(servers, REDIS)
    replica.follow(primary)
    feeder = Feeder(servers, primary, "load", "f", "-")
    feeder.await_more()
    primary.call("CLIENT", "KILL", "TYPE", "normal")
    feeder.await_more()
    assert feeder.popen.poll() is None
    primary.call("SAVE")
    primary.process.kill()
    primary.start()
    feeder.await_more()
    assert "seems to have restarted" in feeder.finish(status=2)


def test_a_restart_is_noticed_by_a_lookup_too(servers: Servers) -> None:
    primary, replica = Node(servers, REDIS), Node(servers, REDIS)
    replica.follow(primary)
    primary.cli("add", "f", "saved")
    primary.call("SAVE")
    writer, reader = Dialogue(servers, primary, "add"), Dialogue(servers, primary, "lookup")
    assert (writer.ask("unsaved"), reader.ask("unsaved")) == ("ADDED", "YES")
    primary.process.kill()
    primary.start()
    assert "seems to have restarted" in writer.finish(status=2)
    assert reader.ask("saved") == "YES" and "may have lost keywords" in reader.finish()


def test_a_failover_does_not_hide_an_earlier_restart(servers: Servers) -> None:
    primary, replica = Node(servers, REDIS), Node(servers, REDIS)
    replica.follow(primary)
    primary.cli("add", "f", "saved")
    primary.call("SAVE")
    writer = Dialogue(servers, primary, "add")
    assert writer.ask("unsaved") == "ADDED"
    primary.process.kill()
    primary.start()
    primary.await_replica()
    replica.call("REPLICAOF", "NO", "ONE")
    primary.follow(replica)
    assert "may lack the changes" in writer.finish(status=2)


def test_a_failover_does_not_hide_unconfirmed_changes(servers: Servers) -> None:
    primary, replica = Node(servers, REDIS), Node(servers, REDIS)
    replica.follow(primary)
    writer = Dialogue(servers, primary, "add")
    assert writer.ask("confirmed") == "ADDED"
    replica.call("CONFIG", "SET", "masterauth", "wrong")
    primary.call("CLIENT", "KILL", "TYPE", "replica")
    primary.call("CLIENT", "KILL", "TYPE", "normal")
    assert writer.ask("unconfirmed") == "ADDED"
    replica.call("REPLICAOF", "NO", "ONE")
    primary.follow(replica)
    primary.call("CLIENT", "KILL", "TYPE", "normal")
    complaints = writer.finish(status=2)
    assert "has no replica online" in complaints and "may lack the changes" in complaints


def test_the_client_finds_the_right_one_of_several_heirs(servers: Servers) -> None:
    first, split, second, third, fourth = (Node(servers, REDIS) for _ in range(5))
    first.cli("add", "f", "old")
    split.follow(first)
    second.follow(first)
    reader = Dialogue(servers, first, "lookup")
    assert reader.ask("old") == "YES"
    split.call("REPLICAOF", "NO", "ONE")
    first.cli("add", "f", "new")
    first.process.kill()
    second.call("REPLICAOF", "NO", "ONE")
    assert reader.ask("new") == "YES"

    for old, new in (second, third), (third, fourth):
        new.follow(old)
        new.call("REPLICAOF", "NO", "ONE")
    split.process.kill()
    second.follow(fourth)
    second.call("CLIENT", "KILL", "TYPE", "normal")
    assert reader.ask("new") == "YES" and f"with {HOST}:{fourth.port}" in reader.finish()


@pytest.mark.parametrize("clustered", [False, True])
def test_a_closed_connection_is_no_failure(servers: Servers, clustered: bool) -> None:
    node = Cluster(servers, REDIS, replicas=False).owner("f") if clustered else Node(servers, REDIS)
    writer = Dialogue(servers, node, "add")
    assert writer.ask("a") == "ADDED"
    reader = Dialogue(servers, node, "lookup")
    assert reader.ask("a") == "YES"
    node.call("CLIENT", "KILL", "TYPE", "normal")
    assert writer.ask("b") == "ADDED" and writer.finish() == ""
    assert reader.ask("b") == "YES" and reader.finish() == ""


def test_a_replica_that_was_split_off_does_not_take_over(servers: Servers) -> None:
    primary, replica = Node(servers, REDIS), Node(servers, REDIS)
    replica.follow(primary)
    writer = Dialogue(servers, primary, "add", "--wait", "1s")
    assert writer.ask("old") == "ADDED"
    reader = Dialogue(servers, primary, "lookup")
    assert reader.ask("old") == "YES"
    replica.call("REPLICAOF", "NO", "ONE")
    primary.call("SF.ADD", "f", "new")
    primary.call("CLIENT", "KILL", "TYPE", "normal")
    assert reader.ask("new") == "YES"
    assert writer.ask("last") == "" and "act as the primary" in writer.finish(status=2)
    assert replica.cli("lookup", "f", "last", status=1) == "NO\n"

    primary.process.kill()
    assert reader.ask("old") == "YES" and "has taken the place of" in reader.finish()


def test_an_unrelated_server_does_not_take_over(servers: Servers) -> None:
    primary, unrelated = Node(servers, REDIS), Node(servers, REDIS)
    Node(servers, REDIS, "--replica-announce-port", unrelated.port).follow(primary)
    writer = Dialogue(servers, primary, "add", "--wait", "1s")
    assert writer.ask("a") == "ADDED"
    primary.call("CLIENT", "KILL", "TYPE", "normal")
    assert writer.ask("b") == "ADDED"
    primary.process.kill()
    assert writer.ask("c") == "" and "cannot connect" in writer.finish(status=2)
    assert unrelated.call("DBSIZE") == 0


def test_the_client_waits_for_the_replicas_that_a_new_primary_gains(servers: Servers) -> None:
    primary, heir, late = (Node(servers, REDIS) for _ in range(3))
    heir.follow(primary)
    feeder = Feeder(servers, primary, "load", "f", "-")
    feeder.await_more()
    primary.process.kill()
    heir.call("REPLICAOF", "NO", "ONE")
    feeder.await_more()
    late.call("REPLICAOF", HOST, heir.port)
    wait_until(lambda: "cmdstat_wait" in heir.client.info("commandstats"), "the client's WAIT")
    feeder.finish()
    assert feeder.lost(heir, "f") == 0


def test_the_client_waits_out_a_lack_of_replicas(servers: Servers) -> None:
    primary, heir, late = (Node(servers, REDIS, "--min-replicas-to-write", 1) for _ in range(3))
    assert "NOREPLICAS" in primary.complaint("--wait", "1s", "add", "f", "a")
    heir.call("REPLICAOF", HOST, primary.port)
    wait_until(lambda: primary.call("ROLE")[2], "the replica")
    feeder = Feeder(servers, primary, "load", "f", "-")
    feeder.await_more()
    primary.process.kill()
    heir.call("REPLICAOF", "NO", "ONE")
    wait_until(lambda: "errorstat_NOREPLICAS" in heir.client.info("errorstats"), "a refusal")
    late.call("REPLICAOF", HOST, heir.port)
    feeder.await_more()
    feeder.finish()
    assert feeder.lost(heir, "f") == 0 and "cmdstat_wait" in heir.client.info("commandstats")


@pytest.mark.parametrize("database", ["", "/1"])
def test_the_client_waits_out_a_busy_server(servers: Servers, database: str) -> None:
    def outlasts_a_script(act: Callable[[], str]) -> str:
        link.sendall(b'EVAL "while true do end" 0\r\n')
        wait_until(lambda: "BUSY" in run("redis-cli", "-h", HOST, "-p", node.port, "PING").stdout,
                   "the script")
        assert "BUSY" in node.complaint("--wait", "1s", "ping")
        with ThreadPoolExecutor() as pool:
            result = pool.submit(act)
            assert not wait([result], timeout=1).done
            node.call("SCRIPT", "KILL")
            return result.result()

    node = Node(servers, REDIS, "--busy-reply-threshold", 10)
    node.url += database
    link = servers.enter_context(socket.create_connection((HOST, node.port)))
    assert outlasts_a_script(lambda: node.cli("--wait", "1h", "add", "f", "a")) == "ADDED\n"
    reader = Dialogue(servers, node, "lookup")
    assert reader.ask("a") == "YES"
    assert outlasts_a_script(lambda: reader.ask("a")) == "YES"


def test_the_client_waits_for_a_free_connection(servers: Servers) -> None:
    node = Node(servers, REDIS)
    node.call("CONFIG", "SET", "maxclients", 1)
    writer = Dialogue(servers, node, "add", "--wait", "1h")
    wait_until(lambda: node.info("rejected_connections"), "a refusal")
    node.call("CONFIG", "SET", "maxclients", 9)
    assert writer.ask("a") == "ADDED" and writer.finish() == ""


def test_a_planned_failover_by_sentinel_loses_nothing(servers: Servers) -> None:
    primary, replica = Node(servers, REDIS), Node(servers, REDIS)
    replica.follow(primary)
    port = servers.port()
    Path("sentinel.conf").write_text(f"sentinel monitor main {HOST} {primary.port} 1\n")
    servers.start(REDIS, "sentinel.conf", "--sentinel", "--bind", HOST, "--port",
                  port).await_log("+slave")
    refused = run("sepfilter-cli", "-s", f"redis://{HOST}:{port}", "ping", status=2)
    assert "is a Sentinel" in refused.stderr

    feeder = Feeder(servers, replica, "load", "f", "-")
    feeder.await_more()
    wait_until(lambda: "OK" in run("redis-cli", "-h", HOST, "-p", port, "SENTINEL", "FAILOVER",
                                   "main").stdout, "the failover to start")
    primary.process.await_log("REPLICAOF")
    feeder.finish()
    assert feeder.lost(replica, "f") == 0


def test_the_client_says_when_replicas_are_of_no_help(servers: Servers) -> None:
    def warning(url: str, *words: str) -> str:
        return run("sepfilter-cli", "-s", url, *words).stderr

    primary, replica = Node(servers, REDIS), Node(servers, REDIS)
    replica.follow(primary)
    assert warning(primary.url, "add", "f", "a") == ""
    primary.call("ACL", "SETUSER", "app", "on", "nopass", "~*", "+@all", "-@dangerous")
    assert "refuses ROLE" in warning(f"redis://app:x@{HOST}:{primary.port}", "add", "f", "b")

    replica.call("CONFIG", "SET", "masterauth", "wrong")
    primary.call("CLIENT", "KILL", "TYPE", "replica")
    assert "has no replica online" in warning(primary.url, "add", "f", "fresh")
    assert replica.cli("lookup", "f", "fresh") == "YES\n"
    primary.process.kill()
    assert "may be out of date" in warning(replica.url, "lookup", "f", "a")


def test_a_load_notices_that_its_filter_has_vanished(servers: Servers) -> None:
    node = Node(servers, REDIS)
    feeder = Feeder(servers, node, "load", "--match", "nocase", "f", "-")
    wait_until(lambda: node.call("DEL", "f"), "the filter")
    feeder.await_more()
    assert "no filter named" in feeder.finish(status=2) and not node.call("EXISTS", "f")

    writer = Dialogue(servers, node, "add")
    assert writer.ask("a") == "ADDED" and node.call("SF.CLEAR", "f") and writer.ask("b") == "ADDED"
    assert '2 keywords were added to "f", but it holds 1' in writer.finish()


def test_a_server_may_have_commands_disabled(servers: Servers) -> None:
    primary = Node(servers, REDIS, "--rename-command", "WAIT", "", "--rename-command", "UNLINK", "")
    replica = Node(servers, REDIS, "--replicaof", HOST, primary.port)
    wait_until(lambda: primary.call("ROLE")[2], "the replica")
    added = run("sepfilter-cli", "-s", primary.url, "add", "f", "a")
    assert added.stdout == "ADDED\n" and "the server refuses WAIT" in added.stderr
    wait_until(lambda: replica.call("EXISTS", "f"), "the filter")
    primary.cli("drop", "f")
    wait_until(lambda: not replica.call("EXISTS", "f"), "the drop")


def test_partitions_take_options(servers: Servers) -> None:
    node = Node(servers, REDIS)
    keywords = lines([f"k{i}" for i in range(60_000)])
    node.cli("load", *PARTS, "--error", "1e-6", "--match", "nocase", "f", "-", stdin=keywords)
    assert sum(node.call("MEMORY", "USAGE", key) for key in node.call("KEYS", "*")) < 4.2 * 60_000
    assert node.cli("grep", "-c", *PARTS, "f", stdin=keywords.upper()) == "60000\n"
    assert node.cli("add", *PARTS, "--error", "1e-6", "f", "new") == "ADDED\n"
    assert "`error` differs" in node.complaint("add", *PARTS, "--error", "0.1", "f", "a")
    assert "marker would expire" in node.complaint("add", *PARTS, "--ttl", "1d", "g", "a")

    # As if the marker of another match were a false positive.
    [first] = node.call("KEYS", "f.0.*")
    node.call("SF.ADD", first, "sepfilter part 0/6\nmatch=exact")
    assert node.cli("grep", "-c", *PARTS, "f", stdin=keywords.upper()) == "60000\n"


@pytest.mark.parametrize("error", ["1e-6", "1e-12"])
def test_a_repair_of_all_partitions_is_a_first_load(servers: Servers, error: str) -> None:
    node = Node(servers, REDIS)
    keywords = lines([f"k{i}" for i in range(6_000)])

    def load(*flags: str) -> list[dict[str, Any]]:
        node.call("FLUSHALL")
        node.cli("load", *PARTS, *flags, "--error", error, "--seed", "1", "f", "-", stdin=keywords)
        parts = [json.loads(node.cli("info", "--json", name.decode()))
                 for name in sorted(node.call("KEYS", "*"))]
        for info in parts:  # A repair also adds and removes a marker.
            info["adds"] -= info.pop("removes")
        return parts

    first, repaired = load(), load("--repair")
    assert len(repaired) == 6 and repaired == first
    assert all(float(error) / 10 < info["error_rate"] <= float(error) for info in repaired)
    assert node.cli("grep", "-c", *PARTS, "f", stdin=keywords) == "6000\n"
