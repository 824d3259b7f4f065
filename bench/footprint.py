"""The daemon's memory and disk, and its false positives."""

import math
import time
from functools import partial

from bench import inputs
from bench.harness import Bench, Figures, Rounds, require
from bench.report import Aside, Cell, Output, at_most, table, targets
from bench.servers import (ERROR, FILTER, REDIS, Launch, Sepfilter, Server, few_of, peers, scratch)

SIZED, GROWN = "sepfilter, sized ahead", "sepfilter, `capacity=100`"
AUTO, UNSIZED = "sepfilter, `capacity=auto`", "sepfilter, `error` alone"
COUNTED = "sepfilter, sized, `counted=yes`"
# Stamps follow the date, and one in sixteen is 0, which is free. Two ttls seldom both have it.
TTLS = {f"sepfilter, sized, `{ttl}`": ttl for ttl in ("ttl=7d", "ttl=8d")}
TRIMMED, DEFAULT = "sepfilter, no options, then `trim`", "sepfilter, no options"

ERRORS = ["False positives", "Lookups", "Measured rate", "`info` rate", "Agree"]


def settle(bench: Bench) -> None:
    """Lets a server finish what it does in idle turns."""
    time.sleep(0.6 * min(1, bench.scale))


def weigh(server: Server, empty: int, n: int) -> Figures:
    """Bits a keyword by which the resident set has grown from `empty`."""
    settle(server.bench)
    return {"bits": 8 * (server.resident() - empty) / n,
            "peak": 8 * (server.resident("VmHWM") - empty) / n}


def false_positives(server: Server, lookups: int) -> Figures:
    figures = server.miss(lookups)
    figures["lookups"] = lookups
    if isinstance(server, Sepfilter):
        figures["rate"] = server.info("error_rate")
    return figures


def error_cells(rounds: Rounds, name: str) -> list[Cell]:
    """All rounds together. The count agrees if it is within four standard deviations, and one."""
    found, lookups = (int(sum(rounds.each(name, figure))) for figure in ("positive", "lookups"))
    cells: list[Cell] = [found, lookups, found / lookups if found else "0"]
    if not rounds.has(name, "rate"):
        return [*cells, "", ""]
    rate = rounds.median(name, "rate")
    agrees = abs(found - rate * lookups) <= 4 * math.sqrt(rate * lookups) + 1
    return [*cells, rate, "yes" if agrees else "**no**"]


def fill_ours(bench: Bench, options: str, lookups: int, trim: bool = False) -> Figures:
    words = inputs.words(bench)
    with scratch(bench) as data, Sepfilter(bench, data) as server:
        empty = server.resident()
        server.expect(f"create {FILTER} {options}", "OK")
        server.add(words.length, words)
        if trim:
            server.expect(f"trim {FILTER} error={ERROR}", "OK")
        figures = weigh(server, empty, words.length)
        figures["own"] = 8 * server.info("bytes") / words.length
        server.hit(words.length, words)
        return figures | false_positives(server, bench.size(lookups))


def fill_peer(bench: Bench, launch: Launch, capacity: int) -> Figures:
    words = inputs.words(bench)
    with scratch(bench) as data, launch(bench, data) as server:
        empty = server.resident()
        server.create(capacity)
        server.add(words.length, words)
        figures = weigh(server, empty, words.length)
        server.hit(bench.size(100_000), words)
        return figures | false_positives(server, bench.size(2_000_000))


def memory(bench: Bench) -> Output:
    n = inputs.words(bench).length
    sized = f"error={ERROR} capacity={n}"
    many, few = 20_000_000, 1_000_000
    trials = {SIZED: partial(fill_ours, bench, sized, many),
              AUTO: partial(fill_ours, bench, f"error={ERROR} capacity=auto", many),
              GROWN: partial(fill_ours, bench, f"error={ERROR} capacity=100", many // 2),
              UNSIZED: partial(fill_ours, bench, f"error={ERROR}", few),
              DEFAULT: partial(fill_ours, bench, "", few),
              TRIMMED: partial(fill_ours, bench, "", many // 2, trim=True),
              COUNTED: partial(fill_ours, bench, f"{sized} counted=yes", few)}
    trials |= {name: partial(fill_ours, bench, f"{sized} {ttl}", few) for name, ttl in TTLS.items()}
    rounds = bench.interleave(trials)
    for peer, launch in peers(bench).items():
        capacities = {peer: n} if peer == REDIS else {f"{peer}, sized ahead": n,
                                                      f"{peer}, grown": 100}
        for name, capacity in capacities.items():
            rounds.run_once(name, partial(fill_peer, bench, launch, capacity))

    def bits(name: str) -> float:
        return rounds.median(name, "bits")

    cheaper_ttl = min(TTLS, key=bits)
    yield table([f"{n:,} words", "Bits a keyword", "False positives", "In so many lookups"],
                ([name, bits(name), *error_cells(rounds, name)[:2]]
                 for name in rounds.names() if name != cheaper_ttl))
    yield Aside(table(["In more detail", "Peak bits", "By `info`", *ERRORS],
                      ([name, rounds.median(name, "peak"),
                        rounds.median(name, "own") if rounds.has(name, "own") else "",
                        *error_cells(rounds, name)] for name in rounds.names())))
    yield targets("Resident bits a keyword", [
        ["sized ahead", *at_most(bits(SIZED), 25)],
        ["grown from `capacity=100`", *at_most(bits(GROWN), 38)],
        ["more for `counted=yes`", *at_most(bits(COUNTED) - bits(SIZED), 1)],
        ["more for `ttl`", *at_most(max(map(bits, TTLS)) - bits(SIZED), 6)],
        ["more if trimmed than if sized ahead", bits(TRIMMED) - bits(SIZED), "", ""]])


def save_and_halve(bench: Bench) -> Figures:
    words = inputs.words(bench)
    kept = words.length // 2
    gone = words.length - kept
    with scratch(bench) as data, Sepfilter(bench, data) as server:
        empty = server.resident()
        server.create(words.length)
        server.add(words.length, words)
        server.expect("save", "OK")
        on_disk = sum(path.stat().st_size for path in data.rglob("*") if path.is_file())
        figures = {"disk": 8 * on_disk / words.length + math.log2(server.info("error_rate"))}
        full, full_bytes = weigh(server, empty, 1)["bits"], server.info("bytes")

        server.send("mremove", gone, words, first=kept)
        figures["resident"] = weigh(server, empty, 1)["bits"] / full
        figures["bytes"] = server.info("bytes") / full_bytes
        require(server.send("mlookup", gone, words, first=kept)["positive"] == 0,
                "a removed keyword was found")
        figures["collisions"] = kept - server.send("mlookup", kept, words)["positive"]
        require(figures["collisions"] <= few_of(kept), "removing keywords removed too many others")
        return figures


def upkeep(bench: Bench) -> Output:
    rounds = bench.interleave({"list": partial(save_and_halve, bench)})
    yield targets("sepfilter", [
        ["data directory after `save`, bits a keyword above lg(1/e)",
         *at_most(rounds.median("list", "disk"), 2)],
        ["`bytes` after removing half the words, share of before",
         rounds.median("list", "bytes"), "", ""],
        ["resident growth then, share of before", rounds.median("list", "resident"), "", ""],
        ["other words lost to collisions with those removed",
         int(rounds.median("list", "collisions")), "", ""]])
