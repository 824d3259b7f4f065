"""Runs sections of the benchmark and prints their tables as Markdown."""

import argparse
import signal
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from bench import (find, footprint, kinds, latency, lists, loading, long_requests, machine,
                   module, networks, paper, scale, sizes, table, throughput)
from bench.harness import Bench, Failure
from bench.report import Output, Plot, publish


class Section(NamedTuple):
    group: str
    run: Callable[[Bench], Output]


SECTIONS = {
    "machine": Section("daemon", machine.machine),
    "throughput": Section("daemon", throughput.throughput),
    "kinds": Section("daemon", kinds.kinds),
    "redis-benchmark": Section("daemon", throughput.redis_benchmark),
    "module": Section("daemon", module.module),
    "load": Section("daemon", loading.load),
    "lists": Section("daemon", lists.lists),
    "networks": Section("daemon", networks.networks),
    "memory": Section("daemon", footprint.memory),
    "sizes": Section("daemon", sizes.sizes),
    "ladder": Section("daemon", sizes.ladder),
    "upkeep": Section("daemon", footprint.upkeep),
    "find-words": Section("find", find.words),
    "find-log": Section("find", find.log),
    "find-growth": Section("find", find.growth),
    "find-messages": Section("find", find.messages),
    "find-worst": Section("find", find.worst),
    "speed": Section("table", table.speed),
    "pause": Section("table", table.pause),
    "space": Section("table", table.space),
    "layouts": Section("table", paper.layouts),
    "large": Section("table", paper.large),
    "udb2": Section("table", paper.udb2),
    "fingerprints": Section("table", paper.fingerprints),
    "entropy": Section("table", paper.entropy),
    "lz78": Section("table", paper.lz78),
    "cuckoo": Section("table", paper.cuckoo),
    "growth": Section("scale", scale.growth),
    "restart": Section("scale", scale.restart),
    "stalls": Section("scale", scale.stalls),
    "slow-disk": Section("latency", latency.slow_disk),
    "long-requests": Section("latency", long_requests.long_requests),
    "add-rate": Section("latency", latency.add_rate),
}


def existing(path: str) -> Path:
    if not Path(path).is_file():
        raise argparse.ArgumentTypeError(f"{path} is not a file")
    return Path(path).resolve()


def parse_arguments() -> argparse.Namespace:
    groups = dict.fromkeys(section.group for section in SECTIONS.values())
    parser = argparse.ArgumentParser(prog="python3 -m bench", description=__doc__)
    parser.add_argument("names", nargs="+", choices=[*groups, *SECTIONS], metavar="NAME",
                        help=f"a group ({', '.join(groups)}) or a section ({', '.join(SECTIONS)})")
    parser.add_argument("--build", type=Path, default="build", help="where the programs are")
    parser.add_argument("--daemon", type=existing, help="a sepfilterd in place of the build's")
    parser.add_argument("--baseline", type=existing, help="a sepfilterd to compare with")
    parser.add_argument("--scale", type=float, default=1, help="a factor for every size")
    parser.add_argument("--repeats", type=int, default=5, help="rounds to take the median of")
    parser.add_argument("--billion", action="store_true", help="go on to one billion keywords")
    parser.add_argument("--redisbloom", type=existing, help="the path of redisbloom.so")
    parser.add_argument("--bloomd", type=existing, help="the path of bloomd")
    parser.add_argument("--publish", action="store_true", help="rewrite the published figures")
    arguments = parser.parse_args()
    if arguments.scale < 0.005 or arguments.repeats < 1:
        parser.error("--scale must be at least 0.005, and --repeats at least 1")
    if arguments.publish and (arguments.scale != 1 or arguments.repeats < 5):
        parser.error("--publish needs the full size and five rounds or more")
    return arguments


def run(name: str, bench: Bench) -> list[str | Plot]:
    print(f"## {name}\n", flush=True)
    start = time.monotonic()
    parts = []
    for part in SECTIONS[name].run(bench):
        parts.append(part)
        if isinstance(part, Plot):
            path = bench.build / "bench" / part.name
            path.write_text(part.svg)
            part = f"![{part.title}]({path})"
        print(f"{part}\n", flush=True)
    print(f"({time.monotonic() - start:.0f} s)\n", flush=True)
    return parts


def main() -> None:
    arguments = parse_arguments()
    build = arguments.build.resolve()
    bench = Bench(build, arguments.daemon or build / "sepfilterd", arguments.baseline,
                  arguments.scale, arguments.repeats, arguments.billion, arguments.redisbloom,
                  arguments.bloomd)
    # Leave by an exception, so that the servers are stopped on the way out.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        for name, section in SECTIONS.items():
            if name in arguments.names or section.group in arguments.names:
                parts = run(name, bench)
                if arguments.publish:
                    publish(name, parts)
    except (Failure, OSError) as failure:
        sys.exit(f"bench: {failure}")
    except KeyboardInterrupt:
        sys.exit("bench: interrupted")


if __name__ == "__main__":
    main()
