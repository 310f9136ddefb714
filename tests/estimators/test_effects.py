"""One question, asked beforehand, against Cox's model, Kaplan and Meier, and exact answers."""

import html
import pickle
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pgmpy.causal_discovery import ExpertKnowledge
from scipy.stats import binomtest

from benchmarks import studies, trials
from pgmpy_ctbn import PenalizedMLEstimator, join_trajectories, plotting
from pgmpy_ctbn.cli.commands import main


def fit(data, graph=None, **options):
    learner = PenalizedMLEstimator(solver="newton", show_progress=False, **options)
    return learner.fit(data, graph=graph)


def rows(effect, measure):
    return effect[effect["measure"] == measure][["estimate", "lower", "upper"]].to_numpy()


@cache
def colon():
    data = studies.colon()
    return data, fit(data), fit(data).effect(data, "rx", "death", [365, 1826])


def test_the_colon_trial_agrees_with_cox_and_kaplan_meier():
    effect = colon()[2]
    assert list(effect) == [
        "cause_state",
        "measure",
        "horizon",
        "estimate",
        "lower",
        "upper",
        "p_value",
    ]
    assert rows(effect, "rate_ratio")[-1] == pytest.approx([0.689, 0.546, 0.870], rel=0.01)
    assert rows(effect, "risk_difference")[-1, 0] == pytest.approx(-0.108, abs=0.015)
    assert rows(effect, "direct_rate_ratio")[-1, 0] > 1.2
    assert effect.attrs["paths"][0].startswith("rx → recurrence")
    assert "points the other way" in repr(effect)


def test_the_answer_does_not_depend_on_the_graph_or_on_the_role_of_the_cause():
    data, _, effect = colon()
    for options in ({"max_indegree": 0}, {"covariates": ["rx"]}):
        other = fit(data, **options).effect(data, "rx", "death", [365, 1826])
        assert other["estimate"].tolist() == pytest.approx(effect["estimate"].tolist(), abs=1e-3)


def test_holding_a_treatment_of_the_sick_gives_the_exact_risks():
    data, truth = studies.treated_when_sick(1, 20_000)
    with pytest.warns(UserWarning, match="treated is set off by sick"):
        effect = fit(data).effect(data, "treated", "death", 5)
    assert rows(effect, "rate_ratio")[0, 1] > 1.5  # as Cox's model would say
    for measure, value in truth.items():
        assert rows(effect, measure)[-1, 0] == pytest.approx(value, abs=0.02)


def test_risks_allow_for_competing_death():
    rng, arm = np.random.default_rng(0), np.arange(8000) % 2
    ill, dead = rng.exponential(5, 8000), rng.exponential(np.where(arm, 2.5, 20))
    data = studies.survival(np.minimum(ill, dead).clip(max=6), ill < dead.clip(max=6), arm=arm)
    has_died = (dead < ill.clip(max=6))[data["trajectory"]] & (data["time"] > 0)
    data["event"] += 2 * has_died
    effect = fit(data).effect(data, "arm", {"event": 1}, 5)
    totals = np.array([0.25, 0.6])
    assert rows(effect, "risk")[:, 0] == pytest.approx(
        0.2 / totals * -np.expm1(-5 * totals), abs=0.02
    )
    assert rows(effect, "rate_ratio")[0, 0] == pytest.approx(1, abs=0.08)
    with pytest.warns(UserWarning, match="entering the last"):
        fit(data).effect(data, "arm", "event")


def test_an_event_that_recurs_has_mean_numbers():
    data = trials.infection_trial(0, 600, frailty=1.0)
    effect = fit(data).effect(data, "treat", "infection", 365)
    assert rows(effect, "risk")[:, 0] == pytest.approx([2, 1], rel=0.15)
    assert np.log(rows(effect, "rate_ratio")[0, 2] / rows(effect, "rate_ratio")[0, 1]) > 0.4


@pytest.mark.filterwarnings("ignore:.*is set off by")
@pytest.mark.parametrize("kind", ["exact", "visits", "record", "instants"])
def test_every_kind_of_data_has_effects(kind):
    data, options = trials.flares(0), {}
    visits = trials.seen_at_visits(data, 0.5)
    if kind == "visits":
        data, options = visits, {"observations": "panel", "exact_states": {"death": [1]}}
    elif kind == "record":
        seen = visits[["trajectory", "time", "exposed"]]
        data = join_trajectories(data.drop(columns="exposed"), visits=seen)
    elif kind == "instants":
        data = trials.seen_as_instants(data, "flare")
    learner = fit(data, **options)
    for on, ratios in (("death", trials.DEATH_RATIOS), ("flare", trials.FLARE_RATIOS)):
        effect = learner.effect(data, "exposed", on, 3)
        assert rows(effect, "direct_rate_ratio")[0, 0] == pytest.approx(ratios["exposed"], rel=0.15)
        assert rows(effect, "risk_difference")[0, 1] > 0


