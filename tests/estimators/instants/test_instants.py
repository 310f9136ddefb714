"""Learning from point events and from neighbours, and what the forecaster makes of them."""

import json
import pickle
from pathlib import Path

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from pgmpy.causal_discovery import ExpertKnowledge
from scipy.integrate import quad
from scipy.stats import gamma

from benchmarks.hawkes import hawkes
from pgmpy_ctbn import (
    CTPC,
    ExactInference,
    Forecaster,
    PenalizedMLEstimator,
    describe,
    example_models,
    preprocessing,
    read_trajectories,
    write_graph,
    write_trajectories,
)
from pgmpy_ctbn.cli import main
from pgmpy_ctbn.data.durations import in_words
from pgmpy_ctbn.solvers.mixture import fit_mixture
from tests.reference import seeds

SMALL = {"n_kinds": 5, "n_edges": 6, "n_lowering": 1, "n_events": 10_000}


def read(events, **options):
    events = events.drop(columns="cause", errors="ignore")
    subjects = {"trajectory": "device"} if "device" in events else {}
    return read_trajectories(events, layout="instants", variable="alarm", **subjects, **options)


@pytest.fixture(scope="module")
def spreading():
    log = hawkes(1, **SMALL, n_devices=12, spreading=True)
    return log, read(log.events), PenalizedMLEstimator(neighbours=log.links).fit(read(log.events))


def power_cuts(count=200, scale=1.0):
    rng = np.random.default_rng(0)
    cuts = rng.uniform(0, 25 * count, count)
    times = np.concatenate([cuts, cuts + rng.uniform(0, 3, count)]) * scale
    return pd.DataFrame({"time": times, "alarm": np.repeat(["power", "link"], count)})


def edges(data, **options):
    return list(PenalizedMLEstimator(**options).fit(data).causal_graph_.edges)


@settings(max_examples=10)
@given(seeds)
def test_the_weights_solve_the_cone_programme(seed):
    rng = np.random.default_rng(seed)
    design = rng.lognormal(0, 2, 6) * (rng.random((80, 6)) < 0.3)
    design[:, 0], counts = 1.0, rng.integers(1, 9, 80) * 1.0
    weights = cp.Variable(6, nonneg=True)
    best = cp.Problem(cp.Maximize(counts @ cp.log(design @ weights) - cp.sum(weights))).solve()
    assert fit_mixture(design, counts, np.ones(6)).log_likelihood == pytest.approx(best, abs=0.02)


def test_edges_have_signs_delays_and_shares_of_neighbours(spreading):
    (truth, *_), _, learner = spreading
    assert set(learner.causal_graph_.edges) == set(truth.edges)
    for *edge, found in learner.causal_graph_.edges(data=True):
        true = truth.edges[edge]
        assert found["sign"] == true["sign"] and found["probability"] > 0.99
        if true["sign"] > 0:
            assert 1 / 2 < found["delay"] / (true["scale"] * np.log(2)) < 2
            assert found["via_neighbours"] == pytest.approx(true["away"], abs=0.15)
    assert learner.time_courses_.eval("lower <= rate_ratio <= upper").all()
    write_graph(learner.causal_graph_, "g.graphml")
    assert nx.read_graphml("g.graphml").edges["A0", "A2"]["sign"] == -1


@pytest.mark.parametrize("scale", [1e-6, 1, 1e7])
def test_any_time_scale(scale):
    graph = PenalizedMLEstimator().fit(read(power_cuts(scale=scale))).causal_graph_
    assert list(graph.edges) == [("power", "link")]
    assert graph.edges["power", "link"]["delay"] / scale == pytest.approx(1.5, rel=0.5)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_every_event_survives_files_and_slices(suffix):
    log = power_cuts()
    data = read(pd.concat([log, log.head(7)]))
    write_trajectories(data, f"log.{suffix}")
    for again in (
        read_trajectories(f"log.{suffix}"),
        getattr(pd, f"read_{suffix}")(f"log.{suffix}"),
    ):
        assert describe(again).instants == {"power": 207, "link": 200}
        assert edges(again[again["time"] > 1000]) == [("power", "link")]


