"""Means, correlations and principal components, for the kinds that hold second moments."""

import numpy as np
from matplotlib.ticker import PercentFormatter

from beam_privsketch.arrays import Floats
from beam_privsketch.releases.release import Release
from beam_privsketch.report.canvas import COLORS, label, panels, picture
from beam_privsketch.report.markup import Html, caption, card, left_out, number, table
from beam_privsketch.solve.moments.intervals import MomentErrors, with_intervals
from beam_privsketch.solve.moments.noisy_gram import NoisyGram
from beam_privsketch.solve.moments.pca import pca
from beam_privsketch.solve.moments.second_moment import correlations, variances_along

_MOST_COMPONENTS, _TABLED_COMPONENTS = 12, 4
_MOST_CORRELATED, _MOST_WITH_FIGURES = 24, 12
_MOST_PAIRS, _ALPHA = 12, 0.05


def _correlations(release: Release, noisy: NoisyGram) -> list[Html]:
    total = len(release.columns)
    # The targets come last, and are the columns that a reader looks for.
    names = release.columns[-_MOST_CORRELATED:]
    estimates = correlations(noisy, slice(-len(names), None), _ALPHA)
    matrix = estimates[..., 0]
    pairs = [
        (i, j) for i, j in zip(*np.triu_indices(len(names), 1), strict=True) if np.isfinite(matrix[i, j])
    ]
    pairs = sorted(pairs, key=lambda pair: -abs(matrix[pair]))[:_MOST_PAIRS]
    (axes,) = panels(1, 1.9 + 0.27 * len(names))
    cells = axes.pcolormesh(matrix, cmap="RdBu", vmin=-1, vmax=1, edgecolors="white", linewidth=1)
    places, labels = np.arange(len(names)) + 0.5, [label(name, 24) for name in names]
    axes.set_xticks(places, labels, rotation=35, ha="right", rotation_mode="anchor")
    axes.set_yticks(places, labels)
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
    axes.grid(visible=False)
    axes.figure.colorbar(cells, label="Correlation", ticks=[-1, 0, 1], aspect=8 + len(names))
    for (row, column), value in np.ndenumerate(matrix if len(names) <= _MOST_WITH_FIGURES else matrix[:0]):
        color = "white" if abs(value) > 0.6 else None
        axes.text(column + 0.5, row + 0.5, number(round(value, 2)), ha="center", va="center", color=color)
    return [
        picture([axes], "The correlation of each pair of columns"),
        caption(
            "The table gives the strongest correlations." + left_out(len(names), total, "columns", "last")
        ),
        table(
            ["Columns", "Correlation", "95% low", "95% high"],
            [[f"{names[i]} and {names[j]}", *estimates[i, j].round(3).tolist()] for i, j in pairs],
        ),
    ]


def mean_estimates(release: Release) -> Floats:
    """[mean, low, high] for each column."""
    noisy = NoisyGram.of(release, "the report")
    return with_intervals(noisy.means(), MomentErrors(noisy).of_means(), _ALPHA)


def columns_card(release: Release) -> Html:
    noisy = NoisyGram.of(release, "the report")
    deviations = np.sqrt(variances_along(noisy, np.eye(len(release.columns)), True, True, _ALPHA))
    figures = np.column_stack([mean_estimates(release), deviations]).tolist()
    rows = [[name, *line] for name, line in zip(release.columns, figures, strict=True)]
    tails = "an estimate of" if noisy.moments.tails else "not"
    return card(
        "Columns",
        table(["Column", "Mean", "95% low", "95% high", "Standard deviation", "95% low", "95% high"], rows),
        caption(f"The intervals cover sampling and the privacy noise, and {tails} what clipping took away."),
        *(_correlations(release, noisy) if len(rows) > 1 else ()),
    )


def variance_card(release: Release) -> Html:
    count = min(len(release.columns), _MOST_COMPONENTS)
    plain, standardized = pca(release, count), pca(release, count, standardize=True)
    axes, places = panels(2, 2.6, sharey=True), np.arange(1, count + 1)
    titles = "Each column scaled to the same variance", "In the columns' own units"
    for panel, components, title in zip(axes, (standardized, plain), titles, strict=True):
        shares = components.explained_variance_ratio_
        panel.bar(places, shares, color=COLORS[0], width=0.6)
        panel.plot(places, np.cumsum(shares), color=COLORS[1], marker="o", markersize=3.5)
        panel.set(title=title, xlabel="Component", xticks=places, ylim=(0, 1.05))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
    shares = standardized.explained_variance_ratio_[:_TABLED_COMPONENTS]
    loadings = standardized.components_[: len(shares)].T.round(3).tolist()
    uncentred = "" if release.frame._layout.intercept else " With no intercept, the columns are not centred."
    return card(
        "Explained variance",
        picture(axes, "The share of the variance in each principal component", ["Share", "Running total"]),
        caption(
            f"The table gives each column's weight in the first components of the scaled columns.{uncentred}"
        ),
        table(
            ["Column", *(f"Component {at} ({share:.0%})" for at, share in enumerate(shares, start=1))],
            [[name, *line] for name, line in zip(release.columns, loadings, strict=True)],
        ),
    )
