"""What a lookup of an address among a million networks costs, beside that of a plain word."""

import random
import socket
from pathlib import Path

from bench import inputs
from bench.harness import Bench, Figures, require
from bench.inputs import WordList
from bench.report import Output, at_most, table, targets
from bench.servers import ERROR, FILTER, Sepfilter, few_of

PREFIX_LENGTHS = range(17, 33)
PASSES = 5  # one is too short to time
WORDS, NETWORKS = "words, `match=exact`", "networks of 16 prefix lengths, `match=address`"


def dotted(address: int) -> str:
    return socket.inet_ntoa(address.to_bytes(4, "big"))


def saved(bench: Bench, name: str, lines: list[str]) -> WordList:
    text = "".join(f"{line}\n" for line in lines).encode()
    return WordList(inputs.kept(bench, name, lambda: text), len(lines))


def make_networks(bench: Bench, n: int) -> tuple[WordList, WordList, WordList]:
    """Random networks, an address in each, and as many addresses in none. The last bit of the first
    octet keeps those apart: it is 0 in every network."""
    choose, outside = random.Random(1), 1 << 24
    networks: dict[str, str] = {}
    while len(networks) < n:
        length, address = choose.choice(PREFIX_LENGTHS), choose.getrandbits(32) & ~outside
        networks[f"{dotted(address >> 32 - length << 32 - length)}/{length}"] = dotted(address)
    absent = [dotted(choose.getrandbits(32) | outside) for _ in range(n)]
    return (saved(bench, "networks", list(networks)),
            saved(bench, "addresses-inside", list(networks.values())),
            saved(bench, "addresses-outside", absent))


def serve(bench: Bench, entries: Path, present: WordList, absent: WordList) -> Figures:
    with Sepfilter(bench, None, "--load", f"{FILTER}={entries}",
                   "--filter", f"{FILTER} error={ERROR}") as server:
        hits, misses = 0.0, 0.0
        for _ in range(PASSES):
            hits += server.hit(present.length, present)["server"] / PASSES
            figures = server.send(server.verbs.lookup, absent.length, absent)
            # One false positive among the widest networks takes in thousands of addresses.
            require(figures["positive"] <= few_of(absent.length), "absent keywords were found")
            misses += figures["server"] / PASSES
        return {"hit server": hits, "miss server": misses, "bits": server.info("bits_per_keyword")}


def networks(bench: Bench) -> Output:
    n = bench.size(1_000_000)
    entries, inside, outside = make_networks(bench, n)
    words = inputs.words(bench).path.read_text().splitlines()
    listed, others = saved(bench, "listed", words[:n]), saved(bench, "others", words[n:2 * n])
    rounds = bench.interleave({WORDS: lambda: serve(bench, listed.path, listed, others),
                               NETWORKS: lambda: serve(bench, entries.path, inside, outside)})

    yield table([f"A filter of {n:,}", "Server CPU, ns a hit", "ns a miss", "Bits an entry"],
                ([name, *(rounds.median(name, figure)
                          for figure in ("hit server", "miss server", "bits"))]
                 for name in rounds.names()))
    yield targets("An address among networks", [
        *([f"server CPU of a {kind}, times a word's",
           *at_most(rounds.ratio(NETWORKS, WORDS, f"{kind} server"), 8)]
          for kind in ("hit", "miss")),
        ["bits a network", *at_most(rounds.median(NETWORKS, "bits"), 30)]])
