"""What filters of one list and of many cost: in lookups, reloads, restarts and adds."""

import http.server
import itertools
import os

import random
import resource
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bench.harness import BASELINE, OURS, Bench, Figures, Rounds, output_of, prefixed, require
from bench.inputs import WordList
from bench.report import Cell, Output, Row, at_most, table, targets
from bench.servers import BULK, ERROR, FILTER, Sepfilter, few_of, scratch

NAMES, LONG_LIST, LISTS = 1_000_000, 30_000_000, 64
PASSES = 3  # one is too short to time
LEVEL, LEVEL_BITS = 1.05, 0.5  # as near as two runs of one program come
ONE_BY_ONE = BULK._replace(batch=1)

MATCHES = "exact", "domain", "address"
ONE, APART, OVERLAPPING = "one list, `match=domain`", f"{LISTS} lists", f"{LISTS} that overlap"
HOSTS, MIXED = "a hosts file", "the same beside Adblock rules with exceptions"

# ---- The lists ----


def names(start: int, stop: int) -> Iterator[str]:
    """As in a blocklist: half have two labels, and the others three or four."""
    starts, ends = ("", "www.", "", "ads.", "", "track.eu."), ("com", "net", "com", "org", "co.uk")
    return (f"{starts[i % 6]}site{i}.{ends[i % 5]}" for i in range(start, stop))


def written(path: Path, lines: Iterable[str]) -> Path:
    with path.open("w") as file:
        file.writelines(f"{line}\n" for line in lines)
    return path


def slices(folder: Path, stem: str, count: int, each: int) -> list[Path]:
    return [written(folder / f"{stem}-{i}.txt", names(i * each, (i + 1) * each))
            for i in range(count)]


def overlapping(folder: Path, n: int) -> list[Path]:
    """Lists copy from each other: their sizes follow Zipf's law, and four in ten of the names that
    are on some number of them are on another too."""
    choose = random.Random(1)
    lists: list[list[str]] = [[] for _ in range(LISTS)]
    weights = list(itertools.accumulate(1 / (rank + 1) for rank in range(LISTS)))
    for name in names(0, n):
        times = next(count for count in itertools.count(1) if choose.random() >= 0.4)
        for index in set(choose.choices(range(LISTS), cum_weights=weights, k=times)):
            lists[index].append(name)
    return [written(folder / f"overlap-{i}.txt", held) for i, held in enumerate(lists)]


class Inputs(NamedTuple):
    folder: Path
    url: str  # of the folder
    present: WordList
    absent: WordList
    parts: list[Path]  # of `present`

    def urls(self, paths: Iterable[Path]) -> list[str]:
        return [f"{self.url}/{path.name}" for path in paths]


class Files(http.server.SimpleHTTPRequestHandler):
    def log_message(self, format: str, *args: object) -> None:
        pass


class Web(http.server.ThreadingHTTPServer):
    request_queue_size = 1024


