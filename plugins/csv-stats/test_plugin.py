import pytest
from sandmill.testing import MemoryTask

from plugin import plugin

CITIES = 'city,people\nOslo,2\n"Bern, CH",4\nOslo,\n\nRome,9\n'


def test_numbers_and_text_are_told_apart():
    summary = MemoryTask(CITIES).run(plugin).json()
    city, people = summary["columns"]
    assert summary["rows"] == 4
    assert (city["type"], city["distinct"], city["most_common"][0]) == ("text", 3, {"value": "Oslo", "count": 2})
    assert people == {
        "name": "people",
        "type": "number",
        "count": 3,
        "missing": 1,
        "distinct": 3,
        "min": 2,
        "max": 9,
        "mean": 5,
        "median": 4,
        "stdev": pytest.approx(13**0.5),
    }


@pytest.mark.parametrize("delimiter", ",;\t|")
def test_the_delimiter_is_found_behind_a_byte_order_mark(delimiter):
    columns = MemoryTask("\ufeffa,b\r\n1,nan\r\n".replace(",", delimiter)).run(plugin).json()["columns"]
    assert [(column["name"], column["type"]) for column in columns] == [("a", "number"), ("b", "text")]


@pytest.mark.parametrize(
    ("text", "error"),
    [("", "first line is empty"), ("a\n1,2", "line 2 is malformed"), ('a\n"x', "malformed"), (b"\xff", "not UTF-8")],
)
def test_bad_data_fails_for_good(text, error):
    outcome = MemoryTask(text).run(plugin)
    assert outcome.kind == "failed"
    assert error in outcome.message


def test_a_column_name_cannot_break_the_table():
    lines = MemoryTask('"a|b",c\n1,x').run(plugin, "table").data.decode().splitlines()
    assert len(lines) == 4
    assert lines[2].startswith("| a\\|b ")


def test_a_file_gives_the_same_summary_and_reports_progress(tmp_path):
    path = tmp_path / "cities.csv"
    task = MemoryTask({"path": str(path)})
    assert task.run(plugin, "file").kind == "failed"
    path.write_text(CITIES)
    assert task.run(plugin, "file").json() == MemoryTask(CITIES).run(plugin).json()
    assert task.transfer_reports == [(len(CITIES), len(CITIES))]


def test_quoted_delimiters_long_fields_and_underscores_are_read_as_they_are_meant():
    summary = MemoryTask(f'"Price, net, EUR";month;note\n1;2024_01;{"x" * 200_000}\n').run(plugin).json()
    assert [(column["name"], column["type"]) for column in summary["columns"]] == [
        ("Price, net, EUR", "number"),
        ("month", "text"),
        ("note", "text"),
    ]


def test_the_table_keeps_every_digit():
    assert "1234567.89" in MemoryTask("a\n1234567.89\n1234568.99\n").run(plugin, "table").data.decode()


@pytest.mark.parametrize(
    ("header", "names"),
    [
        ('width 5";height 7"', ['width 5"', 'height 7"']),
        ('5";"a, b, c"', ['5"', "a, b, c"]),
        ('"a "", b, "" c";d', ['a ", b, " c', "d"]),
        ('"a, b, c\nx";d', ["a, b, c\nx", "d"]),
        ('"a\n""b"", c,\n";"d,\ne,"', ['a\n"b", c,', "d,\ne,"]),
    ],
)
def test_only_a_quote_that_opens_a_field_hides_delimiters(header, names):
    columns = MemoryTask(f"{header}\n1;2\n").run(plugin).json()["columns"]
    assert [(column["name"], column.get("max")) for column in columns] == list(zip(names, [1, 2], strict=True))
