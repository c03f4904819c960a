import json

import pytest

import beam_privsketch as ps
from beam_privsketch.cli.main import main
from tests.releases.making import BUDGET, copy_coded_block, make


def ledger(capsys, *arguments):
    assert main(["ledger", *map(str, arguments)]) == 0
    text = capsys.readouterr().out
    return json.loads(text) if "--json" in arguments else text


def test_the_total_of_a_split_budget_is_the_whole(tmp_path, capsys):
    for name in ("a", "b/c", "d.avro"):
        make(budget=BUDGET.split(3)).save(tmp_path / name)
    result = ledger(capsys, tmp_path, "--json")
    assert (result["epsilon"], result["delta"], result["units"]) == (pytest.approx(1), 1e-6, ["row"])
    assert [job["path"] for job in result["jobs"]] == ["a", "b/c", "d.avro"]
    assert "Total of 3 jobs: ε = 1 at δ = 1e-06, for one row." in ledger(capsys, tmp_path)
    assert ledger(capsys, tmp_path, "--delta", 1e-9, "--json")["epsilon"] > 1.2


def test_deltas_that_must_add_are_added(tmp_path, capsys):
    make().save(tmp_path / "gram")
    make(sketch=ps.JL(size=4)).save(tmp_path / "jl")
    result = ledger(capsys, tmp_path, "--json")
    assert (result["epsilon"], result["delta"]) == (pytest.approx(2), 2e-6)
    result = ledger(capsys, tmp_path, "--delta", 1e-7, "--json")
    assert result["epsilon"] is None and "need a δ above 1e-06" in result["notes"][0]


def test_setting_a_cap_and_using_it_up(tmp_path, capsys):
    folder = tmp_path / "new"
    text = ledger(capsys, folder, "--cap-epsilon", 1, "--cap-delta", 1e-6)
    assert "Nothing has been spent" in text and "A job of ε = 1 at that δ still fits" in text
    make().save(folder / "job")
    assert f"Cap on {folder}: ε = 1, δ = 1e-06, with ε = 1 spent. It is used up." in ledger(
        capsys, folder / "job"
    )
    with pytest.raises(ps.BudgetExceededError):
        make().save(folder / "another")
    (cap,) = ledger(capsys, folder, "--cap-epsilon", 0.5, "--json")["caps"]
    assert (cap["epsilon"], cap["delta"], cap["exceeded"], cap["room_epsilon"]) == (0.5, 1e-9, True, 0)


def test_different_units_are_pointed_out(tmp_path, capsys):
    make().save(tmp_path / "rows")
    make(unit="user", user_column="[bold]id").save(tmp_path / "users")
    assert "different units: row, user ([bold]id)" in ledger(capsys, tmp_path)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing"], "missing is not a folder"),
        (["missing", "--cap-delta", "1e-6"], "--cap-delta needs --cap-epsilon"),
        (["missing", "--cap-epsilon", "-1"], "epsilon must be positive"),
        ([".", "--delta", "2"], "--delta must be from 0 to 1"),
        (["coded", "--cap-epsilon", "1"], "not differential privacy"),
    ],
)
def test_mistakes_get_one_message_and_change_nothing(tmp_path, capsys, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    block = copy_coded_block(tmp_path / "coded")
    assert main(["ledger", *arguments]) == 2
    assert message in capsys.readouterr().err
    assert sorted(tmp_path.rglob("*")) == [block.parent, block]
