"""Rates that change within the gaps between visits."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import misfits, trials
from pgmpy_ctbn import PenalizedMLEstimator

DEATHS = {"observations": "panel", "exact_states": {"death": [1]}}


def ten_year_risk(learner):
    return learner.forecast(pd.DataFrame({"death": [0]}), 10)["probability"].iloc[-1]


@pytest.mark.parametrize("gap", [2, 6, 24])
def test_dated_deaths_have_the_risk_of_exact_times_however_rare_the_exams(gap):
    exams = trials.gompertz_exams(1, 4000, gap)
    risk = ten_year_risk(PenalizedMLEstimator(**DEATHS).fit(exams))
    assert risk == pytest.approx(trials.GOMPERTZ_TEN_YEAR_RISK, rel=0.1)
    exact = PenalizedMLEstimator().fit(trials.gompertz_exams(1, 4000, 24))
    assert risk == pytest.approx(ten_year_risk(exact), rel=0.04)


def test_a_constant_hazard_gets_no_drift_from_the_short_gaps_before_deaths():
    deaths = np.random.default_rng(0).exponential(20, 2000).clip(0, 12)
    paths = pd.DataFrame({"trajectory": np.tile(range(2000), 2), "time": [*0 * deaths, *deaths]})
    paths["death"] = [*[0] * 2000, *(1 * (deaths < 12))]
    exams = trials.seen_at_visits(paths.sort_values(["trajectory", "time"]), 6)
    learner = PenalizedMLEstimator(**DEATHS, adjust="all").fit(exams)
    assert learner.adjustments_.empty
    assert ten_year_risk(learner) == pytest.approx(1 - np.exp(-0.5), rel=0.05)


@pytest.mark.parametrize("period", [None, 6])
def test_a_shared_cycle_makes_no_edge_and_has_its_phase(period):
    def waves(times):
        return 1.5 * np.sin(times * np.pi / 3)

    paths = misfits.simulate(np.zeros((2, 2)), waves, 150, 36, 1, np.random.default_rng(0))
    visits = trials.seen_at_visits(paths, 0.7)
    learner = PenalizedMLEstimator(observations="panel", period=period).fit(visits)
    assert not learner.causal_graph_.edges
    phases = learner.adjustment_levels_.query("factor == 'cycle' and from_state == 0")
    truth = waves((phases["start"] + phases["stop"]) / 2)
    assert np.std(np.log(phases["rate_ratio"]) - truth) < 0.25


def test_dated_deaths_of_a_single_variable_have_their_risks_in_the_prevalence():
    exams = trials.gompertz_exams(1, 2000, 6)
    table = PenalizedMLEstimator(**DEATHS).fit(exams).forecaster_.prevalence(exams)
    truth = -np.expm1(-0.05 * np.expm1(0.1 * table["time"]))
    np.testing.assert_allclose(table["observed"], truth, atol=0.025)
    np.testing.assert_allclose(table["expected"], truth, atol=0.025)