def test_the_options(spreading):
    (truth, _, links), data, _ = spreading
    graph = nx.DiGraph(edges(data, neighbours=links, acyclic=True))
    assert nx.is_directed_acyclic_graph(graph) and len(graph.edges & truth.edges) >= 4
    assert set(edges(data, neighbours=links, fdr=0.01)) == set(truth.edges)
    knowledge = ExpertKnowledge([("A4", "A2")], required_edges=[("A3", "A1")])
    found = edges(data, expert_knowledge=knowledge, max_indegree=1)
    assert ("A3", "A1") in found and ("A4", "A2") not in found
    assert len({node for _, node in found}) == len(found)


def test_a_shared_day_and_unlike_devices_make_no_edges():
    rng, tables = np.random.default_rng(0), []
    for device, level in enumerate(rng.lognormal(0, 1, 8)):
        for alarm in "abcd":
            days = rng.uniform(0, 100, int(600 * level))
            days = days[rng.random(len(days)) < (1 + 0.9 * np.sin(2 * np.pi * days)) / 2]
            times = pd.Timestamp("2024-01-01") + pd.to_timedelta(days, "D")
            tables.append(pd.DataFrame({"device": device, "time": times, "alarm": alarm}))
    data = read(pd.concat(tables))
    assert not edges(data) and len(edges(data, adjust=None)) > 6


def test_instants_beside_episodes_with_their_own_follow_up():
    rng = np.random.default_rng(0)
    cuts = np.arange(300) * 40 + rng.uniform(0, 25, 300)
    starts = cuts + rng.uniform(0, 1, 300)
    beeps = rng.uniform(starts, starts + 10, (2, 300)).ravel()
    log = pd.DataFrame(
        {
            "time": [*cuts, *starts, *beeps],
            "alarm": np.repeat(["cut", "battery", "beep"], [300, 300, 600]),
        }
    )
    log = log.assign(device="a", end=(log["time"] + 10).where(log["alarm"] == "battery"))
    devices = pd.DataFrame({"device": ["a", "silent"], "start": [-5, 0], "stop": [13_000, 50]})
    data = read(log, time="time", stop="end", follow_up=devices)
    assert describe(data).follow_up.tolist() == [13_005, 50] and set(data["battery"]) == {0, 1}
    learner = PenalizedMLEstimator(acyclic=True).fit(data)
    assert set(learner.causal_graph_.edges) == {("cut", "battery"), ("battery", "beep")}
    roots = learner.forecaster_.explain(data).roots.query("variable == 'beep'")
    assert (roots["root_variable"] == "cut").mean() > 0.9


def test_states_can_spread_between_neighbours():
    first = example_models.machine().simulate(100, 6, seed=0)[["trajectory", "time", "load"]]
    delayed = first.assign(
        trajectory=first["trajectory"] + 6,
        time=first["time"] + np.random.default_rng(0).uniform(0, 0.002, len(first)),
    )
    data = pd.concat(
        [
            first.assign(copy=first["load"].iloc[0]),
            delayed.assign(copy=delayed["load"], load=first["load"].iloc[0]),
        ]
    )
    learner = PenalizedMLEstimator(neighbours=nx.DiGraph((k, k + 6) for k in range(6))).fit(data)
    assert learner.causal_graph_.edges["load", "copy"]["via_neighbours"] > 0.95


def test_explain_finds_the_true_parents_of_a_branching_process(spreading):
    (_, events, _), data, learner = spreading
    found = learner.forecaster_.explain(data)
    true = pd.Series(events["time"].reindex(events["cause"]).to_numpy(), events["time"])
    causes = found.causes.assign(true=true[found.causes["time"]].fillna(-1).to_numpy())
    causes["is_right"] = causes["cause_time"].fillna(-1) == causes["true"]
    best = causes.drop_duplicates("time")
    assert best["is_right"].mean() > 0.75 > 0.6 > true.isna().mean()
    bands = causes.groupby(pd.cut(causes["share"], [0, 0.3, 0.6, 0.9, 1.01]))[
        ["share", "is_right"]
    ].mean()
    np.testing.assert_allclose(bands["share"], bands["is_right"], atol=0.08)
    roots = events["time"].to_numpy().copy()
    for row, cause in enumerate(events["cause"]):
        roots[row] = roots[row if cause < 0 else cause]
    assert (found.roots.set_index("time")["root_time"][events["time"]] == roots).mean() > 0.75


