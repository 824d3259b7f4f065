"""The default layout as a set of 40-bit keys, beside Abseil and sparsehash."""

from bench.harness import Bench, Options
from bench.plot import Axis, plot
from bench.report import Aside, Output, at_least, at_most, table, targets

BATCHED = "sepfilter, batched"
SINGLY = "sepfilter, one at a time"
ABSEIL = "absl::flat_hash_set"
TUNED = "absl::flat_hash_set, tuned"
SPARSE = "google::sparse_hash_set"

SETS: dict[str, Options] = {
    BATCHED: {"table": "indexed", "calls": "batched"},
    SINGLY: {"table": "indexed"},
    ABSEIL: {"table": "abseil"},
    TUNED: {"table": "abseil", "calls": "batched", "GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"},
    SPARSE: {"table": "sparsehash", "erase": 1_000_000},
}
OPERATIONS = ["insert", "hit", "miss", "erase"]
KEYS = 10_000_000


def speed(bench: Bench) -> Output:
    n = bench.size(KEYS)
    rounds = bench.race(SETS, workload="set", n=n)
    yield table(
        [f"{n:,} keys", *(f"{operation}, ns" for operation in OPERATIONS), "bits a key", "peak"],
        ([name, *(rounds.median(name, operation) for operation in OPERATIONS),
          *(8 * rounds.median(name, memory) / n for memory in ("bytes", "peak"))]
         for name in SETS))
    goals = [("hits", "hit", 2.5, 4), ("misses", "miss", 1.4, 2),
             ("inserts", "insert", 1.5, 3), ("erases", "erase", 1, 2)]
    yield Aside(table(
        ["Times the peer's rate", "Measured", "Target", "Met", "Aim", "Against tuned Abseil"],
        [*([f"batched {label}, against Abseil",
            *at_least(rounds.ratio(ABSEIL, BATCHED, operation), target), aim,
            rounds.ratio(TUNED, BATCHED, operation)]
           for label, operation, target, aim in goals),
         ["hits one at a time, against sparsehash",
          *at_least(rounds.ratio(SPARSE, SINGLY, "hit"), 3), 5, ""]]))


def pause(bench: Bench) -> Output:
    n = bench.size(KEYS)
    rounds = bench.race({name: SETS[name] for name in (SINGLY, ABSEIL)}, workload="pause", n=n)
    yield table([f"Growing to {n:,} keys", "Longest pause, µs"],
                ([name, rounds.median(name, "pause") / 1e3] for name in rounds.names()))
    yield targets("Pauses", [["times shorter than Abseil's",
                              *at_least(rounds.ratio(ABSEIL, SINGLY, "pause"), 100)]])


def space(bench: Bench) -> Output:
    n = bench.size(10 * KEYS)
    points = min(180, max(2, n // 20_000))
    worst = bench.measure("tables", dict(SETS[BATCHED], workload="space", n=n, points=points))
    curve = [(n * (0.1 + 0.9 * (i + 0.5) / points) / 1e6, worst[str(i)]) for i in range(points)]
    bits = [above for _, above in curve]
    yield targets(f"Bits a key above lg(1/e), {n // 10:,} to {n:,} keys",
                  [["at the worst size, peak included (aim: 3)", *at_most(max(bits), 4)],
                   ["on average", sum(bits) / points, "", ""],
                   ["at the best size", min(bits), "", ""]])
    yield plot("space.svg", "Peak resident memory while a table grows",
               Axis("million keys"), Axis("bits a key above lg(1/e)"),
               {"sepfilter": curve, "the bound, 1.44": [(n / 1e7, 1.44), (n / 1e6, 1.44)]})
