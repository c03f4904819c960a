import shutil
from pathlib import Path

import fastavro
import numpy as np
import pytest

from beam_privsketch import coded
from beam_privsketch.coded import files
from beam_privsketch.errors import InputError, OptionError
from tests.coded.problems import encoded, plain_problem, stacked

GOLDEN = Path(__file__).parent / "golden"


def golden_problem():
    features = np.array([[row, row * row % 7] for row in range(11)], dtype=float)
    return features, 3 + features @ [2, -0.5]


@pytest.fixture
def paths(tmp_path):
    return [Path(path) for path in coded.save(encoded(*plain_problem(), blocks=4), tmp_path / "out")]


def rewrite(path, name="beam_privsketch.CodedBlock", **changes):
    with path.open("rb") as file:
        reader = fastavro.reader(file)
        schema, (record,) = reader.writer_schema, reader
    with path.open("wb") as file:
        fields = schema["fields"]
        fastavro.writer(file, {"type": "record", "name": name, "fields": fields}, [{**record, **changes}])


def test_the_golden_files_open_and_their_key_still_makes_them():
    blocks = coded.load(GOLDEN)
    fit = coded.solve_sketch(blocks, 2)
    np.testing.assert_allclose([fit.intercept_, *fit.coef_], [3, 2, -0.5])
    again = encoded(*golden_problem(), blocks=2)
    assert blocks[0].layout == again[0].layout
    assert np.array_equal(stacked(blocks), stacked(again))


def test_any_avro_reader_gets_the_values_and_no_key(paths):
    with paths[1].open("rb") as file:
        reader = fastavro.reader(file)
        (record,) = reader
    assert reader.writer_schema["name"] == "beam_privsketch.CodedBlock"
    assert "not differential privacy" in reader.writer_schema["doc"]
    expected = encoded(*plain_problem(), blocks=4)[1].values
    assert np.array_equal(np.frombuffer(record["values"], "<f8").reshape(-1, 5), expected)
    assert sorted(paths[0].parent.iterdir()) == paths
    secret = bytes(range(32))
    assert not any(form in path.read_bytes() for path in paths for form in (secret, secret.hex().encode()))


def test_a_uri_names_a_folder_too(tmp_path):
    blocks = encoded(*plain_problem())
    coded.save(blocks, (tmp_path / "out").as_uri())
    assert np.array_equal(stacked(coded.load((tmp_path / "out").as_uri())), stacked(blocks))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: rewrite(path, format_version=2), "newer.*upgrade"),
        (lambda path: rewrite(path, name="beam_privsketch.Release"), "not a coded block"),
        (lambda path: rewrite(path, target="z"), "damaged"),
        (lambda path: rewrite(path, values=bytes(128 * 5 * 8)), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-100]), "damaged"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: shutil.copy(path.with_name("block-00000-of-00004.avro"), path), "holds block 0"),
    ],
)
@pytest.mark.parametrize("read", [coded.load, lambda folder: coded.descend(folder, wait_for=4)])
def test_a_bad_file_is_refused_by_name(paths, spoil, message, read):
    spoil(paths[2])
    with pytest.raises(InputError, match=f"{paths[2].name}.*{message}"):
        read(paths[2].parent)


@pytest.mark.parametrize("change", [{"key": coded.Key()}, {"blocks": 3}, {"shift": 1}])
def test_blocks_of_two_encodings_never_mix(paths, tmp_path, change):
    features, target = plain_problem()
    options = {"blocks": 4, "shift": 0, **change}
    other = encoded(features, target + options.pop("shift"), **options)
    with pytest.raises(InputError, match="different encodings"):
        coded.descend([*coded.load(paths[0].parent)[:2], *other[2:]])
    shutil.copy(coded.save(other, tmp_path / "other")[2], paths[0].parent)
    with pytest.raises(InputError, match="another encoding"):
        coded.load(paths[0].parent)


def test_a_used_folder_is_refused(paths):
    before = [path.read_bytes() for path in paths]
    for folder in (paths[0].parent, paths[0]):
        with pytest.raises(OptionError, match="new or empty folder"):
            coded.save(encoded(*plain_problem(), blocks=4, key=None), folder)
    assert [path.read_bytes() for path in paths] == before


def test_a_failed_save_leaves_nothing(tmp_path, monkeypatch):
    def fill_the_disk(block, file):
        file.write(b"half")
        if block.index == 2:
            raise OSError("no space left")

    monkeypatch.setattr(files, "write_block", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        coded.save(encoded(*plain_problem()), tmp_path)
    assert not list(tmp_path.iterdir())


def test_publishing_can_be_retried_but_not_raced(tmp_path):
    winner, loser = files.Destination.claim(tmp_path), files.Destination.claim(tmp_path)
    won = [winner.stage(block) for block in encoded(*plain_problem(), blocks=2)]
    lost = [loser.stage(block) for block in encoded(*plain_problem(), blocks=2, key=None)]
    assert winner.publish(won) == winner.publish(won)
    for _ in range(2):
        with pytest.raises(OptionError, match="filled while encoding"):
            loser.publish(lost)
    assert np.array_equal(stacked(coded.load(tmp_path)), stacked(encoded(*plain_problem(), blocks=2)))


def test_a_wrong_path_is_explained(paths, tmp_path):
    with pytest.raises(InputError, match="no coded blocks"):
        coded.load(tmp_path / "nowhere")
    with pytest.raises(InputError, match="give the folder"):
        coded.load(paths[0])
