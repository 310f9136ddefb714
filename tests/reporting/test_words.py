"""The report's sentences agree with its numbers and its charts."""

import re

import numpy as np
import pandas as pd
import pytest

from pgmpy_ctbn import PenalizedMLEstimator, read_trajectories
from pgmpy_ctbn.drawing.diagrams import graph_diagram
from pgmpy_ctbn.estimators.selection.intervals import ratio_interval
from pgmpy_ctbn.example_models import machine
from pgmpy_ctbn.rates.terms.course import in_a_word
from pgmpy_ctbn.reporting.time_words import TimeWords
from tests.reporting.test_report import page_of, section

BASE_RATE = 1 / 25_000  # of death, in a day


def cohort(ratios, peak_days=1, size=20_000):
    """After a stroke, the rate of death has a ratio in a peak, in the first year, and later."""
    rng = np.random.default_rng(0)
    strokes = np.ceil(rng.exponential(4000, size))
    knots = np.column_stack([0 * strokes, strokes[:, None] + [0, peak_days, 365, 1e9]])
    hazards = np.pad(
        (np.diff(knots) * BASE_RATE * np.array([1, *ratios])).cumsum(1), [(0, 0), (1, 0)]
    )
    deaths = np.ceil(list(map(np.interp, rng.exponential(size=size), hazards, knots)))
    stops = deaths.clip(max=7300)
    table = {"id": range(size), "stop": stops, "death": 1 * (deaths <= stops)}
    table["stroke_day"] = np.where(strokes < stops, strokes, np.nan)
    return read_trajectories(pd.DataFrame(table), time_unit="days")


def found(page):
    return re.sub(" (?=[,.])", "", section(page, "what-was-found"))


def test_an_onset_has_its_absolute_risks():
    page = page_of(PenalizedMLEstimator(solver="newton").fit(cohort([3, 3, 3])))
    ratio, seen, without = re.match(
        r"What was found After stroke, people die (\S+) times as fast .*? Within 5 years, that is "
        r"about (\S+) in 100 of them, in place of (\S+)\. ",
        found(page),
    ).groups()
    assert float(ratio) == pytest.approx(3, rel=0.1)
    risks = -100 * np.expm1(-5 * 365.25 * BASE_RATE * np.array([3, 1]))
    assert [float(seen), float(without)] == pytest.approx(risks, rel=0.1)
    assert re.search(r"followed for [\d,]+ years in all", section(page, "what-was-read"))


def test_a_peak_of_one_day_is_kept_and_the_mean_is_called_one():
    learner = PenalizedMLEstimator(solver="newton").fit(cohort([100, 3, 1]))
    first = learner.time_courses_.iloc[0]
    assert first["stop"] == 1 and first["lower"] < 100 < first["upper"]
    page = page_of(learner)
    assert "on average over time" in found(page) and "in the first day" in page
    diagram = graph_diagram(learner.causal_graph_, ratios=True)
    assert diagram.looks["stroke", "death"].label.endswith("mean")


def test_an_early_rise_is_not_called_lowering():
    page = page_of(PenalizedMLEstimator(solver="newton").fit(cohort([3, 3, 0.4])))
    assert "stroke raises, then lowers death" in page


@pytest.mark.parametrize(
    ("ratios", "word"),
    [
        ([25, 86, 31], "peaks later"),
        ([25, 60, 86], "rises"),
        ([9, 3, 1], "fades"),
        ([0.1, 0.5, 1], "fades"),
        ([1, 4, 1], "peaks later"),
        ([3, 1, 0.4], "reverses"),
    ],
)
def test_a_course_in_a_word(ratios, word):
    assert in_a_word(np.log(ratios)) == word


def test_states_have_their_own_words_and_a_named_unit():
    learner = PenalizedMLEstimator(solver="newton").fit(machine().simulate(300, seed=0))
    learner.report("report.html", time_unit="shifts")
    with open("report.html", encoding="utf-8") as file:
        text = found(file.read())
    assert re.search(r"While heat is hot rather than \w+, \w+ goes from .* shifts, in place", text)


def test_alarms_are_named_as_codes_and_ranked_by_the_events_that_they_explain():
    rng = np.random.default_rng(0)
    rare, common = rng.uniform(0, 1e5, 40), rng.uniform(0, 1e5, 600)
    times = [rare, common, rare + rng.exponential(0.1, 40), common + rng.exponential(9, 600)]
    codes = np.repeat([3.0, 5.0, 14.0, 14.0], list(map(len, times)))
    log = pd.DataFrame({"time": np.concatenate(times), "alarm": codes}).sort_values("time")
    page = page_of(PenalizedMLEstimator().fit(read_trajectories(log, layout="instants")))
    assert re.search("after 5 fires, 14 fires .* after 3 fires, 14 fires", found(page))
    assert ">14.0<" not in page


def test_the_rates_of_one_variable_have_poisson_intervals():
    data = machine().simulate(300, seed=0)[["time", "load"]]
    text = section(page_of(PenalizedMLEstimator(adjust=None).fit(data)), "the-graph")
    source, *numbers = re.search(r"(\w+) → \w+ ([\d.]+) ([\d.]+) to ([\d.]+)", text).groups()
    rate, lower, upper = map(float, numbers)
    n_jumps = ((data["load"].shift() == source) & (data["load"] != source)).sum()
    assert np.log([rate / lower, upper / rate]) == pytest.approx(1.96 / n_jumps**0.5, rel=0.05)


@pytest.mark.parametrize(
    ("unit", "length", "words"),
    [
        ("days", 1_623_586, "4,445 years"),
        ("days", 7, "1 week"),
        ("seconds", 7200, "2 hours"),
        ("cycles", 12, "12 cycles"),
        (None, 1, "1 time unit"),
    ],
)
def test_a_length_has_its_unit(unit, length, words):
    assert TimeWords().named(unit).length(length) == words


def test_a_unit_that_the_data_contradicts_is_refused():
    with pytest.raises(ValueError, match="unit of time is 1 day"):
        TimeWords(1.0).named("hours")


def test_the_interval_of_a_very_clear_edge_is_the_plain_one():
    plain = ratio_interval(7.8, 0.046, 0.95)
    assert ratio_interval(7.8, 0.046, 0.95, gain=7500) == pytest.approx(plain)
