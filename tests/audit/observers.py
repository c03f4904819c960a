"""What an attacker sees of a job: its releases, or the noisy output of each of its passes."""

from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np

import beam_privsketch as ps
from beam_privsketch.privacy import allowance, samplers
from beam_privsketch.privacy.allowance import Allowance
from beam_privsketch.privacy.samplers import ByteSource

Run = Callable[[bool, ByteSource], Any]  # runs a job on the input with the target, or on the one without


def published(run: Run, view: Callable[[Any], Any]):
    """Sees `view` of what the job returns, and nothing else."""

    def observe(present: bool, runs: int, source: ByteSource) -> np.ndarray:
        return np.array([np.ravel(view(run(present, source))) for _ in range(runs)], np.float64)

    return observe


def every_pass(run: Run):
    """Sees each Gaussian mechanism's output, which the privacy argument treats as public.

    Later passes depend on earlier noise, so the attacker replays those outputs to the job on the other input.
    That gives each pass's sums on both inputs, and so the likelihood ratio of the whole job.
    """
    gaussian = Allowance.gaussian

    def log_ratio(present: bool, source: ByteSource) -> float:
        transcript, terms = [], []

        def record(self, sums, sensitivity):
            noisy = gaussian(self, sums, sensitivity)
            transcript.append((sums.astype(np.float64), noisy.copy()))
            return noisy

        def replay(self, sums, sensitivity):
            (ours, noisy), theirs = transcript.pop(0), sums.astype(np.float64)
            variance = (sensitivity * self.noise_ratio) ** 2
            terms.append(((ours - theirs) * (noisy - (ours + theirs) / 2)).sum() / variance)
            return noisy

        for mechanism, has_target in ((record, present), (replay, not present)):
            with mock.patch.object(Allowance, "gaussian", mechanism):
                run(has_target, source)
        assert not transcript, "the passes depend on more than their noisy outputs"
        return sum(terms) if present else -sum(terms)

    return lambda present, runs, source: np.array([[log_ratio(present, source)] for _ in range(runs)])


def through_beam(sketch_keys: Callable[[Any, bool, list[int]], Any]):
    """Sees the releases of a pipeline. It is slow to start, so each listed key of one pipeline is a run."""

    def observe(present: bool, runs: int, source: ByteSource) -> np.ndarray:
        import apache_beam as beam

        def drawn(scale, count, _):
            return samplers.discrete_gaussian(scale, count, source)

        _GATHERED.clear()
        with (
            mock.patch.object(allowance, "discrete_gaussian", drawn),
            beam.Pipeline("FnApiRunner") as pipeline,
        ):
            _ = sketch_keys(pipeline, present, list(range(runs))) | beam.Map(_gather)
        ordered = sorted(_GATHERED, key=lambda release: (release.key, release.window))
        return np.array([release.values for release in ordered]).reshape(runs, -1)

    return observe


_GATHERED: list[ps.Release] = []


def _gather(release: ps.Release) -> None:
    _GATHERED.append(release)
