"""Answer cut queries about the last hour of a stream of edges, hiding any one edge.

Edge (u, v) becomes the row e_u − e_v, of length √2. The rows' Gram matrix is then the graph's Laplacian L,
and the number of edges that leave a set S of vertices is 1_Sᵀ L 1_S, a directional variance.
The edges are made up, and played by Beam's TestStream.
"""

import math
import tempfile

import apache_beam as beam
import numpy as np
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing.test_stream import TestStream
from apache_beam.transforms.window import TimestampedValue

import beam_privsketch as ps

VERTICES, PANE_SECONDS, PANES, PANES_IN_A_WINDOW, EDGES_IN_A_PANE = 12, 600, 12, 6, 4000


def edges_by_pane() -> list[np.ndarray]:
    """Two halves that keep to themselves for an hour, and then mix."""
    generator, half, panes = np.random.default_rng(0), VERTICES // 2, []
    for pane in range(PANES):
        u = generator.integers(VERTICES, size=EDGES_IN_A_PANE)
        crosses = generator.random(EDGES_IN_A_PANE) < (0.1 if pane < PANES // 2 else 0.5)
        v = (u // half ^ crosses) * half + generator.integers(half, size=EDGES_IN_A_PANE)
        panes.append(np.column_stack([u, v]))
    return panes


def incidence_rows(edges: np.ndarray) -> np.ndarray:
    return np.eye(VERTICES)[edges[:, 0]] - np.eye(VERTICES)[edges[:, 1]]


def release_laplacians(panes: list[np.ndarray], store: str) -> None:
    stream = TestStream()
    for pane, edges in enumerate(panes):
        stream.add_elements([TimestampedValue(edges, pane * PANE_SECONDS)])
        stream.advance_watermark_to((pane + 1) * PANE_SECONDS)
    with beam.Pipeline("BundleBasedDirectRunner", PipelineOptions([], streaming=True)) as pipeline:
        (
            pipeline
            | stream
            | beam.Map(incidence_rows)
            | ps.PrivateSlidingWindow(
                ps.Budget(epsilon=1.0, delta=1e-6),
                window=PANES_IN_A_WINDOW * PANE_SECONDS,
                pane=PANE_SECONDS,
                start=0,
                end=PANES * PANE_SECONDS,
                columns=[f"vertex {vertex}" for vertex in range(VERTICES)],
                norm_bound=math.sqrt(2),
                intercept=False,
                store=store,
            )
        )


def cut(release: ps.Release, side: list[int]) -> float:
    return float(ps.directional_variance(release, np.isin(np.arange(VERTICES), side).astype(float)))


def exact_cut(panes: list[np.ndarray], release: ps.Release, side: list[int]) -> int:
    """Only an example on made-up edges may print this."""
    first, last = (int(edge) // PANE_SECONDS for edge in release.window)
    inside = np.isin(np.concatenate(panes[first:last]), side)
    return int(np.sum(inside[:, 0] != inside[:, 1]))


if __name__ == "__main__":
    made_up, first_half = edges_by_pane(), list(range(VERTICES // 2))
    with tempfile.TemporaryDirectory() as folder:
        release_laplacians(made_up, folder)
        print("minute  edges between the halves  not private")
        for held in ps.load_all(folder):
            private, exact = cut(held, first_half), exact_cut(made_up, held, first_half)
            print(f"{held.window[1] / 60:6.0f}{private:26.0f}{exact:13}")
