"""Differentially private sketches for Apache Beam: release once, then fit, query and explore freely.

Each name is imported when it is first used, so that opening and solving a release never imports Beam.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from beam_privsketch import coded as coded
    from beam_privsketch.eager import release as release
    from beam_privsketch.eager import release_windows as release_windows
    from beam_privsketch.errors import BudgetExceededError as BudgetExceededError
    from beam_privsketch.errors import InputError as InputError
    from beam_privsketch.errors import NotEnoughDataError as NotEnoughDataError
    from beam_privsketch.errors import OptionError as OptionError
    from beam_privsketch.errors import PrivSketchError as PrivSketchError
    from beam_privsketch.errors import ReleaseError as ReleaseError
    from beam_privsketch.errors import StoreError as StoreError
    from beam_privsketch.privacy.budget import Budget as Budget
    from beam_privsketch.releases.release import Release as Release
    from beam_privsketch.sketches.countsketch import CountSketch as CountSketch
    from beam_privsketch.sketches.gram import Gram as Gram
    from beam_privsketch.sketches.jl import JL as JL
    from beam_privsketch.sketches.l1_levels import L1Levels as L1Levels
    from beam_privsketch.sketches.l1_strata import L1Strata as L1Strata
    from beam_privsketch.sketches.race import Race as Race
    from beam_privsketch.solve.classify import classify as classify
    from beam_privsketch.solve.density import anomaly_score as anomaly_score
    from beam_privsketch.solve.density import density as density
    from beam_privsketch.solve.density import kernel_sum as kernel_sum
    from beam_privsketch.solve.modes import diverse_sample as diverse_sample
    from beam_privsketch.solve.modes import modes as modes
    from beam_privsketch.solve.quantile import quantile_regression as quantile_regression
    from beam_privsketch.transforms.private_sketch import PrivateSketch as PrivateSketch
    from beam_privsketch.transforms.read_table import ReadTable as ReadTable
    from beam_privsketch.transforms.release_io import ReadReleases as ReadReleases
    from beam_privsketch.transforms.release_io import WriteReleases as WriteReleases
    from beam_privsketch.transforms.sinks import SendReleases as SendReleases
    from beam_privsketch.transforms.sliding_window import PrivateSlidingWindow as PrivateSlidingWindow
    from beam_privsketch.transforms.sources import ReadStream as ReadStream

_NAMES_BY_MODULE = {
    "errors": "PrivSketchError OptionError InputError ReleaseError StoreError BudgetExceededError "
    "NotEnoughDataError",
    "privacy.budget": "Budget",
    "sketches.gram": "Gram",
    "sketches.jl": "JL",
    "sketches.countsketch": "CountSketch",
    "sketches.l1_levels": "L1Levels",
    "sketches.l1_strata": "L1Strata",
    "sketches.race": "Race",
    "releases.release": "Release",
    "releases.loading": "load load_all",
    "releases.merging": "merge",
    "solve.least_squares": "least_squares",
    "solve.moments": "second_moment directional_variance",
    "solve.pca": "pca",
    "solve.quantile": "quantile_regression",
    "solve.density": "kernel_sum density anomaly_score",
    "solve.classify": "classify",
    "solve.modes": "modes diverse_sample",
    "eager": "release release_windows",
    "transforms.read_table": "ReadTable",
    "transforms.private_sketch": "PrivateSketch",
    "transforms.sliding_window": "PrivateSlidingWindow",
    "transforms.release_io": "WriteReleases ReadReleases",
    "transforms.sources": "ReadStream",
    "transforms.sinks": "SendReleases",
}
_MODULES = {name: module for module, names in _NAMES_BY_MODULE.items() for name in names.split()}

__all__ = [*_MODULES, "coded"]


def __getattr__(name: str) -> Any:
    if name == "coded":
        return importlib.import_module(f"{__name__}.coded")
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    value = globals()[name] = getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
    return value


def __dir__() -> list[str]:
    return sorted(__all__)
