import json
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from beam_privsketch.cli.main import main


@pytest.fixture
def sales(tmp_path):
    path = tmp_path / "sales.csv"
    path.write_text("Sales\n\ntown;price;day\nBern;111,5;03/04/2024\n;NA;\nChur;777,5;03/05/2024\n")
    return str(path)


def inspect(capsys, *arguments):
    assert main(["inspect", *map(str, arguments)]) == 0
    return capsys.readouterr().out


def test_json_has_counts_types_and_means(sales, capsys):
    assert json.loads(inspect(capsys, sales, "--date-order", "dmy", "--json")) == {
        "privacy": "not private",
        "rows": 3,
        "columns": {
            "town": {"type": "text", "missing": 1, "mean": None},
            "price": {"type": "number", "missing": 1, "mean": 444.5},
            "day": {"type": "time", "missing": 1, "mean": None},
        },
    }


def test_text_warns_shows_the_dialect_and_gives_no_extremes(sales, capsys):
    shown = inspect(capsys, sales, "--column-type", "day=text").replace(sales, "")
    assert shown.startswith("NOT PRIVATE")
    assert "delimiter semicolon; header yes; skip rows 2" in shown
    assert "444.5" in shown
    assert "111" not in shown
    assert "777" not in shown


def test_flags_fix_the_dialect_and_schema(sales, capsys):
    flags = "--format csv --delimiter ; --decimal , --encoding latin1 --no-header --skip-rows 4"
    flags += " --column-names a,b,c --column-type b=integer --column-type c=text --json"
    summary = json.loads(inspect(capsys, sales, *flags.split()))
    assert (summary["rows"], summary["columns"]["b"]) == (2, {"type": "integer", "missing": 1, "mean": 778})


def test_means_of_stored_types_and_of_huge_values(tmp_path, capsys):
    columns = {
        "huge": [1e308, 1e308, float("inf")],
        "money": [Decimal("0.25"), Decimal("0.75"), None],
        "flag": [True, False, None],
        "none": [float("nan"), None, None],
    }
    pq.write_table(pa.table(columns), tmp_path / "t.parquet")
    found = json.loads(inspect(capsys, tmp_path / "t.parquet", "--json"))["columns"].values()
    assert [(c["missing"], c["mean"]) for c in found] == [(0, 1e308), (1, 0.5), (1, 0.5), (3, None)]


def test_an_ambiguous_file_is_one_message_and_status_2(sales, capsys):
    assert main(["inspect", sales]) == 2
    shown = capsys.readouterr()
    assert (shown.out, shown.err.count("\n")) == ("", 1)
    assert "--date-order" in shown.err
