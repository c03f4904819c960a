import stat

import numpy as np
import pytest
import scipy.stats

from beam_privsketch.coded import Key
from beam_privsketch.coded.keys import permuted, random_bytes, random_signs
from beam_privsketch.errors import InputError, OptionError

KEY = Key(bytes(range(32)))


def test_new_keys_differ_and_print_alike():
    first, second = Key(), Key()
    assert random_bytes(first, "x", 16) != random_bytes(second, "x", 16)
    assert repr(first) == str(second)


def test_a_saved_key_is_private_and_never_replaced(tmp_path):
    path = tmp_path / "key"
    KEY.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == 0o600
    with pytest.raises(OptionError, match="never replaces"):
        Key().save(path)
    assert random_bytes(Key.load(path), "x", 16) == random_bytes(KEY, "x", 16)


def test_a_damaged_key_is_refused_without_being_quoted(tmp_path):
    path = tmp_path / "key"
    KEY.save(path)
    path.write_bytes(path.read_bytes()[:-4])
    with pytest.raises(InputError, match="damaged") as caught:
        Key.load(path)
    assert "0a0b0c" not in str(caught.value)


@pytest.mark.parametrize("secret", [b"short", "x" * 32, 7])
def test_a_weak_secret_is_refused(secret):
    with pytest.raises(OptionError, match="32 bytes"):
        Key(secret)


def test_signs_are_fair_and_addressable():
    signs = random_signs(KEY, "signs", 0, 100_000)
    assert set(signs) == {-1, 1}
    for lag in (1, 8, 1 << 15):
        assert abs(np.mean(signs[lag:] * signs[:-lag])) < 0.02
    assert abs(signs.mean()) < 0.02
    assert np.array_equal(random_signs(KEY, "signs", 32_001, 70_003), signs[32_001:70_003])


@pytest.mark.parametrize("size", [1, 2, 4, 8, 2048, 1 << 16])
def test_the_permutation_is_one_and_is_addressable(size):
    whole = permuted(KEY, np.arange(size), size)
    assert np.array_equal(np.sort(whole), np.arange(size))
    assert np.array_equal(permuted(KEY, np.arange(size)[1::3], size), whole[1::3])


def test_the_permutation_sends_a_pair_anywhere():
    keys = (Key(number.to_bytes(32)) for number in range(2000))
    pairs = [tuple(permuted(key, np.arange(2), 8)) for key in keys]
    counts = np.unique(pairs, axis=0, return_counts=True)[1]
    assert len(counts) == 8 * 7
    assert scipy.stats.chisquare(counts).pvalue > 1e-4
