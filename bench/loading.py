"""The time to load a list, at the daemon's start and from the client."""

import time
from functools import partial

from bench import inputs
from bench.harness import BASELINE, OURS, Bench, Figures, output_of
from bench.report import Output, Row, at_least, at_most, table, targets
from bench.servers import ERROR, ERROR_TEXT, FILTER, Sepfilter, scratch

START, SORT = "`sepfilterd --load`, until it serves", "`LC_ALL=C sort -u`, for scale"
LOADS: dict[str, list[str]] = {
    "`sepfilter-cli load`": [],
    f"the same with `--error {ERROR_TEXT}`": ["--error", str(ERROR)],
    "that again, with `--replace`": ["--replace"]}


def seconds_of(*command: object) -> float:
    before = time.monotonic()
    output_of([str(word) for word in command])
    return time.monotonic() - before


def load_each_way(bench: Bench) -> Figures:
    words = inputs.words(bench)
    flags = "--load", f"{FILTER}={words.path}", "--filter", f"{FILTER} error={ERROR}"
    with scratch(bench) as data, Sepfilter(bench, data, *flags) as server:
        server.hit(words.length, words)
        seconds = {START: server.seconds_to_start}
    with scratch(bench) as data, Sepfilter(bench, data) as server:
        for label, options in LOADS.items():
            if "--error" in options:
                server.expect(f"drop {FILTER}", "OK")
            seconds[label] = seconds_of(bench.daemon.with_name("sepfilter-cli"), "load", FILTER,
                                        words.path, "-s", f"127.0.0.1:{server.port}", *options)
            server.hit(words.length, words)
    return seconds | {SORT: seconds_of("env", "LC_ALL=C", "sort", "-uo/dev/null", words.path)}


def load(bench: Bench) -> Output:
    rounds = bench.interleave({name: partial(load_each_way, settings)
                               for name, settings in bench.daemons().items()})
    yield table([f"{inputs.words(bench).length:,} words", "Seconds"],
                ([label, rounds.median(OURS, label)] for label in (START, *LOADS, SORT)))
    rows: list[Row] = [[f"{START}: share of sort's time",
                        *at_most(rounds.median(OURS, START) / rounds.median(OURS, SORT), 0.25)]]
    rows += ([f"{label}: times the baseline's rate",
              *at_least(rounds.ratio(BASELINE, OURS, label), 1 if label == START else 2.2)]
             for label in (START, *LOADS) if bench.baseline)
    yield targets("Loading", rows)
