"""The module beside RedisBloom, in the same server and with the same commands."""

from functools import partial
from pathlib import Path

from bench import inputs
from bench.harness import Bench, Figures, prefixed
from bench.report import Aside, Output, Row, at_least, at_most, table, targets
from bench.servers import BULK, MODULE, REDISBLOOM, BloomModule, Traffic, scratch

ADDS, HITS, MISSES = "`BF.MADD`", "`BF.MEXISTS`, hits", "`BF.MEXISTS`, misses"
SINGLES = "`BF.EXISTS`"
ROWS = ADDS, HITS, MISSES, SINGLES


def serve(bench: Bench, module: Path) -> Figures:
    words = inputs.words(bench)
    with scratch(bench) as data, BloomModule(module, bench, data) as server:
        resident, counted = server.resident(), server.used_memory()
        server.create(words.length)
        figures = prefixed(ADDS, server.add(words.length, words))
        figures |= prefixed(HITS, server.hit(bench.size(2_000_000), words, BULK))
        figures |= prefixed(MISSES, server.miss(bench.size(2_000_000)))
        figures |= prefixed(SINGLES, server.hit(bench.size(300_000), words, Traffic(1, 64, 4)))
        return figures | {"resident": 8 * (server.resident() - resident) / words.length,
                          "counted": 8 * (server.used_memory() - counted) / words.length}


def module(bench: Bench) -> Output:
    modules = {MODULE: bench.build / "sepfilter-module.so"}
    if bench.redisbloom:
        modules[REDISBLOOM] = bench.redisbloom
    rounds = bench.interleave({name: partial(serve, bench, path) for name, path in modules.items()})
    yield Aside(table(
        ["Server CPU, ns a keyword", *ROWS, "Resident bits a keyword", "By `used_memory`"],
        ([name, *(rounds.median(name, f"{row} server") for row in ROWS),
          rounds.median(name, "resident"), rounds.median(name, "counted")] for name in modules)))
    rates: list[Row] = [["million keywords a second",
                         *(1e3 / rounds.median(MODULE, f"{row} wall") for row in ROWS)]]
    if not bench.redisbloom:
        yield table(["The module", *ROWS], rates)
        return
    ratios = {row: rounds.ratio(REDISBLOOM, MODULE, f"{row} wall") for row in ROWS}
    yield table(["The module", *ROWS], [*rates, ["times RedisBloom's", *ratios.values()]])
    yield targets("The module beside RedisBloom", [
        [ADDS, *at_least(ratios[ADDS], 2)], [HITS, *at_least(ratios[HITS], 3)],
        ["share of its memory", *at_most(rounds.ratio(MODULE, REDISBLOOM, "resident"), 1)]])
