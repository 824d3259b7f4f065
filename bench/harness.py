"""Runs contestants in turn, round after round, and takes medians."""

import shlex
import statistics
import subprocess
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

Figures = dict[str, float]
Trial = Callable[[], Figures]
Options = Mapping[str, object]

OURS, BASELINE = "sepfilter", "baseline"


class Failure(Exception):
    """A wrong answer, or something that a benchmark needs and lacks."""


def require(condition: bool, complaint: str) -> None:
    if not condition:
        raise Failure(complaint)


def parse_figures(output: str) -> Figures:
    return {name: float(value) for name, value in map(str.split, output.splitlines())}


def prefixed(prefix: str, figures: Figures) -> Figures:
    return {f"{prefix} {name}": value for name, value in figures.items()}


class Rounds:
    """The figures of each contestant in each round."""

    def __init__(self, trials: Mapping[str, Trial], repeats: int) -> None:
        self.figures: dict[str, list[Figures]] = {name: [] for name in trials}
        for repeat in range(repeats):
            for name, trial in trials.items():
                show_progress(f"round {repeat + 1} of {repeats}: {name}")
                self.figures[name].append(trial())
        show_progress("")

    def run_once(self, name: str, trial: Trial) -> None:
        """Adds a contestant that is too slow, or too steady, to be worth repeating."""
        show_progress(name)
        self.figures[name] = [trial()]
        show_progress("")

    def names(self) -> list[str]:
        return list(self.figures)

    def has(self, name: str, figure: str) -> bool:
        return name in self.figures and figure in self.figures[name][0]

    def each(self, name: str, figure: str) -> list[float]:
        return [figures[figure] for figures in self.figures[name]]

    def median(self, name: str, figure: str) -> float:
        return statistics.median(self.each(name, figure))

    def ratio(self, name: str, other: str, figure: str) -> float:
        """The median of name / other within a round, which cancels the machine's drift."""
        pairs = zip(self.each(name, figure), self.each(other, figure))
        return statistics.median(a / b for a, b in pairs)

    def share(self, name: str, figure: str, other: str) -> float:
        """The same for two figures of one contestant."""
        return statistics.median(figures[figure] / figures[other] for figures in self.figures[name])


def show_progress(text: str) -> None:
    if sys.stderr.isatty():
        print(f"\r\033[K{text}", end="", file=sys.stderr, flush=True)


@dataclass(frozen=True)
class Bench:
    """The settings of one run."""

    build: Path
    daemon: Path
    baseline: Path | None
    scale: float
    repeats: int
    billion: bool
    redisbloom: Path | None
    bloomd: Path | None

    def size(self, full: int) -> int:
        return max(1, round(full * self.scale))

    def daemons(self) -> dict[str, "Bench"]:
        """These settings, and the same for the baseline's programs if there is one."""
        baseline = {BASELINE: replace(self, daemon=self.baseline)} if self.baseline else {}
        return {OURS: self, **baseline}

    def command(self, program: str, options: Options) -> list[str]:
        """The command line of one of bench/programs. Options in capitals are its environment."""
        environment = [f"{name}={value}" for name, value in options.items() if name.isupper()]
        arguments = [f"{name}={value}" for name, value in options.items() if not name.isupper()]
        return ["env", *environment, str(self.build / "bench" / program), *arguments]

    def measure(self, program: str, options: Options) -> Figures:
        return parse_figures(output_of(self.command(program, options)))

    def interleave(self, trials: Mapping[str, Trial]) -> Rounds:
        return Rounds(trials, self.repeats)

    def race(self, tables: Mapping[str, Options], **workload: object) -> Rounds:
        """One workload of bench/programs/tables.cc on each of the tables."""
        return self.interleave({name: partial(self.measure, "tables", {**workload, **table})
                                for name, table in tables.items()})


def output_of(command: list[str]) -> str:
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    require(done.returncode == 0,
            f"`{shlex.join(command)}` ended with status {done.returncode}\n{done.stderr}".strip())
    return done.stdout
