"""Measure coded regression: python benchmarks/coded.py DATA [--plots docs/img] [--only PART ...]

DATA is a folder that holds the Parquet files named in REAL_DATA. The tables are printed as Markdown.
"""

import argparse
import dataclasses
import hashlib
import tempfile
import time
from concurrent.futures import Executor, Future
from pathlib import Path

import matplotlib
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import scipy.linalg
from matplotlib.figure import Figure

from beam_privsketch import coded
from beam_privsketch.errors import OptionError

ROWS, WIDTH, BLOCKS, RUNS, STEPS = 2000, 40, 100, 6, 400  # The paper's setting.
DEGREES_OF_FREEDOM = 2  # The paper does not give its own.
SCHEMES = ("uncoded", "garbled", "srht", "haar", "gaussian", "rademacher")
COLORS = dict(zip(SCHEMES, ("#555555", "#0072B2", "#56B4E9", "#009E73", "#D55E00", "#E69F00"), strict=True))
REAL_DATA = {  # File: target, and columns to leave out.
    "power_plant": ("power_output_mw", []),
    "protein": ("rmsd", []),
    "naval": ("compressor_decay", ["turbine_decay"]),
    "elevators": ("goal", []),
    "airfoil": ("sound_pressure_db", []),
}


class Inline(Executor):
    """Answers in the order asked, which `descend` shuffles: uniformly random stragglers, as in the paper."""

    def submit(self, task):
        future = Future()
        future.set_result(task())
        return future


class Dead(Executor):
    def submit(self, task):
        return Future()


class Delayed(Executor):
    """Makes a real worker sleep before each answer."""

    def __init__(self, executor, seconds):
        self.executor, self.seconds = executor, seconds

    def submit(self, task):
        return self.executor.submit(sleep_then, self.seconds(), task)


def sleep_then(seconds, task):
    time.sleep(seconds)
    return task()


def print_table(title, header, rows):
    print(f"\n## {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print("|", " | ".join(f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row), "|")


def new_plot(x_label, y_label):
    axes = Figure(figsize=(7, 3.6), layout="constrained").subplots()
    axes.set(xlabel=x_label, ylabel=y_label, yscale="log")
    axes.spines[["top", "right"]].set_visible(False)
    return axes


def save_plot(axes, name, args):
    axes.figure.legend(loc="outside right upper", frameon=False)
    if args.plots:
        with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "coded"}):
            axes.figure.savefig(args.plots / f"coded-{name}.svg", metadata={"Date": None})


def key_for(run):
    return coded.Key(hashlib.sha256(f"benchmark {run}".encode()).digest())


def table_of(rows):
    return pa.table({f"x{j}": column for j, column in enumerate(rows.T)})


def paper_problem(run):
    generator = np.random.default_rng(run)
    features = generator.standard_t(DEGREES_OF_FREEDOM, size=(ROWS, WIDTH))
    return features, features @ generator.normal(size=WIDTH) + generator.normal(size=ROWS)


def paper_blocks(features, target, scheme, run):
    rows = np.column_stack([features, target])
    options = {"target": f"x{WIDTH}", "blocks": BLOCKS, "intercept": False, "key": key_for(run)}
    if scheme != "uncoded":
        return coded.encode(table_of(rows), encoding=scheme, **options)
    layout = coded.encode(table_of(rows), **options)[0].layout
    layout = dataclasses.replace(layout, encoding=scheme, encoded_rows=ROWS)
    return [coded.Block(layout, index, part) for index, part in enumerate(np.split(rows, BLOCKS))]


def leverage(args):
    axes, rows = new_plot("Block", "Block leverage score over the mean"), []
    for scheme in SCHEMES:
        scores = []
        for run in range(RUNS):
            blocks = paper_blocks(*paper_problem(run), scheme, run)
            basis = scipy.linalg.orth(np.vstack([block.values[:, :-1] for block in blocks]))
            starts = [blocks[0].layout.start_of(index) for index in range(BLOCKS)]
            scores.append(np.add.reduceat((basis**2).sum(axis=1), starts) * BLOCKS / WIDTH)
        rows.append([scheme, *(float(np.mean(f(scores, axis=1))) for f in (np.min, np.max, np.std))])
        if scheme in ("uncoded", "garbled", "gaussian"):
            axes.plot(scores[0], color=COLORS[scheme], label=scheme, linewidth=1)
    axes.set(yscale="linear", ylim=(0, None))
    save_plot(axes, "leverage", args)
    print_table("Block leverage over the mean", ["Encoding", "Least", "Greatest", "Deviation"], rows)


