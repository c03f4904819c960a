import datetime
import sys

import openpyxl
import pytest

from beam_privsketch.errors import InputError, OptionError
from tests.tables.helpers import read

DAY = datetime.datetime(2024, 1, 31, tzinfo=datetime.UTC)
ROWS = [
    ["code", "price", "day", "ok"],
    ["007", 1.234, DAY.date(), True],
    ["010", "#N/A", "31.01.2024", False],
]
TABLE = {"code": ["007", "010"], "price": [1.234, None], "day": [DAY, DAY], "ok": [True, False]}


def write(folder, **sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    workbook.save(folder / "book.xlsx")
    return folder / "book.xlsx"


def test_the_table_is_found_among_titles_margins_totals_and_notes(tmp_path):
    rows = [["Sales"], [], *([None, *row] for row in [*ROWS[:2], [], ROWS[2], ["Total", 1.234]])]
    assert read(write(tmp_path, Notes=[["Read me", 2024]], Data=rows)).to_pydict() == TABLE


def test_a_decimal_comma_leaves_true_numbers_alone(tmp_path):
    assert read(write(tmp_path, Data=ROWS), decimal=",").to_pydict() == TABLE


def test_two_tables_need_a_choice(tmp_path):
    path = write(tmp_path, North=[["x"], [1], [2]], South=ROWS)
    with pytest.raises(InputError, match=r"'North', 'South'.*--sheet"):
        read(path)
    with pytest.raises(OptionError, match="Did you mean 'South'"):
        read(path, sheet="Suoth")
    assert read(path, sheet="south").to_pydict() == TABLE


def test_no_warning_quotes_a_cell(tmp_path, recwarn):
    workbook = openpyxl.load_workbook(write(tmp_path, Data=ROWS))
    workbook["Data"]["C2"] = 987654321  # no date, but formatted as one
    workbook.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx")["day"].to_pylist() == [None, DAY]
    assert not [warning for warning in recwarn if "987654321" in str(warning.message)]


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    path = write(tmp_path, Data=ROWS)
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match=r"beam-privsketch\[xlsx\]"):
        read(path)
