"""Large filters: the cost of a keyword at each size, restarts, and stalls."""

import math
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from bench import inputs
from bench.footprint import ERRORS, error_cells, false_positives, weigh
from bench.harness import OURS, Bench, Figures, prefixed, require
from bench.report import Aside, Output, at_least, at_most, table, targets
from bench.servers import ERROR, FILTER, Launch, Redis, Sepfilter, scratch

OPERATIONS = ["add", "hit", "miss"]


def grow_to(bench: Bench, n: int, lookups: int) -> Figures:
    with scratch(bench) as data, Sepfilter(bench, data) as server:
        empty = server.resident()
        server.create(n)
        figures = prefixed("add", server.add(n))
        figures |= weigh(server, empty, n)
        figures |= prefixed("hit", server.hit(lookups))
        misses = false_positives(server, lookups)
        return figures | misses | prefixed("miss", misses)


def growth(bench: Bench) -> Output:
    sizes = [bench.size(10_000_000), bench.size(100_000_000)]
    rounds = bench.interleave({f"{n:,}": partial(grow_to, bench, n, sizes[0]) for n in sizes})
    if bench.billion:
        n = bench.size(1_000_000_000)
        rounds.run_once(f"{n:,}", partial(grow_to, bench, n, sizes[1] // 2))
    runs, median = rounds.names(), rounds.median

    yield table(["Keywords", "Server CPU, ns an add", "A hit", "A miss", "Bits a keyword"],
                ([size, *(median(size, f"{operation} server") for operation in OPERATIONS),
                  median(size, "bits")] for size in runs))
    yield Aside(table(["Keywords", "Bits above lg(1/e)", "At the peak", *ERRORS],
                      ([size, *(median(size, bits) + math.log2(median(size, "rate"))
                                for bits in ("bits", "peak")),
                        *error_cells(rounds, size)] for size in runs)))
    yield targets("Time a keyword, against a tenth of the size", (
        [f"{operation}, {large}",
         *at_most(median(large, f"{operation} wall") / median(small, f"{operation} wall"), 2)]
        for small, large in zip(runs, runs[1:]) for operation in OPERATIONS))


def start_from(bench: Bench, launch: Launch, data: Path, n: int, save: bool = False) -> Figures:
    with launch(bench, data) as server:
        server.hit(min(n, bench.size(1_000_000)))
        if isinstance(server, Sepfilter):
            require(server.info("keywords") >= n * (1 - 10 * ERROR) - 10, "keywords were lost")
        if save:
            server.expect("save", "OK")
        return {"rate": n / server.seconds_to_start / 1e6}


def restart(bench: Bench) -> Output:
    n, redis_n = bench.size(100_000_000), bench.size(5_000_000)
    ours, peer = f"sepfilter, {n:,}, after `save`", f"Redis set, {redis_n:,}, after `SAVE`"
    with scratch(bench) as data, scratch(bench) as dump:
        with Sepfilter(bench, data) as server:
            server.create(n)
            server.add(n)
        killed = start_from(bench, Sepfilter, data, n, save=True)
        with Redis(bench, dump) as redis:
            redis.add(redis_n)
            redis.expect("SAVE", "+OK")
        rounds = bench.interleave({ours: partial(start_from, bench, Sepfilter, data, n),
                                   peer: partial(start_from, bench, Redis, dump, redis_n)})
    rates = {ours: rounds.median(ours, "rate"),
             f"sepfilter, {n:,}, killed as the adds ended": killed["rate"]}
    yield table(["Keywords to restart with", "Million a second"],
                [*rates.items(), [peer, rounds.median(peer, "rate")]])
    yield targets("Million a second", ([name, *at_least(rate, 30)] for name, rate in rates.items()))


def compute(seconds: float) -> None:
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        pass


IDLE, CONTROL = "is idle", "is idle, beside a busy process"
EVENTS = [IDLE, CONTROL, "grows", "is saved", "is trimmed", "is dropped", "is reloaded"]


def live_through_events(bench: Bench, n: int) -> Figures:
    words = inputs.words(bench)
    with words.path.open(encoding="utf-8") as lines:
        in_list = f"lookup list {lines.readline().strip()}"
    in_filter = f"lookup {FILTER} {0:012}"
    with scratch(bench) as data, Sepfilter(bench, data, "--load", f"list={words.path}") as server:
        def order(request: str) -> Callable[[], None]:
            return partial(server.expect, request, "OK")

        server.add(1)
        steps: list[tuple[str, Callable[[], object]]] = [
            (in_filter, partial(time.sleep, min(1, bench.scale))),
            (in_filter, partial(compute, min(1, bench.scale))),
            (in_filter, partial(server.add, n, first=1)),
            (in_filter, order("save")),
            (in_filter, order(f"trim {FILTER} error={ERROR}")),
            (in_list, order(f"drop {FILTER}")),
            (in_list, order("reload list"))]
        figures: Figures = {}
        for event, (request, action) in zip(EVENTS, steps, strict=True):
            figures |= prefixed(event, server.probed(request, action))
            figures[f"{event} excess"] = figures[f"{event} p99.9"] - figures[f"{IDLE} p99.9"]
        return figures


def stalls(bench: Bench) -> Output:
    n = bench.size(20_000_000)
    rounds = bench.interleave({name: partial(live_through_events, settings, n)
                               for name, settings in bench.daemons().items()})
    yield table([f"A lookup, while a filter of {n:,}", "Median, ms", "p99", "p99.9", "Longest"],
                ([event, *(rounds.median(OURS, f"{event} {figure}") / 1e6
                           for figure in ("median", "p99", "p99.9", "longest"))]
                 for event in EVENTS))
    yield targets("p99.9 above idle, ms", (
        [f"{name}: {event}", *at_most(rounds.median(name, f"{event} excess") / 1e6, 2)]
        for event in EVENTS[2:] for name in rounds.names()))
