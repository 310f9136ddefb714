"""Every kind of data with every option and every method: it has an effect, or it is refused."""

import inspect
import re
import warnings
from functools import cache
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pgmpy.causal_discovery import ExpertKnowledge

from benchmarks import confounded, misfits, trials
from benchmarks.hawkes import hawkes
from pgmpy_ctbn import Forecaster, PenalizedMLEstimator, join_trajectories, read_trajectories
from pgmpy_ctbn.estimators import workers
from pgmpy_ctbn.estimators.arguments import Arguments
from pgmpy_ctbn.estimators.learning import requested_features
from pgmpy_ctbn.estimators.learnings import LEARNINGS
from pgmpy_ctbn.rates.kinds import factor_names
from pgmpy_ctbn.solvers.registry import SOLVERS, SUM_SOLVERS

N_SUBJECTS = 60
RING = nx.cycle_graph(N_SUBJECTS)
OPTIONS_OF_KIND = {"panel": {"observations": "panel"}, "neighbours": {"neighbours": RING}}


def network(effects=((0, 1.2, 0), (1.2, 0, 0), (0, 0, 0)), nuisance=np.zeros_like, shape=1, **more):
    """By default X1 and X2 drive each other, and X3 is on its own."""
    rng = np.random.default_rng(0)
    return misfits.simulate(np.array(effects), nuisance, N_SUBJECTS, 24, shape, rng, **more)


PROCESSES = {
    "plain": network,
    "weak": lambda: network(np.diag([0.6, 0.6], 1)),
    "drifting": lambda: network(nuisance=lambda times: (times - 12) / 8),
    "daily": lambda: network(nuisance=lambda times: 1.2 * np.sin(times * np.pi / 3)),
    "unlike": lambda: network(nuisance=lambda _: np.linspace(-2, 2, N_SUBJECTS)[:, None]),
    "bursty": lambda: network(shape=0.5),
    "brief": lambda: network(np.diag([2.5, 0], 1), acting=(0, 0.2)),
    "wide": lambda: network(np.zeros((12, 12))),
    "with sites": lambda: network().eval("site = trajectory % 2"),
    "mortal": lambda: trials.flares(0, N_SUBJECTS).set_axis(
        ["trajectory", "time", "X3", "X1", "X2", "death"], axis=1
    ),
    "confounded": lambda: confounded.switching(0, n_nodes=5, n_subjects=N_SUBJECTS)[1],
    "dated late": lambda: confounded.dated_after_entry(0)[1].query("trajectory < 3000"),
    "dated at visits": lambda: confounded.dated_at_visits(0)[1].query("trajectory < 3000"),
}


class Case(NamedTuple):
    options: dict[str, Any]
    process: str = "plain"
    beside: Any = MappingProxyType({})  # what the fit without the option has too


def adjusting(kind, process, **beside):
    return Case({"adjust": [kind]}, process, beside)


NOISE = {"X1": [[0.9, 0.1], [0.1, 0.9]]}
CASES = {
    "alpha": Case({"alpha": 0.001}),
    "selection": Case({"selection": "bic-gic"}),
    "threshold": Case({"threshold": 5}),
    "fdr": Case({"fdr": 1e-9}, "weak"),
    "acyclic": Case({"acyclic": True}),
    "interaction_order": Case({"interaction_order": 2}, beside={"alpha": 1e-5}),
    "adjust": Case({"adjust": "all"}, "drifting"),
    "adjust time": adjusting("time", "drifting"),
    "adjust cycle": adjusting("cycle", "daily"),
    "adjust subject": adjusting("subject", "unlike"),
    "adjust stay": adjusting("stay", "bursty"),
    "adjust course": adjusting("course", "brief"),
    "adjust hidden": adjusting("hidden", "confounded"),
    "adjust entry": adjusting("entry", "dated late", covariates=["age"]),
    "adjust visits": adjusting("visits", "dated at visits", covariates=["age"]),
    "adjust under alpha": adjusting("time", "drifting", alpha=0.001),
    "period": Case({"period": 5}, "daily", {"adjust": ["cycle"]}),
    "covariates": Case({"covariates": ["site"]}, "with sites"),
    "neighbours": Case({"neighbours": nx.complete_graph(N_SUBJECTS)}, "drifting"),
    "terminal_states": Case(
        {"terminal_states": {"death": [1]}}, "mortal", {"terminal_states": None}
    ),
    "expert_knowledge": Case({"expert_knowledge": ExpertKnowledge(required_edges=[("X3", "X1")])}),
    "max_indegree": Case({"max_indegree": 0}),
    "state_names": Case({"state_names": {"X1": [1, 0]}}),
    "observations": Case({"observations": "panel"}),
    "misclassification": Case({"misclassification": NOISE}),
    "exact_states": Case({"exact_states": {"death": [1]}}, "mortal"),
    "censored_states": Case({"censored_states": {"X3": {9: [0, 1]}}}, "censored"),
    "estimate_misclassification": Case(
        {"estimate_misclassification": True}, beside={"misclassification": NOISE}
    ),
    "n_bootstrap": Case({"n_bootstrap": 2}),
    "random_state": Case({"random_state": 1}, beside={"n_bootstrap": 3, "fdr": 0.5}),
}
WATCHED_APART = {
    "weights",
    "clusters",
    "data",
    "solver",
    "n_jobs",
    "show_progress",
    "allowed_transitions",
}


