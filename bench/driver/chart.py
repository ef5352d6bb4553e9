"""The rates of Sandmill and its peers as an SVG bar chart."""

from collections.abc import Iterable
from html import escape

from .figures import Figure, number

WIDTH, MARGIN, HEADER, ROW, LABELS, LONGEST_BAR = 760, 20, 68, 44, 250, 420
STYLE = """
  text { font: 14px system-ui, sans-serif; fill: #1f2328 }
  .title { font-size: 16px; font-weight: 600 }
  .note { font-size: 12px; fill: #59636e }
  .page { fill: #fff } .ours { fill: #c2610c } .peer { fill: #8c959f }
  @media (prefers-color-scheme: dark) {
    text { fill: #f0f6fc } .note { fill: #9198a1 } .page { fill: #0d1117 } .ours { fill: #f0883e }
  }
"""
TITLE = "Empty tasks per second: bulk submit, then drain"


def svg(figures: Iterable[Figure], machine: str) -> str:
    bars = sorted((figure for figure in figures if figure.bar), key=lambda figure: -figure.value)
    height = HEADER + ROW * len(bars) + MARGIN // 2
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}">',
        f"<title>{TITLE}</title>",
        f"<style>{STYLE}</style>",
        '<rect class="page" width="100%" height="100%" rx="6"/>',
        f'<text class="title" x="{MARGIN}" y="30">{TITLE}</text>',
        f'<text class="note" x="{MARGIN}" y="48">Medians on {escape(machine)}</text>',
    ]
    for index, figure in enumerate(bars):
        top, length = HEADER + ROW * index, round(LONGEST_BAR * figure.value / bars[0].value)
        side = "ours" if figure.bar.startswith("Sandmill") else "peer"
        parts += [
            f'<text x="{MARGIN}" y="{top + 12}">{escape(figure.bar)}</text>',
            f'<text class="note" x="{MARGIN}" y="{top + 28}">{escape(figure.durability)}</text>',
            f'<rect class="{side}" x="{LABELS}" y="{top + 2}" width="{length}" height="26" rx="2"/>',
            f'<text x="{LABELS + length + 8}" y="{top + 20}">{number(figure.value)}</text>',
        ]
    return "\n".join([*parts, "</svg>", ""])
