"""Checks the product's structure: structure.py OBJECT_DIRECTORY SOURCE...

It fails on a circle of calls between object files, and on a call or an #include into a higher room
or into another program. A source with no object file is not checked for calls.
"""
import graphlib
import re
import subprocess
import sys
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

# From the ground floor up. A file is in the room whose path is the longest start of its own.
ROOMS = [
    "common/", "common/base/", "common/table/", "common/match/", "common/filter/", "common/list/",
    "common/datadir/", "proto/", "common/command/", "module/", "daemon/base/", "daemon/catalog/",
    "daemon/persist/", "daemon/lists/", "daemon/store/", "daemon/config/", "daemon/service/",
    "daemon/command/", "daemon/session/", "daemon/net/", "daemon/", "client/",
]

# The folders that use nothing of each other.
PROGRAMS = {"client", "daemon", "module"}

# The calls that may close a circle: from the first file back into the second.
EXCEPTIONS = {
    # A kernel's portable file picks a vector twin, which hands awkward input back to it...
    ("common/filter/hash/hash_avx2.c", "common/filter/hash/hash.c"),
    ("common/filter/hash/hash_avx512.c", "common/filter/hash/hash.c"),
    # ...or shares its way to grow the output.
    ("proto/words_avx2.c", "proto/words.c"),
}

# Handlers read the state of their session, but never call it.
SHARED_STATE = {("daemon/command/", "daemon/session/session.h")}

INCLUDE = re.compile(r'^#include "(\w+/.+)"', re.MULTILINE)

# For each file, the files that it uses, and which of their symbols.
Calls = dict[str, dict[str, list[str]]]


def read_calls(objects: dict[str, Path]) -> Calls:
    home, needs = {}, defaultdict(list)
    for source, path in objects.items():
        listing = subprocess.check_output(["nm", "--extern-only", "--portability", path], text=True)
        for symbol, kind, *_ in map(str.split, listing.splitlines()):
            if kind == "U":
                needs[source].append(symbol)
            else:
                home[symbol] = source
    calls: Calls = {source: defaultdict(list) for source in objects}
    for source, symbols in needs.items():
        for symbol in symbols:
            if symbol in home and (source, home[symbol]) not in EXCEPTIONS:
                calls[source][home[symbol]].append(symbol)
    return calls


def find_circle(calls: Calls) -> Iterator[str]:
    try:
        graphlib.TopologicalSorter(calls).prepare()
    except graphlib.CycleError as cycle:
        files = cycle.args[1][::-1]
        yield "a circle:" + "".join(
            f"\n  {caller} uses {', '.join(calls[caller][callee])} of {callee}"
            for caller, callee in zip(files, files[1:]))


def room_of(source: str) -> str:
    return max((room for room in ROOMS if source.startswith(room)), key=len)


def barrier(user: str, used: str) -> str | None:
    """Why the first file may not use the second, if it may not."""
    if len(PROGRAMS & {Path(user).parts[0], Path(used).parts[0]}) == 2:
        return "in another program"
    if ROOMS.index(room_of(used)) > ROOMS.index(room_of(user)):
        return "in a higher room"
    return None


def find_barred_calls(calls: Calls) -> Iterator[str]:
    for caller, callees in calls.items():
        for callee, symbols in callees.items():
            if reason := barrier(caller, callee):
                yield f"{caller} uses {', '.join(symbols)} of {callee}, {reason}"


def find_barred_includes(sources: tuple[str, ...]) -> Iterator[str]:
    for source in sources:
        for header in INCLUDE.findall(Path(source).read_text()):
            reason = barrier(source, header)
            if reason and (room_of(source), header) not in SHARED_STATE:
                yield f"{source} includes {header}, {reason}"


def main(directory: str, *sources: str) -> int:
    objects = {name: Path(directory, name).with_suffix(".o") for name in sources if name[-1] == "c"}
    calls = read_calls({source: path for source, path in objects.items() if path.exists()})
    faults = [*find_circle(calls), *find_barred_calls(calls), *find_barred_includes(sources)]
    for fault in faults:
        print(f"structure: {fault}", file=sys.stderr)
    if not faults:
        print(f"structure: {len(calls)} object files and {len(sources)} sources are clean")
    return 1 if faults else 0


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