def embedding(args):
    counts = (5, 10, 25, 50, 75, 90, 100)
    axes, rows = new_plot("Blocks sampled, q", "‖I − (SU)ᵀSU‖₂"), []
    for scheme in SCHEMES:
        errors = []
        for run in range(RUNS):
            features, target = paper_problem(run)
            blocks = paper_blocks(scipy.linalg.orth(features), target, scheme, run)
            for seed in range(10):
                sketches = (coded.sketch(blocks, count, seed=seed)[:, :-1] for count in counts)
                errors.append([np.linalg.norm(np.eye(WIDTH) - each.T @ each, 2) for each in sketches])
        means = np.mean(errors, axis=0)
        rows.append([scheme, *means])
        axes.plot(counts[:-1], means[:-1], color=COLORS[scheme], label=scheme, marker="o", markersize=3)
    save_plot(axes, "embedding", args)
    print_table("Embedding error", ["Encoding", *(f"q = {count}" for count in counts)], rows)


def descent_errors(scheme, wait_for, factor):
    """‖x − x*‖ at each step, averaged over the runs, with ξ = factor · 2/σ_max² or the automatic step."""
    errors = []
    for run in range(RUNS):
        features, target = paper_problem(run)
        step_size = factor and factor * 2 / np.linalg.norm(features, 2) ** 2
        blocks = paper_blocks(features, target, scheme, run)
        try:
            path = coded.descend(blocks, Inline(), wait_for=wait_for, steps=STEPS, step_size=step_size).path_
        except OptionError:
            return None
        path = np.pad(path, ((0, STEPS - len(path)), (0, 0)), mode="edge")
        with np.errstate(over="ignore"):
            errors.append(np.linalg.norm(path - scipy.linalg.lstsq(features, target)[0], axis=1))
        if errors[-1][-1] > 100 * np.sqrt(WIDTH):  # A hundred times as far off as it began.
            return None
    return np.mean(errors, axis=0)


