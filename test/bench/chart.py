"""Draws the ratios as an SVG bar chart."""

import math

from .common import Ratio

LEFT, WIDTH, TOP, ROW, BAR = 230, 500, 70, 34, 13
SERIES = [("rate", "outfeed, rate", "#1f6fb2"), ("cpu", "outfeed, CPU", "#69b3e7")]
LONGEST = 20  # a bar stops there


def text(x: float, y: float, content: str, anchor: str = "start", size: int = 12) -> str:
    return (f'<text x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}" font-size="{size}">'
            f"{content}</text>")


def draw(ratios: list[Ratio]) -> str:
    most = min(LONGEST, math.ceil(max(max(ratio.rate, ratio.cpu) for ratio in ratios)))
    bottom = TOP + ROW * len(ratios)
    parts = ['<rect width="100%" height="100%" fill="white"/>',
             text(LEFT, 22, "Times as good as innfeed at its best (1x)", size=15)]
    for index, (_, label, colour) in enumerate(SERIES):
        x = LEFT + 130 * index
        parts += [f'<rect x="{x}" y="38" width="12" height="12" fill="{colour}"/>',
                  text(x + 17, 48, label)]
    for tick in sorted({1, *range(0, most + 1, 1 + most // 12)}):
        x = LEFT + WIDTH * tick // most
        colour = "#333" if tick == 1 else "#e4e4e4"
        parts += [f'<path d="M{x} {TOP - 8}V{bottom}" stroke="{colour}"/>',
                  text(x, bottom + 16, f"{tick}x", "middle")]
    for row, ratio in enumerate(ratios):
        parts.append(text(LEFT - 10, TOP + ROW * row + 16, ratio.label, "end"))
        for index, (name, _, colour) in enumerate(SERIES):
            value, y = getattr(ratio, name), TOP + ROW * row + BAR * index
            length = WIDTH * min(value, most) / most
            if value == 0:
                continue
            parts += [f'<rect x="{LEFT}" y="{y}" width="{length:.0f}" height="{BAR - 1}" '
                      f'fill="{colour}"/>',
                      text(LEFT + length + 4, y + 10, f"{value:.1f}", size=11)]
    return (f'<svg xmlns="http://www.w3.org/2000/svg" width="{LEFT + WIDTH + 50}" '
            f'height="{bottom + 30}" font-family="sans-serif">\n' + "\n".join(parts) + "\n</svg>\n")
