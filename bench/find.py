"""`sepfilter-cli find` beside grep, ripgrep and Hyperscan, and the verb in a daemon."""

import re
import subprocess
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path

from bench import find_inputs as given
from bench import inputs
from bench.harness import Bench, Figures, Rounds, Trial, parse_figures, require
from bench.long_requests import FRAMING, REQUEST_MAX, Request, Stream
from bench.plot import Axis, plot
from bench.report import MIB, Aside, Cell, Output, Row, at_least, at_most, table, targets
from bench.servers import FILTER, Sepfilter

PEER_SECONDS = 120
TIMED_OUT = 124
MILLION = 1_000_000

EXACT, TEXT = "sepfilter, `--match exact`", "sepfilter, a tenth phrases"
HARD, SCAN = "sepfilter, phrases from the text", "sepfilter, scanning alone"
OURS, GREP, RIPGREP, HYPERSCAN = "sepfilter", "`grep -Fwf`", "`rg -Fwf`", "Hyperscan"
CHARTED = {OURS: EXACT, "sepfilter, with phrases": HARD, "GNU grep": GREP, "ripgrep": RIPGREP,
           HYPERSCAN: HYPERSCAN}


def run(bench: Bench, *command: object) -> Figures:
    """A whole process under the time limit. Unless that fails, it gives its count of `lines`."""
    words = [*bench.command("watch", {"LC_ALL": "C.UTF-8"}), "timeout", PEER_SECONDS, *command]
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True, check=False)
    if done.returncode > 1 or "cpu" not in done.stdout:
        return {"status": done.returncode}
    count = re.match(r"(?:lines )?(\d+)\n|", done.stdout)  # ripgrep prints no 0
    assert count is not None
    return {"lines": int(count[1] or 0), **parse_figures(done.stdout[count.end():])}


def ours(bench: Bench, entries: Path, text: Path, *flags: object) -> Figures:
    figures = run(bench, bench.build / "sepfilter-cli", "find", "-cf", entries, text, *flags)
    require("lines" in figures, f"find failed on {entries} and {text}")
    return figures


def scanning(bench: Bench, entries: Path, text: Path, *flags: object) -> Figures:
    """One thread's nanoseconds a byte, less a run on no text. Reading the text still counts."""
    whole, build = (ours(bench, entries, path, "--threads", 1, *flags)
                    for path in (text, Path("/dev/null")))
    return {**whole, "byte": max(whole["cpu"] - build["cpu"], 1) / text.stat().st_size}


def race(bench: Bench, entries: Path, text: Path, trials: Mapping[str, Trial]) -> Rounds:
    """A peer that takes over ten seconds runs once. All that finish must count as the first."""
    peers = {name: partial(run, bench, program, "-acFwf", entries, text)
             for name, program in ((GREP, "grep"), (RIPGREP, "rg"))}
    first = {name: peer() for name, peer in peers.items()}
    quick = {name: peer for name, peer in peers.items() if first[name].get("wall", 1e10) < 1e10}
    rounds = bench.interleave({**trials, **quick})
    for name in peers:
        rounds.figures[name] = rounds.figures.pop(name, [first[name]] * bench.repeats)
        check_count(rounds, name)
    return rounds


def check_count(rounds: Rounds, peer: str) -> None:
    lines = rounds.median(rounds.names()[0], "lines")
    require(not rounds.has(peer, "lines") or rounds.median(peer, "lines") == lines,
            f"{peer} does not count {lines:.0f} lines")


def cost(rounds: Rounds, name: str) -> str:
    if not rounds.has(name, "cpu"):
        return f"over {PEER_SECONDS} s" if rounds.median(name, "status") == TIMED_OUT else "refuses"
    return f"{rounds.median(name, 'cpu') / 1e9:.2f} s, {rounds.median(name, 'peak') / MIB:,.0f} MiB"


def peak(rounds: Rounds, name: str) -> Cell:
    return rounds.median(name, "peak") / MIB if rounds.has(name, "cpu") else cost(rounds, name)


def beside_grep(rounds: Rounds, job: str, name: str, **goals: float) -> Iterator[Row]:
    for figure, goal in goals.items():
        label = f"{job}: grep's {'CPU time' if figure == 'cpu' else 'memory'}, times ours"
        yield [label, *(at_least(rounds.ratio(GREP, name, figure), goal) if rounds.has(GREP, figure)
                        else [cost(rounds, GREP), "", ""])]


