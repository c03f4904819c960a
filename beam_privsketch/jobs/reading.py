"""Turn whatever holds rows into batches. A row with a missing or unreadable value is dropped."""

import abc
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from beam_privsketch.arrays import Flags
from beam_privsketch.core.frames.layout import Identity, Rows
from beam_privsketch.core.passes.batch import Batch
from beam_privsketch.core.passes.categorical import Categorical
from beam_privsketch.core.passes.user_hashes import UserHasher
from beam_privsketch.jobs.diagnostics import MISSING, UNLISTED
from beam_privsketch.jobs.roles import Roles
from beam_privsketch.tables.cells.identities import categorical
from beam_privsketch.tables.cells.listing import Listing
from beam_privsketch.tables.cells.objects import as_microseconds
from beam_privsketch.tables.cells.users import hashed_users
from beam_privsketch.tables.cells.values import Cells
from beam_privsketch.tables.memory.elements import check_single_rows
from beam_privsketch.tables.memory.rows import is_list_of_rows, row_columns
from beam_privsketch.tables.memory.tables import as_table, is_table, unbatched
from beam_privsketch.tables.split import FileSplit, Keys

_CELLS_AT_ONCE = 2**21
ROWS_AT_ONCE = 4096  # single rows are gathered, then converted together


def holds_many_rows(element: object) -> bool:
    return isinstance(element, FileSplit | Batch) or is_table(element) or is_list_of_rows(element)


def _read_ahead(tables: Iterator[Any]) -> Iterator[Any]:
    """Decode the next table while this one is summed: Arrow and NumPy both release the interpreter's lock."""
    with ThreadPoolExecutor(1) as thread:
        coming = thread.submit(next, tables, None)
        while (table := coming.result()) is not None:
            coming = thread.submit(next, tables, None)
            yield table


@dataclass(frozen=True, repr=False)
class Reading:
    """Some rows as they were read, and by column, those that cannot be used."""

    every_row: Batch
    cells: Mapping[str, Cells]
    missing: Mapping[str, Flags]  # the cell is missing or unreadable
    unlisted: Mapping[str, Flags]  # the key or label is not among those listed
    untimed: Flags | None  # the time is missing or unreadable, in a job that has one

    @property
    def kept(self) -> Flags:
        kept = np.ones(len(self.every_row), np.bool_) if self.untimed is None else ~self.untimed
        for dropped in (*self.missing.values(), *self.unlisted.values()):
            kept &= ~dropped
        return kept


class Observer(Counter[str], abc.ABC):
    """Counts that also see the rows that are dropped."""

    @abc.abstractmethod
    def observe(self, reading: Reading) -> None: ...


def _naming_columns(roles: Roles, classes: Sequence[Identity], keys: Sequence[Identity] | None) -> Keys:
    """The columns that only name things, which files give as they were typed."""
    uses: list[tuple[str | None, Sequence[Identity] | None]]
    uses = [(name, levels.values) for name, levels in roles.features.levels.items()]
    uses += [(None if roles.derived_label else roles.label, classes), (roles.key, keys), (roles.user, None)]
    named: dict[str, Sequence[Identity] | None] = {}
    for name, listed in uses:
        if name is not None and name != roles.time and name not in roles.features.quantities:
            earlier = named.get(name, ())
            named[name] = None if listed is None or earlier is None else [*earlier, *listed]
    return named


