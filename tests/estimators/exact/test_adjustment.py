import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from sklearn.linear_model import PoissonRegressor

from benchmarks.misfits import cohort, graph_of, recurrent, simulate
from benchmarks.networks import parity, snapshots_of
from pgmpy_ctbn import PenalizedMLEstimator, example_models, read_trajectories
from pgmpy_ctbn.example_models import machine
from tests import reference

MISFITS = {
    "time": {"ageing": True},
    "cycle": {"daily": True, "n_subjects": 1, "duration": 3000},
    "subject": {"subjects": True},
    "stay": {"bursty": True},
}


@cache
def problem(kind):
    return recurrent(3, n_nodes=5, **MISFITS[kind])


def learn(data, **parameters):
    return PenalizedMLEstimator(**{"solver": "newton", "show_progress": False} | parameters).fit(
        data
    )


def firm_edges(learner):
    return {(u, v) for u, v, gain in learner.causal_graph_.edges(data="score_gain") if gain > 3}


def poisson_fit(data, node, parents, step, nuisance):
    """The parents' log ratios and their errors, from rows split every `step`."""
    rows = data.assign(stop=data["time"].shift(-1), jump=data[node].diff().shift(-1))
    rows = rows[(rows["trajectory"].diff(-1) == 0) & (rows[node] == 0)]
    first, last = (np.floor(rows[side] / step).astype(int) for side in ("time", "stop"))
    terms = rows.loc[rows.index.repeat(last - first + 1)]
    left = step * (first[terms.index] + terms.groupby(level=0).cumcount())
    start, stop = np.maximum(terms["time"], left), np.minimum(terms["stop"], left + step)
    counts, exposure = (
        (terms["jump"] * (stop == terms["stop"])).to_numpy(),
        (stop - start).to_numpy(),
    )
    design = np.column_stack([terms[parents], nuisance(terms, left + step / 2)])[exposure > 0]
    counts, exposure = counts[exposure > 0], exposure[exposure > 0]
    fit = PoissonRegressor(alpha=0, solver="newton-cholesky", tol=1e-9)
    fit.fit(design, counts / exposure, sample_weight=exposure)
    full = np.column_stack([design, np.ones(len(design))])
    covariance = np.linalg.inv(full.T * fit.predict(design) * exposure @ full)
    return fit.coef_[: len(parents)], np.sqrt(covariance.diagonal()[: len(parents)])


def assert_like_poisson(learner, data, step, nuisance, tolerance=0.3):
    """Each ratio is within a share of its standard error, and the errors are alike."""
    effects = learner.summary(all_effects=True).query("from_state == 0")
    effects = effects[effects["given"] == ""] if "given" in effects else effects
    assert len(effects) >= 2
    for node, own in effects.groupby("node"):
        coef, errors = poisson_fit(data, node, list(own["parent"]), step, nuisance)
        assert abs((np.log(own["rate_ratio"]) - coef) / errors).max() < tolerance
        widths = np.log(own["upper"] / own["lower"]) / (2 * 1.96)
        np.testing.assert_allclose(widths, errors, rtol=0.06)


@pytest.mark.parametrize("kind", MISFITS)
def test_each_misfit_is_adjusted_for_or_warned_of(kind):
    truth, data = problem(kind)
    learner = learn(data)
    assert set(learner.adjustments_["factor"]) == {kind}
    assert firm_edges(learner) == set(truth.edges)
    assert f"Adjusted for {kind}" in repr(learner.summary())
    symptom = {"time": "drift", "cycle": "period 2[34]", "subject": "differ", "stay": "how long"}
    with pytest.warns(UserWarning, match=f"'X1'.* {symptom[kind]}.*adjust=") as caught:
        crude = learn(data, adjust=None)
    assert len(caught) == 1
    assert crude.adjustments_.empty
    assert firm_edges(crude) - truth.edges


@pytest.mark.parametrize(
    "rule", [{}, {"alpha": 1e-9, "adjust": ["time"], "max_indegree": 9}], ids=["default", "l1"]
)
def test_ratios_under_drift_are_those_of_a_poisson_regression(rule):
    data = problem("time")[1]
    assert_like_poisson(learn(data, **rule), data, 0.25, lambda _, time: time)


def test_ratios_under_a_cycle_are_those_of_a_poisson_regression():
    def waves(_, time):
        return np.column_stack([wave(2 * np.pi * time / 24) for wave in (np.sin, np.cos)])

    data = problem("cycle")[1]
    assert_like_poisson(learn(data, period=24), data, 0.25, waves)