def test_explain_lists_a_silence_and_a_busy_subject(spreading):
    (_, events, _), _, learner = spreading
    events = events.query("not (alarm == 'A4' and 300_000 < time < 330_000)")
    noise = pd.DataFrame({"device": 3, "alarm": "A1", "time": np.linspace(1e3, 7e5, 600)})
    found = learner.forecaster_.explain(read(pd.concat([events, noise])))
    period, subject = found.unusual_periods.iloc[0], found.unusual_subjects.iloc[0]
    assert period["variable"] == "A4" and 290_000 < period["start"] < 330_000
    assert (subject["trajectory"], subject["variable"]) == (3, "A1")


def test_a_forecast_says_what_fires_next():
    learner = PenalizedMLEstimator().fit(read(power_cuts(2000)))
    history = pd.DataFrame({"time": [0, 900], "power": ["between", "instant"], "link": "between"})
    table = learner.forecast(history, 10, level=0.9).set_index("variable")
    assert table["next"]["link"] > 0.55 and table["expected"]["power"] == pytest.approx(
        0.4, abs=0.05
    )
    assert table["lower"]["power"] < -np.expm1(-0.4) < table["upper"]["power"]
    quiet = learner.forecast(history.assign(power="between"), 10, do={"power": "between"})
    assert quiet["reached"].max() < 0.05


def test_the_likelihood_against_brute_force(spreading):
    (_, events, links), _, learner = spreading
    events = events.query("time < 4000")
    rates, names = learner.forecaster_._engine.rates, sorted(set(events["alarm"]))
    times = {key: np.array(rows["time"]) for key, rows in events.groupby(["device", "alarm"])}
    spans = pd.DataFrame({"device": range(12), "stop": 4000.0})

    def parts(rate, at):
        excess, factor = np.zeros(len(at)), np.ones(len(at))
        for window, value in rate.window_values:
            for device in links[0] if window.is_near else [0]:
                ages = at[:, None] - times.get((device, names[window.variable]), np.empty(0))
                is_on = ((ages > 0) & (ages <= window.length)).any(axis=1)
                factor *= np.exp(value * is_on * window.multiplies)
                excess += value * is_on * (not window.multiplies)
        return rate.coefficients.values[0] * factor, excess * factor

    total = 0.0
    for rate in rates:
        assert not rate.by_term
        base, excess = parts(rate, times.get((0, names[rate.node]), np.empty(0)))
        due, raised = (x.sum() * 0.02 for x in parts(rate, np.arange(0.01, 4000, 0.02)))
        prior = gamma(rate.subject_shape, scale=1 / rate.subject_shape).pdf

        def given_level(x, base=base, excess=excess, due=due, prior=prior):
            return np.prod(1e3 * (x * base + excess)) * np.exp(-x * due) * prior(x)

        total += np.log(quad(given_level, 0, 30)[0]) - raised - len(base) * np.log(1e3)
    found = learner.forecaster_.log_likelihood(read(events, follow_up=spans))[0]
    assert found == pytest.approx(total, abs=0.03)


def test_simulated_logs_are_like_the_data_and_files_answer_alike(spreading):
    (truth, _, links), data, learner = spreading
    learner.forecaster_.save("f.json")
    with pytest.raises(ValueError, match="with_neighbours"):
        Forecaster.load("f.json").forecast(data, 1)
    loaded = Forecaster.load("f.json").with_neighbours(links)
    assert loaded.log_likelihood(data).sum() == pickle.loads(pickle.dumps(learner)).score(data)
    future = loaded.simulate(data, 700_000, seed=0)
    assert describe(future).instants == pytest.approx(describe(data).instants, rel=0.2)
    assert set(edges(future, neighbours=links)) >= set(truth.edges)
    document = json.loads(Path("f.json").read_text())
    document["summed"][0]["windows"][0]["variable"] = 9
    Path("f.json").write_text(json.dumps(document))
    with pytest.raises(ValueError, match="damaged"):
        Forecaster.load("f.json")