@contextmanager
def published_inputs(bench: Bench) -> Iterator[Inputs]:
    each = bench.size(NAMES // LISTS)
    n = each * LISTS
    with scratch(bench) as folder, Web(("127.0.0.1", 0), partial(Files, directory=folder)) as web:
        threading.Thread(target=web.serve_forever, args=(0.02,)).start()
        try:
            yield Inputs(folder, f"http://127.0.0.1:{web.server_port}",
                         WordList(written(folder / "present.txt", names(0, n)), n),
                         WordList(written(folder / "absent.txt", names(n, 2 * n)), n),
                         slices(folder, "part", LISTS, each))
        finally:
            web.shutdown()


# ---- The daemons ----


def daemons(bench: Bench) -> dict[str, Bench]:
    """The first release has neither URLs nor exceptions, and so takes no part."""
    return {name: settings for name, settings in bench.daemons().items()
            if "--allow" in output_of([str(settings.daemon), "--help"])}


def fed(bench: Bench, data: Path | None, lists: Sequence[Path | str],
        options: str = f"match=domain error={ERROR}") -> Sepfilter:
    return Sepfilter(bench, data, "--filter", f"{FILTER} {options}",
                     *(word for path in lists for word in ("--load", f"{FILTER}={path}")),
                     environment={"no_proxy": "*"})


def used(server: Sepfilter) -> Figures:
    """Since it started. Its calls to read and write are counted, in KiB."""
    fields = dict(map(str.split, Path(f"/proc/{server.process.pid}/io").read_text().splitlines()))
    return {"ms": server.cpu_nanoseconds() / 1e6, "read": int(fields["rchar:"]) / 1024,
            "written": int(fields["wchar:"]) / 1024}


def reloading(server: Sepfilter) -> Figures:
    server.expect("save", "OK")  # or a snapshot would be charged to the reload
    before = used(server)
    server.expect(f"reload {FILTER}", "OK")
    return {name: value - before[name] for name, value in used(server).items()}


# ---- Lookups ----


def look_up(server: Sepfilter, given: Inputs) -> Figures:
    n = given.present.length
    figures = {"hit": 0, "miss": 0, "bits": 8 * server.info("bytes") / n}
    for _ in range(PASSES):
        figures["hit"] += server.hit(n, given.present)["server"] / PASSES
        misses = server.send("mlookup", n, given.absent)
        require(misses["positive"] <= few_of(n), "absent keywords were found")
        figures["miss"] += misses["server"] / PASSES
    return figures


def lookups(bench: Bench, given: Inputs) -> Output:
    n, folder = given.present.length, given.folder
    hosts = written(folder / "hosts.txt", (f"0.0.0.0 {name}" for name in names(0, n)))
    rules = written(folder / "rules.txt", (f"@@||ok.{name}^" if i % 10 == 1 else f"||{name}^"
                                           for i, name in enumerate(names(2 * n, 2 * n + n // 10))))
    filters = {
        **{f"one list, `match={match}`": ([given.present.path], f"match={match}")
           for match in MATCHES},
        APART: (given.parts, "match=domain"), OVERLAPPING: (overlapping(folder, n), "match=domain"),
        HOSTS: ([hosts], ""), MIXED: ([hosts, rules], "")}

    # All serve at once, and take turns, which evens out the machine's drift.
    with ExitStack() as stack:
        rounds = bench.interleave({
            label if name == OURS else f"{label}: {name}": partial(look_up, stack.enter_context(
                fed(settings, None, lists, f"{match} error={ERROR}")), given)
            for label, (lists, match) in filters.items()
            for name, settings in daemons(bench).items()})
    yield table([f"{n:,} names", "Server CPU, ns a hit", "ns a miss", "Bits a name"],
                ([label, *(rounds.median(label, figure) for figure in ("hit", "miss", "bits"))]
                 for label in rounds.names()))

    def against(label: str, other: str, whose: str, hit: float, bits: float) -> list[Row]:
        more = rounds.median(label, "bits") - rounds.median(other, "bits")
        return [*([f"{label}: a {figure}, times {whose}",
                   *at_most(rounds.ratio(label, other, figure), target)]
                  for figure, target in (("hit", hit), ("miss", LEVEL))),
                [f"{label}: more bits than {whose}", *at_most(more, bits)]]

    rows = [row for label in list(filters)[:len(MATCHES)] if BASELINE in daemons(bench)
            for row in against(label, f"{label}: {BASELINE}", "the baseline's",
                               LEVEL, LEVEL_BITS)]
    rows += (row for label in (APART, OVERLAPPING)
             for row in against(label, ONE, "one list's", 1.3, 8))
    yield targets("Lookups, by server CPU", rows)


def ask_for_labels(server: Sepfilter, listed: WordList) -> Figures:
    costs = {}
    for verb, lines in {"lookup": 1, "labels": 1, "find": 1, "findlabels": 2}.items():
        figures = server.send(verb, listed.length, listed, traffic=ONE_BY_ONE)
        # A false positive brings another list's label.
        require(0 <= figures["positive"] - lines * listed.length <= few_of(listed.length),
                f"`{verb}` has lost names or labels")
        costs[verb] = figures["server"]
    return costs


def labels(bench: Bench, given: Inputs) -> Output:
    with fed(bench, None, given.parts) as server:
        rounds = bench.interleave({OURS: partial(ask_for_labels, server, given.present)})
    yield table([f"A name a request, in {LISTS} lists", "Server CPU, ns"],
                ([f"`{verb}`", rounds.median(OURS, verb)] for verb in rounds.figures[OURS][0]))


# ---- Work of one kind against another ----


class Comparison(NamedTuple):
    label: str
    figure: str
    against: str | None = None  # the figure that it is divided by
    target: float | None = None


def compare(subject: str, rounds: Rounds, figures: Mapping[str, str],
            comparisons: Sequence[Comparison]) -> Output:
    def value(name: str, figure: str, against: str | None = None) -> Cell:
        if not rounds.has(name, figure):
            return ""
        return rounds.share(name, figure, against) if against else rounds.median(name, figure)

    yield table([subject, *rounds.names()], (
        [row.label, *(value(name, row.figure, row.against) for name in rounds.names())]
        for row in [*(Comparison(*pair) for pair in figures.items()), *comparisons]))
    yield targets(subject, (
        [row.label, *at_most(float(value(OURS, row.figure, row.against)), row.target)]
        for row in comparisons if row.target is not None))


def beside_slow_baseline(bench: Bench, trial: Callable[[Bench], Figures]) -> Rounds:
    rounds = bench.interleave({OURS: partial(trial, bench)})
    if BASELINE in daemons(bench):
        rounds.run_once(BASELINE, partial(trial, daemons(bench)[BASELINE]))
    return rounds


def reload_each_way(given: Inputs, bench: Bench) -> Figures:
    n, changing = given.present.length, given.parts[0]
    figures: Figures = {}
    with scratch(bench) as data, fed(bench, data, given.urls(given.parts)) as server:
        figures |= prefixed("URLs", reloading(server))
        server.hit(n, given.present)
    with scratch(bench) as data, fed(bench, data, given.parts) as server:
        figures |= prefixed("all", used(server)) | prefixed("files", reloading(server))
        former = changing.read_text()
        changing.write_text(f"{former}new.example\n")
        figures |= prefixed("one", reloading(server))
        changing.write_text(former)
        os.utime(changing, (1e9, 1e9))  # a time that is too fresh cannot vouch for a download
        server.expect(f"lookup {FILTER} new.example", "YES")
        server.hit(n, given.present)
    return figures


def reloads(bench: Bench, given: Inputs) -> Output:
    rounds = bench.interleave({name: partial(reload_each_way, given, settings)
                               for name, settings in daemons(bench).items()})
    yield from compare(f"{given.present.length:,} names in {LISTS} lists", rounds, {
        "loading all: ms of CPU": "all ms", "one has changed": "one ms",
        "no file has changed": "files ms", "no URL has changed": "URLs ms"}, [
        Comparison("one has changed: share of the CPU of loading all", "one ms", "all ms", 1 / 3),
        # A KiB for each list has room for a note of when it was asked for, and for no list.
        *(Comparison(f"unchanged {kind}: KiB {way}", f"{kind} {way}", target=LISTS)
          for kind in ("files", "URLs") for way in ("read", "written"))])


def start_twice(long_list: WordList, bench: Bench) -> Figures:
    figures = {}
    with scratch(bench) as data:
        for start in "first", "again":
            with fed(bench, data, [long_list.path]) as server:
                figures[start] = used(server)["ms"]
                server.hit(min(long_list.length, NAMES), long_list)
                server.expect("save", "OK")
    return figures


def restarts(bench: Bench, given: Inputs) -> Output:
    n = bench.size(LONG_LIST)
    long_list = WordList(written(given.folder / "long.txt", names(0, n)), n)
    rounds = beside_slow_baseline(bench, partial(start_twice, long_list))
    long_list.path.unlink()
    yield from compare(f"A list of {n:,}", rounds,
                       {"the first start: ms of CPU": "first", "a restart": "again"},
                       [Comparison("a restart: share of the first's CPU", "again", "first", 0.1)])


def starting(bench: Bench, lists: Sequence[Path | str], listed: WordList) -> float:
    with scratch(bench) as data, fed(bench, data, lists) as server:
        milliseconds = used(server)["ms"]
        server.hit(listed.length, listed)
    return milliseconds


def building(bench: Bench, output: Path, *arguments: object) -> float:
    def spent() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return 1000 * (usage.ru_utime + usage.ru_stime)

    before = spent()
    output_of([str(word) for word in (bench.daemon.with_name("sepfilter-cli"), "build", "-o",
                                      output, *arguments)])
    return spent() - before


def growth(bench: Bench, given: Inputs) -> Output:
    few, few_built = max(3, bench.size(300)), max(2, bench.size(40))
    each, each_built = (given.present.length // (10 * count) for count in (few, few_built))
    files = slices(given.folder, "small", 10 * few, each)
    sources = slices(given.folder, "source", 10 * few_built, each_built)
    joined = given.folder / "joined.sepf"

    def trial(settings: Bench) -> Figures:
        built = [source.with_suffix(".sepf") for source in sources]
        for source, file in zip(sources, built):
            building(settings, file, "--seed=1", "--match=domain", source)
        figures = {}
        for times in 1, 10:
            some, listed = files[:times * few], given.present._replace(length=times * few * each)
            figures[f"files {times}"] = starting(settings, some, listed)
            figures[f"URLs {times}"] = starting(settings, given.urls(some), listed)
            figures[f"`.sepf` files {times}"] = building(settings, joined,
                                                         *built[:times * few_built])
            starting(settings, [joined], listed._replace(length=times * few_built * each_built))
        return figures

    counts = {"files": few, "URLs": few, "`.sepf` files": few_built}
    yield from compare(
        "Loading many lists: ms of CPU", beside_slow_baseline(bench, trial),
        {f"{times * count:,} {kind}": f"{kind} {times}"
         for kind, count in counts.items() for times in (1, 10)},
        [Comparison(f"ten times the {kind}: times the CPU", f"{kind} 10", f"{kind} 1", 12)
         for kind in counts])


def add_each_way(given: Inputs, can_put: bool, bench: Bench) -> Figures:
    def adding(lists: Sequence[Path], verb: str = "madd", terms: str = "") -> float:
        n = given.absent.length
        with scratch(bench) as data, fed(bench, data, lists, "match=domain") as server:
            server.expect("save", "OK")
            figures = server.send(verb, n, given.absent, terms=terms)
        require(figures["positive"] == n, "new keywords were taken for old ones")
        return figures["server"]

    costs = {"without": adding([]), "with": adding(given.parts)}
    if can_put:
        costs["put"] = adding(given.parts, "mput", "ttl=10m label=ssh --")
    return costs


def adds(bench: Bench, given: Inputs) -> Output:
    rounds = bench.interleave({name: partial(add_each_way, given, name == OURS, settings)
                               for name, settings in daemons(bench).items()})
    yield from compare(f"{given.absent.length:,} adds: server CPU, ns", rounds, {
        "to a filter without lists": "without", f"to one with {LISTS}": "with",
        "the same by `mput`, with a `ttl` and a label": "put"},
        [Comparison("with lists: times the CPU without", "with", "without", 1.3)])


def lists(bench: Bench) -> Output:
    with published_inputs(bench) as given:
        for part in lookups, reloads, restarts, growth, adds, labels:
            yield from part(bench, given)
