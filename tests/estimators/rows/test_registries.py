"""Cohorts with many weak effects: the graph has the strong ones, and forecasts have all."""

import json
import pickle
import warnings
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pgmpy.causal_discovery import ExpertKnowledge

from benchmarks import confounded
from benchmarks.weak_effects import FOLLOW_UP, draw_truth, weak_registry
from pgmpy_ctbn import Forecaster, PenalizedMLEstimator

TRUTH = draw_truth(0)
NAMES = sorted(TRUTH.graph)


def fit(data, **options):
    return PenalizedMLEstimator(**{"solver": "newton", "show_progress": False} | options).fit(data)


def has_background(learner):
    return any(rate.background for rate in learner.forecaster_._engine.rates)


@pytest.fixture(scope="module")
def data():
    return weak_registry(TRUTH, 5000, 0)


@pytest.fixture(scope="module")
def learner(data):
    return fit(data, solver="cvxpy")


def test_the_graph_has_the_strong_effects_with_their_ratios(learner):
    assert has_background(learner) and learner.converged_
    assert set(learner.model_.edges) == set(learner.causal_graph_.edges) == set(TRUTH.graph.edges)
    table = learner.summary(0.99).set_index("node")
    assert table.drop("D02").eval("lower < 3 < upper < 1.4 * lower").all()
    assert not table["fragile"].any() and "given" not in table
    assert table["course"]["D02"] == "fades"
    recent = learner.time_courses_.iloc[0]
    assert recent["lower"] < 6 * np.exp(TRUTH.lasting[0, 2]) < recent["upper"]
    assert set(learner.adjustments_["factor"]) == {"time"} and len(learner.path_)


def test_the_model_expects_as_many_jumps_as_the_data_has(learner, data):
    rows = data.assign(length=-data.groupby("trajectory")["time"].diff(-1)).query("D01 == 0")
    cim = learner.model_.get_cims("D01")
    rates = np.array([cim.intensity_matrix({"D00": state}).iloc[0, 1] for state in (0, 1)])
    seen = data.groupby("trajectory")["D01"].last().sum()
    assert (rates[rows["D00"]] * rows["length"]).sum() == pytest.approx(seen)


def test_new_subjects_are_likelier_than_under_the_true_graph_alone(learner, data):
    others = weak_registry(TRUTH, 2000, 1)
    sparse = PenalizedMLEstimator(solver="newton").fit(data, graph=TRUTH.graph)
    gains = learner.forecaster_.log_likelihood(others) - sparse.forecaster_.log_likelihood(others)
    assert not has_background(sparse) and gains.mean() > 4 * gains.sem()


def test_risks_against_the_true_process(learner):
    had = 1 * (np.arange(16) % 3 == 1)
    truth = weak_registry(TRUTH, 20_000, 2, had).groupby("trajectory").last()[NAMES].mean()
    table = learner.forecast(pd.DataFrame([had], columns=NAMES), FOLLOW_UP, level=0.95)
    table = table.query("state == 1").set_index("variable")[had == 0]
    assert truth[had == 0].between(table["lower"], table["upper"]).mean() > 0.8
    assert (table["upper"] - table["lower"]).between(0.02, 0.2).all()


def test_paths_have_the_rates_of_the_likelihood(learner, data):
    """From a recent onset, the chance of no further one is the likelihood of a quiet stretch."""
    history = pd.DataFrame(0, range(4), NAMES).assign(time=[0, 3, 4.8, 5], D05=1)
    history = history.assign(D08=[0, 1, 1, 1], D00=[0, 0, 1, 1])
    longer, forecaster = history.assign(time=[0, 3, 4.8, 8]), learner.forecaster_
    quiet = np.exp(forecaster.log_likelihood(longer) - forecaster.log_likelihood(history)).item()
    paths = forecaster.simulate(history, 3, n_paths=40_000, seed=0)
    assert (paths.groupby("trajectory").size() == 2).mean() == pytest.approx(quiet, abs=0.006)