@cache
def data_of(kind, process):
    if process == "censored":
        data = data_of(kind, "plain")
        return data.assign(X3=data["X3"].mask(data.index % 10 == 5, 9))
    if process == "confounded" and kind in ("instants", "neighbours"):
        events = hawkes(0, 8, 8, 0, N_SUBJECTS, 15_000, shared=1.5).events.iloc[:, :3]
        return read_trajectories(events, layout="instants", variable="alarm", trajectory="device")
    paths = PROCESSES[process]()
    if kind == "panel":
        return trials.seen_at_visits(paths, 0.4)
    if kind == "record":
        visits = trials.seen_at_visits(paths, 0.4)[["trajectory", "time", "X3"]]
        return join_trajectories(paths.drop(columns="X3"), visits=visits)
    return paths if kind == "continuous" else trials.seen_as_instants(paths, "X2")


def fit(kind, process="plain", **options):
    usual = {"solver": "newton", "adjust": None, "random_state": 0, "show_progress": False}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # of what is left out
        learner = PenalizedMLEstimator(**usual | OPTIONS_OF_KIND.get(kind, {}) | options)
        return learner.fit(data_of(kind, process))


def results(learner):
    tables = [learner.summary(all_effects=True), learner.adjustments_, learner.time_courses_]
    tables += [learner.hidden_causes_, learner.intercept_, learner.edge_frequencies_]
    return [learner.model_.terminal_states, *(pd.DataFrame(table).to_csv() for table in tables)]


def test_no_option_is_missing_here():
    crossed = {name for case in CASES.values() for name in case.options}
    assert crossed | WATCHED_APART == set(PenalizedMLEstimator().get_params())
    assert all(f"adjust {kind}" in CASES for kind in factor_names())


