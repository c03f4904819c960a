import pytest

from beam_privsketch.tables import dialect, parquet, piece, records, source, text_file


@pytest.fixture
def shrink(monkeypatch):
    """Make pieces, blocks, the sample or the row limit small, so that small files cross their edges."""

    def apply(*, piece_bytes=None, block_bytes=None, sample_bytes=None, row_bytes=None):
        for size, places in (
            (piece_bytes, [(piece, "PIECE_BYTES"), (parquet, "PIECE_BYTES"), (records, "_SEARCH_BYTES")]),
            (block_bytes, [(text_file, "BLOCK_BYTES")]),
            (sample_bytes, [(source, "_SAMPLE_BYTES"), (dialect, "_GUESS_BYTES")]),
            (row_bytes, [(records, "MAX_ROW_BYTES")]),
        ):
            for module, name in places if size else ():
                monkeypatch.setattr(module, name, size)

    return apply
