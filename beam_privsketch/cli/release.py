"""`privsketch release`: turn a table into a private sketch."""

import argparse

from beam_privsketch.cli.job_options import (
    BUILT,
    add_job_options,
    add_sketch_options,
    chosen_sketch,
    job_options,
)
from beam_privsketch.cli.read_options import add_read_options, read_options
from beam_privsketch.cli.terminal import add_json_flag, note, print_json, print_text, progress
from beam_privsketch.errors import OptionError
from beam_privsketch.jobs.diagnostics import NOT_PRIVATE, describe_counts
from beam_privsketch.privacy.budget import Budget

RUNS_A_PIPELINE = True


def configure(parser: argparse.ArgumentParser) -> None:
    add_job_options(parser)
    add_sketch_options(parser)
    add_read_options(parser)
    add_json_flag(parser)
    parser.epilog = "Any other option goes to Beam, such as --runner or --direct_num_workers."


def run(args: argparse.Namespace) -> None:
    budget, sketch = Budget(args.epsilon, args.delta), chosen_sketch(args)
    from beam_privsketch.transforms.private_sketch import PrivateSketch
    from beam_privsketch.transforms.release_io import STORE_COUNTERS, WriteReleases
    from beam_privsketch.transforms.running import counters, is_local, only_builds, pipeline_options, running
    from beam_privsketch.transforms.sinks import SendReleases
    from beam_privsketch.transforms.sources import is_stream, read_input

    if any(map(is_stream, args.input)):
        raise OptionError("a stream never ends, so it is released in windows; use `privsketch window`")
    options = pipeline_options(args.beam_options)
    local = is_local(options)
    sketching = PrivateSketch(sketch, budget, diagnostics=local, **job_options(args))
    writing, sending = WriteReleases(args.output), args.send and SendReleases(args.send)
    with progress("Sketching"), running(options) as pipeline:
        releases = read_input(pipeline, args.input, **read_options(args)) | sketching | writing
        if sending:
            releases | sending
    if only_builds(options):
        note(BUILT)
        return
    if local:
        note("\n".join(describe_counts(counters(pipeline, NOT_PRIVATE))))
    report(args, budget, counters(pipeline, STORE_COUNTERS), local)


def report(args: argparse.Namespace, budget: Budget, counts: dict[str, int], is_local: bool) -> None:
    """Say what the store took. Some runners give no counters."""
    known = bool(counts) or is_local
    published, existing = (counts.get(name, 0) if known else None for name in ("published", "existing"))
    if args.json:
        spent = {"epsilon": budget.epsilon, "delta": budget.delta}
        print_json({"output": args.output, "published": published, "existing": existing, **spent})
    elif published:
        print_text(f"Published {published:,} release{'s' * (published > 1)} to {args.output} at {budget}.")
    elif existing:
        print_text(f"The release already exists in {args.output}; nothing was changed.")
    elif known:
        print_text("No key has enough rows to be selected, so nothing was published. List keys with --keys.")
    else:
        print_text(f"The job ended; its store is {args.output}.")
