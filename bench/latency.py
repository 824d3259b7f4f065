"""What one client waits for while the disk is slow, and what that safety costs the writers."""

import struct
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bench.harness import BASELINE, OURS, Bench, Figures, require
from bench.report import Output, Row, at_least, at_most, table, targets
from bench.servers import BULK, FILTER, Sepfilter, Traffic, scratch

DELAY_MS = 200
WRITERS = 10


class BadDisk:
    """Works the controls of tests/preload/bad_disk.h."""

    CONTROLS = struct.Struct("3Q")

    def __init__(self, bench: Bench, directory: Path) -> None:
        self.path = directory / "controls"
        self.path.write_bytes(bytes(self.CONTROLS.size))
        self.environment = {"LD_PRELOAD": str(bench.build / "tests" / "bad_disk.so"),
                            "SF_BAD_DISK": str(self.path)}

    def slow_down(self, microseconds: int) -> None:
        """The count of writes starts again."""
        with self.path.open("r+b") as controls:
            controls.write(self.CONTROLS.pack(microseconds, 0, 0))

    def log_writes(self) -> int:
        return int(self.CONTROLS.unpack(self.path.read_bytes())[2])


def add_to_slow_disk(bench: Bench, fsync: str, batch: int) -> Figures:
    requests = 15 * WRITERS
    with scratch(bench) as directory:
        disk = BadDisk(bench, directory)
        with Sepfilter(bench, directory / "data", "--fsync", fsync,
                       environment=disk.environment) as server:
            server.add(1)
            disk.slow_down(bench.size(1000 * DELAY_MS))
            figures = server.probed(f"lookup {FILTER} {0:012}", partial(
                server.add, requests * batch, first=1, traffic=Traffic(batch, 1, WRITERS)))
            require(disk.log_writes() > 0, "the log was written in a way that is not delayed")
            return {**figures, "shared": requests / disk.log_writes()}


def slow_disk(bench: Bench) -> Output:
    waits: list[Row] = []
    verdicts: list[Row] = []
    # The larger requests fill the log, so that a snapshot is taken as well.
    for batch in 1, bench.size(10_000):
        for fsync in "everysec", "always":
            label = f"{batch:,} a request, `{fsync}`"
            rounds = bench.interleave({name: partial(add_to_slow_disk, settings, fsync, batch)
                                       for name, settings in bench.daemons().items()})
            waits.append([label, *(rounds.median(OURS, figure) / 1e6
                                   for figure in ("median", "p99", "longest"))])
            verdicts += ([f"{name}: {label}, {rounds.median(name, 'shared'):.1f} requests a write",
                          *at_most(rounds.median(name, "p99") / 1e6, 20)]
                         for name in rounds.names())
    yield table([f"A lookup, while a write takes {DELAY_MS * bench.scale:g} ms", "Median, ms",
                 "p99", "Longest"], waits)
    yield targets("p99, ms", verdicts)


class Adds(NamedTuple):
    traffic: Traffic
    fsync: str
    n: int
    target: float  # times the baseline's rate


ADDS = {
    "one at a time": Adds(Traffic(1, 1, 1), "everysec", 30_000, 0.8),
    "50 such clients": Adds(Traffic(1, 1, 50), "everysec", 100_000, 0.8),
    "one a request, 64 pipelined": Adds(Traffic(1, 64, 4), "everysec", 2_000_000, 1),
    "100 a request, unpipelined": Adds(Traffic(100, 1, 1), "everysec", 2_000_000, 1),
    "100 a request": Adds(BULK, "everysec", 10_000_000, 1),
    "one at a time, `always`": Adds(Traffic(1, 1, 1), "always", 2_000, 0.8),
    "50 such clients, `always`": Adds(Traffic(1, 1, 50), "always", 30_000, 0.8),
}


def add_to_healthy_disk(bench: Bench, adds: Adds) -> Figures:
    n = bench.size(adds.n)
    with scratch(bench) as data, Sepfilter(bench, data, "--fsync", adds.fsync) as server:
        server.create(n)
        return server.add(n, traffic=adds.traffic)


def add_rate(bench: Bench) -> Output:
    rates: list[Row] = []
    gains: list[Row] = []
    for label, adds in ADDS.items():
        rounds = bench.interleave({name: partial(add_to_healthy_disk, settings, adds)
                                   for name, settings in bench.daemons().items()})
        if adds.traffic != BULK:  # that one is in `throughput`
            rates.append([label, 1e6 / rounds.median(OURS, "wall")])
        if bench.baseline:
            gains.append([label, *at_least(rounds.ratio(BASELINE, OURS, "wall"), adds.target)])
    yield table(["Adds", "Thousand a second"], rates)
    if gains:
        yield targets("Times the baseline's rate", gains)
