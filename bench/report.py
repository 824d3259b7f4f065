"""Markdown tables, targets, and the blocks of the pages that hold them."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

Cell = str | float
Row = Sequence[Cell]

MIB = 1 << 20

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "docs/performance.md", ROOT / "bench/results.md", ROOT / "bench/experiments.md"]


@dataclass(frozen=True)
class Plot:
    name: str
    title: str
    svg: str


class Aside(str):
    """A table for those who tune: it is printed, and never published."""


# A section yields its paragraphs, tables and plots as it measures them.
Output = Iterable[str | Plot]


def number(value: float) -> str:
    """Three significant digits, or all of a whole number's."""
    if isinstance(value, int) or abs(value) >= 99.95:
        return f"{value:,.0f}"
    if 0 < abs(value) < 0.001:
        return f"{value:.2e}"
    return f"{value:#.3g}"


def table(header: Sequence[str], rows: Iterable[Row]) -> str:
    body = [[cell if isinstance(cell, str) else number(cell) for cell in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(header, *body, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]

    def line(cells: Sequence[str]) -> str:
        padded = [cells[0].ljust(widths[0]), *map(str.rjust, cells[1:], widths[1:])]
        return f"| {' | '.join(padded)} |"

    return "\n".join(map(line, [header, rule, *body]))


def verdict(value: float, target: str, met: bool) -> list[Cell]:
    return [value, target, "yes" if met else "**no**"]


def at_least(value: float, target: float) -> list[Cell]:
    return verdict(value, f"≥ {target:g}", value >= target)


def at_most(value: float, target: float) -> list[Cell]:
    return verdict(value, f"≤ {target:.4g}", value <= target)


def targets(subject: str, rows: Iterable[Row]) -> Aside:
    """Each row is a label and then the cells of at_least or at_most."""
    return Aside(table([subject, "Measured", "Target", "Met"], rows))


def markdown(part: str | Plot) -> str:
    return part if isinstance(part, str) else f"![{part.title}]({part.name})"


def publish(name: str, parts: Sequence[str | Plot]) -> None:
    """Replaces what stands between <!-- bench NAME --> and <!-- end -->, in each page that has it.
    A section that no page has is only printed."""
    body = "".join(f"\n{markdown(part)}\n" for part in parts
                   if not isinstance(part, Aside)) + "\n"
    for page in PAGES:
        text = page.read_text()
        block = re.search(f"<!-- bench {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if block is None:
            continue
        page.write_text(text[:block.start(1)] + body + text[block.end(1):])
        for part in parts:
            if isinstance(part, Plot):
                (page.parent / part.name).write_text(part.svg)
        print(f"Published in {page.relative_to(ROOT)}\n", flush=True)
