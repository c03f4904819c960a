"""Run the pipeline of `release` or `window`, and say what the store took."""

import argparse
from collections.abc import Callable, Iterable
from typing import Any

from beam_privsketch.cli.checking import run_check
from beam_privsketch.cli.read_options import read_options
from beam_privsketch.cli.terminal import note, print_json, print_text, progress
from beam_privsketch.core.noise.budget import Budget
from beam_privsketch.jobs.diagnostics import NOT_PRIVATE, describe_counts
from beam_privsketch.releases.noise_warning import NoiseLog
from beam_privsketch.stores.folder import Folder
from beam_privsketch.stores.loading import is_release_name, read_release

_MOST_LOOKED_AT = 100  # new releases


def _held(output: str) -> set[str]:
    return set(filter(is_release_name, Folder(output).names(deep=False)))


def _warn_of_noise(output: str, names: Iterable[str]) -> None:
    """A remote runner's workers have warned in their own logs, which whoever launched it may not read."""
    folder, log = Folder(output), NoiseLog()
    for name in sorted(names)[-_MOST_LOOKED_AT:]:
        log.add(read_release(folder, name))


def run_job(args: argparse.Namespace, budget: Budget, transform: Callable[[bool], Any]) -> int:
    """`transform(diagnostics)` turns rows into published releases. Returns the exit status."""
    if args.check:
        return run_check(args, transform(False))
    from beam_privsketch.transforms.io.sinks import SendReleases
    from beam_privsketch.transforms.io.sources import is_stream, read_input, topic_name
    from beam_privsketch.transforms.running import counters, is_local, only_builds, pipeline_options, running

    options = pipeline_options(args.beam_options)
    counted = args.diagnostics or (is_local(options) and not any(map(is_stream, args.input)))
    sketching, sending = transform(counted), args.send and SendReleases(args.send)
    existing = set() if only_builds(options) else _held(args.output)
    with progress("Sketching"), running(options, topic_name(args.input[0])) as pipeline:
        rows = read_input(pipeline, args.input, args.temp_dataset, **read_options(args))
        if sending:
            sending._check_ahead(pipeline)
        releases = rows | "Sketch" >> sketching
        if sending:
            releases | sending
    if only_builds(options):
        note("The job is built; nothing has been read or published yet.")
        return 0
    published = _held(args.output) - existing
    counts = counters(pipeline, NOT_PRIVATE) if counted else {}
    # A job that had nothing to sum, as when it selects no key, has counted no rows.
    if counts or (counted and published):
        elsewhere = f"The runner sent no counters back; look for {NOT_PRIVATE} among its metrics."
        note("\n".join(describe_counts(counts)) if counts or is_local(options) else elsewhere)
    if not is_local(options):
        _warn_of_noise(args.output, published)
    _report(args, budget, len(published), len(existing))
    return 0


def _report(args: argparse.Namespace, budget: Budget, published: int, existing: int) -> None:
    if args.json:
        spent = {"epsilon": budget.epsilon, "delta": budget.delta}
        print_json({"output": args.output, "published": published, "existing": existing, **spent})
    elif published:
        releases = f"{published:,} release{'s' * (published > 1)}"
        beside = f", beside {existing:,} that it held" if existing else ""
        print_text(f"Published {releases} to {args.output}{beside}, at {budget}.")
    elif existing:
        which = "Every" if existing > 1 else "The"
        print_text(f"{which} release already exists in {args.output}; nothing was changed.")
    elif args.key and not args.keys:
        print_text("No key has enough rows to be selected, so nothing was published. List keys with --keys.")
    else:
        print_text(f"The job ended with no release in {args.output}.")
