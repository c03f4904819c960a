"""Carry a running pipeline's elements back to the test, through files."""

import pickle
import time
import uuid
from pathlib import Path
from typing import Any


class Outbox:
    """`beam.Map(outbox.put)` records every call, so a replayed element shows up twice."""

    def __init__(self, directory: Path):
        directory.mkdir(parents=True, exist_ok=True)
        self._directory = directory

    def put(self, element: Any) -> None:
        # Renamed when whole, so neither a reader nor a killed worker leaves half an element.
        partial = self._directory / f"{time.time_ns()}-{uuid.uuid4().hex}.partial"
        partial.write_bytes(pickle.dumps(element))
        partial.rename(partial.with_suffix(".pickle"))

    def read(self) -> list[Any]:
        """Every element so far, in order of arrival."""
        return [pickle.loads(file.read_bytes()) for file in sorted(self._directory.glob("*.pickle"))]
