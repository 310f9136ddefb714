"""Small random data under random combinations of options: every constraint must hold."""

import warnings

import networkx as nx
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pgmpy.causal_discovery import ExpertKnowledge

from benchmarks.networks import snapshots_of
from pgmpy_ctbn import ContinuousTimeBayesianNetwork, Forecaster, PenalizedMLEstimator


def random_problem(seed, is_panel):
    rng, options = np.random.default_rng(seed), {}

    def sometimes(name, value, chance=0.3):
        if rng.random() < chance:
            options[name] = value

    states = {name: int(rng.integers(2, 4)) for name in "abcd"[: rng.integers(2, 5)]}
    truth = ContinuousTimeBayesianNetwork.get_random(len(states), 0.5, [*states], states, seed=rng)
    n_subjects = rng.choice([1, 5, 30])
    data = truth.simulate(rng.uniform(5, 60) / n_subjects, n_subjects, seed=rng)
    if is_panel:
        data = snapshots_of(data, rng.choice([0.05, 0.15, 0.5]), missing=rng.choice([0, 0.2]))
        data = data.sample(frac=rng.choice([1, 0.5]), random_state=seed).head(400)
        options["observations"] = "panel"
        sometimes("misclassification", {"a": 0.9 * np.eye(states["a"]) + 0.1 / states["a"]})
        sometimes("estimate_misclassification", True, 0.15)
    sometimes(*[("alpha", 0.05), ("selection", "bic-gic")][rng.integers(2)], 0.2)
    is_default = not options.keys() & {"alpha", "selection"}
    if is_default:
        sometimes("fdr", rng.choice([0.05, 0.4]))
        sometimes("acyclic", True)
    if is_default or not is_panel:
        sometimes("covariates", ["age"])
    sometimes("adjust", None)
    sometimes("threshold", rng.uniform(0, 1))
    sometimes("max_indegree", 1)
    sometimes("n_bootstrap", 1, 0.1)
    knowledge = ExpertKnowledge([("b", "a")], required_edges=[("a", "b")])
    sometimes("expert_knowledge", knowledge)
    if "covariates" in options:
        data["age"] = rng.uniform(30, 80, n_subjects)[data["trajectory"]]
    return data, options | {"solver": rng.choice(["cvxpy", "newton", "fista"]), "random_state": 0}


def check(data, options):
    before = data.copy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # such data earns some
        learner = PenalizedMLEstimator(**options, show_progress=False).fit(data)
    graph, required = learner.causal_graph_, set()
    assert data.equals(before)
    assert learner.model_.check_model()
    assert set(graph.edges) == set(learner.model_.edges)
    assert max(degree for _, degree in graph.in_degree) <= options.get("max_indegree", 3)
    assert nx.is_directed_acyclic_graph(graph) or not options.get("acyclic")
    if "expert_knowledge" in options:
        required = {("a", "b")}
        assert graph.edges & {("a", "b"), ("b", "a")} == required
    for edge in graph.edges - required:
        assert graph.edges[edge]["strength"] > options.get("threshold", 0)
    if "fdr" in options and "threshold" not in options and graph.edges - required:
        false = [1 - graph.edges[edge]["probability"] for edge in graph.edges - required]
        assert np.mean(false) <= options["fdr"] + 1e-9
    table = learner.summary().dropna(subset="rate_ratio")
    assert table.eval("lower <= rate_ratio <= upper").all()
    check_forecasts(learner, data)


def check_forecasts(learner, data):
    learner.forecaster_.save("forecaster.json")
    history = data[data["trajectory"] < data["trajectory"].min() + 2]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The forecast reaches far outside")
        table = learner.forecast(history, [0, 0.1], level=0.9)
        again = Forecaster.load("forecaster.json").forecast(history, [0, 0.1], level=0.9)
    assert table.equals(again)
    assert table.eval("0 <= lower <= probability <= upper <= 1").all()
    assert table.eval("reached_lower <= reached <= reached_upper and probability <= reached").all()
    totals = table.groupby(["trajectory", "horizon", "variable"])["probability"].sum()
    np.testing.assert_allclose(totals, 1, atol=1e-6)
    assert np.isfinite(learner.forecaster_.log_likelihood(data)).all()


@given(st.integers(0, 10**6))
@settings(max_examples=60)
def test_exact_times(seed):
    check(*random_problem(seed, is_panel=False))


@given(st.integers(0, 10**6))
def test_snapshots(seed):
    check(*random_problem(seed, is_panel=True))
