"""Plain Beam transforms that use what the package's transforms need from an engine."""

import apache_beam as beam
from apache_beam.transforms import userstate
from apache_beam.utils.timestamp import Timestamp


class Total:
    """An accumulator that refuses to be pickled, so only its own coder can carry it."""

    def __init__(self, value: int):
        self.value = value

    def __reduce__(self):
        raise TypeError("The engine bypassed TotalCoder.")


class TotalCoder(beam.coders.Coder):
    def encode(self, total):
        return str(total.value).encode()

    def decode(self, encoded):
        return Total(int(encoded))


class SumWithCoder(beam.CombineFn):
    def create_accumulator(self):
        return Total(0)

    def add_input(self, total, value):
        return Total(total.value + value)

    def merge_accumulators(self, totals):
        return Total(sum(total.value for total in totals))

    def extract_output(self, total):
        return total.value

    def get_accumulator_coder(self):
        return TotalCoder()


@beam.typehints.with_input_types(tuple[str, int])
@beam.typehints.with_output_types(tuple[str, int])
class SumEachPane(beam.DoFn):
    """Emits (key, sum) at the last second of every pane from `start` to `end`, empty or not."""

    VALUES = userstate.BagStateSpec("values", beam.coders.TupleCoder([beam.coders.VarIntCoder()] * 2))
    NEXT_PANE = userstate.ReadModifyWriteStateSpec("next_pane", beam.coders.VarIntCoder())
    CLOSE = userstate.TimerSpec("close", userstate.TimeDomain.WATERMARK)

    def __init__(self, start: int, end: int, pane: int):
        self._start, self._end, self._pane = start, end, pane

    def process(
        self,
        element,
        timestamp=beam.DoFn.TimestampParam,
        values=beam.DoFn.StateParam(VALUES),
        next_pane=beam.DoFn.StateParam(NEXT_PANE),
        close=beam.DoFn.TimerParam(CLOSE),
    ):
        values.add((timestamp.seconds(), element[1]))
        if next_pane.read() is None:
            next_pane.write(self._start)
            close.set(Timestamp(self._start + self._pane - 1))

    @userstate.on_timer(CLOSE)
    def close_pane(
        self,
        key=beam.DoFn.KeyParam,
        values=beam.DoFn.StateParam(VALUES),
        next_pane=beam.DoFn.StateParam(NEXT_PANE),
        close=beam.DoFn.TimerParam(CLOSE),
    ):
        start = next_pane.read()
        end = start + self._pane
        yield key, sum(value for second, value in values.read() if start <= second < end)
        next_pane.write(end)
        if end < self._end:
            close.set(Timestamp(end + self._pane - 1))


def with_window_start(element, window=beam.DoFn.WindowParam):
    return window.start.seconds(), element[1]
