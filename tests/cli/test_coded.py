import json

import numpy as np
import pyarrow.csv
import pytest
import scipy.linalg

from beam_privsketch import coded
from beam_privsketch.cli.main import main
from tests.coded.problems import encoded, plain_problem, stacked, table_of


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pyarrow.csv.write_csv(table_of(*plain_problem()), "table.csv")
    coded.save(encoded(*plain_problem(), blocks=4), "blocks")
    return tmp_path


def run(capsys, command):
    status = main(["coded", *command.split()])
    return status, *capsys.readouterr()


def assert_is_least_squares(out, tolerance):
    features, target = plain_problem()
    expected = scipy.linalg.lstsq(np.column_stack([np.ones(500), features]), target)[0]
    fit = json.loads(out)
    assert list(fit["coef"]) == ["x0", "x1", "x2"]
    np.testing.assert_allclose([fit["intercept"], *fit["coef"].values()], expected, atol=tolerance)


def test_encode_then_solve(capsys):
    status, out, err = run(capsys, "encode table.csv --target y --blocks 5 --output out --json")
    assert (status, json.loads(out)["rows"], json.loads(out)["scheme"]) == (0, 500, "garbled")
    assert "not differential privacy" in err
    for flags, tolerance in [("--wait-for 5", 1e-10), ("--sample 5", 1e-10), ("", 0.3)]:
        status, out, err = run(capsys, f"solve out --json {flags}")
        assert status == 0
        assert "not differential privacy" in err
        assert_is_least_squares(out, tolerance)


def test_a_kept_key_makes_the_same_blocks_and_is_never_printed(capsys, folder):
    printed = run(capsys, "encode table.csv --target y --output first --save-key key")
    printed += run(capsys, "encode table.csv --target y --output second --key-file key")
    assert np.array_equal(stacked(coded.load("first")), stacked(coded.load("second")))
    assert (folder / "key").read_text().strip()[-64:] not in str(printed)


def test_missing_blocks_are_noted_and_passed_over(capsys, folder):
    (folder / "blocks" / "block-00000-of-00004.avro").unlink()
    status, out, err = run(capsys, "solve blocks")
    assert status == 0
    assert "Only 3 of the 4" in err
    assert "(intercept)" in out


def test_a_failed_encoding_leaves_no_key_and_no_blocks(capsys, folder):
    (folder / "bad.csv").write_text("x,y\n1,2\n1e200,3\n")
    status, _, err = run(capsys, "encode bad.csv --target y --output out --save-key key")
    assert status == 2
    assert "column 'x'" in err
    assert not (folder / "key").exists()
    assert not list(folder.glob("out/*"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("encode table.csv --target y --output out --save-key out/key", "outside --output"),
        ("encode table.csv --target y --output out --key-file table.csv", "not a key file"),
        ("encode table.csv --target y --output out --save-key table.csv", "never replaces"),
        ("encode table.csv --target y --output blocks", "new or empty folder"),
        ("encode table.csv --target yy --output out", "'yy'"),
        ("encode table.csv --target y --output out --blokcs 4", "--blokcs"),
        ("solve blocks --wait 2", "--wait 2"),
        ("solve blocks --wait-for 5", "from 1 to 4"),
        ("solve blocks --sample 2 --steps 3", "solves once"),
        ("solve .", "no coded blocks"),
    ],
)
def test_a_mistake_is_one_message_and_status_2(capsys, command, message):
    status, out, err = run(capsys, command)
    assert (status, out) == (2, "")
    assert message in err.splitlines()[-1]


def test_solve_on_a_dask_scheduler(capsys):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=2,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        status, out, _ = run(capsys, f"solve blocks --wait-for 4 --json --dask {cluster.scheduler_address}")
    assert status == 0
    assert_is_least_squares(out, 1e-10)
