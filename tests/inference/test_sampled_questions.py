"""The sampler answers the exact engine's questions, within its standard errors."""

import numpy as np
import pytest

from pgmpy_ctbn import ExactInference, SamplingInference
from pgmpy_ctbn.example_models import machine
from tests.inference.test_stiff import FAST, chain
from tests.models.test_terminal_states import WELL, mortal

SEEN = {0: {"heat": "cool"}, 2: {"alarm": "ringing"}}


@pytest.mark.parametrize(
    ("model", "question", "arguments"),
    [
        (machine(), "expected_time", ({"heat": "hot"}, 4, SEEN)),
        (machine(), "expected_time", ({"heat": "hot"}, 1, SEEN)),
        (machine(), "time_in_states", ("load", 8)),
        (machine(), "mean_stay", ("heat",)),
        (machine(), "probability_of_reaching", ({"load": "peak", "fan": "off"}, 1, SEEN)),
        (machine(), "stationary_distribution", (["fan", "heat"],)),
        (mortal(), "mean_stay", ("ill", WELL)),
        (mortal(), "mean_stay", ("dead",)),
        (mortal(), "time_in_states", ("ill", 4, {0: WELL})),
        (mortal(), "probability_of_reaching", ({"ill": 1}, 3, {0: WELL})),
        (mortal(), "stationary_distribution", ()),
        (chain(3, 9, FAST), "mean_stay", ("X3",)),
    ],
)
def test_against_the_exact_answer(model, question, arguments):
    engines = ExactInference(model), SamplingInference(model, 4000, seed=0)
    exact, sampled = (getattr(engine, question)(*arguments) for engine in engines)
    errors = sampled.attrs["standard_error"] if hasattr(sampled, "attrs") else None
    errors = np.ravel(list(errors.values()) if errors else sampled.standard_error)
    exact, sampled = (np.ravel(getattr(answer, "values", answer)) for answer in (exact, sampled))
    finite = np.isfinite(exact)
    assert (np.isfinite(sampled) == finite).all()
    assert (abs(sampled[finite] - exact[finite]) <= 4 * errors[finite] + 1e-12).all()
    assert (errors[finite] <= 0.06 * exact[finite] + 1e-12).all()
