"""Bar charts of CPU time and of latency, as SVG: one panel for each workload."""

from collections.abc import Callable
from dataclasses import dataclass
from html import escape
from pathlib import Path

import machine
from speed import Figures, Results

LABELS = {"floor": "floor", "redis": "Redis alone", "haproxy": "HAProxy",
          "twemproxy": "twemproxy", "hearth": "Hearth"}

HEARTH_COLOUR, OTHER_COLOUR, PALE_COLOUR = "#d9531e", "#56667a", "#c3ccd6"
WIDTH, MARGIN, BAR_START, LONGEST_BAR, ROW, BAR = 640, 16, 104, 390, 20, 14


@dataclass(frozen=True)
class Measure:
    """What a chart's bars show. Each has a solid part, and a pale one after it."""

    unit: str
    legend: tuple[str, str, str]  # for Hearth's solid part, the others' and the pale one
    parts: Callable[[Figures], tuple[float, float]]
    words: Callable[[Figures], str]
    labels: dict[str, str]  # of the contenders that are drawn


CPU = Measure(
    "nanoseconds of CPU per request", ("Hearth", "other proxy, or floor", "Redis"),
    lambda each: (each.proxy_cpu, each.redis_cpu),
    lambda each: " + ".join(f"{time:,.0f}" for time in (each.proxy_cpu, each.redis_cpu) if time),
    LABELS)
LATENCY = Measure(
    "milliseconds, p50 / p99", ("Hearth's p50", "others' p50", "up to p99"),
    lambda each: (each.p50, each.p99 - each.p50),
    lambda each: f"{each.p50 / 1e6:.2f} / {each.p99 / 1e6:.2f}",
    {name: label for name, label in LABELS.items() if name != "floor"} | {"redis": "direct"})

# By file name: the title, the measure, and each panel's workload and caption.
CHARTS = {
    "latency.svg": ("Latency with Redis 1 ms away", LATENCY,
                    {"latency-hits": "Hot keys, 5,000 requests a second",
                     "latency-mixed": "5% writes, 5,000 requests a second"}),
    "hits.svg": ("Hits", CPU,
                 {"hot": "Hot keys, no pipeline", "hot-pipelined": "Hot keys, pipeline 32",
                  "large": "16 KiB values, pipeline 4"}),
    "misses.svg": ("Writes and misses", CPU,
                   {"mixed": "5% writes, pipeline 16", "cold": "Cold keys, pipeline 16",
                    "writes": "All writes, pipeline 16"}),
}


def text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}"{attributes}>{escape(words)}</text>'


def box(x: float, baseline: float, width: float, colour: str) -> str:
    return (f'<rect x="{x:.1f}" y="{baseline - BAR + 3:.0f}" width="{width:.1f}" height="{BAR}" '
            f'fill="{colour}"/>')


def bar(y: int, name: str, measure: Measure, figures: Figures, scale: float) -> list[str]:
    is_hearth = name == "hearth"
    weight = ' font-weight="bold"' if is_hearth else ""
    solid, pale = (part * scale for part in measure.parts(figures))
    return [text(BAR_START - 8, y, measure.labels[name], f' text-anchor="end"{weight}'),
            box(BAR_START, y, solid, HEARTH_COLOUR if is_hearth else OTHER_COLOUR),
            box(BAR_START + solid, y, pale, PALE_COLOUR),
            text(BAR_START + solid + pale + 6, y, measure.words(figures), weight)]


def legend(y: int, measure: Measure) -> list[str]:
    shapes = []
    x = MARGIN
    for words, colour in zip(measure.legend, (HEARTH_COLOUR, OTHER_COLOUR, PALE_COLOUR)):
        shapes += [box(x, y, BAR, colour), text(x + BAR + 5, y, words)]
        x += BAR + 30 + 6 * len(words)
    return shapes


def draw(title: str, measure: Measure, panels: dict[str, dict[str, Figures]]) -> str:
    heading = f"{title}: {measure.unit} (less is better)"
    y = MARGIN + BAR
    shapes = [text(MARGIN, y, heading, ' font-size="15" font-weight="bold"'),
              *legend(y + ROW + 4, measure)]
    y += ROW + 4
    for caption, bars in panels.items():
        y += ROW + 12
        shapes.append(text(MARGIN, y, caption, ' font-size="13" font-weight="bold"'))
        scale = LONGEST_BAR / max(sum(measure.parts(each)) for each in bars.values())
        for name, figures in bars.items():
            y += ROW
            shapes += bar(y, name, measure, figures, scale)
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y + MARGIN}" '
        f'viewBox="0 0 {WIDTH} {y + MARGIN}" font-family="Helvetica, Arial, sans-serif" '
        'font-size="12" fill="#1f2933" role="img">', f"<title>{escape(heading)}</title>",
        '<rect width="100%" height="100%" fill="#fff"/>', *shapes, "</svg>\n"])


def write(directory: Path, measured: dict[str, Results]) -> None:
    """Leaves out what was not measured."""
    for file, (title, measure, captions) in CHARTS.items():
        panels = {}
        for workload, caption in captions.items():
            results = measured.get(workload, {})
            if bars := {name: results[name].median for name in measure.labels if name in results}:
                panels[caption] = bars
        if panels:
            (directory / file).write_text(draw(title, measure, panels))
            machine.progress(f"wrote {directory / file}")