def convergence(args):
    factors, plotted = (0.25, 0.4, 1, 100, None), 0.25
    axes, rows = new_plot("Step", "‖x − x*‖₂"), []
    for scheme, wait_for in [("uncoded", BLOCKS), *((scheme, BLOCKS // 2) for scheme in SCHEMES)]:
        curves = {factor: descent_errors(scheme, wait_for, factor) for factor in factors}
        label = scheme if wait_for < BLOCKS else "uncoded, all blocks"
        rows.append([label, *("diverges" if each is None else float(each[-1]) for each in curves.values())])
        if wait_for < BLOCKS and scheme in ("uncoded", "garbled", "gaussian"):
            axes.plot(curves[None], color=COLORS[scheme], linestyle=":", label=f"{scheme}, automatic")
        if scheme in ("uncoded", "garbled", "gaussian") and curves[plotted] is not None:
            style = {"color": COLORS[scheme]} if wait_for < BLOCKS else {"color": "k", "linestyle": "--"}
            axes.plot(curves[plotted], label=f"{label}, {plotted} ξ°", **style)
    save_plot(axes, "convergence", args)
    header = ["Encoding", *(f"{factor} ξ°" if factor else "Automatic" for factor in factors)]
    print_table(f"Distance from the solution after {STEPS} steps", header, rows)


def real_problem(folder, name):
    """The table, its target, and a function that gives a fit's excess loss in percent."""
    target, unused = REAL_DATA[name]
    table = pq.read_table(folder / f"{name}.parquet").drop(unused)
    values, features = table[target].to_numpy(), np.column_stack(table.drop([target]).columns)
    varying = features[:, np.ptp(features, axis=0) > 0]
    design = np.column_stack([np.ones(len(values)), (varying - varying.mean(0)) / varying.std(0)])
    best = np.sum((design @ scipy.linalg.lstsq(design, values, cond=1e-12)[0] - values) ** 2)
    return table, target, lambda fit: 100 * (np.sum((fit.predict(table) - values) ** 2) / best - 1)


def accuracy(args):
    rows = []
    for name in REAL_DATA:
        table, target, excess = real_problem(args.data, name)
        found = []
        for run in range(20):
            blocks = coded.encode(table, target=target, key=key_for(run))
            fits = (
                coded.descend(blocks, Inline()),
                coded.descend(blocks, [Inline(), Dead()]),
                coded.solve_sketch(blocks, seed=run),
                coded.descend(blocks, Inline(), wait_for=len(blocks)),
            )
            found.append([excess(fit) for fit in fits])
        *halves, whole = np.transpose(found)
        cells = [f"{np.median(each):.2g}% ({each.max():.2g}%)" for each in halves]
        rows.append([name, *cells, f"{np.abs(whole).max():.0e}%"])
    header = ["Data", "A random half straggles", "The same half is dead", "One-shot, half", "All answer"]
    print_table("Loss above exact least squares: median (worst) of 20 keys", header, rows)


def wall_time(args):
    from distributed import Client, LocalCluster

    table, target, excess = real_problem(args.data, "protein")
    generator, count, rows = np.random.default_rng(0), 8, []
    delays = {
        "None": [lambda: 0] * count,
        "Exponential, mean 0.2 s": [lambda: generator.exponential(0.2)] * count,
        "Half the workers, 1 s": [lambda: 0, lambda: 1] * (count // 2),
    }
    cluster = LocalCluster(
        n_workers=count, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client, tempfile.TemporaryDirectory() as folder:
        coded.save(coded.encode(table, target=target, blocks=count, key=key_for(0)), folder)
        workers = [client.get_executor(workers=[address]) for address in client.nthreads()]
        coded.descend(folder, workers, wait_for=count)  # Imports are not what is measured.
        for name, seconds in delays.items():
            delayed = [Delayed(*pair) for pair in zip(workers, seconds, strict=True)]
            for wait_for in (count // 2, count):
                runs = {1: [], 40: []}
                for steps in [1] * 5 + [40] * 3:
                    began = time.perf_counter()
                    fit = coded.descend(folder, delayed, wait_for=wait_for, steps=steps)
                    runs[steps].append([time.perf_counter() - began, len(fit.path_), abs(excess(fit))])
                    coded.descend(folder, workers, wait_for=count, steps=1)  # Let the sleepers wake.
                (first, _, first_excess), (whole, taken, last_excess) = (
                    np.median(r, 0) for r in runs.values()
                )
                cells = f"{first:.2f} s, {first_excess:.1g}%", f"{whole:.2f} s, {last_excess:.1g}%"
                rows.append([name, wait_for, *cells, int(taken), f"{1000 * whole / taken:.0f} ms"])
    header = ["Delay", "Wait for", "One step", "Default run", "Steps", "Each step"]
    print_table(f"Wall time and excess loss on protein, {count} Dask workers", header, rows)


def encoding_time(args):
    import apache_beam as beam

    rows = []
    for power in (18, 20, 22):
        with tempfile.TemporaryDirectory() as folder:
            path, options = f"{folder}/table.parquet", {"target": "x0", "key": key_for(0)}
            pq.write_table(table_of(np.random.default_rng(0).normal(size=(1 << power, 10))), path)
            began = time.process_time()
            coded.save(eager := coded.encode(path, **options), f"{folder}/eager")
            between = time.process_time()
            with beam.Pipeline(runner="FnApiRunner") as pipeline:
                _ = pipeline | coded.Encode(path, f"{folder}/beam", **options)
            seconds = f"{between - began:.1f} s", f"{time.process_time() - between:.1f} s"
            pairs = zip(eager, coded.load(f"{folder}/beam"), strict=True)
            rows.append(
                [f"{1 << power:,}", *seconds, all(np.array_equal(a.values, b.values) for a, b in pairs)]
            )
    print_table("CPU time from Parquet to blocks, 10 columns", ["Rows", "Eager", "Beam", "Identical"], rows)


def main():
    parts = {f.__name__: f for f in (leverage, embedding, convergence, accuracy, wall_time, encoding_time)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of Parquet files")
    parser.add_argument("--plots", type=Path, help="a folder for the plots")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    args = parser.parse_args()
    matplotlib.rcParams["path.simplify_threshold"] = 0.5  # Keeps the SVG files small.
    if args.plots:
        args.plots.mkdir(parents=True, exist_ok=True)
    for name in args.only:
        parts[name](args)


if __name__ == "__main__":
    main()
