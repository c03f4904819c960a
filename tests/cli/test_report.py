import errno
import json
import os
import sys

import pytest

from beam_privsketch.cli.main import main
from beam_privsketch.report import page
from tests.releases.making import files_in, make
from tests.report.pages import stored


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stored(tmp_path / "store", [make(key, key_column="shop") for key in ("a", "b")])
    (tmp_path / "page.html").write_text("the earlier page")
    (tmp_path / "folder.html").mkdir()
    return tmp_path


def test_it_replaces_the_page_and_leaves_the_store_alone(folder, capsys):
    before = files_in(folder)
    assert main(["report", "store", "--output", "page.html", "--key", "b", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"output": "page.html", "releases": 1}
    after = files_in(folder)
    assert b"shop = &#x27;b&#x27;" in after["page.html"]
    assert str(folder).encode() not in after["page.html"]
    assert after | {"page.html": b"the earlier page"} == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("store --output store/release.avro", "ends in .html"),
        ("store --output s3://bucket/page.html", "local file"),
        ("store --output folder.html", "not an ordinary file"),
        ("store --output page.html/inner.html", "cannot write"),
        ("folder.html --output page.html", "no release in"),
        ("store --output page.html --key c", "no release for the key"),
    ],
)
def test_a_mistake_is_one_message_and_changes_nothing(folder, capsys, command, message):
    before = files_in(folder)
    assert main(["report", *command.split()]) == 2
    assert message in capsys.readouterr().err
    assert files_in(folder) == before


def test_a_damaged_release_is_named(folder, capsys):
    release = next((folder / "store").iterdir())
    release.write_bytes(release.read_bytes()[:-40])
    before = files_in(folder)
    assert main(["report", "store", "--output", "page.html"]) == 2
    assert release.name in capsys.readouterr().err
    assert files_in(folder) == before


@pytest.mark.parametrize(
    ("failure", "status"), [(OSError(errno.ENOSPC, "No space left on device"), 2), (KeyboardInterrupt(), 130)]
)
def test_a_full_disk_or_ctrl_c_leaves_the_earlier_page(folder, monkeypatch, failure, status):
    def fail(descriptor):
        raise failure

    before = files_in(folder)
    monkeypatch.setattr(page, "render", lambda *_: "the new page")
    monkeypatch.setattr(os, "fsync", fail)
    assert main(["report", "store", "--output", "page.html"]) == status
    assert files_in(folder) == before


def test_a_missing_matplotlib_names_the_extra(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert main(["report", "store", "--output", "page.html"]) == 2
    assert "extra `report`" in capsys.readouterr().err


@pytest.mark.parametrize("point", ["1,2", "a=one", "a=nan", ""])
def test_a_bad_point_is_explained(capsys, point):
    with pytest.raises(SystemExit):
        main(["report", "store", "--output", "page.html", "--near", point])
    assert "a number for each column" in capsys.readouterr().err
