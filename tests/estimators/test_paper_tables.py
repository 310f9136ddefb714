"""The ratios that users copy into a paper, against the truth and plain counts."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import truncnorm

from benchmarks.cohorts import gompertz_cohort
from benchmarks.networks import parity
from pgmpy_ctbn import ContinuousTimeBayesianNetwork, PenalizedMLEstimator, TabularCIM
from pgmpy_ctbn.estimators.selection.intervals import ratio_interval
from pgmpy_ctbn.estimators.task import Effect


def onsets(*rates):
    """The onset of y has these rates, for the states of a, or of a and b."""
    parents = ["a", "b"][: len(rates) // 2]
    table = [[[0, rate], [2, 0]] for rate in rates]
    cims = [TabularCIM(name, 2, [[0, 1], [1, 0]]) for name in parents]
    return ContinuousTimeBayesianNetwork.from_cims(
        [*cims, TabularCIM("y", 2, table, parents, [2] * len(parents))]
    )


def test_an_overall_ratio_is_shown_even_if_a_subgroups_is_larger():
    data = onsets(1, 3, 6, 4.5).simulate(3000, seed=0)
    learner = PenalizedMLEstimator().fit(data)
    assert learner.summary(all_effects=True)["given"].any()
    row = learner.summary().query("parent == 'a'").iloc[0]
    assert not row.get("given") and 1.8 < row["rate_ratio"] < 4
    assert learner.causal_graph_.edges["a", "y"]["rate_ratio"] == pytest.approx(row["rate_ratio"])


def test_a_parent_that_acts_by_an_interaction_alone_shows_a_subgroup():
    table = PenalizedMLEstimator().fit(parity(3, 0).simulate(300, seed=0)).summary()
    assert table["given"].all() and (np.abs(np.log(table["rate_ratio"])) > 1.5).all()


def test_the_events_and_the_time_behind_a_ratio():
    data = onsets(1, 3).simulate(300, seed=0)
    row = PenalizedMLEstimator().fit(data).summary().iloc[0]
    lengths, is_onset = data["time"].diff().shift(-1), data["y"].astype(int).diff().shift(-1) == 1
    for state, prefix in ((1, ""), (0, "reference_")):
        at_risk = (data["a"] == state) & (data["y"] == 0)
        assert row[f"{prefix}events"] == is_onset[at_risk].sum()
        assert row[f"{prefix}time_at_risk"] == pytest.approx(lengths[at_risk].sum())


@pytest.mark.parametrize("true", [1.0, 2.0, 3.0, 6.0])
def test_an_interval_covers_among_the_selected(true):
    z_scores = truncnorm.ppf(np.linspace(0.001, 0.999, 300), 3 - true, np.inf, true)
    effects = [Effect(0, 1, 0, 1, (), z, 1.0) for z in z_scores]
    ends = np.log(
        [ratio_interval(e.log_ratio, e.error, 0.95, (e.z_score**2 - 9) / 2)[1:] for e in effects]
    )
    assert ((ends[:, 0] <= true) & (true <= ends[:, 1])).mean() > 0.94


def test_covariates_ratios_for_a_group_and_per_unit():
    data = gompertz_cohort(1)
    data["site"] = np.where(data["trajectory"] % 2, "south", "north")
    data["age"] -= 10 * (data["site"] == "south")  # so they have the rates of ten years later
    table = (
        PenalizedMLEstimator(covariates=["age", "site"])
        .fit(data)
        .covariate_summary(0.99, {"age": 10})
    )
    ages = table.query("covariate == 'age'").set_index("node")
    truth = pd.Series(np.exp([0.3, 0.6, 0.9]), ["diabetes", "heart", "death"])
    assert truth.between(ages["lower"], ages["upper"]).all()
    assert (ages["upper"] / ages["lower"] < 1.2).all()
    sites = table.query("covariate == 'site'").set_index("node")
    assert set(zip(sites["group"], sites["reference"])) == {("south", "north")}
    assert truth.between(sites["lower"], sites["upper"]).all()


@pytest.mark.parametrize(("of_men", "differs"), [(3, False), (6, True)])
def test_whether_an_effect_differs_between_groups(of_men, differs):
    women = onsets(1, 3).simulate(40, 10, seed=0).assign(sex="F")
    men = onsets(0.5, of_men / 2).simulate(40, 10, seed=1).assign(sex="M")
    data = pd.concat([women, men.assign(trajectory=men["trajectory"] + 10)], ignore_index=True)
    learner = PenalizedMLEstimator(covariates=["sex"]).fit(data)
    table = learner.compare_groups(data, "sex")
    np.testing.assert_allclose(table["rate_ratio"], [3, of_men], rtol=0.3)
    assert (table["p_value"] < 0.01).all() == differs
    with pytest.raises(ValueError, match="'sex' changes within trajectory 0"):
        learner.compare_groups(data.assign(sex=data["a"]), "sex")
