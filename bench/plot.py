"""Line plots and bar charts as SVG."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape

from bench.report import Plot, number

Point = tuple[float, float]

WIDTH, HEIGHT = 860, 440
LEFT, RIGHT, TOP, BOTTOM = 64, 620, 40, 388
COLOURS = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#888888"]


@dataclass(frozen=True)
class Axis:
    label: str
    logarithmic: bool = False

    def ticks(self, values: Sequence[float]) -> list[float]:
        """Round numbers, of which the first and the last enclose the values."""
        low, high = min(values), max(values)
        digits = [1, 2, 5]
        if self.logarithmic:
            digits = [1] if high > 100 * low else [1, 2, 3, 5, 7]
        round_numbers = [digit * 10.0**power for power in range(-6, 12) for digit in digits]
        if self.logarithmic:
            first = max(tick for tick in round_numbers if tick <= low)
            last = min(tick for tick in round_numbers if tick >= high and tick > first)
            return [tick for tick in round_numbers if first <= tick <= last]
        step = min(step for step in round_numbers if 10 * step >= high)
        return [step * i for i in range(math.ceil(high / step) + 1)]

    def share(self, value: float, ticks: Sequence[float]) -> float:
        """How far along the axis the value lies, from 0 to 1."""
        if self.logarithmic:
            return math.log(value / ticks[0], ticks[-1] / ticks[0])
        return value / ticks[-1]


def tick_label(tick: float) -> str:
    power = min(int(math.log10(tick)) // 3, 3) if tick >= 1000 else 0
    return f"{tick / 1000**power:g}{['', 'k', 'M', 'B'][power]}"


def text(x: float, y: float, words: str, anchor: str = "middle", more: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"{more}>{escape(words)}</text>'


def line(points: Sequence[Point], colour: str, more: str = "") -> str:
    path = " ".join(f"{x:.1f},{y:.1f}" for x, y in points)
    return f'<polyline points="{path}" fill="none" stroke="{colour}"{more}/>'


def drawing(name: str, title: str, height: int, shapes: Sequence[str]) -> Plot:
    return Plot(name, title, "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {WIDTH} {height}"'
        ' font-family="sans-serif" font-size="13">',
        f'<rect width="{WIDTH}" height="{height}" fill="white"/>',
        text(LEFT, TOP - 16, title, "start", ' font-weight="bold"'), *shapes, "</svg>", ""]))


def bars(name: str, title: str, groups: Mapping[str, Mapping[str, float]]) -> Plot:
    """A group of bars under each heading, all on one scale, and each with its value."""
    start, row = LEFT + 90, 20
    scale = (WIDTH - start - 70) / max(max(group.values()) for group in groups.values())
    svg, y = [], TOP
    for heading, group in groups.items():
        svg.append(text(LEFT, y + 16, heading, "start"))
        for i, (label, value) in enumerate(group.items()):
            y += row
            svg += [text(start - 8, y + 17, label, "end"),
                    f'<rect x="{start}" y="{y + 4}" width="{value * scale:.1f}" height="16"'
                    f' fill="{COLOURS[0 if i == 0 else -1]}"/>',
                    text(start + value * scale + 6, y + 17, number(value), "start")]
        y += row + 12
    return drawing(name, title, y + 8, svg)


def plot(name: str, title: str, across: Axis, up: Axis,
         series: Mapping[str, Sequence[Point]]) -> Plot:
    """A line for each series, with a dot on its last point."""
    x_ticks = across.ticks([x for points in series.values() for x, _ in points])
    y_ticks = up.ticks([y for points in series.values() for _, y in points])

    def place(x: float, y: float) -> Point:
        return (LEFT + (RIGHT - LEFT) * across.share(x, x_ticks),
                BOTTOM - (BOTTOM - TOP) * up.share(y, y_ticks))

    svg = [text((LEFT + RIGHT) / 2, BOTTOM + 40, across.label),
           text(-(TOP + BOTTOM) / 2, 20, up.label, more=' transform="rotate(-90)"')]
    for tick in x_ticks:
        x, _ = place(tick, y_ticks[0])
        svg += [line([(x, TOP), (x, BOTTOM)], "#ddd"), text(x, BOTTOM + 18, tick_label(tick))]
    for tick in y_ticks:
        _, y = place(x_ticks[0], tick)
        svg += [line([(LEFT, y), (RIGHT, y)], "#ddd"),
                text(LEFT - 8, y + 4, tick_label(tick), "end")]
    for i, (label, points) in enumerate(series.items()):
        colour = COLOURS[i % len(COLOURS)]
        style = ' stroke-width="2"' + (' stroke-dasharray="5 3"' if i >= len(COLOURS) else "")
        x, y = place(*points[-1])
        key = TOP + 8 + 22 * i
        svg += [line([place(*point) for point in points], colour, style),
                f'<circle cx="{x:.1f}" cy="{y:.1f}" r="4" fill="{colour}"/>',
                line([(RIGHT + 20, key), (RIGHT + 48, key)], colour, style),
                text(RIGHT + 56, key + 4, label, "start")]
    return drawing(name, title, HEIGHT, svg)
