"""One timed case, in a process of its own so that its peak memory is its own. It prints JSON.

The peers' cases run in their own environment, so nothing is imported until a case needs it.
"""

import json
import os
import sys
import tempfile
import time

BOUND = 6.0


def _read(path):
    import pyarrow.parquet as pq

    began, file = time.perf_counter(), pq.ParquetFile(path)
    for group in range(file.num_row_groups):
        file.read_row_group(group)
    return time.perf_counter() - began


def pyarrow_read(path):
    """Warm: a process's first read spends half of its time on first touching memory."""
    for _ in range(2):
        _read(path)
    return lambda: _read(path)


def beam_job(
    path, kind="Gram", columns=20, bounded=True, dicts=False, keys=0, sketch=None, reuse=False, **more
):
    """Among the further options, `eager=True` leaves out Beam and the store, and `stores=False` the store.

    `workers=2` gives the graph that a cluster runs, with both workers in this process.
    """
    import apache_beam as beam
    import pyarrow.parquet as pq

    import beam_privsketch as ps

    names = [f"x{at}" for at in range(columns)]
    eager, stores, workers = more.pop("eager", False), more.pop("stores", True), more.pop("workers", 1)
    options = {"columns": names[:-1], "target": names[-1], **more}
    if bounded:
        options["bounds"] = dict.fromkeys(names, (-BOUND, BOUND))
    if keys:
        options |= {"key": "key", "keys": range(keys)}
    read, write = ps.ReadTable, ps.WriteReleases
    chosen, budget = getattr(ps, kind)(**(sketch or {})), ps.Budget(1.0, 1e-6)
    if reuse:
        earlier = next(pq.ParquetFile(path).iter_batches(100_000))
        options = {"frame": ps.release(earlier, chosen, budget, **options)}
    sketching = ps.PrivateSketch(chosen, budget, **options)
    import scipy.special  # noqa: F401  Calibration imports it, which is start-up.

    store = tempfile.TemporaryDirectory()  # removed on exit, which is no part of the job

    def run():
        with beam.Pipeline(argv=["--runner=FnApiRunner", f"--direct_num_workers={workers}"]) as pipeline:
            rows = pipeline | read(path)
            if dicts:
                rows |= beam.FlatMap(lambda batch: batch.to_pylist())
            releases = rows | sketching
            if stores:
                releases | write(store.name)

    return (lambda: ps.release(path, chosen, budget, **options)) if eager else run


def synced_files(keys):
    """What the disk alone takes for a store: files the size of a release and of its receipt, for each key."""
    from concurrent.futures import ThreadPoolExecutor

    store = tempfile.TemporaryDirectory()

    def write(key):
        for size in 12_000, 32:
            file = os.open(f"{store.name}/{key}-{size}", os.O_CREAT | os.O_WRONLY)
            os.write(file, bytes(size))
            for descriptor in file, os.open(store.name, os.O_RDONLY):
                os.fsync(descriptor)
                os.close(descriptor)

    def run():
        with ThreadPoolExecutor(32) as threads:
            list(threads.map(write, range(keys)))

    return run


def _matrix(path):
    import numpy as np
    import pyarrow.parquet as pq

    return np.column_stack([column.to_numpy() for column in pq.read_table(path).columns])


def countsketch_kernel(path):
    """Clipping and rounding included, which SciPy does not do."""
    import numpy as np

    import beam_privsketch as ps
    from beam_privsketch.core.frames.layout import Rows
    from beam_privsketch.core.frames.sums import ExactSums
    from beam_privsketch.jobs.job import Job
    from beam_privsketch.jobs.options import Options

    columns = np.ascontiguousarray(_matrix(path).T)
    bounds = {f"x{at}": (-BOUND, BOUND) for at in range(len(columns))}
    job = Job(ps.CountSketch(size=1024), ps.Budget(1.0, 1e-6), Options.of({"bounds": bounds}), None)
    aggregator = job.plan.aggregator(job.plan.start)
    return lambda: aggregator.add(ExactSums(aggregator.shape), Rows(columns))


def scipy_kernel(path):
    from scipy.linalg import clarkson_woodruff_transform

    matrix = _matrix(path)
    return lambda: clarkson_woodruff_transform(matrix, 1024)


def diffprivlib_fit(path):
    from diffprivlib.models import LinearRegression

    def run():
        matrix, bounds = _matrix(path), (-BOUND, BOUND)
        LinearRegression(epsilon=1.0, bounds_X=bounds, bounds_y=bounds).fit(matrix[:, :-1], matrix[:, -1])

    return run


def pipeline_dp_sum(path, max_rows=None):
    """The upper triangle of the same Gram matrix. With no `max_rows`, each row is its own privacy unit."""
    import apache_beam as beam
    import numpy as np
    import pipeline_dp

    def entries(batch):
        columns = [batch[name].to_numpy() / BOUND for name in batch.column_names if name != "user"]
        rows = np.column_stack([np.ones(len(batch)), *columns])
        first, second = np.triu_indices(rows.shape[1])
        users = batch["user"].to_pylist() if max_rows else [None] * len(rows)
        return ((user, row[first] * row[second]) for user, row in zip(users, rows, strict=True))

    def run():
        accountant = pipeline_dp.NaiveBudgetAccountant(total_epsilon=1.0, total_delta=1e-6)
        parameters = pipeline_dp.AggregateParams(
            metrics=[pipeline_dp.Metrics.VECTOR_SUM],
            noise_kind=pipeline_dp.NoiseKind.GAUSSIAN,
            max_partitions_contributed=1,
            max_contributions_per_partition=max_rows or 1,
            contribution_bounds_already_enforced=not max_rows,
            vector_norm_kind=pipeline_dp.aggregate_params.NormKind.L2,
            vector_max_norm=21.0 * (max_rows or 1),
            vector_size=21 * 22 // 2,
        )
        extractors = pipeline_dp.DataExtractors(
            privacy_id_extractor=(lambda row: row[0]) if max_rows else None,
            partition_extractor=lambda _: 0,
            value_extractor=lambda row: row[1],
        )
        with beam.Pipeline(runner="FnApiRunner") as pipeline:
            rows = pipeline | beam.io.ReadFromParquetBatched(path) | beam.FlatMap(entries)
            pipeline_dp.DPEngine(accountant, pipeline_dp.BeamBackend()).aggregate(
                rows, parameters, extractors
            )
            accountant.compute_budgets()

    return run


def main():
    began = time.perf_counter()
    run = globals()[sys.argv[1]](**json.loads(sys.argv[2]))
    ready, used = time.perf_counter(), time.process_time()
    run()
    figures = {"seconds": time.perf_counter() - ready, "cpu": time.process_time() - used}
    # ru_maxrss would start from the parent's size.
    with open("/proc/self/status") as status:
        peak = next(int(line.split()[1]) for line in status if line.startswith("VmHWM"))
    print(json.dumps(figures | {"start_up": ready - began, "peak_mb": peak * 1024 / 1e6}))


if __name__ == "__main__":
    main()
