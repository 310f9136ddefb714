"""Loading checks every key: a damaged file is refused at once, or else it works."""

import copy
import json
import warnings
from pathlib import Path

import numpy as np
import pytest

from benchmarks import confounded, misfits, trials
from pgmpy_ctbn import Forecaster, PenalizedMLEstimator

MISSING = object()
DAMAGES = [MISSING, None, "text", -1, 1000, 0.5, True, [], {}, [[1]]]


def exact():
    data = misfits.recurrent(0, bursty=True, subjects=True, ageing=True, n_nodes=3)[1]
    ages = (data["trajectory"] * 1.5).where(data["trajectory"] > 9)
    data = data.assign(age=ages, site=data["trajectory"].mod(2).map({0: "north", 1: "south"}))
    return data, {"covariates": {"age": "keep", "site": "error"}}


def hidden():
    return confounded.switching(0, n_nodes=5, n_subjects=60)[1], {}


def visits():
    options = {"observations": "panel", "exact_states": {"death": [1]}, "covariates": ["smoker"]}
    return trials.seen_at_visits(trials.flares(0, 400), 0.5), options


def instants():
    return trials.seen_as_instants(trials.flares(0, 400), "flare"), {"covariates": ["smoker"]}


def places(value, path=()):
    """The path to each value."""
    if isinstance(value, dict | list):
        for key, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield (*path, key)
            yield from places(inner, (*path, key))


def keys_of(path):
    """The entries of a list are alike, so one of them is enough."""
    return tuple(step if isinstance(step, str) else None for step in path)


def is_refused_or_works(history, path):
    try:
        forecaster = Forecaster.load("f.json")
    except ValueError as error:
        assert str(error).startswith("f.json")
        return True
    # These may describe other data now, which the history then is not.
    if path[0] != "coverage" or not {"covariates", "blank_fills", "instants"} & {*path}:
        with warnings.catch_warnings(action="ignore"):
            assert forecaster.forecast(history, 0.01)["probability"].between(0, 1).all(), path
    return False


def with_damage(document, path, damage):
    holder = document = copy.deepcopy(document)
    for key in path[:-1]:
        holder = holder[key]
    if damage is MISSING:
        del holder[path[-1]]
    else:
        holder[path[-1]] = damage
    return document


@pytest.mark.parametrize("make", [exact, hidden, visits, instants])
def test_no_damage_shows_only_in_a_forecast(make):
    data, options = make()
    PenalizedMLEstimator(solver="newton", **options).fit(data).forecaster_.save("f.json")
    document, history = json.loads(Path("f.json").read_text()), data.head(1)
    by_keys = {keys_of(path): path for path in places(document)}
    rng, n_refused = np.random.default_rng(0), 0
    for path in by_keys.values():
        for number in rng.choice(len(DAMAGES), 3, replace=False):
            Path("f.json").write_text(json.dumps(with_damage(document, path, DAMAGES[number])))
            n_refused += is_refused_or_works(history, path)
    assert n_refused > 2 * len(by_keys)