def test_ratios_at_equal_age_are_those_of_a_poisson_regression():
    truth, data = cohort(3, n_nodes=5)
    learner = learn(data, covariates=["age"], solver="cvxpy")
    assert firm_edges(learner) == set(truth.edges)
    assert "age" not in learner.model_
    assert_like_poisson(learner, data, 0.5, lambda rows, t: np.c_[rows["age"], t], tolerance=0.6)
    ages = learner.adjustment_levels_.query("factor == 'age' and node == 'X1'")
    slope = np.polyfit((ages["start"] + ages["stop"]) / 2, np.log(ages["rate_ratio"]), 1)[0]
    assert 0.04 < slope < 0.1


@pytest.mark.parametrize("as_groups", [False, True])
def test_a_covariate_that_changes_explains_its_effects_away(as_groups):
    rng = np.random.default_rng(0)
    weather = rng.standard_normal(400).round(int(not as_groups))
    data = simulate(np.zeros((3, 3)), lambda t: weather[t.astype(int) // 5 % 400], 1, 2000, 1, rng)
    changes = pd.DataFrame({"trajectory": 0, "time": np.arange(400) * 5.0, "weather": weather})
    data = pd.concat([data, changes]).sort_values("time", kind="stable").ffill().dropna()
    data = data.astype({"weather": "category"}) if as_groups else data
    assert firm_edges(learn(data.drop(columns="weather"), adjust=["time", "stay"]))
    assert not learn(data, covariates="weather", adjust=None).causal_graph_.edges


def test_a_constant_parent_is_judged_between_subjects():
    """The arm doubles one rate. Chance differences between the arms must not become edges."""
    n_false, covered = 0, []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        arm = np.arange(200) % 2
        logs = 0.7 * rng.standard_normal((200, 1)) + np.outer(arm, [np.log(2.5), 0, 0])
        data = simulate(np.zeros((3, 3)), lambda _, logs=logs: logs, 200, 40, 1, rng, step=40)
        learner = learn(data.assign(arm=arm[data["trajectory"]]))
        row = learner.summary().query("parent == 'arm' and node == 'X1'").iloc[0]
        covered.append(row["lower"] < 2.5 < row["upper"])
        # Between 200 subjects with this spread, the standard error is about 0.11.
        assert np.log(row["upper"] / row["lower"]) / 3.92 == pytest.approx(0.11, abs=0.03)
        n_false += len(firm_edges(learner) - {("arm", "X1")})
    assert n_false == 0
    assert sum(covered) >= 6


def test_the_model_reproduces_the_counts_with_the_adjusted_ratios():
    data = example_models.machine().simulate(600, seed=0)
    data["time"] = np.expm1(data["time"] / 200)
    learner = learn(data)
    assert len(learner.adjustments_.query("node == 'load' and factor == 'time'")) == 4
    assert firm_edges(learner) == set(example_models.machine().edges)
    for node in learner.model_:
        cim = learner.model_.get_cims(node)
        exposure, jumps = reference.statistics(data, node, cim.evidence)
        for source, target in {key[1:] for key in jumps}:
            expected = sum(
                time * cim.intensity_matrix(dict(zip(cim.evidence, given))).loc[source, target]
                for (given, state), time in exposure.items()
                if state == source
            )
            observed = sum(n for key, n in jumps.items() if key[1:] == (source, target))
            assert expected == pytest.approx(observed)


def test_each_transition_of_a_state_has_its_own_factor():
    rng = np.random.default_rng(0)
    times = np.sort(rng.uniform(0, 1000, 4000))
    states = np.where(np.arange(4000) % 2, 1 + (rng.random(4000) < times / 1000), 0)
    levels = learn(pd.DataFrame({"time": times, "a": states})).adjustment_levels_
    falling, rising = (levels.query(f"factor == 'time' and to_state == {to}") for to in (1, 2))
    assert falling["rate_ratio"].iloc[0] > 1.6 > 0.4 > falling["rate_ratio"].iloc[-1]
    assert rising["rate_ratio"].iloc[0] < 0.4 < 1.6 < rising["rate_ratio"].iloc[-1]


@pytest.mark.parametrize("kind", MISFITS)
def test_units_order_and_solvers_change_nothing(kind):
    data = problem(kind)[1]
    data = data.assign(time=data["time"].round(2))
    expected = learn(data).coef_
    variants = [
        learn(data.assign(time=data["time"] * 86_400)),
        learn(data.assign(time=data["time"] / 365.25), solver="fista"),
        learn([rows for _, rows in data.groupby("trajectory")][::-1], solver="cvxpy"),
    ]
    for variant in variants:
        pd.testing.assert_frame_equal(variant.coef_, expected, atol=2e-3)


def test_workers_and_the_bootstrap():
    truth, data = recurrent(0, ageing=True, n_subjects=10, duration=100)
    pd.testing.assert_frame_equal(learn(data, n_jobs=2).coef_, learn(data).coef_)
    truth, data = problem("cycle")
    shares = learn(data, n_bootstrap=4, random_state=0).edge_frequencies_.stack()
    assert shares[list(truth.edges)].min() == 1
    assert shares.drop(list(truth.edges)).mean() < 0.25


def test_a_list_allows_only_its_factors():
    data = recurrent(3, n_nodes=4, ageing=True, bursty=True)[1]
    assert set(learn(data, adjust=["stay"]).adjustments_["factor"]) == {"stay"}
    found = learn(data, selection="bic-gic", adjust=["time", "stay"]).adjustments_
    assert set(found["factor"]) == {"time", "stay"}


def test_periods_are_found_or_given_as_durations():
    def office(t):
        return 1.5 * (abs(t % 24 - 13) < 4) + 1.2 * (t % 168 < 120) - 1.4

    effects = np.zeros((4, 4))
    data = simulate(effects, office, 1, 5000, 1, np.random.default_rng(0), step=0.5)
    learner = learn(data)
    assert sorted(set(learner.adjustments_["period"].round())) == [24, 168]
    assert firm_edges(learner) == set(graph_of(effects).edges)
    dated = data.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(data["time"], unit="h"))
    for frame, expected in ((dated, 7), (read_trajectories(dated, time_unit="hours"), 168)):
        assert learn(frame, period="7D", adjust="cycle").adjustments_["period"].iloc[0] == expected
    with pytest.warns(UserWarning, match="plain numbers"):
        learn(data, period="24D")


@pytest.mark.filterwarnings("ignore:The times are rounded")
@settings(max_examples=10)
@given(reference.frames(total_time=200), reference.seeds)
def test_a_ctbn_needs_no_adjustment_and_gets_no_warning(data, seed):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The data looks like snapshots")
        plain, default = learn(data, adjust=None), learn(data)
        learn(data, alpha=100.0)
    assert default.adjustments_.empty
    pd.testing.assert_frame_equal(default.coef_, plain.coef_)


def test_parents_that_a_rule_misses_are_no_misfit():
    data = parity(6, seed=0).simulate(500, seed=0)
    assert not learn(data, max_indegree=0, adjust=None).causal_graph_.edges


def test_snapshots_warn_of_drift():
    paths = recurrent(3, n_nodes=3, ageing=True)[1].astype(
        dict.fromkeys(["X1", "X2", "X3"], "category")
    )
    with pytest.warns(UserWarning, match="drift with time"):
        learn(snapshots_of(paths, 0.25), observations="panel", adjust=None)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"adjust": ["subjects"]}, "Did you mean 'subject'"),
        ({"adjust": ["age"]}, "pass covariates="),
        ({"adjust": ["time"], "period": 7}, 'for the factor "cycle"'),
        ({"period": "7"}, "no length of time"),
        ({"period": -1}, "above 0"),
        ({"covariates": ["Age"]}, "Did you mean 'age'"),
        ({"covariates": ["time"]}, "cannot be a covariate"),
        ({"covariates": ["age", "bmi"]}, r"'bmi' is missing or infinite at row 3 \(trajectory 0"),
        ({"covariates": ["age", "text"]}, "to_numeric"),
        ({}, r"covariates=\['age'\]"),
    ],
)
def test_bad_arguments(parameters, message):
    data = example_models.m1(2, seed=0).simulate(5, seed=0)
    age = 50 + data["time"]
    extra = {"age": age, "bmi": age.drop(3), "text": age.astype(str)}
    if "adjust" not in parameters and "period" not in parameters:
        data = data.assign(
            **{k: extra[k] for k in {"age", *parameters.get("covariates", ())} & set(extra)}
        )
    with pytest.raises(ValueError, match=message):
        learn(data, **parameters)


