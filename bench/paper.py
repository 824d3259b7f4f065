"""The experiments of the table's paper: random keys, udb2, fingerprints and entropy; and its
two proposals, an LZ78 trie and a cuckoo variant."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial

from bench import inputs
from bench.harness import Bench, Options, Rounds, output_of, parse_figures, require
from bench.plot import Axis, plot
from bench.report import MIB, Output, Row, at_least, at_most, table, targets
from bench.table import OPERATIONS

LAYOUTS = ["indexed", "cht", "single", "avx", "plain"]
BATCHED = "indexed, batched"
TABLES: dict[str, Options] = {
    BATCHED: {"table": "indexed", "calls": "batched"},
    **{layout: {"table": layout} for layout in LAYOUTS},
    **{f"{layout}, half": {"table": layout, "policy": "half"} for layout in LAYOUTS},
    "sparsehash": {"table": "sparsehash"},
    "Abseil": {"table": "abseil"},
    "std::unordered_map": {"table": "std"},
}
SAMPLE = 100_000

# Distinct keys and checksum, by the number of keys counted.
UDB2_ANSWERS = {10_000_000: (2_454_708, 29_985_481), 50_000_000: (12_276_511, 149_692_981)}


def pick(names: Iterable[str]) -> dict[str, Options]:
    return {name: TABLES[name] for name in names}


def race_maps(bench: Bench, names: Iterable[str], n: int, reserve: str = "no") -> Rounds:
    return bench.race(pick(names), workload="map", n=n, sample=SAMPLE, erase=SAMPLE,
                      reserve=reserve)


def map_table(title: str, rounds: Rounds, n: int) -> str:
    return table(
        [title, *(f"{operation}, ns" for operation in OPERATIONS), "bytes an element", "peak"],
        ([name, *(rounds.median(name, operation) for operation in OPERATIONS),
          rounds.median(name, "bytes") / n, rounds.median(name, "peak") / n]
         for name in rounds.names()))


def findings(grown: Rounds, reserved: Rounds) -> str:
    """The paper's claims, each of which says that one figure is below another."""
    def below(claim: str, rounds: Rounds, name: str, other: str, figure: str) -> Row:
        return [claim, rounds.ratio(name, other, figure)]

    return table(["The paper finds that", "Ratio here"], [
        below("`cht` is smaller than sparsehash", grown, "cht", "sparsehash", "peak"),
        below("`cht` is smaller than `plain`", grown, "cht", "plain", "peak"),
        below("`single` is a little smaller than `cht`", grown, "single", "cht", "peak"),
        below("`cht` inserts faster than `single`", grown, "cht", "single", "insert"),
        below("`cht` is smaller with `incremental` than with `half`",
              grown, "cht", "cht, half", "peak"),
        below("`cht` inserts faster with `half`", grown, "cht, half", "cht", "insert"),
        below("`avx` inserts faster with `half`", grown, "avx, half", "avx", "insert"),
        below("`avx` inserts faster than `plain` (both `half`)",
              grown, "avx, half", "plain, half", "insert"),
        below("`avx` finds keys faster than `plain`", grown, "avx", "plain", "hit"),
        below("`avx` misses faster than `cht`", grown, "avx", "cht", "miss"),
        below("sparsehash inserts faster than `cht`", grown, "sparsehash", "cht", "insert"),
        below("sparsehash misses faster than `cht`", grown, "sparsehash", "cht", "miss"),
        below("`avx` with `half` erases faster than sparsehash",
              grown, "avx, half", "sparsehash", "erase"),
        below("reserved, `plain` with `half` inserts faster than sparsehash",
              reserved, "plain, half", "sparsehash", "insert"),
        below("reserved, `plain` with `half` is smaller than sparsehash",
              reserved, "plain, half", "sparsehash", "peak"),
    ])


def layouts(bench: Bench) -> Output:
    sizes = [max(1 << 14, bench.size(1 << power)) for power in (17, 19, 21)]
    grown = {n: race_maps(bench, TABLES, n) for n in sizes}
    n = sizes[-1]
    yield map_table(f"{n:,} elements, grown", grown[n], n)
    reserved = race_maps(bench, TABLES, n, reserve="yes")
    yield map_table(f"{n:,} elements, reserved", reserved, n)
    yield plot("time-space.svg",
               f"Time against space, from {sizes[0]:,} elements to {n:,} (the dot)",
               Axis("ns an insert", logarithmic=True),
               Axis("peak bytes an element", logarithmic=True),
               {name: [(rounds.median(name, "insert"), rounds.median(name, "peak") / size)
                       for size, rounds in grown.items()] for name in TABLES})
    yield findings(grown[n], reserved)


def large(bench: Bench) -> Output:
    """Memory alone, which is the same in every round."""
    n = bench.size(1 << 24)
    rounds = race_maps(replace(bench, repeats=1), [BATCHED, "cht", "sparsehash", "Abseil"], n)
    yield table([f"{n:,} elements", "Peak bytes an element"],
                ([name, rounds.median(name, "peak") / n] for name in rounds.names()))
    yield targets("Peak bytes an element",
                  [["cht", *at_most(rounds.median("cht", "peak") / n, 6.3)]])


