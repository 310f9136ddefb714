"""Run the releases from their own commits, as peers."""

import os
import pickle
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

FIRST_RELEASE = "cac8506"
_FIT = """
import pickle, sys, time, warnings
from pgmpy_ctbn import PenalizedMLEstimator
warnings.simplefilter("ignore")
data, test, options, repeats = pickle.load(sys.stdin.buffer)
learner, times = PenalizedMLEstimator(**options, show_progress=False), []
learner.fit(data.head(300))  # compiles
for _ in range(repeats):
    start = time.perf_counter()
    learner.fit(data)
    times.append(time.perf_counter() - start)
score = None if test is None else float(learner.forecaster_.log_likelihood(test).mean())
pickle.dump((list(learner.causal_graph_.edges), min(times), score), sys.stdout.buffer)
"""
_FIRST_FIT = """
import os, pickle, sys, time
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
from pgmpy_ctbn import PenalizedMLEstimator
data, start = pickle.load(sys.stdin.buffer), time.perf_counter()
PenalizedMLEstimator(covariates=["age"], show_progress=False).fit(data)
print(time.perf_counter() - start)
"""


@cache
def _checkout(commit: str) -> tempfile.TemporaryDirectory | None:
    command = ["git", "archive", commit, "pgmpy_ctbn"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        return None
    folder = tempfile.TemporaryDirectory()
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive.stdout, check=True)
    return folder


class ReleaseFit(NamedTuple):
    edges: list[tuple[Any, Any]]
    seconds: float  # its best time on one core
    log_likelihood: float | None  # of a subject of the test data, on average


def release_fit(
    data: pd.DataFrame,
    repeats: int = 1,
    commit: str = FIRST_RELEASE,
    test: pd.DataFrame | None = None,
    **options: Any,
) -> ReleaseFit | None:
    """None if the clone lacks that commit."""
    if (folder := _checkout(commit)) is None:
        return None
    result = subprocess.run(
        [sys.executable, "-c", _FIT],
        input=pickle.dumps((data, test, options, repeats)),
        cwd=folder.name,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        check=True,
    )
    return ReleaseFit(*pickle.loads(result.stdout))


def first_fit_time(data: pd.DataFrame, commit: str | None = None) -> float | None:
    """The better of two fits of a cohort, each in a new process on one core, with no cache."""
    if commit and not _checkout(commit):
        return None
    folder, times = _checkout(commit).name if commit else Path(__file__).parents[1], []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as empty:
            result = subprocess.run(
                [sys.executable, "-c", _FIRST_FIT],
                input=pickle.dumps(data),
                cwd=folder,
                env=os.environ | {"NUMBA_CACHE_DIR": empty},
                capture_output=True,
                check=True,
            )
        times.append(float(result.stdout))
    return min(times)
