"""Tell a file's format, and open it."""

import dataclasses
from collections.abc import Iterator, Sequence

import pyarrow as pa
import pyarrow.csv

from beam_privsketch.tables.columns import Column
from beam_privsketch.tables.files import File
from beam_privsketch.tables.options import ReadOptions
from beam_privsketch.tables.parquet import open_parquet
from beam_privsketch.tables.piece import OpenedFile, Span


@dataclasses.dataclass(frozen=True)
class _PlainCsvReader:
    file: File

    def read(self, span: Span, columns: Sequence[Column]) -> Iterator[Sequence[pa.Array]]:
        names = [column.name for column in columns]
        wanted = pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(names, pa.string()), include_columns=names
        )
        with self.file.open() as handle, self.file.reading("CSV"):
            for batch in pyarrow.csv.open_csv(handle, convert_options=wanted):
                yield batch.columns


def open_file(file: File, options: ReadOptions, sample_bytes: int) -> OpenedFile | None:
    with file.open() as handle, file.reading("CSV"):
        if handle.read_at(4, 0) == b"PAR1":
            return open_parquet(file)
        handle.seek(0)
        names = pyarrow.csv.open_csv(handle).schema.names
    reader = _PlainCsvReader(file)
    sample = next(reader.read((0, file.size), [Column(name, pa.string()) for name in names]))
    return OpenedFile(reader, [(0, file.size)], dict(zip(names, sample, strict=True)), {"format": "csv"})
