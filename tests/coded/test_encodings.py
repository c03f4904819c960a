import subprocess
import sys

import numpy as np
import pyarrow as pa
import pytest
import scipy.linalg
import scipy.stats

from beam_privsketch import coded
from beam_privsketch.coded.tiles import Tiling, join_fragments
from beam_privsketch.errors import InputError, OptionError
from tests.coded.problems import KEY, encoded, plain_problem, stacked, table_of


def matrix_of(encoding, size, key=KEY):
    identity = np.eye(size)
    return stacked(
        encoded(identity[:, :-1], identity[:, -1], encoding=encoding, intercept=False, blocks=2, key=key)
    )


def test_srht_is_hadamard_times_signs():
    signs = scipy.linalg.hadamard(64).T @ matrix_of("srht", 64) / 8
    np.testing.assert_allclose(np.abs(signs), np.eye(64), atol=1e-12)
    assert set(np.diag(signs).round()) == {-1, 1}


def test_garbled_is_the_default_and_permutes_the_rows_of_srht():
    matches = matrix_of("garbled", 64) @ matrix_of("srht", 64).T
    assert sorted(matches.argmax(axis=1)) == list(range(64))
    np.testing.assert_allclose(matches.max(axis=1), 1)
    assert np.trace(matches) < 8
    assert encoded(*plain_problem())[0].layout.encoding == "garbled"


def test_haar_entries_follow_the_sphere():
    corners = [matrix_of("haar", 3, coded.Key(number.to_bytes(32)))[0, 0] for number in range(300)]
    # Archimedes: one coordinate of a uniform point on the sphere is uniform.
    assert scipy.stats.kstest(corners, scipy.stats.uniform(-1, 2).cdf).pvalue > 1e-3


def test_the_baselines_have_their_distributions():
    gaussian, rademacher = (matrix_of(name, 300) * np.sqrt(300) for name in ("gaussian", "rademacher"))
    assert scipy.stats.kstest(gaussian.ravel(), "norm").pvalue > 1e-3
    np.testing.assert_allclose(np.abs(rademacher), 1)
    assert np.linalg.matrix_rank(gaussian) == np.linalg.matrix_rank(rademacher) == 300


@pytest.mark.parametrize("encoding", ["garbled", "srht", "haar"])
@pytest.mark.parametrize(("rows", "count"), [(1, 1), (3, 7), (256, 16), (257, 100)])
def test_any_number_of_rows_keeps_the_gram_matrix(encoding, rows, count):
    features, target = plain_problem(rows)
    blocks = encoded(features, target, encoding=encoding, blocks=count)
    original = np.column_stack([np.ones(rows), features, target])
    np.testing.assert_allclose(stacked(blocks).T @ stacked(blocks), original.T @ original, atol=1e-9)
    sizes = [len(block.values) for block in blocks]
    assert len(sizes) == count
    assert 1 <= min(sizes) >= max(sizes) - 1


@pytest.mark.parametrize("encoding", ["garbled", "srht", "haar", "gaussian", "rademacher"])
def test_block_leverage_is_flattened(encoding):
    features, target = plain_problem(512, 8)
    features[:32] *= 100  # The first block would hold nearly all the leverage.
    basis = scipy.linalg.orth(stacked(encoded(features, target, encoding=encoding, intercept=False))[:, :-1])
    shares = (basis**2).reshape(16, -1).sum(axis=1) / 8
    assert shares.max() < 1.5 / 16


def test_each_encoding_draws_a_new_key():
    first, second = (stacked(encoded(*plain_problem(), key=None)) for _ in range(2))
    assert not np.allclose(first, second)


def test_tiles_and_stripes_stay_small_and_give_the_eager_blocks():
    features, target = plain_problem(5000)
    eager = encoded(features, target, blocks=7)
    tiling = Tiling(eager[0].layout, cells=5 * 256)
    rows = np.column_stack([np.ones(5000), features, target])

    def grouped(pairs):
        groups = {}
        for group, part in pairs:
            groups.setdefault(group, []).insert(0, part)
        return groups

    tiles = grouped([*tiling.cut(0, np.array_split(rows[:777], 5)), *tiling.cut(777, [rows[777:]])])
    stripes = grouped(p for tile in tiles for p in tiling.mix_tile(KEY, tile, join_fragments(tiles[tile])))
    assert max(sum(len(part) for _, part in parts) for parts in [*tiles.values(), *stripes.values()]) == 256
    shares = grouped(p for stripe in stripes for p in tiling.mix_stripe(KEY, stripe, stripes[stripe]))
    assert np.array_equal(stacked(tiling.gather_block(i, shares[i]) for i in range(7)), stacked(eager))


def test_text_columns_and_incomplete_rows_are_left_out():
    table = pa.table({"name": list("abcd"), "x": [1, None, 3, 4], "y": [1.0, 2.0, np.nan, 5.0]})
    blocks = coded.encode(table.to_pandas(), target="y", blocks=1, key=KEY)
    assert (blocks[0].layout.features, blocks[0].layout.rows) == (("x",), 2)
    np.testing.assert_allclose(coded.solve_sketch(blocks).predict([[1], [4]]), [1, 5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"encoding": "fourier"}, "one of garbled"),
        ({"encoding": "haar"}, "at most 4,096 rows"),
        ({"blocks": 0}, "from 1 to"),
        ({"blocks": 2.5}, "whole number"),
        ({"key": b"x" * 32}, "coded.Key"),
        ({"columns": ["x0", "y"]}, "also the target"),
        ({"columns": []}, "at least one"),
        ({"columns": ["name"]}, "not numbers"),
        ({"target": ["y"]}, "one column"),
        ({"read_options": {"delimiter": ";"}}, "for files"),
    ],
)
def test_bad_options_are_explained(options, message):
    table = table_of(*plain_problem(5000)).append_column("name", pa.array(["a"] * 5000))
    with pytest.raises(OptionError, match=message):
        coded.encode(table, **{"target": "y", **options})


@pytest.mark.parametrize(("value", "message"), [(np.inf, "'x0' holds an infinite"), (np.nan, "no row has")])
def test_unusable_values_are_explained(value, message):
    with pytest.raises(InputError, match=message):
        encoded(np.full((4, 1), value), np.ones(4))


def test_beam_is_imported_only_for_the_transform():
    script = (
        "import sys; from beam_privsketch import coded; coded.encode;"
        "assert 'apache_beam' not in sys.modules; coded.Encode; assert 'apache_beam' in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
