"""Shared by the tests and the docstrings' examples."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import pytest
from hypothesis import Phase, settings
from matplotlib import pyplot

from pgmpy_ctbn._compiled import expect_steps

pyplot.switch_backend("Agg")
expect_steps(float("inf"))  # tests/test_compiled.py covers the plain path
# Examples are seeds of simulations, which shrinking cannot simplify, however long it tries.
settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, phases=[Phase.generate]
)
settings.load_profile("seeded")

with warnings.catch_warnings():
    # pyAgrum's extension crashes the interpreter if the warnings of its import are errors.
    warnings.simplefilter("ignore")
    import pyagrum.ctbn  # noqa: F401


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path: Path, monkeypatch: pytest.MonkeyPatch) -> Iterator[None]:
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")
