"""Every part of Beam that the package uses and Beam does not promise to keep.

Run this first on a new version of Beam. It needs no extra.
"""

import argparse
import inspect
import subprocess
import sys
from typing import NamedTuple

import apache_beam as beam
import pytest
from apache_beam.options.pipeline_options import PipelineOptions, StandardOptions
from apache_beam.pipeline import PipelineVisitor
from apache_beam.portability.api import schema_pb2
from apache_beam.transforms.userstate import BagStateSpec, is_stateful_dofn
from apache_beam.typehints.schemas import schema_from_element_type


@pytest.fixture
def pipeline():
    return beam.Pipeline(runner="FnApiRunner")


def test_a_collection_leads_to_its_steps_and_their_composites(pipeline):
    """The guards against copies and unstored noise, and the sources and sinks, walk the graph this way."""
    create, step = beam.Create([1, 2]), beam.Map(abs)
    created = pipeline | create
    mapped = created | "Step" >> step
    assert (mapped.producer.transform, mapped.producer.full_label) == (step, "Step")
    assert list(mapped.producer.inputs) == [created]
    outer = created.producer.parent
    assert (outer.transform, list(outer.outputs.values()), create.values) == (create, [created], (1, 2))
    assert outer.parent.parent is None


def test_a_reshuffles_grouping_lies_inside_a_known_composite(pipeline):
    step = (pipeline | beam.Create([1]) | beam.Reshuffle()).producer
    while not isinstance(step.transform, beam.GroupByKey):
        step = step.inputs[0].producer
    assert isinstance(step.parent.transform, beam.util.ReshufflePerKey)


def test_a_visitor_sees_side_inputs(pipeline):
    side, seen = pipeline | beam.Create([1]), []
    side | beam.Map(max, beam.pvalue.AsSingleton(side))
    visitor = PipelineVisitor()
    visitor.visit_transform = lambda applied: seen.extend(view.pvalue for view in applied.side_inputs)
    pipeline.visit(visitor)
    assert seen == [side]


def test_a_dofn_is_encoded_only_when_the_whole_graph_is(pipeline):
    """A source learns which columns to read, and whether to read at all, after it has been applied."""

    class Named(beam.DoFn):
        def process(self, _):
            yield self.name

    class Late(beam.ParDo):
        def to_runner_api_parameter(self, context, **keywords):
            self.fn.name += " and encoded"
            return super().to_runner_api_parameter(context, **keywords)

    step = Late(Named())
    names = pipeline | beam.Impulse() | step
    step.fn.name = "applied"
    names | beam.Map(lambda name: beam.metrics.Metrics.counter("test", name).inc())
    (counter,) = pipeline.run().metrics().query()["counters"]
    assert counter.key.metric.name.startswith("applied and encoded")


def test_beam_finds_state_only_in_the_methods_that_a_dofn_lists():
    """`QuickDoFn` lists one method, to spare Beam the rest."""

    class Stateful(beam.DoFn):
        def later(self, held=beam.DoFn.StateParam(BagStateSpec("held", beam.coders.BytesCoder()))):
            return held

    class Unlisted(Stateful):
        def __dir__(self):
            return ["process"]

    assert (is_stateful_dofn(Stateful()), is_stateful_dofn(Unlisted())) == (True, False)


def test_each_group_of_options_lists_its_flags():
    parser = argparse.ArgumentParser()
    StandardOptions._add_argparse_args(parser)
    assert StandardOptions in PipelineOptions.__subclasses__()
    assert parser.parse_args(["--runner=X"]).runner == "X"


def test_a_named_tuple_has_a_schema():
    fields = schema_from_element_type(NamedTuple("Trip", [("km", float), ("city", str)])).fields
    kinds = {field.name: schema_pb2.AtomicType.Name(field.type.atomic_type) for field in fields}
    assert kinds == {"km": "DOUBLE", "city": "STRING"}


def test_yaml_asks_a_transform_whether_it_needs_an_input():
    source = inspect.getfile(beam).replace("__init__.py", "yaml/yaml_provider.py")
    with open(source, encoding="utf-8") as provider:  # importing it needs the yaml extra
        assert "_yaml_requires_inputs" in provider.read()


def test_beams_warning_about_apitools_is_not_shown():
    """Beam logs it on import if the gcp extra is missing, and it is known by its text."""
    code = "import sys; sys.modules['apitools'] = None; import beam_privsketch.transforms.running"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
