"""Real words and text from Debian's packages, cut to the run's scale and kept beside the build."""

import gzip
import random
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

from bench.harness import Bench

DICTIONARIES = [Path("/usr/share/dictd/gcide.dict.dz"), Path("/usr/share/dictd/foldoc.dict.dz")]


class WordList(NamedTuple):
    path: Path
    length: int


def kept(bench: Bench, name: str, make: Callable[[], bytes]) -> Path:
    path = bench.build / "bench" / f"{name}-{bench.scale:g}.txt"
    if not path.exists():
        draft = path.with_suffix(".tmp")
        draft.write_bytes(make())
        draft.rename(path)
    return path


@cache
def words(bench: Bench, name: str = "polish") -> WordList:
    """A list of /usr/share/dict, shuffled in the same way for every run."""
    def shuffle() -> bytes:
        lines = Path("/usr/share/dict", name).read_bytes().splitlines(keepends=True)
        return b"".join(random.Random(1).sample(lines, bench.size(len(lines))))

    path = kept(bench, name, shuffle)
    return WordList(path, path.read_bytes().count(b"\n"))


def text(bench: Bench) -> Path:
    """Two dictionaries of English, 45 MB together."""
    def unpack() -> bytes:
        whole = b"".join(gzip.decompress(path.read_bytes()) for path in DICTIONARIES)
        return whole[:bench.size(len(whole))]

    return kept(bench, "text", unpack)
