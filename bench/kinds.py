"""What a keyword costs the daemon in each kind of filter, beside the baseline's."""

import hashlib
import random
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import cache
from typing import NamedTuple

from bench import inputs
from bench.find_inputs import ascii_words
from bench.harness import BASELINE, OURS, Bench, Figures, Rounds, require
from bench.inputs import WordList
from bench.report import Output, Row, at_least, table, targets
from bench.servers import BULK, ERROR, FILTER, Sepfilter, Server, few_of, scratch

KEYWORDS = 3_000_000
SLICE = 500_000
Source = Callable[[Bench], WordList]


def some_words(bench: Bench) -> WordList:
    return WordList(inputs.words(bench).path, bench.size(KEYWORDS))


def digests(bench: Bench) -> WordList:
    return generated(bench, "digests", lambda: [hashlib.sha1(b"%d" % i).hexdigest().upper()
                                                for i in range(bench.size(KEYWORDS))])


def generated(bench: Bench, name: str, make: Callable[[], list[str]]) -> WordList:
    path = inputs.kept(bench, name, lambda: "\n".join([*make(), ""]).encode())
    return WordList(path, bench.size(KEYWORDS))


@cache
def domain_names(bench: Bench) -> Sequence[str]:
    """As in a blocklist: half have two labels, and the others three or four."""
    choose, words = random.Random(1), ascii_words(bench)
    return [f"{choose.choice(['', '', '', 'www.', 'ads.', 'track.eu.'])}"
            f"{words[i % len(words)].lower()}{i // len(words) or ''}"
            f"{choose.choice(['.com', '.com', '.com', '.net', '.org', '.pl', '.co.uk'])}"
            for i in range(bench.size(KEYWORDS))]


def domains(bench: Bench) -> WordList:
    return generated(bench, "domains", lambda: list(domain_names(bench)))


def subdomains(bench: Bench) -> WordList:
    choose = random.Random(2)
    return generated(bench, "subdomains", lambda: [
        f"{choose.choice(['www', 'cdn', 'img.cdn', 'api.v2'])}.{name}"
        for name in domain_names(bench)])


def urls(bench: Bench) -> WordList:
    choose = random.Random(3)
    return generated(bench, "urls", lambda: [
        f"{choose.choice(['https', 'https', 'http'])}://{choose.choice(['', 'www.', 'cdn.'])}{name}"
        f"/{choose.choice(ascii_words(bench))}/{choose.choice(['', 'index.html', 'p?id=42&q=1'])}"
        for name in domain_names(bench)])


class Kind(NamedTuple):
    options: str  # {n} is the number of keywords in a filter
    added: Source = some_words
    asked: Source | None = None  # if not those that were added
    add_target: float = 1  # times the baseline's rate
    lookup_target: float = 1
    each: int = 0  # as in Traffic
    formerly: str | None = None  # the baseline's options, if they differ


SIZED = f"error={ERROR} capacity={{n}}"
KINDS = {
    "sized, words": Kind(SIZED, lookup_target=1.25),
    "no options": Kind(""),
    "`error` alone": Kind(f"error={ERROR}"),
    "`capacity=auto`": Kind(f"error={ERROR} capacity=auto", formerly=f"error={ERROR}"),
    "outgrown `capacity=100`": Kind(f"error={ERROR} capacity=100"),
    "`counted=yes`": Kind(f"{SIZED} counted=yes", add_target=1.7),
    "`ttl=8d`, URLs": Kind(f"{SIZED} ttl=8d", urls, add_target=2),
    "`match=nocase`, SHA-1 digests": Kind(f"{SIZED} match=nocase", digests),
    "`match=domain`, asked subdomains": Kind(f"{SIZED} match=domain", domains, subdomains,
                                             lookup_target=2.5),
    "`match=domain`, asked URLs": Kind(f"{SIZED} match=domain", domains, urls, lookup_target=2.5),
    **{f"filters of {each:,} words": Kind(SIZED, add_target=1.8, each=each)
       for each in (1_000, 10_000, 100_000)},
}


def serve(bench: Bench, kind: Kind) -> dict[str, Figures]:
    added, asked = kind.added(bench), (kind.asked or kind.added)(bench)
    n, traffic = added.length, BULK._replace(each=kind.each)
    figures: dict[str, Figures] = {}
    with ExitStack() as stack:
        servers: dict[str, Server] = {}
        for name, settings in bench.daemons().items():
            data = stack.enter_context(scratch(bench))
            server: Server = stack.enter_context(Sepfilter(settings, data))
            servers[name] = server
            options = kind.formerly if kind.formerly and name == BASELINE else kind.options
            request = f"create {{}} {options.format(n=kind.each or n)}".format
            if kind.each:
                server.create_many(-(-n // kind.each), request, "OK")
            else:
                server.expect(request(FILTER), "OK")
            adds = server.send("madd", n, added, traffic=traffic)
            # Names that differ only in case are one domain.
            require(adds["positive"] >= n - 50 * few_of(n), "new keywords were taken for old ones")
            figures[name] = {"add": adds["server"], "lookup": 0}
            server.expect("save", "OK")  # or a snapshot would be charged to the lookups

        # Lookups are quick. Taking turns at slices of them evens out the machine's drift.
        for first in range(0, n, SLICE):
            count = min(SLICE, n - first)
            for name, server in servers.items():
                lookups = server.send("mlookup", count, asked, first, traffic)
                require(lookups["positive"] == count, "keywords were lost")
                figures[name]["lookup"] += lookups["server"] * count / n
    return figures


def kinds(bench: Bench) -> Output:
    costs: list[Row] = []
    gains: list[Row] = []
    by_kind = {label: Rounds({}, 0) for label in KINDS}
    for _ in range(bench.repeats):  # a round has every kind, so that all rows meet the same drift
        for label, kind in KINDS.items():
            for name, figures in serve(bench, kind).items():
                by_kind[label].figures.setdefault(name, []).append(figures)
    for label, kind in KINDS.items():
        rounds = by_kind[label]
        costs.append([label, rounds.median(OURS, "add"), rounds.median(OURS, "lookup")])
        gains += ([f"{label}: {figure}", *at_least(rounds.ratio(BASELINE, OURS, figure), target)]
                  for figure, target in (("add", kind.add_target), ("lookup", kind.lookup_target))
                  if bench.baseline)
    yield table([f"{bench.size(KEYWORDS):,} keywords: server CPU, ns", "An add", "A lookup"], costs)
    if gains:
        yield targets("Times the baseline's rate, by server CPU", gains)