class Reader:
    def __init__(
        self,
        roles: Roles,
        classes: Sequence[Identity],
        keys: Sequence[Identity] | None,
        secret: bytes | None = None,
    ) -> None:
        """`secret` is as for `UserHasher`."""
        self._roles, self.secret = roles, secret
        self._hasher = None if roles.user is None else UserHasher(secret)
        self._classes = Listing(classes)
        self._keys = None if keys is None else Listing(keys)
        self._named = _naming_columns(roles, classes, keys)

    def batches(self, elements: Iterable[Any], counts: Counter[str] | None = None) -> Iterator[Batch]:
        """Read file splits, tables and single rows. `counts` gathers figures that are not private."""
        return (
            part if isinstance(part, Batch) else self.batch(part, counts) for part in self.columns(elements)
        )

    def columns(self, elements: Iterable[Any]) -> Iterator[Any]:
        """The cells of the job's columns, for some rows at a time. A batch passes through."""
        rows, splits = [], []
        for element in elements if self._roles.unnamed else unbatched(elements):
            if type(element) is dict or not (isinstance(element, FileSplit | Batch) or is_table(element)):
                rows.append(element)
            elif isinstance(element, Batch):
                yield element
            elif isinstance(element, FileSplit):
                splits.append(element)
            else:
                yield from self._table_columns(element)
            if len(rows) >= ROWS_AT_ONCE:
                yield self._row_columns(rows)
                rows = []
        if rows:
            yield self._row_columns(rows)
        if splits:
            tables = (table for split in splits for table in split.batches(self._roles.sources, self._named))
            for table in _read_ahead(tables):
                yield from self._table_columns(table)

    def _table_columns(self, table: Any) -> Iterator[list[Cells]]:
        roles = self._roles
        at_once = max(1024, _CELLS_AT_ONCE // (len(roles.layout.names) + 4))
        return as_table(table, roles.positional).parts(roles.sources, at_once)

    def _row_columns(self, rows: list[Any]) -> list[Cells]:
        roles = self._roles
        if not roles.has_schema:
            check_single_rows(rows, roles.sources)
        return row_columns(rows, roles.sources, roles.positional)

    def read(self, columns: list[Cells]) -> Reading:
        roles = self._roles
        cells = dict(zip(roles.sources, columns, strict=True))
        features = roles.features.read(cells)
        if roles.derived_label is not None:
            cells[roles.derived_label] = pa.array(features.label, from_pandas=True)
        missing, unlisted = {} if roles.keeps_missing else dict(features.missing), dict[str, Flags]()

        def coded(name: str, listing: Listing | None = None) -> Categorical:
            column = categorical(cells[name])
            missing[name] = missing.get(name, False) | (column.codes < 0)
            if listing is None:
                return column
            places = listing.places(column)
            unlisted[name] = unlisted.get(name, False) | ((places < 0) & (column.codes >= 0))
            return Categorical(places, listing.values)

        users = times = untimed = None
        if roles.user is not None and self._hasher is not None:
            users, unnamed = hashed_users(cells[roles.user], self._hasher)
            missing[roles.user] = missing.get(roles.user, False) | unnamed
        if roles.time is not None:
            times, readable = as_microseconds(cells[roles.time])
            untimed = ~readable
        batch = Batch(
            Rows(features.values, None if roles.label is None else coded(roles.label, self._classes).codes),
            None if roles.key is None else coded(roles.key, self._keys),
            users,
            times,
        )
        return Reading(batch, cells, missing, unlisted, untimed)

    def batch(self, columns: list[Cells], counts: Counter[str] | None) -> Batch:
        reading = self.read(columns)
        batch, kept = reading.every_row, reading.kept
        if counts is not None:
            counts.update(read=len(kept), dropped=len(kept) - int(kept.sum()))
            for cause, faults in ((MISSING, reading.missing), (UNLISTED, reading.unlisted)):
                counts.update({cause.format(name): int(at.sum()) for name, at in faults.items() if at.any()})
        if isinstance(counts, Observer):
            counts.observe(reading)
        if kept.all():
            # This forgets the listed keys that the batch does not hold.
            return batch if self._keys is None else batch.take(slice(None))
        return replace(batch.take(kept), dropped=self._dropped(reading))

    def _dropped(self, reading: Reading) -> Batch | None:
        """For each row of a listed key and class that misses a value, the first column that it misses."""
        sources, keys = self._roles.sources, reading.every_row.keys
        causes = np.full(len(reading.every_row), -1.0)
        blamed = ((sources.index(self._roles.source_of(name)), name) for name in reading.missing)
        for at, name in sorted(blamed, reverse=True):
            causes[reading.missing[name]] = at
        counted = (causes >= 0) if keys is None else (causes >= 0) & (keys.codes >= 0)
        for unlisted in reading.unlisted.values():
            counted &= ~unlisted
        return Batch(Rows([causes]), keys).take(counted) if counted.any() else None
