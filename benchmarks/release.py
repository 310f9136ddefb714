"""Run the first release from its own commit, as a peer."""

import os
import pickle
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

COMMIT = "cac8506"
_FIT = """
import pickle, sys, time, warnings
from pgmpy_ctbn import PenalizedMLEstimator
warnings.simplefilter("ignore")
data, options, repeats = pickle.load(sys.stdin.buffer)
learner, times = PenalizedMLEstimator(**options, show_progress=False), []
learner.fit(data.head(300))  # compiles
for _ in range(repeats):
    start = time.perf_counter()
    learner.fit(data)
    times.append(time.perf_counter() - start)
pickle.dump((list(learner.causal_graph_.edges), min(times)), sys.stdout.buffer)
"""


@cache
def _checkout() -> tempfile.TemporaryDirectory | None:
    command = ["git", "archive", COMMIT, "pgmpy_ctbn"]
    archive = subprocess.run(command, cwd=Path(__file__).parents[1], capture_output=True)
    if archive.returncode:
        return None
    folder = tempfile.TemporaryDirectory()
    subprocess.run(["tar", "-x", "-C", folder.name], input=archive.stdout, check=True)
    return folder


def release_fit(
    data: pd.DataFrame, repeats: int = 1, **options: Any
) -> tuple[list[tuple[Any, Any]], float] | None:
    """Its edges and its best time on one core, or None if the clone lacks that commit."""
    if (folder := _checkout()) is None:
        return None
    result = subprocess.run(
        [sys.executable, "-c", _FIT],
        input=pickle.dumps((data, options, repeats)),
        cwd=folder.name,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        capture_output=True,
        check=True,
    )
    return pickle.loads(result.stdout)