def udb2(bench: Bench) -> Output:
    fields = {10_000_000: [BATCHED, "indexed", "cht", "sparsehash", "Abseil", "std::unordered_map"],
              50_000_000: [BATCHED, "sparsehash", "Abseil"]}
    for full, names in fields.items():
        n = bench.size(full)
        rounds = bench.race(pick(names), workload="udb2", n=n)
        answers = {(int(figures["distinct"]), int(figures["checksum"]))
                   for name in names for figures in rounds.figures[name]}
        distinct, checksum = UDB2_ANSWERS.get(n, min(answers))
        require(answers == {(distinct, checksum)}, f"udb2 gave {answers} for {n} keys")
        yield table([f"{n:,} keys: {distinct:,} distinct, checksum {checksum:,}", "ns a key",
                     "peak, MiB"],
                    ([name, rounds.median(name, "count"), rounds.median(name, "peak") / MIB]
                     for name in names))
    yield targets(f"`indexed`, batched, on {n:,} keys", [
        ["peak, MiB (the paper's `cht`: 71)", *at_most(rounds.median(BATCHED, "peak") / MIB, 68)],
        ["times the rate of sparsehash",
         *at_least(rounds.ratio("sparsehash", BATCHED, "count"), 1)]])


def fingerprints(bench: Bench) -> Output:
    tables = pick([BATCHED, "indexed", "cht", "avx", "sparsehash", "Abseil"])
    tables["std::unordered_set"] = {"table": "std"}
    tables["libbloom, sized ahead"] = {"table": "libbloom"}
    for name in "american-english-insane", "polish":
        words = inputs.words(bench, name)
        rounds = bench.race(tables, workload="fingerprints", list=words.path, sample=2 * SAMPLE)
        yield table(
            [f"{name}, {words.length:,} words", "insert, ns", "hit, ns", "miss, ns",
             "peak bits a word"],
            ([name, *(rounds.median(name, operation) for operation in ("insert", "hit", "miss")),
              8 * rounds.median(name, "peak") / words.length] for name in tables))


def entropy(bench: Bench) -> Output:
    text = inputs.text(bench)
    ours, peer = "sepfilter-entropy", "absl::flat_hash_map"
    command = [*bench.command("watch", {}), str(bench.build / ours), "-k", "7", str(text)]
    rounds = bench.interleave({ours: lambda: parse_figures(output_of(command)),
                               peer: partial(bench.measure, "kmers", {"text": text})})
    answers = rounds.each(ours, "H7") + rounds.each(peer, "H7")
    require(max(answers) - min(answers) < 1e-6, f"the entropies differ: {answers}")
    yield table(
        [f"{text.stat().st_size:,} bytes, {rounds.median(peer, 'distinct'):,.0f} distinct 8-mers",
         "H7", "seconds", "peak, MiB"],
        ([name, f"{rounds.median(name, 'H7'):.6f}", rounds.median(name, "wall") / 1e9,
          rounds.median(name, "peak") / MIB] for name in rounds.names()))
    yield targets("Against Abseil",
                  [["peak memory", *at_most(rounds.ratio(ours, peer, "peak"), 1 / 3)],
                   ["time", *at_most(rounds.ratio(ours, peer, "wall"), 1.5)]])


def lz78(bench: Bench) -> Output:
    text = inputs.text(bench)
    tries = {"indexed": "sepfilter", "absl::flat_hash_map": "abseil"}
    rounds = bench.interleave({name: partial(bench.measure, "lz78", {"text": text, "table": trie})
                               for name, trie in tries.items()})
    parses = {(figures["phrases"], figures["checksum"])
              for name in tries for figures in rounds.figures[name]}
    require(len(parses) == 1, f"the parses differ: {parses}")
    phrases, size = rounds.median("indexed", "phrases"), text.stat().st_size
    yield table([f"{size:,} bytes, {phrases:,.0f} phrases", "ns a byte", "peak bits a node"],
                ([name, rounds.median(name, "time") / size,
                  8 * rounds.median(name, "peak") / phrases] for name in tries))


def cuckoo(bench: Bench) -> Output:
    """Counts alone, which are the same in every round."""
    n = bench.size(8_000_000)
    slots = {"indexed": 0, **{f"cuckoo, buckets of {size}": size for size in (4, 8, 32, 255)}}
    runs = {name: bench.measure("cuckoo", {"n": n, "slots": size}) for name, size in slots.items()}
    yield table([f"{n // 2:,} to {n:,} keys", "bits a key, fixed buckets", "growing buckets",
                 "probes a hit", "a miss"],
                ([name, run["fixed"] if slots[name] else "", run["exact"], run["hit"], run["miss"]]
                 for name, run in runs.items()))