def race_words(bench: Bench, n: int) -> Rounds:
    entries, text = given.word_list(bench, n), given.gcide(bench)
    rounds = race(bench, entries, text, {
        EXACT: partial(ours, bench, entries, text, "--match", "exact"),
        TEXT: partial(ours, bench, given.phrase_list(bench, n, False), text),
        HARD: partial(ours, bench, given.phrase_list(bench, n, True), text),
        SCAN: partial(scanning, bench, entries, text, "--match", "exact")})
    rounds.run_once(HYPERSCAN, partial(run, bench, bench.build / "bench" / "hyperscan",
                                       f"list={entries}", f"text={text}"))
    check_count(rounds, HYPERSCAN)
    return rounds


def words(bench: Bench) -> Output:
    races = {n: race_words(bench, n) for n in (1000, 10_000, 100_000, MILLION)}
    few, many = races[1000], races[MILLION]
    size = given.gcide(bench).stat().st_size
    sizes = [f"{bench.size(n):,} words" for n in races]

    def rate(rounds: Rounds, name: str) -> float:
        if name == SCAN:
            return 1000 / rounds.median(SCAN, "byte")
        return 1000 * size / rounds.median(name, "scan") if rounds.has(name, "scan") else 0

    yield plot("find.svg", f"Searching {size / 1e6:.0f} MB of English, with the list's loading",
               Axis("words in the list", logarithmic=True), Axis("CPU seconds", logarithmic=True),
               {label: [(bench.size(n), rounds.median(name, "cpu") / 1e9)
                        for n, rounds in races.items() if rounds.has(name, "cpu")]
                for label, name in CHARTED.items() if few.has(name, "cpu")})
    yield table(["Peak memory, MiB", *sizes],
                ([label, *(peak(rounds, name) for rounds in races.values())]
                 for label, name in CHARTED.items()))
    yield Aside(table(["CPU time and peak memory", *sizes],
                      ([name, *(cost(rounds, name) for rounds in races.values())]
                       for name in (EXACT, TEXT, HARD, GREP, RIPGREP, HYPERSCAN))))
    yield Aside(table(
        ["Scanning alone on one core, MB/s", *sizes],
        ([label, *(rate(rounds, name) or cost(rounds, name) for rounds in races.values())]
         for label, name in ((EXACT, SCAN), (HYPERSCAN, HYPERSCAN)))))
    yield targets("Words", [
        *beside_grep(many, sizes[-1], EXACT, cpu=10, peak=8),
        *beside_grep(few, sizes[0], EXACT, cpu=1),
        *([f"{label}, a tenth phrases: CPU time, times exact",
           *at_most(rounds.ratio(TEXT, EXACT, "cpu"), 1.6)]
          for label, rounds in ((sizes[0], few), (sizes[-1], many))),
        [f"{sizes[-1]}: scanning rate, times Hyperscan's",
         *at_least(rate(many, SCAN) / max(rate(many, HYPERSCAN), 1), 2)]])


def log(bench: Bench) -> Output:
    text, entries = given.log_and_indicators(bench, 50 * MILLION, MILLION)
    rounds = race(bench, entries, text, {OURS: partial(ours, bench, entries, text)})
    yield table([f"{bench.size(MILLION):,} indicators, {text.stat().st_size / 1e6:.0f} MB of logs",
                 "CPU time and peak memory"],
                ([name, cost(rounds, name)] for name in rounds.names()))
    yield targets("A log", beside_grep(rounds, "a log", OURS, cpu=20, peak=20))


def growth(bench: Bench) -> Output:
    jobs = {f"{bench.size(n):,} words, {given.gcide(bench, copies).stat().st_size / 1e6:.0f} MB":
            partial(scanning, bench, given.word_list(bench, n), given.gcide(bench, copies))
            for n, copies in ((100_000, 1), (MILLION, 1), (10 * MILLION, 1), (MILLION, 10))}
    small, usual, long_list, long_text = jobs
    rounds = bench.interleave(jobs)
    yield table(["`match=text`, one core", "CPU time and peak memory", "Scanning, ns a byte"],
                ([name, cost(rounds, name), rounds.median(name, "byte")] for name in jobs))
    yield targets("Ten times as much", [
        *([f"{more}: time a byte, times that of {less}",
           *at_most(rounds.ratio(more, less, "byte"), 2)]
          for more, less in ((usual, small), (long_list, usual), (long_text, usual))),
        [f"{long_text}: memory, times that of {usual}",
         *at_most(rounds.ratio(long_text, usual, "peak"), 1.1)]])


