import json

import numpy as np
import pyarrow.csv
import pytest

import beam_privsketch as ps
from beam_privsketch.cli.main import main
from tests.inputs import linear_table

ROWS = 20_000
BOUNDS = "--bounds", "a=-5:5", "--bounds", "b=-5:5", "--bounds", "y=-20:20"


@pytest.fixture
def release(tmp_path, capsys):
    gaps = [None if at % 2 else 1.5 + at for at in range(ROWS)]
    table = linear_table(ROWS, k=np.arange(ROWS) % 2, gaps=gaps, g=["n", "s"] * (ROWS // 2))
    pyarrow.csv.write_csv(table, tmp_path / "rows.csv")

    def run(*flags, path="rows.csv"):
        usual = "--epsilon", "1", "--columns", "a,b", "--output", str(tmp_path / "out")
        status = main(["release", str(tmp_path / path), *usual, *flags])
        return status, *capsys.readouterr()

    return run


def test_release_then_solve(release, tmp_path, capsys):
    status, out, err = release("--target", "y", "--json")
    assert (status, json.loads(out)["published"]) == (0, 1)
    assert "Not private: 20,000 rows read, 0 dropped" in err
    assert main(["solve", "least-squares", str(tmp_path / "out"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["coef"] == pytest.approx({"a": 2, "b": -1}, abs=0.15)


@pytest.mark.parametrize("people", [(), ("--user", "gaps", "--max-rows", "1")])
def test_a_job_that_selects_no_key_does_not_call_its_input_empty(release, tmp_path, people):
    rows = linear_table(30, k=np.arange(30), gaps=np.arange(30))
    pyarrow.csv.write_csv(rows, tmp_path / "few.csv")
    _, out, err = release(*BOUNDS, "--key", "k", *people, path="few.csv")
    assert "No key has enough rows" in out and "has no rows" not in err
    assert ("30 rows read" in err) == bool(people)


def test_a_rerun_says_that_the_release_exists(release):
    release(*BOUNDS)
    status, out, _ = release(*BOUNDS)
    assert status == 0
    assert "already exists" in out


def test_keys_categories_and_kinds_reach_the_release(release, tmp_path):
    release(*BOUNDS, "--key", "k", "--keys", "0,1,2", "--categories", "g=n", "--sketch", "jl", "--size", "30")
    made = ps.load_all(tmp_path / "out")
    assert [one.key for one in made] == [0, 1, 2]
    assert (made[0].columns, made[0].values.shape) == (["a", "b", "g=n"], (30, 4))


def test_many_dropped_rows_are_reported_loudly(release):
    assert "WARNING: 50% of the rows were dropped" in release("--target", "gaps", "--refine", "0")[2]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--epsilon", "-1"], "epsilon"),
        (["--epsilon", "nan"], "epsilon"),
        (["--delta", "1"], "delta"),
        (["--bounds", "a=5:1"], "low below high"),
        (["--target", "gap"], "Did you mean 'gaps'"),
        (["--size", "5"], "not an option of --sketch gram"),
        (["--direct_num_wokers=2"], "--direct_num_wokers"),
        (["--runner", "NoSuchRunner"], "NoSuchRunner"),
        (["--direct_num_workers=many"], "many"),
    ],
)
def test_a_mistake_is_one_message_and_touches_nothing(flags, message, release, tmp_path):
    status, out, err = release(*flags)
    assert (status, out) == (2, "")
    assert message in err
    assert "Traceback" not in err
    assert not (tmp_path / "out").exists()


def test_a_missing_file_is_named(release):
    status, _, err = release(path="absent.csv")
    assert status == 2
    assert "absent.csv" in err


def test_too_small_a_budget_asks_for_bounds_which_then_work(release):
    status, _, err = release("--epsilon", "0.0001")
    assert (status, err.count("\n")) == (2, 1)
    assert "give bounds" in err
    assert release("--epsilon", "0.0001", *BOUNDS)[0] == 0
