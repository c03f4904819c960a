"""The package installs outside the checkout and runs the main job there."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
UV = Path(sys.executable).with_name("uv")


def run(*command, cwd):
    done = subprocess.run([str(part) for part in command], cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_an_installed_package_runs_the_main_job(origin, tmp_path):
    requirement = f"beam-privsketch @ git+{ROOT.as_uri()}"
    if origin == "wheel":
        run(UV, "build", "--wheel", "--out-dir", tmp_path, cwd=ROOT)
        (requirement,) = tmp_path.glob("*-py3-none-any.whl")
    run(UV, "venv", "--python", sys.executable, "env", cwd=tmp_path)
    run(UV, "pip", "install", "--python", "env/bin/python", requirement, cwd=tmp_path)
    x, noise = np.random.default_rng(0).normal(size=(2, 50_000))
    rows = np.column_stack([x, 1 + 2 * x + noise])
    np.savetxt(tmp_path / "rows.csv", rows, fmt="%.6f", delimiter=",", header="x,y", comments="")

    privsketch = tmp_path / "env/bin/privsketch"
    run(privsketch, "release", "rows.csv", "--target", "y", "--epsilon", 1, "--output", "out", cwd=tmp_path)
    fit = json.loads(run(privsketch, "solve", "least-squares", "out", "--json", cwd=tmp_path))

    assert (fit["intercept"], fit["coef"]["x"]) == pytest.approx((1, 2), abs=0.1)
