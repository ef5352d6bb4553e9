"""Statistics for each column of a CSV file whose first row names the columns."""

import csv
import io
import itertools
import math
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

from sandmill import PermanentError, Plugin, Task
from tabulate import tabulate

plugin = Plugin(version="1.0.0", description="Summarises the columns of CSV data", wants={"dirs": ["/data"]})

DELIMITERS = ",;\t|"
# Only a quote that opens a field starts a quoted part. The group is empty if the line ends inside it.
QUOTED = re.compile(rf'(?<![^{DELIMITERS}])"(?:[^"]+|"")*("?)')
MOST_COMMON = 3
# Sums of numbers up to this cannot overflow.
LARGEST_NUMBER = 1e290
TABLE_COLUMNS = ["name", "type", "count", "missing", "distinct", "min", "max", "mean", "median", "stdev"]
Summary = dict[str, Any]

# The plugin's memory is the only limit that a field needs.
csv.field_size_limit(2**31 - 1)


@plugin.executor
def main(payload: str) -> Summary:
    """Summarises the CSV text in the payload, as JSON."""
    return summarise(lines_of(payload))


@plugin.executor
def table(payload: str) -> str:
    """Summarises the CSV text in the payload, as a Markdown table."""
    return as_markdown(summarise(lines_of(payload)))


@plugin.executor(defaults={"timeout": "10m"})
def file(task: Task, path: str, format: Literal["json", "markdown"] = "json") -> Summary | str:
    """Summarises a UTF-8 CSV file in a granted folder."""
    try:
        with open(path, "rb") as source:
            summary = summarise(lines_with_progress(source, task))
    except (FileNotFoundError, IsADirectoryError, PermissionError) as error:
        raise PermanentError(f"cannot read {path}: {error.strerror}; it must be a file in a granted folder") from None
    except UnicodeDecodeError as error:
        raise PermanentError(f"{path} is not UTF-8 text: {error.reason}") from None
    return summary if format == "json" else as_markdown(summary)


def lines_of(text: str) -> Iterator[str]:
    return io.StringIO(text.removeprefix("\ufeff"), newline="")


def lines_with_progress(source: io.BufferedReader, task: Task) -> Iterator[str]:
    size = source.seek(0, io.SEEK_END)
    source.seek(0)
    with io.TextIOWrapper(source, encoding="utf-8-sig", newline="") as text:
        for number, line in enumerate(text):
            if number % 10_000 == 0:
                task.transferred(source.tell(), size)
            yield line


@dataclass
class Column:
    name: str
    values: Counter[str] = field(default_factory=Counter)

    def summary(self, rows: int) -> Summary:
        del self.values[""]
        count = self.values.total()
        common = {"count": count, "missing": rows - count, "distinct": len(self.values)}
        if numbers := finite_numbers(self.values.elements()):
            return {"name": self.name, "type": "number", **common, **describe_numbers(numbers)}
        top = [{"value": value, "count": times} for value, times in self.values.most_common(MOST_COMMON)]
        return {"name": self.name, "type": "text", **common, "most_common": top}


def summarise(lines: Iterator[str]) -> Summary:
    header, unquoted = read_header(lines)
    if not "".join(header).strip():
        raise PermanentError("the first line is empty; it must name the columns")
    delimiter = max(DELIMITERS, key=unquoted.count)
    reader = csv.reader(itertools.chain(header, lines), delimiter=delimiter, strict=True)
    rows = 0
    try:
        columns = [Column(name.strip()) for name in next(reader)]
        for row in filter(None, reader):
            if len(row) > len(columns):
                raise csv.Error(f"it has {len(row)} fields, and the first line names {len(columns)}")
            rows += 1
            for column, value in zip(columns, row, strict=False):
                column.values[value.strip()] += 1
    except csv.Error as error:
        raise PermanentError(f"line {reader.line_num} is malformed: {error}") from None
    return {"rows": rows, "columns": [column.summary(rows) for column in columns]}


def read_header(lines: Iterator[str]) -> tuple[list[str], str]:
    """The first row's lines, as a quoted name may span several, and its text outside quotes."""
    header, unquoted, reopening = [], [], ""
    for line in lines:
        header.append(line)
        unquoted.append(QUOTED.sub("", reopening + line))
        if all(QUOTED.findall(reopening + line)):
            break
        reopening = '"'
    return header, "".join(unquoted)


def finite_numbers(values: Iterable[str]) -> list[float]:
    """Empty unless every value is one. Only Python reads 2024_01 as a number."""
    try:
        numbers = [math.nan if "_" in value else float(value) for value in values]
    except ValueError:
        return []
    return numbers if all(abs(number) <= LARGEST_NUMBER for number in numbers) else []


def describe_numbers(numbers: list[float]) -> Summary:
    return {
        "min": min(numbers),
        "max": max(numbers),
        "mean": statistics.fmean(numbers),
        "median": statistics.median(numbers),
        "stdev": statistics.stdev(numbers) if len(numbers) > 1 else None,
    }


def as_markdown(summary: Summary) -> str:
    def cell(value: object) -> object:
        return " ".join(value.replace("|", "\\|").split()) if isinstance(value, str) else value

    rows = [[cell(column.get(key)) for key in TABLE_COLUMNS] for column in summary["columns"]]
    return tabulate(rows, headers=TABLE_COLUMNS, tablefmt="github", floatfmt=".15g", disable_numparse=[0]) + "\n"