def messages(bench: Bench) -> Output:
    entries = given.phrase_list(bench, MILLION, False)
    lines = re.findall(rb"\S.{50,}", given.gcide(bench).read_bytes())
    requests = [f"find {FILTER} ".encode() + line + b"\n" for line in lines[:bench.size(200_000)]]

    def ask(depth: int) -> Figures:
        asked, found = requests[:len(requests) // (10 if depth == 1 else 1)], 0
        with Sepfilter(bench, None, "--load", f"{FILTER}={entries}",
                       "--filter", f"{FILTER} match=text") as server, server.connect() as link:
            before = server.cpu_nanoseconds()
            for first in range(0, len(asked), depth):
                batch, replies = asked[first:first + depth], b""
                link.sendall(b"".join(batch))
                while replies.count(b"END\n") < len(batch):
                    received = link.recv(1 << 20)
                    require(received != b"" and b"ERR" not in received, "the daemon gave no answer")
                    replies += received
                found += replies.count(b"found")
            require(found > 0, "the daemon found nothing")
            return {"server": (server.cpu_nanoseconds() - before) / len(asked)}

    rounds = bench.interleave({"one at a time": partial(ask, 1),
                               "100 pipelined": partial(ask, 100)})
    yield table([f"Messages, against {bench.size(MILLION):,} words and phrases",
                 "Server CPU, ns a message"],
                ([name, rounds.median(name, "server")] for name in rounds.names()))


def ping_beside_search(bench: Bench, entries: Path, match: str, text: Path) -> Cell:
    body = text.read_bytes()[:bench.size(REQUEST_MAX) - FRAMING].replace(b"\n", b" ")
    request = Request(f"find {FILTER} ".encode() + body + b"\n", 1, False)
    with Sepfilter(bench, None, "--load", f"{FILTER}={entries}",
                   "--filter", f"{FILTER} match={match}") as server:
        return server.probed("ping", Stream(server, [request], 1).run, "PONG")["longest"] / 1e6


def worst(bench: Bench) -> Output:
    def with_phrases(name: str, lengths: range, word: str = "a") -> Path:
        more = "".join(f"{word} " * (length - 1) + "bb\n" for length in lengths).encode()
        return inputs.kept(bench, name, lambda: phrases.read_bytes() + more)

    phrases, (log_text, indicators) = (given.phrase_list(bench, 100_000, False),
                                       given.log_and_indicators(bench, 50 * MILLION, MILLION))
    repeated = partial(given.repeated, bench, size=REQUEST_MAX)
    almost = repeated("almost", "a ")
    usual = {"text": (phrases, given.gcide(bench)), "address": (indicators, log_text)}
    cases = {
        "`a a a ...`, with `a ... a bb` of 64 tokens listed":
            ("text", with_phrases("one-long", range(64, 65)), almost),
        "the same, with one of every length listed":
            ("text", with_phrases("all-long", range(2, 65)), almost),
        "the same, with words of 63 letters":
            ("text", with_phrases("all-wide", range(2, 65), "a" * 63),
             repeated("almost-wide", "a" * 63 + " ")),
        "`ⓐⓐⓐ...`, which may be cut anywhere": ("text", phrases, repeated("circled", "ⓐ")),
        "`a.b/a.b/...`, a URL at every fourth byte":
            ("address", indicators, repeated("nested", "a.b/")),
        "`ü.ü ü.ü ...`, international names": ("address", indicators, repeated("idn", "ü.ü "))}
    rounds = bench.interleave(
        {**{match: partial(scanning, bench, *job) for match, job in usual.items()},
         **{name: partial(scanning, bench, *job) for name, (_, *job) in cases.items()}})
    yield Aside(table(["The costliest texts", "`match`", "Time a byte, times the usual",
                       "Longest `ping` beside it, ms"],
                      ([name, match, rounds.ratio(name, match, "byte"),
                        ping_beside_search(bench, entries, match, text)]
                       for name, (match, entries, text) in cases.items())))
    yield table(["The costliest text known", "Time a byte, times the usual"],
                ([f"`match={match}`", max(rounds.ratio(name, match, "byte")
                                          for name, case in cases.items() if case[0] == match)]
                 for match in usual))
    yield targets("The costliest text", [
        ["time a byte, times the usual",
         *at_most(max(rounds.ratio(name, case[0], "byte") for name, case in cases.items()), 400)]])
