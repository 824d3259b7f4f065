"""The lists and texts that `find` is measured on."""

import gzip
import random
import re
from functools import cache
from pathlib import Path

from bench import inputs
from bench.harness import Bench
from bench.networks import dotted, saved

PLANTED_ONE_IN = 150  # lines of the log


def gcide(bench: Bench, copies: int = 1) -> Path:
    def unpack() -> bytes:
        whole = gzip.decompress(inputs.DICTIONARIES[0].read_bytes())
        return (whole[:bench.size(len(whole))] + b"\n") * copies

    return inputs.kept(bench, f"gcide-{copies}", unpack)


@cache
def ascii_words(bench: Bench) -> list[str]:
    return [word.decode() for word in inputs.words(bench).path.read_bytes().split()
            if word.isalpha()]


def some_words(bench: Bench, n: int) -> list[str]:
    """Polish words in ASCII, as Hyperscan needs; with a number after them once they run out."""
    words = ascii_words(bench)
    return [f"{words[i % len(words)]}{i // len(words) or ''}" for i in range(bench.size(n))]


def word_list(bench: Bench, n: int) -> Path:
    return inputs.kept(bench, f"find-words-{n}",
                       lambda: "\n".join([*some_words(bench, n), ""]).encode())


def phrase_list(bench: Bench, n: int, from_text: bool) -> Path:
    """Every tenth word ends a phrase of two to four. The others in it are from the list too, or
    stand together in the text: then nearly every word of the text starts a phrase."""
    def make() -> bytes:
        choose, entries = random.Random(1), some_words(bench, n)
        source = (re.findall("[a-z]+", gcide(bench).read_text("latin-1")) if from_text
                  else list(entries))
        for i in range(0, len(entries), 10):
            start = choose.randrange(len(source))
            entries[i] = " ".join([*source[start:start + choose.randint(1, 3)], entries[i]])
        return "\n".join([*entries, ""]).encode()

    return inputs.kept(bench, f"find-phrases-{n}-{from_text}", make)


def repeated(bench: Bench, name: str, piece: str, size: int) -> Path:
    """Lines of 64 KiB."""
    line = piece.encode() * ((64 << 10) // len(piece.encode())) + b"\n"
    return inputs.kept(bench, name, lambda: line * (1 + bench.size(size) // len(line)))


class Indicators:
    """Random ones. Those for the list differ from the others in one bit, and none is a part of
    another, so that grep finds the same lines."""

    def __init__(self, bench: Bench) -> None:
        self.choose, self.words = random.Random(1), ascii_words(bench)

    def domain(self, listed: bool) -> str:
        ending = self.choose.choice(["com", "net", "org", "pl", "co.uk"])
        return f"{self.choose.choice(self.words).lower()}{2 * self.choose.randrange(50) + listed}" \
               f".{ending}"

    def address(self, listed: bool) -> str:
        return dotted(self.choose.getrandbits(32) & ~(1 << 24) | listed << 24)

    def digest(self, _listed: bool) -> str:
        return self.choose.randbytes(self.choose.choice([16, 20, 32])).hex()


def log_and_indicators(bench: Bench, size: int, n: int) -> tuple[Path, Path]:
    """Lines of a web server, a resolver, a mail server and a JSON event log."""
    make = Indicators(bench)
    kinds = (make.domain, make.address, make.digest)
    listed = [[kind(True) for _ in range(bench.size(n * share // 10))]
              for kind, share in zip(kinds, (5, 3, 2))]

    def line() -> str:
        host, address, digest = (
            make.choose.choice(entries) if make.choose.randrange(2 * PLANTED_ONE_IN) == 0
            else kind(False) for kind, entries in zip(kinds, listed))
        word, number = make.choose.choice(make.words), make.choose.randrange(1024, 65536)
        time = f"{number % 24:02}:{number % 60:02}:{number % 59:02}"
        return make.choose.choice([
            f'{address} - - [12/Mar/2024:{time} +0000] "GET /{word}/index.html?q={word}%20x '
            f'HTTP/1.1" 200 {number} "https://www.{host}/{word}" "Mozilla/5.0 (X11; Linux x86_64) '
            'AppleWebKit/537.36 (KHTML, like Gecko) Chrome/122.0.0.0 Safari/537.36"',
            f"Mar 12 {time} gate dnsmasq[{number}]: query[A] cdn.{host} from {address}",
            f"Mar 12 {time} mx postfix/smtpd[{number}]: NOQUEUE: RCPT from unknown[{address}]: "
            f"from=<{word}@{host}> proto=ESMTP",
            f'{{"time":"2024-03-12T{time}Z","event":"download","source":"{address}:{number}",'
            f'"url":"https:\\/\\/{host}\\/{word}.zip","hash":"{digest}"}}'])

    def log() -> bytes:
        text = bytearray()
        while len(text) < bench.size(size):
            text += f"{line()}\n".encode()
        return bytes(text)

    entries = [entry for of_kind in listed for entry in of_kind]
    random.Random(1).shuffle(entries)
    return inputs.kept(bench, "log", log), saved(bench, "indicators", entries).path