def test_a_weak_effect_shows_in_a_contrast(learner):
    parent = TRUTH.lasting[1:15, 15].argmax() + 1
    healthy, name = pd.DataFrame(0, [0], NAMES), NAMES[parent]
    row = learner.forecaster_.contrast(healthy, 2, {name: 1}, {name: 0}, ["D15"]).iloc[-1]
    assert 1 < row["ratio_lower"] < np.exp(TRUTH.lasting[parent, 15]) < row["ratio_upper"] * 1.1


def test_files_pickles_reports_and_explanations(learner, data):
    some = data[data["trajectory"] < 20]
    learner.forecaster_.save("f.json")
    expected = learner.forecast(some, 1)
    for again in (Forecaster.load("f.json"), pickle.loads(pickle.dumps(learner))):
        pd.testing.assert_frame_equal(again.forecast(some, 1), expected)
    learner.report("report.html")
    assert "does not fit" not in Path("report.html").read_text(encoding="utf-8").split("<table")[-1]
    causes = learner.forecaster_.explain(data[data["trajectory"] < 500]).causes
    shares = causes.query("variable == 'D01' and cause_variable == 'D00'")["share"]
    assert shares.median() == pytest.approx(2 / 3, abs=0.06)


@pytest.mark.parametrize(
    "damage",
    [
        lambda background: background["columns"].update(window=1.5),
        lambda background: background["columns"]["conditions"][0].__setitem__(0, 99),
        lambda background: background["values"].pop(),
        lambda background: background.pop("spread"),
    ],
)
def test_a_damaged_background_is_refused(learner, damage):
    learner.forecaster_.save("f.json")
    document = json.loads(Path("f.json").read_text())
    damage(document["transitions"][3]["background"])
    Path("f.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="damaged"):
        Forecaster.load("f.json")


def test_units_orders_labels_and_workers_change_nothing(learner, data):
    other = data.assign(time=data["time"] * 365, trajectory=-data["trajectory"])
    other["D00"] = other["D00"].map({0: "well", 1: "ill"})  # so its onset is to its first state
    again = fit(other.sort_values(["trajectory", "time"]).iloc[:, ::-1], n_jobs=2)
    for *edge, ratio in learner.causal_graph_.edges(data="rate_ratio"):
        expected = 1 / ratio if edge[0] == "D00" else ratio
        assert again.causal_graph_.edges[edge]["rate_ratio"] == pytest.approx(expected, rel=0.01)
    assert set(again.causal_graph_.edges) == set(learner.causal_graph_.edges)


def test_the_options(data):
    knowledge = ExpertKnowledge([("D04", "D05")], required_edges=[("D01", "D00")])
    learner = fit(data, expert_knowledge=knowledge, acyclic=True, n_bootstrap=1, random_state=0)
    graph = learner.causal_graph_
    assert has_background(learner) and nx.is_directed_acyclic_graph(graph)
    assert graph.edges & {("D04", "D05"), ("D01", "D00")} == {("D01", "D00")}
    assert graph.edges["D08", "D09"]["frequency"] == 1
    assert not fit(data, threshold=2).causal_graph_.edges
    assert len(fit(data, fdr=0.4).causal_graph_.edges) > len(TRUTH.graph.edges)


def test_a_covariate_and_a_constant_variable(data):
    """Men are followed on a clock that runs twice as fast, which doubles all their rates."""
    is_male = data["trajectory"] % 2
    data = data.assign(time=data["time"] / (1 + is_male), sex=is_male.map({0: "f", 1: "m"}))
    ratios = fit(data, covariates=["sex"]).covariate_summary()["rate_ratio"]
    assert len(ratios) == 16 and 1.9 < ratios.median() < 2.9
    assert len(fit(data).summary().query("parent == 'sex' and not fragile")) > 12


def test_a_sparse_registry_has_no_background():
    assert not has_background(fit(weak_registry(draw_truth(0, width=0), 5000, 0)))


def test_a_hidden_level_alone_is_no_background():
    truth, data = confounded.frail(0, n_nodes=14)
    with warnings.catch_warnings(record=True, action="always") as caught:
        learner = fit(data, covariates=["age"])
    firm = learner.summary().query("not fragile")
    assert "fragile" in str(caught[0].message) and learner.hidden_causes_["kind"].eq("level").all()
    assert len(set(zip(firm["parent"], firm["node"])) ^ set(truth.edges)) <= 2
