"""Keywords a second through the daemon and its peers."""

import csv
import resource
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bench import inputs
from bench.harness import BASELINE, OURS, Bench, Figures, Rounds, output_of, prefixed, require
from bench.plot import bars
from bench.report import Aside, Cell, Output, Row, at_least, table, targets
from bench.servers import (BF_VERBS, BLOOMD, BULK, FILTER, REDIS, REDISBLOOM, Launch,
                           Sepfilter, Traffic, peers, scratch)

RESP, NO_LOG = "sepfilter, RESP", "sepfilter, no log"
ADDS, HITS, MISSES = "adds, 100 a request", "hits, 100 a request", "misses, 100 a request"


class Lookups(NamedTuple):
    traffic: Traffic
    sample: int


SAMPLED = {
    HITS: Lookups(BULK, 2_000_000),
    "100 a request, unpipelined": Lookups(Traffic(100, 1, 1), 300_000),
    "one a request, 64 pipelined": Lookups(Traffic(1, 64, 4), 300_000),
    "one request at a time": Lookups(Traffic(1, 1, 1), 10_000),
    "50 such clients": Lookups(Traffic(1, 1, 50), 30_000),
}
ROWS = [ADDS, *SAMPLED, MISSES]

# Times the rate of a Redis set, and of RedisBloom.
TARGETS = {ADDS: (10, 7), HITS: (20, 12), "one a request, 64 pipelined": (3, 3),
           "one request at a time": (1, 1), "50 such clients": (1, 1)}


def resp_launch(bench: Bench, data: Path) -> Sepfilter:
    return Sepfilter(bench, data, verbs=BF_VERBS)


def baseline_launch(daemon: Path, bench: Bench, data: Path) -> Sepfilter:
    return Sepfilter(replace(bench, daemon=daemon), data)


def serve_words(bench: Bench, launch: Launch, adds_only: bool = False) -> Figures:
    words = inputs.words(bench)
    with scratch(bench) as data, launch(bench, data) as server:
        server.create(words.length)
        figures = prefixed(ADDS, server.add(words.length, words))
        if adds_only:
            return figures
        for row, (traffic, sample) in SAMPLED.items():
            figures |= prefixed(row, server.hit(bench.size(sample), words, traffic))
        return figures | prefixed(MISSES, server.miss(bench.size(1_000_000)))


def cost(rounds: Rounds, name: str, row: str) -> list[Cell]:
    """The rate, and the evidence of who set it."""
    wall, server, client = (rounds.median(name, f"{row} {figure}")
                            for figure in ("wall", "server", "client"))
    return [1e6 / wall, server, f"{server / wall:.0%}", f"{client / wall:.0%}"]


COST = ["Thousand keywords a second", "Server CPU, ns a keyword", "Server busy", "Generator busy"]


def against(rounds: Rounds, ours: str, peer: str, row: str, target: float | None) -> Row:
    ratio = rounds.ratio(peer, ours, f"{row} wall")
    return [*(at_least(ratio, target) if target else [ratio, "", ""]),
            rounds.ratio(peer, ours, f"{row} server")]


def throughput(bench: Bench) -> Output:
    launches: dict[str, Launch] = {OURS: Sepfilter, RESP: resp_launch, **peers(bench)}
    if bench.baseline:
        launches[BASELINE] = partial(baseline_launch, bench.baseline)
    rounds = bench.interleave({
        NO_LOG: partial(serve_words, bench, lambda bench, _: Sepfilter(bench, None), True),
        **{name: partial(serve_words, bench, launch) for name, launch in launches.items()}})

    others = [peer for peer in (REDISBLOOM, BLOOMD, REDIS) if peer in launches]
    charted = {HITS: "Lookups that hit", MISSES: "Lookups that miss", ADDS: "Adds"}
    yield bars("rates.svg", "Million keywords a second, 100 a request",
               {heading: {name: 1e3 / rounds.median(name, f"{row} wall")
                          for name in [OURS, *others]}
                for row, heading in charted.items()})
    yield table(["Lookups", "Thousand a second", *(f"Times {peer}" for peer in others)],
                ([row, 1e6 / rounds.median(OURS, f"{row} wall"),
                  *(rounds.ratio(peer, OURS, f"{row} wall") for peer in others)]
                 for row in ROWS if row not in charted))

    for column, peer in enumerate((REDIS, REDISBLOOM, BLOOMD, BASELINE)):
        if peer not in launches:
            continue
        goals = {row: pair[column] for row, pair in TARGETS.items() if column < len(pair)}
        rows = [[row, *against(rounds, OURS, peer, row, goals.get(row))] for row in ROWS]
        if peer != BASELINE:
            rows.append([f"{HITS}, through RESP",
                         *against(rounds, RESP, peer, HITS, 0.8 * goals.get(HITS, 0))])
        yield Aside(table([f"Times the rate of: {peer}", "Measured", "Target", "Met",
                           "By server CPU"], rows))
    yield targets("With the log, against without",
                  [[ADDS, *at_least(rounds.ratio(NO_LOG, OURS, f"{ADDS} wall"), 0.8)]])
    yield Aside(table(["Load", "Server", *COST],
                      ([row if name == OURS else "", name, *cost(rounds, name, row)]
                       for row in ROWS for name in [*launches, NO_LOG]
                       if rounds.has(name, f"{row} wall"))))


def children_cpu_nanoseconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return 1e9 * (usage.ru_utime + usage.ru_stime)


def run_redis_benchmark(bench: Bench, launch: Launch) -> Figures:
    """redis-benchmark's random keywords are the generated ones, so that every lookup is a hit."""
    n = bench.size(2_000_000)
    requests = max(n // BULK.batch, 5000)
    with scratch(bench) as data, launch(bench, data) as server:
        server.create(n)
        server.add(n)
        server_before, client_before = server.cpu_nanoseconds(), children_cpu_nanoseconds()
        output = output_of([str(word) for word in (
            "redis-benchmark", "-h", "127.0.0.1", "-p", server.port, "--csv", "-n", requests,
            "-r", n, "-c", BULK.clients, "-P", BULK.depth,
            server.verbs.lookup, FILTER, *["__rand_int__"] * BULK.batch)])
        keywords = requests * BULK.batch
        rate = BULK.batch * float(next(csv.DictReader(output.splitlines()))["rps"])
        figures = {"wall": 1e9 / rate,
                   "server": (server.cpu_nanoseconds() - server_before) / keywords,
                   "client": (children_cpu_nanoseconds() - client_before) / keywords}
        if isinstance(server, Sepfilter):
            require(server.info("hits") == server.info("lookups") >= keywords,
                    "not every lookup of redis-benchmark was a hit")
        return prefixed(HITS, figures)


def redis_benchmark(bench: Bench) -> Output:
    launches: dict[str, Launch] = {RESP: resp_launch, **peers(bench)}
    launches.pop(BLOOMD, None)
    rounds = bench.interleave({name: partial(run_redis_benchmark, bench, launch)
                               for name, launch in launches.items()})
    yield table([f"redis-benchmark: {HITS}", *COST],
                ([name, *cost(rounds, name, HITS)] for name in launches))
    # redis-benchmark is slower than the daemon, so only CPU time says what the servers can do.
    yield table(["Times the rate of", "By the clock", "By server CPU", "Target", "Met"],
                ([peer, rounds.ratio(peer, RESP, f"{HITS} wall"),
                  *at_least(rounds.ratio(peer, RESP, f"{HITS} server"), 0.8 * target)]
                 for peer, target in zip((REDIS, REDISBLOOM), TARGETS[HITS]) if peer in launches))
