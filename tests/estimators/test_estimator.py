import io
import json
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pgmpy import config
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV, GroupKFold

from pgmpy_ctbn import ContinuousTimeBayesianNetwork, PenalizedMLEstimator, _progress
from pgmpy_ctbn.example_models import m1, m2, machine
from tests import reference

RULES = [{}, {"selection": "bic-gic", "solver": "newton"}, {"alpha": 0.03}]


@pytest.fixture(scope="module")
def data():
    return machine().simulate(25, 20, seed=0)


def test_both_calling_styles_and_scikit_learns_protocol(data):
    learner = PenalizedMLEstimator(solver="newton")
    with pytest.raises(NotFittedError):
        learner.summary()
    assert learner.fit(data) is learner
    model = clone(learner).set_params(data=data).estimate()
    assert isinstance(model, ContinuousTimeBayesianNetwork)
    assert model.get_cims() == pickle.loads(pickle.dumps(learner)).model_.get_cims()
    assert type(learner.causal_graph_) is nx.DiGraph
    assert learner.feature_names_in_.tolist() == ["load", "heat", "fan", "alarm"]
    assert learner.adjacency_matrix_.loc["load"].tolist() == [0, 1, 0, 0]


@pytest.mark.parametrize("rule", RULES)
def test_the_graph_survives_networkxs_writers(data, rule):
    graph = PenalizedMLEstimator(**rule, n_bootstrap=1).fit(data).causal_graph_
    document = json.dumps(nx.node_link_data(graph, edges="edges"))
    copies = [nx.node_link_graph(json.loads(document), edges="edges")]
    for write, read in ((nx.write_graphml, nx.read_graphml), (nx.write_gexf, nx.read_gexf)):
        write(graph, stream := io.BytesIO())
        copies.append(read(io.BytesIO(stream.getvalue())))
    for twin in copies:
        assert set(twin.edges) == set(graph.edges) >= set(machine().edges)
        assert all(twin.edges[edge].items() >= graph.edges[edge].items() for edge in graph.edges)


@pytest.mark.parametrize("rule", [*RULES, {"alpha": 0.02, "interaction_order": 2}])
def test_coefficients_rebuild_the_models_rates(rule):
    learner = PenalizedMLEstimator(**rule).fit(m2(5, seed=1).simulate(200, seed=0))
    for node, source, target, intercept in learner.intercept_.itertuples(index=False):
        cim = learner.model_.get_cims(node)
        own = learner.coef_.query("node == @node and from_state == @source")
        rates = cim.intensity_matrix(dict.fromkeys(cim.evidence, 1))
        assert np.log(rates.loc[source, target]) == pytest.approx(intercept + own["coef"].sum())
    has_interactions = any(isinstance(parent, tuple) for parent in learner.coef_["parent"])
    assert has_interactions == (rule == {} or "interaction_order" in rule)


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize(
    "columns",
    [
        {"time": [0, 1, 2], "a": [0, 0, 0], "b": ["x", "x", "x"]},
        {"time": [0, 1, 2], "a": [0, 1, 0]},
        {"time": [5], "a": [0], "b": [1]},
    ],
)
def test_nothing_to_learn_gives_an_empty_graph(columns, rule):
    learner = PenalizedMLEstimator(**rule).fit(pd.DataFrame(columns))
    assert list(learner.causal_graph_) == list(columns)[1:]
    assert not learner.causal_graph_.edges
    assert learner.coef_.empty
    assert "No edges" in repr(learner.summary())
    assert learner.model_.check_model()


