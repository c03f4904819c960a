from datetime import UTC, datetime

import pyarrow as pa
import pyarrow.parquet as pq
from openpyxl import Workbook
from openpyxl.utils.datetime import to_excel

from tests.tables.helpers import read, read_text

DECLARED = {"column_types": {"Day": "spreadsheet-date"}}
MOMENT = datetime(2024, 1, 31, 14, 5, 7)
EXPECTED = MOMENT.replace(tzinfo=UTC)


def test_text_may_mix_day_numbers_and_spelled_dates(tmp_path):
    days = ["45322,75", "2024-01-31 14:05:07", "", "-1", "1e300", "soon"]
    table = read_text(tmp_path, "day;x\n" + "".join(f"{day};0,5\n" for day in days), **DECLARED)
    assert table["day"] == [datetime(2024, 1, 31, 18, tzinfo=UTC), EXPECTED, None, None, None, None]


def test_a_sheet_may_mix_formatted_and_bare_dates(tmp_path):
    book = Workbook()
    for row in (["day", "x"], [to_excel(MOMENT), 1], [MOMENT, 2]):
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    assert read(tmp_path / "book.xlsx", **DECLARED)["day"].to_pylist() == [EXPECTED] * 2


def test_stored_numbers_are_converted_and_stored_times_are_kept(tmp_path):
    for name, value in (("a", to_excel(MOMENT)), ("b", MOMENT)):
        pq.write_table(pa.table({"day": [value]}), tmp_path / f"{name}.parquet")
    assert read(tmp_path, **DECLARED)["day"].to_pylist() == [EXPECTED] * 2
