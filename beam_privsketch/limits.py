"""Sizes past which a job is refused before it takes the memory. All are checked on public figures."""

MAX_COLUMNS = 2_000
MAX_CELLS = 2**23  # 64 MiB of sums, which fits in one streaming value on Dataflow
MAX_KEYS = 1_000_000
MAX_ROWS_PER_USER = 100_000
MAX_RELEASE_BYTES = 2**28