def test_a_frequent_instant_acts_for_a_window():
    rng = np.random.default_rng(0)
    causes = rng.uniform(0, 3000, 400)
    times = np.concatenate(
        [causes, causes[:200] + rng.uniform(0, 0.3, 200), rng.uniform(0, 3000, 200)]
    )
    kinds = np.repeat(["a", "b"], 400)
    data = pd.DataFrame(
        {"time": times} | {x: np.where(kinds == x, "instant", "between") for x in "ab"}
    )
    learner = fit(data := data.sort_values("time"))
    assert rows(learner.effect(data, "a", "b"), "rate_ratio")[0, 1] > 3
    assert rows(learner.effect(data, "b", "a"), "rate_ratio")[0, 1] < 1


def test_a_state_without_events_has_the_exact_open_interval():
    rng, arm = np.random.default_rng(0), 1 * (np.arange(150) >= 35)
    data = studies.followed(np.where(arm, 0.01, 1e-9), 50, rng, arm=arm)
    ends = data[data["time"] > 0]
    least = binomtest(*[int(ends["event"].sum())] * 2).proportion_ci().low
    scale = np.divide(*ends.groupby("arm")["time"].sum())
    found = rows(fit(data).effect(data, "arm", "event"), "rate_ratio")[0]
    assert found == pytest.approx([np.inf, scale * least / (1 - least), np.inf])
    assert fit(data).summary()["upper"].item() == np.inf
    assert fit(data, covariates=["arm"]).covariate_summary()["upper"].item() == np.inf


def test_it_warns_where_nobody_like_these_was_treated():
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 80, 600)
    data = studies.followed(
        np.full(600, 0.1), 5, rng, age=age, arm=1 * (age + rng.normal(0, 3, 600) > 50)
    )
    with pytest.warns(UserWarning, match="few subjects like these were seen with arm"):
        fit(data, covariates=["age"]).effect(data, "arm", "event", 3)


@pytest.mark.parametrize(
    ("cause", "on", "message"),
    [
        ("rx", "rx", "both"),
        ("drug", "death", "no variable or covariate"),
        ("rx", "dead", "death"),
        ("rx", {"death": 2}, "no state 2"),
        ("death", "recurrence", "only ever in one state"),
    ],
)
def test_a_question_that_has_no_answer_is_refused(cause, on, message):
    data, learner, _ = colon()
    with pytest.raises(ValueError, match=message):
        learner.effect(data, cause, on)


def test_the_report_and_the_picture_lead_with_the_answer(tmp_path):
    _, learner, effect = colon()
    pages = []
    for asked in (effect, ("rx", "death", [365, 1826])):
        learner.report(tmp_path / "report.html", effects=[asked])
        pages.append(html.unescape((tmp_path / "report.html").read_text(encoding="utf-8")))
    assert pages[0] == pages[1]
    assert pages[0].index("0.69 (0.55 to 0.87)") < pages[0].index("An edge says")
    with pytest.raises(ValueError, match="pass a result of effect"):
        pickle.loads(pickle.dumps(learner)).report(tmp_path / "x.html", effects=[("rx", "death")])
    ax = plotting.plot_effect(effect)
    assert [line.get_ydata()[-1] for line in ax.lines] == rows(effect, "risk")[-3:, 0].tolist()
    assert len(ax.collections) == 3


def test_the_command_line_answers_first(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    studies.retinopathy().to_csv("eyes.csv", index=False)
    flags = "--clusters patient --effect trt event=1 --horizons 36 --report eyes.html"
    assert main(["learn", "eyes.csv", *flags.split()]) == 0
    assert capsys.readouterr().out.splitlines()[1].split()[2].startswith("0.46")
    assert "effect of trt on event" in Path("eyes.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("options", [{}, {"observations": "panel"}, {"clusters": "trajectory"}])
def test_an_imposed_edge_shows_the_evidence_of_the_data(options):
    data, _ = studies.weak_effect(0, 400, 1.0)
    knowledge = ExpertKnowledge(required_edges=[("exposed", "event")])
    learner = fit(data, expert_knowledge=knowledge, **options)
    edge = learner.summary().iloc[0]
    assert edge["imposed"] and edge["probability"] < 0.5
    assert learner.edge_probabilities_.loc["exposed", "event"] == edge["probability"]
    assert fit(data, [("exposed", "event")], alpha=0.01).summary()["imposed"].item()


def test_a_contrast_leaves_an_effect_that_was_not_selected_open():
    data, _ = studies.weak_effect(0, 200, 1.0)
    table = fit(data).forecaster_.contrast(
        data.head(1), 3, {"exposed": 1}, {"exposed": 0}, ["event"]
    )
    assert table[["ratio_lower", "ratio_upper"]].iloc[-1].tolist() == [0, np.inf]
    assert len(table) == 2 and len(repr(table).splitlines()) == 3 and "effect()" in repr(table)


def test_whole_years_get_a_warning_and_days_do_not():
    data, _ = studies.treated_when_sick(0, 3000)
    for steps in (365, 1):
        rounded = data.assign(time=np.ceil(data["time"] * steps) / steps)
        with pytest.warns(UserWarning) as caught:
            fit(rounded).effect(rounded, "treated", "death")
        assert any("rounded to steps of" in str(x.message) for x in caught) == (steps == 1)
