"""The results as Markdown."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from .figures import Figure, number
from .processes import BenchError
from .results import Conditions

START, END = "<!-- bench:results -->", "<!-- /bench:results -->"
COLUMNS = ("Case", "Measure", "Result", "Range", "Target", "Verdict", "Durability")


def quantity(value: float, unit: str) -> str:
    return f"{number(value)}{'' if unit in ('', '%', '×') else ' '}{unit}"


def _cells(figure: Figure) -> list[str]:
    spread = f"{number(min(figure.samples))} to {number(max(figure.samples))}" if len(figure.samples) > 1 else ""
    target = f"{figure.target[0]} {quantity(figure.target[1], figure.unit)}" if figure.target else ""
    verdict = {None: "", True: "met", False: "**missed**"}[figure.met]
    return [figure.what, quantity(figure.value, figure.unit), spread, target, verdict, figure.durability]


def markdown(conditions: Conditions, cases: Mapping[str, Sequence[Figure]]) -> str:
    verdicts = [figure.met for figures in cases.values() for figure in figures if figure.target]
    heading = f"{conditions.version} on {conditions.machine}. Targets met: {verdicts.count(True)} of {len(verdicts)}."
    if conditions.quick:
        heading += " This was a quick run: it shows that the cases work, and its figures say little."
    rows: list[Sequence[str]] = [COLUMNS, ["---", "---", "---:", "---:", "---", "---", "---"]]
    for case, figures in cases.items():
        rows += [[f"`{case}`" if index == 0 else "", *_cells(figure)] for index, figure in enumerate(figures)]
    return "\n".join([heading, "", *(f"| {' | '.join(row)} |" for row in rows)])


def fill(page: Path, text: str) -> None:
    """Replaces what stands between the page's two markers."""
    before, _, rest = page.read_text().partition(START)
    _, found, after = rest.partition(END)
    if not found:
        raise BenchError(f"{page} has no place for the results; add the lines {START} and {END}")
    page.write_text(f"{before}{START}\n{text}\n{END}{after}")