def test_the_model_has_timers_and_says_what_it_leaves_out():
    model = PenalizedMLEstimator().fit(read(power_cuts())).model_
    with pytest.warns(UserWarning, match="the time since each event"):
        stay = ExactInference(model).mean_stay("power")[1]
    assert stay == pytest.approx(model.graph["window"], rel=0.15)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda data: edges(data, selection="bic-gic"), "cannot be used with instants"),
        (lambda data: CTPC().fit(data), "holds instants"),
        (lambda data: write_trajectories(data, "x.csv", layout="events"), "wide layout alone"),
        (lambda data: edges(data, neighbours=nx.path_graph("xy")), "No node of neighbours"),
        (lambda data: edges(data.assign(link=data["link"].mask(data.index == 3))), "'link'.*row 3"),
        (
            lambda d: PenalizedMLEstimator().fit(d).forecaster_.explain(d, d[["time"]][:1] + 0.01),
            "no event",
        ),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call(read(power_cuts()))


def test_events_that_mostly_share_their_times_get_a_warning():
    log = power_cuts().eval("time = time // 10 * 10")
    with pytest.warns(UserWarning, match="their order is lost"):
        edges(read(log))
    with pytest.warns(UserWarning, match="their order is lost"):
        preprocessing.recent_events(log, variable="alarm")


@pytest.mark.parametrize("keeps_attrs", [True, False])
def test_the_end_of_a_window_gets_no_parent(keeps_attrs):
    data = preprocessing.recent_events(power_cuts(), variable="alarm")
    window, data.attrs = data.attrs["window"], data.attrs if keeps_attrs else {}
    learner = PenalizedMLEstimator().fit(data)
    assert list(learner.causal_graph_.edges) == [("power", "link")]
    rates = learner.model_.get_cims("link").values[:, 1, 0]
    assert rates[0] == rates[1] == pytest.approx(1 / window, rel=0.15)


def test_the_command_line(spreading, capsys):
    (truth, events, links), *_ = spreading
    events.drop(columns="cause").to_csv("log.csv", index=False)
    nx.to_pandas_edgelist(links).to_csv("links.csv", index=False)
    flags = "log.csv --layout instants --variable alarm --trajectory device --neighbours links.csv"
    assert main(f"learn {flags} --forecaster f.json --graph g.graphml --plot g.png".split()) == 0
    assert set(nx.read_graphml("g.graphml").edges) == set(truth.edges)
    event = events.query("cause >= 0").iloc[5]
    assert main(f"explain f.json {flags} --at {event['time']} -o causes.csv".split()) == 0
    assert "root_variable" in capsys.readouterr().out
    assert np.isclose(pd.read_csv("causes.csv")["time"], event["time"]).any()
    assert main(f"forecast f.json {flags} --horizons 10".split()) == 0
    assert "next,expected" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("length", "unit", "text"),
    [
        (0.9993, 1, "1 day"),
        (168, 1 / 24, "1 week"),
        (0.5, 1, "12 hours"),
        (30.44, 1, "30.4 days"),
        (24, None, "24"),
        (86_425, None, "86425 (1 day, if these are seconds)"),
    ],
)
def test_periods_are_said_as_people_say_them(length, unit, text):
    assert in_words(length, unit) == text


@given(seeds)
@pytest.mark.filterwarnings("ignore::UserWarning")  # such logs earn some
def test_any_small_log_gives_sound_answers(seed):
    rng = np.random.default_rng(seed)
    size, tick = rng.choice([3, 10, 200]), rng.choice([1e-9, 1, 10])
    times = np.append(rng.exponential(5, size).cumsum() // tick * tick, [-20, 50])
    log = pd.DataFrame(
        {"time": times, "device": [*rng.integers(rng.integers(1, 5), size=size), 0, 0]}
    )
    data = read(log.assign(alarm=rng.geometric(rng.choice([0.4, 0.9]), size + 2)))
    data = data.assign(site=data["trajectory"] % 2) if rng.random() < 0.3 else data
    links = nx.path_graph(4) if rng.random() < 0.5 else None
    learner = PenalizedMLEstimator(neighbours=links, acyclic=rng.random() < 0.5).fit(data)
    assert learner.summary().eval("0 <= lower <= rate_ratio <= upper").all()
    assert learner.model_.check_model() and np.isfinite(learner.score(data))
    learner.forecaster_.save("f.json")
    forecaster = Forecaster.load("f.json").with_neighbours(links)
    causes = forecaster.explain(data).causes
    assert (
        causes["share"].between(0, 1 + 1e-9).all() and not causes.eval("cause_time >= time").any()
    )
    assert describe(forecaster.simulate(data, 3, seed=0)).follow_up.round(6).eq(3).all()