def test_names_and_states_of_any_type(data):
    names = {"load": 0, "heat": ("a", 1), "fan": "fan", "alarm": 2.5}
    odd = data.assign(fan=[(state, 1) for state in data["fan"]]).rename(columns=names)
    learner = PenalizedMLEstimator().fit(odd)
    assert set(learner.causal_graph_.edges) == {(names[u], names[v]) for u, v in machine().edges}
    assert set(learner.model_.simulate(50, seed=0)["fan"]) == {("off", 1), ("on", 1)}
    assert len(learner.summary()) == 4
    assert "hot" in str(learner.model_.get_cims(("a", 1)))


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"solver": "Newton"}, "Did you mean 'newton'"),
        ({"selection": "aic"}, "Use one of 'refit', 'bic-gic'"),
        ({"alpha": -1}, "alpha must be"),
        ({"threshold": np.nan}, "threshold must be"),
        ({"interaction_order": 3}, "Use one of 1, 2"),
        ({"max_indegree": 1.5}, "max_indegree must be"),
        ({"state_names": {"fann": [0, 1]}}, "Did you mean 'fan'"),
        ({"allowed_transitions": {"fan": [("off", "on")]}}, "'on' to 'off' in trajectory 0"),
        ({"allowed_transitions": {"fan": ("off", "on")}}, "is no transition"),
    ],
)
def test_bad_parameters(data, parameters, message):
    with pytest.raises(ValueError, match=message):
        PenalizedMLEstimator(**parameters).fit(data)


def test_threshold_zeroes_the_small_coefficients_alone(data):
    full = PenalizedMLEstimator(alpha=0.005).fit(data).coef_
    cut = PenalizedMLEstimator(alpha=0.005, threshold=0.5).fit(data).coef_
    assert len(cut) < len(full)
    pd.testing.assert_frame_equal(cut, full[full["coef"].abs() > 0.5].reset_index(drop=True))
    assert not PenalizedMLEstimator(threshold=10).fit(data).causal_graph_.edges


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_the_papers_rule_written_out():
    data = m1(4, seed=0).simulate(10, seed=3)
    learner = PenalizedMLEstimator(selection="bic-gic", solver="newton").fit(data)
    names, design, counts, exposure = reference.regression(data, "X3", 0, 1)
    n = np.count_nonzero(counts)

    def criterion(intercept, coef, price):
        log_rates = intercept + design @ coef
        return n * (exposure @ np.exp(log_rates) - counts @ log_rates) + price * np.count_nonzero(
            coef
        )

    top = abs((exposure * counts.sum() / exposure.sum() - counts) @ design).max()
    grid = top * np.geomspace(1, 0.01, 100)
    path = [reference.plain_cone_fit(design, counts, exposure, alpha) for alpha in grid]
    path = [(intercept, coef * (abs(coef) > 1e-4)) for intercept, coef in path]
    intercept, best = min(path, key=lambda point: criterion(*point, np.log(n)))
    cuts = [best * (abs(best) > delta) for delta in [0, *abs(best)]]
    expected = min(cuts, key=lambda coef: criterion(intercept, coef, np.log(2 * 4 * 3)))
    ours = learner.coef_.query("node == 'X3' and from_state == 0")
    assert list(ours["parent"]) == [name[0] for name, value in zip(names, expected) if value]
    np.testing.assert_allclose(ours["coef"], expected[expected != 0], atol=1e-4)
    assert learner.path_.groupby(["node", "from_state"])["selected"].sum().eq(1).all()


def test_grid_search_over_alpha(data):
    search = GridSearchCV(PenalizedMLEstimator(), {"alpha": [0.003, 3.0]}, cv=GroupKFold(2))
    assert search.fit(data, groups=data["trajectory"]).best_params_ == {"alpha": 0.003}


def test_a_log_gets_no_progress_bar(data, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(config, "SHOW_PROGRESS", True)
    PenalizedMLEstimator(solver="newton").fit(data)
    assert "Learning parents" not in capsys.readouterr().err


def test_the_progress_bar_obeys_both_switches(data, monkeypatch, capsys):
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    monkeypatch.setattr(_progress, "_is_watched", lambda: True)
    for ours, pgmpys in ((True, True), (False, True), (True, False)):
        monkeypatch.setattr(config, "SHOW_PROGRESS", pgmpys)
        PenalizedMLEstimator(show_progress=ours, solver="newton").fit(data)
        assert ("Learning parents" in capsys.readouterr().err) == (ours and pgmpys)
