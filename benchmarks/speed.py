"""Rows a second and peak memory, beside the peers: `make bench`. It needs Linux and 12 GB of memory."""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv
import pyarrow.parquet as pq

HERE = Path(__file__).parent
PEERS = HERE.parent / ".venv-peers/bin/python"
FILES = HERE.parent / "build/bench"
READ = "pyarrow, only reading, warm"
_LARGE_CASES = ("countsketch_kernel", "scipy_kernel", "diffprivlib_fit")
_SECONDS_FOR_A_CASE = 25  # after which it is not run again
_CELLS_IN_A_GROUP = 20 * 2**20  # pyarrow's own row groups, at 20 columns


def _user_ids(generator, count, users, kind):
    """Integers, text of 36 characters as a UUID has, or integers of which every other is the same."""
    ids = generator.integers(users, size=count)
    if kind == "skewed":
        ids[::2] = 0
    if kind != "text":
        return pa.array(ids)
    spread = ids.astype(np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return pc.utf8_lpad(pa.array(spread).cast("string"), 36, "f")


def table_file(rows, columns=20, keys=0, suffix="parquet", ids=""):
    """Standard normal columns; the last is a noisy sum of the others. Users have 5 rows on average."""
    path = FILES / f"{rows}x{columns}-{keys}{ids}.{suffix}"
    if not path.exists():
        FILES.mkdir(parents=True, exist_ok=True)
        generator, step = np.random.default_rng(0), _CELLS_IN_A_GROUP // columns
        partial, writer = path.with_suffix(".partial"), None
        for start in range(0, rows, step):
            values = generator.standard_normal((columns, min(step, rows - start)))
            values[-1] = values.sum(axis=0) / np.sqrt(columns)
            table = pa.table({f"x{at}": column for at, column in enumerate(values)})
            if keys:
                table = table.append_column("key", pa.array(generator.integers(keys, size=len(table))))
            if ids:
                table = table.append_column("user", _user_ids(generator, len(table), rows // 5, ids))
            kind = pq.ParquetWriter if suffix == "parquet" else pyarrow.csv.CSVWriter
            writer = writer or kind(partial, table.schema)
            writer.write_table(table)
        writer.close()
        partial.rename(path)
        os.sync()  # else a store's writes would wait behind this file's
    return str(path)


def ten_times(path):
    """Ten links to one file, which spares 8 GB of disk."""
    folder = Path(path).with_suffix(".ten")
    folder.mkdir(exist_ok=True)
    for copy in range(10):
        if not (link := folder / f"{copy}.parquet").exists():
            link.hardlink_to(path)
    return str(folder)


def cases(rows):
    """Name: (rows, case, its arguments). Files are made only when their case runs."""
    fifth, fiftieth = rows // 5, rows // 50

    def on(count, case="beam_job", file=None, **arguments):
        return count, case, lambda: {"path": (file or (lambda: table_file(count)))(), **arguments}

    def wide(count, columns):
        return on(count, file=lambda: table_file(count, columns), columns=columns)

    def keyed(keys, **arguments):
        return on(rows, file=lambda: table_file(rows, keys=keys), keys=keys, **arguments)

    def users(count, ids="integer", **arguments):
        return on(count, file=lambda: table_file(count, ids=ids), user="user", max_rows=5, **arguments)

    return {
        READ: on(rows, "pyarrow_read"),
        **{kind: on(rows, kind=kind) for kind in ("Gram", "CountSketch", "JL", "L1Levels", "L1Strata")},
        **{f"{kind}, earlier frame": on(rows, kind=kind, reuse=True) for kind in ("L1Levels", "L1Strata")},
        "Race": on(fifth, kind="Race", sketch={"bandwidth": 3.0}),
        "Gram, no bounds": on(rows, bounded=False),
        "L1Strata, no bounds": on(rows, kind="L1Strata", bounded=False),
        "Gram, a small file": on(1000),
        "Gram, without Beam": on(rows, eager=True),
        "Gram, two workers": on(rows, workers=2),
        "Gram, no bounds, two workers": on(rows, bounded=False, workers=2),
        "L1Strata, no bounds, two workers": on(rows, kind="L1Strata", bounded=False, workers=2),
        "Gram, users": users(rows),
        "Gram, users, text ids": users(rows, "text"),
        "Gram, users, one with half of the rows": users(rows, "skewed"),
        "Gram, users, two workers": users(rows, workers=2),
        "Gram, users, ten times the rows and users": users(10 * rows),
        "Gram, ten times the rows": on(10 * rows, file=lambda: ten_times(table_file(rows))),
        "Gram, 200 columns": wide(fifth, 200),
        "Gram, 1,000 columns": wide(rows // 25, 1000),
        "Gram, CSV": on(fifth, file=lambda: table_file(fifth, suffix="csv")),
        "Gram, dict rows": on(fifth, dicts=True),
        "Gram, 1,000 keys": keyed(1000),
        "Gram, 1,000 keys, no store": keyed(1000, stores=False),
        "Gram, 1,000 keys, two workers": keyed(1000, workers=2),
        "Syncing 2,000 files": (rows, "synced_files", lambda: {"keys": 1000}),
        "Gram, 10,000 keys": keyed(10_000),
        "CountSketch kernel": on(rows, "countsketch_kernel"),
        "SciPy clarkson_woodruff_transform": on(rows, "scipy_kernel"),
        "diffprivlib LinearRegression": on(rows, "diffprivlib_fit"),
        "PipelineDP vector sum": on(fiftieth, "pipeline_dp_sum"),
        "PipelineDP vector sum, users": on(
            fiftieth, "pipeline_dp_sum", lambda: table_file(fiftieth, ids="integer"), max_rows=5
        ),
    }


def run_once(case, arguments):
    python = PEERS if case.startswith(("diffprivlib", "pipeline_dp")) else sys.executable
    command = [python, "-P", HERE / "speed_case.py", case, json.dumps(arguments)]
    return json.loads(subprocess.check_output(command, text=True).splitlines()[-1])


def measure(chosen, runs):
    """Each case's runs. Cases take turns, so that a slow spell of the machine falls on all of them."""
    results = {name: [] for name in chosen}
    # The cases that take many gigabytes push the files out of the page cache, so they come last.
    for is_large in (False, True):
        for _ in range(runs):
            for name, (_, case, arguments) in chosen.items():
                spent = sum(result["seconds"] for result in results[name])
                if (case in _LARGE_CASES) == is_large and spent < _SECONDS_FOR_A_CASE:
                    results[name].append(run_once(case, arguments()))
    return results


def command_times(runs):
    def timed(*arguments):
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "beam_privsketch", *arguments], check=True, capture_output=True)
        return time.perf_counter() - began

    with tempfile.TemporaryDirectory() as store:
        timed("release", table_file(100_000), "--target", "x19", "--epsilon", "1", "--output", store)
        for arguments in (["--help"], ["release", "--help"], ["solve", "least-squares", store]):
            seconds = min(timed(*arguments) for _ in range(runs))
            print(f"privsketch {' '.join(arguments[:2])}: {seconds:.2f} s")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000)
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--only", nargs="+", metavar="CASE", help="the names of the cases to run")
    args = parser.parse_args()
    chosen = {name: case for name, case in cases(args.rows).items() if name in (READ, *(args.only or [name]))}
    results = measure(chosen, args.runs)
    best = {name: min(result["seconds"] for result in runs) for name, runs in results.items()}
    print("| Case | Rows | Best seconds | Median | Rows a second | Time a row, over the read's | Peak MB |")
    print("| --- " * 7 + "|")
    for name, (rows, _, _) in chosen.items():
        median = statistics.median(result["seconds"] for result in results[name])
        peak = max(result["peak_mb"] for result in results[name])
        rate, ratio = rows / best[name], best[name] / rows / (best[READ] / args.rows)
        cells = f"{rows:,} | {best[name]:.2f} | {median:.2f} | {rate:,.0f} | {ratio:,.1f} | {peak:,.0f}"
        print(f"| {name} | {cells} |")
    start_ups = [run["start_up"] for name in chosen if chosen[name][1] == "beam_job" for run in results[name]]
    if start_ups:
        print(f"\nStart-up before a pipeline (imports): {min(start_ups):.2f} s")
    if not args.only:
        command_times(args.runs)


if __name__ == "__main__":
    main()