@pytest.mark.parametrize("period", ["P1M", "P1Y2M", "1M", "3 months", "1Y", np.timedelta64(1, "M")])
def test_a_period_of_months_or_years_is_asked_for_in_days(period):
    data = machine().simulate(5, seed=0)
    with pytest.raises(ValueError, match="months or years.*30.44D"):
        PenalizedMLEstimator(period=period).fit(data)


def test_dates_are_a_measurement_in_any_form():
    data = machine().simulate(3, 30, seed=0)
    born = pd.Timestamp("1950-01-01") + pd.to_timedelta(300 * data["trajectory"], "D")
    expected, *others = (
        PenalizedMLEstimator(covariates=["born"]).fit(data.assign(born=form)).adjustment_levels_
        for form in (born, born.dt.date, born.astype(object), born.dt.to_period("D"))
    )
    for levels in others:
        pd.testing.assert_frame_equal(levels, expected)


def test_a_course_does_not_hide_drift():
    """Both parents of X9 act briefly, which makes its rate look flat over time."""
    truth, data = cohort(31, acting=(0, 1))
    learner = PenalizedMLEstimator(solver="newton", covariates=["age"]).fit(data)
    assert "time" in set(learner.adjustments_.query("node == 'X9'")["factor"])
    assert set(learner.causal_graph_.pred["X9"]) == set(truth.pred["X9"])
