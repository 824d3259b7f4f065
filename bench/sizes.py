"""Resident memory against the size of a filter, from five keywords to a billion."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

from bench.footprint import false_positives, weigh
from bench.harness import BASELINE, OURS, Bench, Figures, require
from bench.plot import Axis, Point, plot
from bench.report import Output, Row, at_most, table, targets
from bench.servers import (BULK, ERROR, ERROR_TEXT, FILTER, MODULE, REDISBLOOM, BloomModule,
                           Launch, Sepfilter, Server, scratch)

MILLION = 1_000_000
BLOOM_BITS = 28.8  # 1.44 lg(1/ERROR)
TOGETHER = 10 * MILLION  # keywords in all the filters of a size, so that buffers count for little
SMALL_SIZES = 1_000, 20_000, 200_000, 2 * MILLION
SIZED_TARGETS = {1_000: 32, 20_000: 27}
TINY, TINY_FILTERS = 5, 50_000

AUTO, ALONE = f"error={ERROR} capacity=auto", f"error={ERROR}"
SIZED = f"error={ERROR} capacity={{size}}"


def weigh_many(bench: Bench, launch: Launch, request: str, size: int, count: int) -> float:
    """Bits a keyword in so many filters of a size, each made by the request."""
    with scratch(bench) as data, launch(bench, data) as server:
        empty = server.resident()
        server.create_many(count, lambda name: request.format(name=name, size=size),
                           "OK" if isinstance(server, Sepfilter) else "+OK")
        server.add(size * count, traffic=BULK._replace(each=size))
        return weigh(server, empty, size * count)["bits"]


def curve(bench: Bench, launch: Launch, request: str, sizes: tuple[int, ...]) -> list[Point]:
    return [(size, weigh_many(bench, launch, request, size, max(1, bench.size(TOGETHER) // size)))
            for size in sizes if size <= bench.size(10 * TOGETHER)]


def steps(bench: Bench, last: int) -> Iterator[int]:
    """Sizes a quarter apart, which fall at every stage of a doubling."""
    size = 4.0 * MILLION
    while size < last:
        yield bench.size(round(size))
        size *= 1.25
    yield bench.size(last)


def grow(bench: Bench, options: str, last: int) -> list[Point]:
    """One filter, weighed as it grows. Its rate must hold throughout."""
    points: list[Point] = []
    with scratch(bench) as data, Sepfilter(bench, data) as server:
        empty, held = server.resident(), 0
        server.expect(f"create {FILTER} {options}", "OK")
        for size in steps(bench, last):
            server.add(size - held, first=held)
            held = size
            points.append((size, weigh(server, empty, size)["bits"]))
            require(server.info("error_rate") <= ERROR, f"the rate does not hold at {size}")
        misses = false_positives(server, bench.size(50 * MILLION))
        require(misses["positive"] <= ERROR * misses["lookups"] * 1.6 + 5,
                f"{misses['positive']:.0f} false positives are too many for the rate")
    return points


def tiny_filters(bench: Bench) -> Output:
    count = bench.size(TINY_FILTERS)
    servers: dict[str, tuple[Bench, Launch, str]] = {
        name: (settings, Sepfilter, f"create {{name}} {ALONE}")
        for name, settings in bench.daemons().items()}
    modules = {MODULE: bench.build / "sepfilter-module.so", REDISBLOOM: bench.redisbloom}
    servers |= {name: (bench, partial(BloomModule, path), f"BF.RESERVE {{name}} {ERROR:f} 100")
                for name, path in modules.items() if path}
    each = {name: weigh_many(*server, TINY, count) * TINY / 8 for name, server in servers.items()}
    yield table([f"{count:,} filters of {TINY} keywords", "Bytes a filter"],
                ([name, size] for name, size in each.items() if name != BASELINE))
    yield targets("Bytes a filter", [[name, *at_most(each[name], 500)] for name in bench.daemons()])


def sizes(bench: Bench) -> Output:
    """Memory varies little between runs, so each point is one."""
    def ours(options: str, sizes: tuple[int, ...] = SMALL_SIZES) -> list[Point]:
        return curve(bench, Sepfilter, f"create {{name}} {options}", sizes)

    large = *SMALL_SIZES, 20 * MILLION, 100 * MILLION
    sized = ours(SIZED, large)
    auto = grow(bench, AUTO, (1000 if bench.billion else 100) * MILLION)
    series = {"sepfilter, sized ahead": sized,
              "sepfilter, capacity=auto": sorted(ours(AUTO) + auto),
              "sepfilter, error alone": ours(ALONE, large)}
    if bench.redisbloom:
        bloom = partial(curve, bench, partial(BloomModule, bench.redisbloom))
        series["RedisBloom, sized ahead"] = bloom(f"BF.RESERVE {{name}} {ERROR:f} {{size}}",
                                                  large[:-1])
        series["RedisBloom, from 100"] = bloom(f"BF.RESERVE {{name}} {ERROR:f} 100", SMALL_SIZES)
    ends = SMALL_SIZES[0], max(auto[-1][0], sized[-1][0])
    series["Bloom filter, by formula"] = [(size, BLOOM_BITS) for size in ends]
    yield plot("memory.svg", f"Resident memory at an error rate of {ERROR_TEXT}",
               Axis("keywords in a filter", logarithmic=True), Axis("bits a keyword"), series)

    rows: list[Row] = [[f"`capacity=auto`, at its worst from {auto[0][0]:,} to {auto[-1][0]:,}",
                        *at_most(max(bits for _, bits in auto), BLOOM_BITS)]]
    for name, settings in bench.daemons().items():
        points = sized if name == OURS else curve(settings, Sepfilter, f"create {{name}} {SIZED}",
                                                  tuple(SIZED_TARGETS))
        rows += ([f"{name}, sized for {size:,}", *at_most(bits, SIZED_TARGETS[int(size)])]
                 for size, bits in points if size in SIZED_TARGETS)
    yield targets("Resident bits a keyword", rows)
    yield from tiny_filters(bench)


def look_up(server: Server, n: int) -> Figures:
    return {"hit": server.hit(n)["server"], "miss": server.miss(n)["server"]}


def ladder(bench: Bench) -> Output:
    """What a lookup pays for `capacity=auto`'s tiers, beside the one tier of `error` alone."""
    contestants = {OURS: (bench, AUTO), BASELINE: (bench.daemons().get(BASELINE, bench), ALONE)}
    rows: list[Row] = []
    with ExitStack() as stack:
        servers: dict[str, Server] = {}
        for name, (settings, options) in contestants.items():
            data = stack.enter_context(scratch(bench))
            servers[name] = stack.enter_context(Sepfilter(settings, data))
            servers[name].expect(f"create {FILTER} {options}", "OK")
        held = 0
        for size in (bench.size(millions * MILLION) for millions in (4, 10, 30, 100)):
            for server in servers.values():
                server.add(size - held, first=held)
            held = size
            rounds = bench.interleave({name: partial(look_up, server, bench.size(4 * MILLION))
                                       for name, server in servers.items()})
            rows += ([f"a {figure} among {size:,}",
                      *at_most(rounds.ratio(OURS, BASELINE, figure), 1.5)]
                     for figure in ("hit", "miss"))
    yield targets("Server CPU with `capacity=auto`, times the baseline's with `error` alone", rows)
