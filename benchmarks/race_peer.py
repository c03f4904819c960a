"""diffprivlib's classifiers at ε = 1, for benchmarks/race.py. They are given the true bounds."""

import json
import sys

import numpy as np
from diffprivlib.models import GaussianNB, LogisticRegression


def main(path: str, runs: str) -> None:
    split = np.load(path)
    low, span = split["X"].min(axis=0), np.ptp(split["X"], axis=0)
    X, test_X = (2 * (split[name] - low) / span - 1 for name in ("X", "test_X"))
    models = (
        LogisticRegression(epsilon=1, data_norm=np.sqrt(X.shape[1])),
        GaussianNB(epsilon=1, bounds=(-1, 1)),
    )
    scores = [
        [model.fit(X, split["y"]).score(test_X, split["test_y"]) for _ in range(int(runs))]
        for model in models
    ]
    print(json.dumps(np.median(scores, axis=1).tolist()))


if __name__ == "__main__":
    main(*sys.argv[1:])
