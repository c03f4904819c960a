"""Read files as Arrow batches, in a way that lets each pass of a sketch read them again."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, Unpack

import apache_beam as beam
import pyarrow as pa
from apache_beam.pipeline import PipelineVisitor

from beam_privsketch.tables.nested import as_outer
from beam_privsketch.tables.options import ReadKeywords
from beam_privsketch.tables.packing import packed, unpacked
from beam_privsketch.tables.refusals import check_readable
from beam_privsketch.tables.sampling import Unopened
from beam_privsketch.tables.source import FileSplit, Paths, Source, open_table
from beam_privsketch.tables.split import selected
from beam_privsketch.transforms.steps import flat_map, has_one_worker


def _pieces(_: bytes, listing: bytes) -> Iterator[FileSplit | Unopened]:
    return unpacked(listing)


def _opened(piece: FileSplit | Unopened) -> Iterable[FileSplit]:
    return piece.splits() if isinstance(piece, Unopened) else [piece]


class _ReadSplit(beam.DoFn):
    def __init__(self, columns: Sequence[str] | None) -> None:
        self.columns = columns
        self.is_wanted = True

    def process(self, split: FileSplit) -> Iterator[pa.RecordBatch]:
        if self.is_wanted:
            yield from split.batches(self.columns)


class _FindsReaders(PipelineVisitor):
    """Looks for a step that reads one of the collections, other than those which only pass them on."""

    def __init__(self, collections: Sequence[Any], passers: Sequence[Any]) -> None:
        self._collections, self._passers, self.found = collections, passers, False

    def visit_transform(self, applied: Any) -> None:
        inputs = [*applied.inputs, *(side.pvalue for side in applied.side_inputs)]
        step = applied
        while step is not None and not any(step is passer for passer in self._passers):
            step = step.parent
        self.found |= step is None and any(read is rows for read in inputs for rows in self._collections)


class _ReadSplits(beam.ParDo):
    """Reads nothing if only sketches use its output, since they open the splits themselves."""

    def __init__(self, source: Source, columns: Sequence[str] | None, schema: pa.Schema) -> None:
        super().__init__(_ReadSplit(columns))
        self.source, self.schema = source, schema
        self.bypassed: list[Any] = []  # its output, and the same rows further on
        self.passers: list[Any] = []  # the steps between those

    def to_runner_api_parameter(self, context: Any, **keywords: Any) -> Any:
        if self.bypassed:
            readers = _FindsReaders(self.bypassed, self.passers)
            self.bypassed[0].pipeline.visit(readers)
            self.fn.is_wanted = readers.found
        if self.fn.is_wanted:
            check_readable(self.schema)
        return super().to_runner_api_parameter(context, **keywords)


def _listed_splits(begin: Any, source: Source, label: str = "") -> Any:
    listing = packed(source.sampled_splits, source.unopened)
    pieces = begin | f"Impulse{label}" >> beam.Impulse()
    pieces |= f"List{label}" >> flat_map(_pieces, listing)
    if has_one_worker(pieces.pipeline):
        return pieces | f"Open{label}" >> flat_map(_opened)
    if source.unopened.files:
        # Each file is opened once, ahead of every pass, so that all of them read the same splits.
        pieces |= f"ShareFiles{label}" >> beam.Reshuffle()
        pieces |= f"Open{label}" >> flat_map(_opened)
    return pieces | f"ShareSplits{label}" >> beam.Reshuffle()


class ReadTable(beam.PTransform):
    """Read a file, glob or folder, or a list of them. Elements out: `pyarrow.RecordBatch`.

    The files are listed and their schema is settled at once, so a missing file fails before the job starts.
    Of more than 1,000 files a sample is opened at once, and the workers open the rest.

    Args:
        path: Local, `s3://` or `gs://`.
        columns: The columns to read; by default all. A `PrivateSketch` reads only those that it uses.
        read_options: Fix what is otherwise guessed, such as `delimiter` or `column_types`.

    Example:
        >>> with beam.Pipeline(runner="FnApiRunner") as pipeline:
        ...     _ = pipeline | ps.ReadTable("trips.parquet", "km") | beam.Map(len) | beam.CombineGlobally(sum)
    """

    def __init__(
        self, path: Paths, columns: Sequence[str] | None = None, **read_options: Unpack[ReadKeywords]
    ) -> None:
        super().__init__()
        wanted = [columns] if isinstance(columns, str) else columns
        self._source = open_table(path, **read_options).naming(wanted or ())
        self._columns, self._schema = None, self._source.schema
        if wanted is not None:
            self._schema = pa.schema(map(as_outer, selected(self._schema, wanted)[0]))
            self._columns = self._schema.names
            check_readable(self._schema)

    def expand(self, begin: Any) -> Any:
        splits = _listed_splits(begin, self._source)
        return splits | "Read" >> _ReadSplits(self._source, self._columns, self._schema)
