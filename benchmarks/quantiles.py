"""Pinball loss of private quantile regression over that of the exact optimum.

    python -m benchmarks.quantiles DATA_FOLDER [--parts strata medians outliers real]

The folder holds the Parquet files named in datasets.py. Every run draws fresh noise.
"""

import argparse
import functools
import warnings
from pathlib import Path

import numpy as np
import pyarrow as pa

import beam_privsketch as ps
from benchmarks import datasets
from benchmarks.accuracy import DELTA, print_table, summary
from benchmarks.real_tables import HELD_OUT, TUNING, RealTable

NAMES = ("power_plant", "bike_hourly", "california_housing", "protein", "flights")
HARDER = ("airfoil", "elevators", "naval")
QUANTILES = (0.1, 0.5, 0.9)


def pinball(errors: np.ndarray, quantile: float) -> float:
    return float(np.mean(np.maximum(quantile * errors, (quantile - 1) * errors)))


def standard_design(X: np.ndarray) -> np.ndarray:
    varying = X[:, np.ptp(X, axis=0) > 0]
    return np.column_stack([np.ones(len(X)), (varying - varying.mean(axis=0)) / varying.std(axis=0)])


def exact_predictions(X: np.ndarray, y: np.ndarray, quantile: float) -> np.ndarray:
    """The optimum of the whole linear program, by a primal-dual interior point method.

    It stops when the dual's value proves the loss to be within a millionth of the least.
    """
    basis, sizes, _ = np.linalg.svd(standard_design(X), full_matrices=False)
    basis, unit = basis[:, sizes > 1e-9 * sizes[0]], y.std() or 1.0
    y = y.astype(np.float64) / unit
    # Line 0 is for errors above the fit and line 1 for those below: their sizes, and the dual's slacks.
    fit, signs = basis @ (basis.T @ y), np.array([[1.0], [-1.0]])
    parts = np.maximum(signs * (y - fit), 0) + 1
    slacks = np.array([[quantile], [1 - quantile]]) * np.ones(len(y))
    for _ in range(1000):
        loss = pinball(y - fit, quantile)
        if loss - np.mean((quantile - slacks[0]) * y) <= 1e-6 * loss + 1e-12:
            return fit * unit
        pull = 0.2 * np.mean(parts * slacks) / slacks - parts
        weights, wanted = 1 / (parts / slacks).sum(axis=0), pull[1] - pull[0]
        move = basis @ np.linalg.solve((basis.T * weights) @ basis, basis.T @ (weights * wanted))
        slack_moves = signs * weights * (move - wanted)
        part_moves = pull - parts / slacks * slack_moves
        primal, dual = (
            0.95 / max(np.max(-each), 0.95) for each in (part_moves / parts, slack_moves / slacks)
        )
        fit, parts, slacks = fit + primal * move, parts + primal * part_moves, slacks + dual * slack_moves
    raise RuntimeError("the interior point method did not converge")


class Problem:
    def __init__(self, folder: Path, name: str) -> None:
        self.data = datasets.load(folder, name)
        self.X, self.y = self.data.X, self.data.y
        self.best = {quantile: exact_predictions(self.X, self.y, quantile) for quantile in QUANTILES}

    def ratio(self, predictions: np.ndarray, quantile: float = 0.5) -> float:
        return pinball(self.y - predictions, quantile) / pinball(self.y - self.best[quantile], quantile)

    def release(self, sketch: object, epsilon: float, y: np.ndarray | None = None, **options: object):
        table = pa.table([*self.X.T, self.y if y is None else y], [*self.data.features, self.data.target])
        return ps.release(table, sketch, ps.Budget(epsilon, DELTA), target=self.data.target, **options)

    def ratios(self, args: argparse.Namespace, sketch: object, quantiles=(0.5,), **options: object):
        """A line for each quantile and a column for each release; NaN where the job refused."""
        ratios = np.full((len(quantiles), args.runs), np.nan)
        for run in range(args.runs):
            try:
                release = self.release(sketch, **{"epsilon": args.epsilon, **options})
                fits = [ps.quantile_regression(release, quantile) for quantile in quantiles]
            except ps.NotEnoughDataError:
                continue
            ratios[:, run] = [
                self.ratio(fit.predict(self.X), quantile)
                for fit, quantile in zip(fits, quantiles, strict=True)
            ]
        return ratios

    def least_squares(self, y: np.ndarray) -> np.ndarray:
        design = standard_design(self.X)
        return design @ np.linalg.lstsq(design, y, rcond=1e-9)[0]


problem = functools.cache(Problem)


def shown(*ratios: float) -> str:
    return summary(np.array(ratios))


def strata(args: argparse.Namespace) -> None:
    """L1Strata with no bounds: median (and worst) ratio, with every quantile from one release."""

    def row(name: str) -> list[str]:
        case = problem(args.data, name)
        cells = (summary(ratios, worst=True) for ratios in case.ratios(args, ps.L1Strata(), QUANTILES))
        return [name, f"{len(case.y):,} × {case.X.shape[1]}", *cells]

    print_table(["Data", "Rows × features", *map(str, QUANTILES)], map(row, NAMES + HARDER))


