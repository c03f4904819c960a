import functools

import pytest

from tests.report.pages import STORES, Page, stored


@pytest.fixture(scope="session")
def page_of(tmp_path_factory):
    """The page of one of `STORES`, made once."""
    return functools.cache(
        lambda name: Page.of(stored(tmp_path_factory.mktemp(name) / "store", STORES[name]()))
    )


@pytest.fixture
def report(tmp_path):
    return lambda made, *flags: Page.of(stored(tmp_path / "store", made), *flags)
