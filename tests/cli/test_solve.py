import json
import subprocess
import sys

import numpy as np
import pytest

import beam_privsketch as ps
from beam_privsketch.cli.main import main
from tests.solve.gram_releases import COEF, FEATURES, USUAL, linear_table, released

TABLE = linear_table()
REGIONS = {"key": "region", "keys": ["north", "south", "void"], "columns": FEATURES, "target": "y"}


def saved(folder, sketch=None, budget=None, **options):
    table = TABLE | {"region": np.array(["north", "south"] * 1500)}
    made = released(table, budget or ps.Budget(1e6, 1e-6), sketch, **options)
    for place, release in enumerate(made.values() if isinstance(made, dict) else [made]):
        release.save(folder / f"{place}.avro")
    return str(folder)


def solve(capsys, *arguments):
    assert main(["solve", *arguments, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_least_squares_prints_the_librarys_fit(tmp_path, capsys):
    store = saved(tmp_path, budget=USUAL, columns=FEATURES, target="y")
    result, fit = solve(capsys, "least-squares", store, "--ridge", "2"), ps.least_squares(ps.load(store), 2)
    assert result["intercept"] == fit.intercept_
    assert result["coef"] == dict(zip(FEATURES, fit.coef_, strict=True))
    assert list(result["conf_int"]["coef"].values()) == fit.conf_int().tolist()


def test_roles_can_be_chosen_and_several_targets_are_kept_apart(tmp_path, capsys):
    arguments = "least-squares", saved(tmp_path), "--target", "y,second", "--columns", "a,b,c"
    result = solve(capsys, *arguments)
    assert list(result["coef"]["y"].values()) == pytest.approx(COEF, rel=0.05)
    assert result["coef"]["second"]["b"] == pytest.approx(0.01, rel=0.1)
    assert main(["solve", *arguments]) == 0
    text = capsys.readouterr().out
    assert "fit of second" in text
    assert f"{result['intercept']['y']:.6g}" in text


def test_every_key_is_solved_unless_one_is_picked(tmp_path, capsys):
    store = saved(tmp_path, **REGIONS)
    results = solve(capsys, "least-squares", store)
    assert [result["key"] for result in results] == REGIONS["keys"]
    assert solve(capsys, "least-squares", store, "--key", "south") == results[1]


def test_an_empty_key_stops_a_quantile_fit_only_when_picked(tmp_path, capsys):
    store = saved(tmp_path, ps.L1Strata(), ps.Budget(20, 1e-6), **REGIONS)
    north, _, void = solve(capsys, "quantile", store, "--quantile", "0.8")
    assert north["coef"]["a"] == pytest.approx(2, abs=0.2)
    assert "within its noise" in void["error"]
    assert main(["solve", "quantile", store]) == 0
    assert "key void\nNo fit:" in capsys.readouterr().out
    assert main(["solve", "quantile", store, "--key", "void"]) == 2


def test_a_solvers_doubt_goes_to_standard_error(tmp_path, capsys):
    store = saved(tmp_path, ps.L1Levels(), ps.Budget(20, 1e-6), columns=FEATURES, target="y")
    assert main(["solve", "quantile", store, "--quantile", "0.9", "--json"]) == 0
    output = capsys.readouterr()
    assert json.loads(output.out)["quantile"] == 0.9
    assert output.err.startswith("privsketch: warning: ")


def test_pca_takes_its_options(tmp_path, capsys):
    store, flags = saved(tmp_path), ["-k", "3", "--sparsity", "2", "--nonnegative", "--standardize"]
    expected = ps.pca(ps.load(store), 3, 2, True, standardize=True)
    assert solve(capsys, "pca", store, *flags)["components"] == expected.components_.tolist()
    assert main(["solve", "pca", store]) == 0
    assert "component 2" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["least-squares"], "made with no target"),
        (["least-squares", "--target", "nope"], "no column 'nope'"),
        (["quantile"], "needs a release of kind l1-strata or l1-levels"),
        (["pca", "-k", "0"], "k must be a whole number"),
    ],
)
def test_a_mistake_is_one_message_and_status_2(tmp_path, capsys, arguments, message):
    assert main(["solve", *arguments, saved(tmp_path)]) == 2
    output = capsys.readouterr()
    assert not output.out
    assert message in output.err


def test_solving_imports_nothing_heavy(tmp_path):
    script = (
        "import sys; from beam_privsketch.cli.main import main; main(sys.argv[1:]); "
        "print([name for name in ('apache_beam', 'pyarrow', 'scipy', 'pandas') if name in sys.modules])"
    )
    command = [sys.executable, "-c", script, "solve", "least-squares", saved(tmp_path, target="y")]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert "(intercept)" in output
    assert output.endswith("[]\n")