def medians(args: argparse.Namespace) -> None:
    """Other ways to the median: median ratios. "No noise" is a release at ε = 1e9."""

    def row(name: str) -> list[str]:
        case = problem(args.data, name)
        unrefined = {"bounds": case.data.bounds, "refine": 0}
        ways = (
            (ps.L1Levels(), {}),
            (ps.L1Levels(), {"epsilon": 1e9}),
            (ps.L1Levels(), unrefined),
            (ps.L1Strata(), {"bounds": case.data.bounds}),
            (ps.L1Strata(), unrefined),
        )
        cells = (summary(case.ratios(args, sketch, **options)[0]) for sketch, options in ways)
        return [name, shown(case.ratio(case.least_squares(case.y))), *cells]

    levels = ["L1Levels", "L1Levels, no noise", "L1Levels, bounds, refine=0"]
    header = ["Data", "Exact least squares", *levels, "L1Strata, bounds", "L1Strata, bounds, refine=0"]
    print_table(header, map(row, NAMES))


def outliers(args: argparse.Namespace) -> None:
    """5% of targets 50 to 150 deviations high: ratio on the clean rows (and gap to their best fit)."""
    generator = np.random.default_rng()

    def row(name: str) -> list[str]:
        case, figures = problem(args.data, name), []
        for _ in range(args.runs):
            wild = case.y.mean() + case.y.std() * generator.uniform(50, 150, len(case.y))
            y = np.where(generator.random(len(wild)) < 0.05, wild, case.y)
            fits = [
                ps.quantile_regression(case.release(ps.L1Strata(), args.epsilon, y)).predict(case.X),
                ps.quantile_regression(case.release(ps.L1Levels(), args.epsilon, y)).predict(case.X),
                ps.least_squares(case.release(ps.Gram(), args.epsilon, y)).predict(case.X),
                case.least_squares(y),
            ]
            # The root mean square gap between predictions weighs the coefficients in the data's own scale.
            gaps = (np.sqrt(np.mean((fit - case.best[0.5]) ** 2)) / case.y.std() for fit in fits)
            figures.append(list(zip(map(case.ratio, fits), gaps, strict=True)))
        return [name, *(f"{shown(ratio)} ({gap:.2f})" for ratio, gap in np.median(figures, axis=0))]

    header = ["Data", "L1Strata", "L1Levels", "Gram, least squares", "Exact least squares"]
    print_table(header, map(row, NAMES))


def real(args: argparse.Namespace) -> None:
    """L1Strata on real tables: median (and worst) ratio, the constant's, intervals held, and warnings."""
    budget = ps.Budget(args.epsilon, DELTA)

    def row(case: RealTable, table: object, X: np.ndarray, y: np.ndarray) -> list[str]:
        releases = [ps.release(table, ps.L1Strata(), budget, **case.options) for _ in range(args.runs)]
        cells, held, warned = [], [], []
        for quantile in 0.5, 0.9:
            exact = exact_predictions(X, y, quantile)
            best, constant = (pinball(y - each, quantile) for each in (exact, np.quantile(y, quantile)))
            fits = [ps.quantile_regression(each, quantile) for each in releases]
            ratios = np.array([pinball(y - fit.predict(X), quantile) / best for fit in fits])
            cells += [summary(ratios, worst=True), shown(constant / best)]
            warned.append(sum(any(" quantile " in text for text in fit.warnings_) for fit in fits))
            varies = np.ptp(X, axis=0) > 0
            slopes = np.linalg.lstsq(standard_design(X), exact, rcond=1e-9)[0][1:] / X.std(axis=0)[varies]
            for fit in fits:
                low, high = fit.conf_int()[varies].T
                held.append((low <= slopes) & (slopes <= high))
        return [
            case.name,
            f"{len(y):,} × {X.shape[1]}",
            *cells,
            f"{np.mean(held):.0%}",
            "{}, {}".format(*warned),
        ]

    for cases in TUNING, HELD_OUT:
        loaded = ((case, *case.load()) for case in cases)
        print_table(
            ["Table", "Rows × features", "0.5", "Constant", "0.9", "Constant", "Intervals hold", "Warn"],
            (row(*each) for each in loaded if len(each[-1]) > 10_000),
        )


def main() -> None:
    parts = {part.__name__: part for part in (strata, medians, outliers, real)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder of Parquet files")
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--epsilon", type=float, default=1.0)
    parser.add_argument("--runs", type=int, default=25, help="releases for each median")
    args = parser.parse_args()
    warnings.simplefilter("ignore", UserWarning)  # some rows show the very fits that the solver warns of
    for name in args.parts:
        print(parts[name].__doc__, end="\n\n")
        parts[name](args)


if __name__ == "__main__":
    main()
