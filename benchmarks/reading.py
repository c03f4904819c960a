"""Time the Parquet reader beside pyarrow alone: python -m benchmarks.reading [--rows N]"""

import argparse
import multiprocessing
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from beam_privsketch.tables.source import open_table


def write(path, rows, group_rows):
    generator = np.random.default_rng(0)
    table = pa.table({f"x{column}": generator.random(rows) for column in range(20)})
    pq.write_table(table, path, row_group_size=group_rows)


def pyarrow_alone(path):
    file = pq.ParquetFile(path)
    return sum(file.read_row_group(group).num_rows for group in range(file.num_row_groups))


def ours(path):
    return sum(batch.num_rows for batch in open_table(path).batches())


def measured(read, path, rows):
    began = time.process_time()
    assert read(path) == rows
    return time.process_time() - began, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def in_a_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    rows = parser.parse_args().rows
    print("| Rows in a group | CPU time and memory | pyarrow, a group at a time |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/table.parquet"
        for group_rows in (2**20, rows):
            in_a_fresh_process(write, path, rows, group_rows)
            best = [
                min(in_a_fresh_process(measured, read, path, rows) for _ in range(3))
                for read in (ours, pyarrow_alone)
            ]
            print(
                f"| {group_rows:,} |", " | ".join(f"{cpu:.2f} s, {peak:,.0f} MiB" for cpu, peak in best), "|"
            )


if __name__ == "__main__":
    main()
