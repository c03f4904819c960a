"""Steps that Beam adds to a graph quickly.

Beam reads a function's annotations several times over and parses the pipeline's options for each, which on a
few million rows took a third of a job's time. These steps state their output's type instead.
"""

from collections.abc import Callable, Iterable
from typing import Any

import apache_beam as beam
from apache_beam.options.pipeline_options import DirectOptions

KEYED = tuple[int, Any]


def has_one_worker(pipeline: Any) -> bool:
    """Whether the embedded runner will run every step in turn, so that no shuffle can share any work."""
    is_embedded = type(pipeline.runner).__name__ == "FnApiRunner"
    return is_embedded and pipeline.options.view_as(DirectOptions).direct_num_workers == 1


class QuickDoFn(beam.DoFn):
    """Give its `ParDo` an output type. It may have no state or timers."""

    def __dir__(self) -> list[str]:
        """Beam looks for state in the signature of each method listed here, eight times for each step."""
        return ["process"]

    def default_type_hints(self) -> None:
        return None


class _Call(QuickDoFn):
    def __init__(self, function: Callable[..., Iterable[Any]]) -> None:
        self._function = function

    def process(self, element: Any, *beside: Any) -> Iterable[Any]:
        return self._function(element, *beside)


def flat_map(function: Callable[..., Iterable[Any]], *beside: Any, gives: Any = Any) -> Any:
    """As `beam.FlatMap`."""
    return beam.ParDo(_Call(function), *beside).with_output_types(gives)
