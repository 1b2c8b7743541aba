"""Bar charts of CPU time per request, as SVG: one panel for each workload."""

from html import escape
from pathlib import Path

import machine
from speed import Figures, Results

# By file name: the title, and each panel's workload and caption.
CHARTS = {
    "hits.svg": ("Hits", {"hot": "Hot keys, no pipeline", "hot-pipelined": "Hot keys, pipeline 32",
                          "large": "16 KiB values, pipeline 4"}),
    "misses.svg": ("Writes and misses", {"mixed": "5% writes, pipeline 16",
                                         "cold": "Cold keys, pipeline 16",
                                         "writes": "All writes, pipeline 16"}),
}
LABELS = {"floor": "floor", "redis": "Redis alone", "haproxy": "HAProxy",
          "twemproxy": "twemproxy", "hearth": "Hearth"}

HEARTH_COLOUR, PROXY_COLOUR, REDIS_COLOUR = "#d9531e", "#56667a", "#c3ccd6"
LEGEND = {"Hearth": HEARTH_COLOUR, "other proxy, or floor": PROXY_COLOUR, "Redis": REDIS_COLOUR}
WIDTH, MARGIN, BAR_START, LONGEST_BAR, ROW, BAR = 640, 16, 104, 390, 20, 14


def text(x: float, y: float, words: str, attributes: str = "") -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}"{attributes}>{escape(words)}</text>'


def box(x: float, baseline: float, width: float, colour: str) -> str:
    return (f'<rect x="{x:.1f}" y="{baseline - BAR + 3:.0f}" width="{width:.1f}" height="{BAR}" '
            f'fill="{colour}"/>')


def bar(y: int, name: str, figures: Figures, scale: float) -> list[str]:
    is_hearth = name == "hearth"
    weight = ' font-weight="bold"' if is_hearth else ""
    proxy, redis = figures.proxy_cpu * scale, figures.redis_cpu * scale
    times = " + ".join(f"{time:,.0f}" for time in (figures.proxy_cpu, figures.redis_cpu) if time)
    return [text(BAR_START - 8, y, LABELS[name], f' text-anchor="end"{weight}'),
            box(BAR_START, y, proxy, HEARTH_COLOUR if is_hearth else PROXY_COLOUR),
            box(BAR_START + proxy, y, redis, REDIS_COLOUR),
            text(BAR_START + proxy + redis + 6, y, times, weight)]


def legend(y: int) -> list[str]:
    shapes = []
    x = MARGIN
    for words, colour in LEGEND.items():
        shapes += [box(x, y, BAR, colour), text(x + BAR + 5, y, words)]
        x += BAR + 30 + 6 * len(words)
    return shapes


def draw(title: str, panels: dict[str, dict[str, Figures]]) -> str:
    heading = f"{title}: nanoseconds of CPU per request (less is better)"
    y = MARGIN + BAR
    shapes = [text(MARGIN, y, heading, ' font-size="15" font-weight="bold"'), *legend(y + ROW + 4)]
    y += ROW + 4
    for caption, bars in panels.items():
        y += ROW + 12
        shapes.append(text(MARGIN, y, caption, ' font-size="13" font-weight="bold"'))
        scale = LONGEST_BAR / max(each.proxy_cpu + each.redis_cpu for each in bars.values())
        for name, figures in bars.items():
            y += ROW
            shapes += bar(y, name, figures, scale)
    return "\n".join([
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{y + MARGIN}" '
        f'viewBox="0 0 {WIDTH} {y + MARGIN}" font-family="Helvetica, Arial, sans-serif" '
        'font-size="12" fill="#1f2933" role="img">', f"<title>{escape(heading)}</title>",
        '<rect width="100%" height="100%" fill="#fff"/>', *shapes, "</svg>\n"])


def write(directory: Path, measured: dict[str, Results]) -> None:
    """Leaves out what was not measured."""
    for file, (title, captions) in CHARTS.items():
        panels = {}
        for workload, caption in captions.items():
            results = measured.get(workload, {})
            if bars := {name: results[name].median for name in LABELS if name in results}:
                panels[caption] = bars
        if panels:
            (directory / file).write_text(draw(title, panels))
            machine.progress(f"wrote {directory / file}")