# These options make another kind of data of it, which has its own row.
CHANGE_THE_KIND = {
    ("continuous", "observations"): "panel",
    ("continuous", "neighbours"): "neighbours",
    ("record", "observations"): "panel",
    ("panel", "neighbours"): "neighbours",
    ("instants", "neighbours"): "neighbours",
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.parametrize("kind", LEARNINGS)
def test_an_option_has_an_effect_or_is_refused(kind, name):
    options, process, beside = CASES[name]
    beside = dict(beside)
    if (kind, name) == ("panel", "observations"):
        beside = {"observations": "continuous"}
    learning = LEARNINGS[CHANGE_THE_KIND.get((kind, name), kind)]
    arguments = Arguments(**OPTIONS_OF_KIND.get(kind, {}) | {"adjust": None} | beside | options)
    lacking = [x for x in requested_features(arguments) if x not in learning.supports]
    if lacking:
        with pytest.raises(ValueError, match=re.escape(learning.reasons[lacking[0]])):
            fit(kind, process, **beside | options)
    else:
        with_it, without = fit(kind, process, **beside | options), fit(kind, process, **beside)
        has_effect = results(with_it) != results(without)
        assert has_effect


@pytest.mark.parametrize("kind", LEARNINGS)
def test_the_data_is_held_to_the_allowed_transitions(kind):
    with pytest.raises(ValueError, match="allowed_transitions"):
        fit(kind, allowed_transitions={"X1": [(0, 1)]})


@pytest.mark.parametrize(
    ("options", "message"),
    [({"alpha": 0.1, "selection": "bic-gic"}, "no selection"), ({"period": 5}, "only serves")],
)
def test_an_option_that_another_overrules_gets_a_warning(options, message):
    with pytest.warns(UserWarning, match=message):
        PenalizedMLEstimator(adjust=None, **options).fit(data_of("continuous", "plain"))


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("kind", LEARNINGS)
def test_the_solver_is_the_one_that_solves(kind, solver, monkeypatch):
    def watched(solve):
        return lambda blocks: calls.append(len(blocks)) or solve(blocks)

    calls, expected = [], fit(kind).summary()
    for registry in (SOLVERS, SUM_SOLVERS):
        monkeypatch.setitem(registry, solver, watched(registry[solver]))
    pd.testing.assert_frame_equal(fit(kind, solver=solver).summary(), expected, rtol=1e-4)
    assert max(calls) >= 3  # several nodes share a programme


@pytest.mark.parametrize("kind", LEARNINGS)
def test_the_work_goes_to_n_jobs(kind, monkeypatch):
    def serial(n_jobs, **_):
        asked.append(n_jobs)
        return Parallel(1)

    asked, Parallel = [], workers.Parallel
    monkeypatch.setattr(workers, "Parallel", serial)
    fit(kind, "wide", n_jobs=2)
    assert 2 in asked


@cache
def forecaster_of(kind):
    return fit(kind).forecaster_


def saved(forecaster, data):
    forecaster.save("forecaster.json")
    return pd.Series(Forecaster.load("forecaster.json").states)


METHODS = {
    "forecast": lambda forecaster, data: forecaster.forecast(data, 1, ["X2"], {"X1": 1}, 0.9),
    "contrast": lambda forecaster, data: forecaster.contrast(data, 1, {"X1": 1}, {"X1": 0}, ["X2"]),
    "simulate": lambda forecaster, data: forecaster.simulate(data, 1, seed=0),
    "log_likelihood": lambda forecaster, data: forecaster.log_likelihood(data),
    "evaluate": lambda forecaster, data: forecaster.evaluate(data, 1),
    "calibration": lambda forecaster, data: forecaster.calibration(data, 1, n_groups=2),
    "prevalence": lambda forecaster, data: forecaster.prevalence(data, n_times=2),
    "explain": lambda forecaster, data: forecaster.explain(data).causes["share"],
    "with_neighbours": lambda forecaster, data: forecaster.with_neighbours(RING).log_likelihood(
        data
    ),
    "save": saved,
}


def test_no_method_is_missing_here():
    methods = inspect.getmembers(Forecaster, inspect.isfunction)
    assert {name for name, _ in methods if not name.startswith("_")} == set(METHODS)


@pytest.mark.filterwarnings("ignore:Visits show the changes")
@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize("kind", LEARNINGS)
def test_a_method_answers_or_is_refused(kind, name):
    engine, forecaster, data = LEARNINGS[kind].engine, forecaster_of(kind), data_of(kind, "plain")
    if kind != "neighbours":  # who depend on each other
        data = data[data["trajectory"] < 30]
    if name not in engine.supports:
        with pytest.raises(ValueError, match=re.escape(engine.reasons[name])):
            METHODS[name](forecaster, data)
        return
    answer = METHODS[name](forecaster, data)
    if name == "evaluate":  # an AUC of 1 has no interval
        answer = answer.drop(columns=["auc_lower", "auc_upper"])
    assert len(answer) and np.isfinite(pd.DataFrame(answer).select_dtypes("number")).all(axis=None)
    if name == "contrast":
        assert answer["difference"].iloc[-1] > 0.1


@pytest.mark.parametrize("kind", LEARNINGS)
def test_groups_can_be_compared(kind):
    table = fit(kind).compare_groups(data_of(kind, "with sites"), "site")
    assert set(table["group"]) == {0, 1} and (table["p_value"] > 0.001).all()
    assert (table.query("parent == 'X1' and node == 'X2'")["lower"] > 1).sum() == 2


def test_the_manual_says_what_the_code_declares():
    page = (Path(__file__).parents[1] / "docs/learning.md").read_text(encoding="utf-8")
    section = page.split("## What works where")[1].split("\n## ")[0]
    written = {kind: set() for kind in LEARNINGS}
    for features, *cells in (
        line.split("|")[1:-1] for line in section.splitlines() if "| `" in line
    ):
        assert set(map(str.strip, cells)) <= {"yes", "no"}
        for kind, cell in zip(LEARNINGS, cells, strict=True):
            if cell.strip() == "yes":
                written[kind] |= set(re.findall("`(.+?)`", features))
    for kind, learning in LEARNINGS.items():
        assert written[kind] == learning.supports | learning.engine.supports
