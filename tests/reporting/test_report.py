"""What a report says, and what it must never say."""

import base64
import gzip
import html
import io
import pickle
import re
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path
from shutil import copy, copytree, ignore_patterns

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from benchmarks.misfits import recurrent
from benchmarks.networks import snapshots_of
from pgmpy_ctbn import CTPC, PenalizedMLEstimator, read_omop, read_trajectories, write_trajectories
from pgmpy_ctbn.cli import main
from pgmpy_ctbn.example_models import m1, machine

ROOT = Path(__file__).parents[2]


def page_of(learner):
    learner.report("report.html")
    return Path("report.html").read_text(encoding="utf-8")


def section(page, name):
    found = re.search(f'<section id="{name}">(.*?)</section>', page, re.DOTALL)[1]
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", found)).split())


def test_the_download_has_the_summary_and_no_formula():
    data = machine().simulate(300, seed=0).rename(columns={"fan": "=1+1"})
    page = page_of(learner := PenalizedMLEstimator().fit(data))
    content = base64.b64decode(re.search('href="data:text/csv;base64,(.*?)"', page)[1])
    table = pd.read_csv(io.BytesIO(content), encoding="utf-8-sig")
    assert "'=1+1" in set(table["parent"])
    for column in ("rate_ratio", "lower", "events"):
        np.testing.assert_allclose(sorted(table[column]), sorted(learner.summary()[column]))
    assert not re.search(r"https?:|src=", page)


def test_it_has_every_warning_even_if_the_user_silenced_it_and_pickled_the_learner():
    data = recurrent(0, ageing=True, n_subjects=20)[1]
    with pytest.warns(UserWarning, match="constant rates") as caught:
        PenalizedMLEstimator(adjust=None, solver="newton").fit(data)
    with warnings.catch_warnings(action="ignore"):
        learner = PenalizedMLEstimator(adjust=None, solver="newton").fit(data)
    page = page_of(pickle.loads(pickle.dumps(learner)))
    assert all(str(said.message) in section(page, "how-to-repeat-it") for said in caught)
    doubts = section(page, "what-to-doubt")
    assert "The rates are not constant" in doubts and "adjust=" not in doubts
    assert page == page_of(learner)
    again = page_of(learner.fit(m1(3, seed=0).simulate(30, seed=0)))
    assert "gave no warning" in section(again, "what-to-doubt")


def test_the_check_of_fit_passes_a_model_that_is_adjusted_and_fails_one_that_is_not():
    data = recurrent(0, bursty=True, n_subjects=40)[1]
    adjusted = page_of(PenalizedMLEstimator(solver="newton").fit(data))
    with pytest.warns(UserWarning, match="constant rates"):
        crude = page_of(PenalizedMLEstimator(solver="newton", adjust=None).fit(data))
    assert section(adjusted, "checks-of-fit").count("does not fit") == 0
    assert section(crude, "checks-of-fit").count("does not fit") == 12
    assert "does not pass the check" in section(crude, "what-to-doubt")
    assert "gave no warning" not in crude
    assert "how long the present state has lasted" in section(adjusted, "what-was-adjusted-for")


def test_visits_are_checked_by_their_shares():
    visits = snapshots_of(m1(2, seed=0).simulate(1, 100, seed=0), 0.1)
    page = page_of(PenalizedMLEstimator(observations="panel", solver="newton").fit(visits))
    assert section(page, "checks-of-fit").count("no clear misfit") == 2 * 4
    assert "taken as visits" in section(page, "what-was-read")


def test_frequent_visits_do_not_fail_a_true_model():
    for seed in range(8):
        rng = np.random.default_rng(seed)
        flips = np.column_stack([rng.integers(0, 2, 40), rng.random((40, 100)) < 0.01])
        visits = pd.DataFrame(
            {
                "trajectory": np.arange(40).repeat(101),
                "time": np.tile(np.arange(101), 40),
                "ill": (flips.cumsum(axis=1) % 2).ravel(),
            }
        )
        page = page_of(PenalizedMLEstimator(observations="panel", solver="newton").fit(visits))
        assert "does not fit" not in page
    assert re.search(r"ill = 1 [\d.]+ time units 40 \d+% \d+%", section(page, "checks-of-fit"))


def test_a_default_fit_warns_of_a_failed_check():
    """A lag of one fixed length is too sharp for the bands of a course."""
    rng = np.random.default_rng(0)
    causes = rng.exponential(5, 2000)
    onsets = pd.DataFrame({"a_onset": causes, "b_onset": causes + rng.normal(1, 0.1, 2000)})
    data = read_trajectories(onsets[onsets < 10].assign(id=range(2000), stop=10), layout="onsets")
    with pytest.warns(UserWarning, match="fails its check of fit for 'b'"):
        learner = PenalizedMLEstimator().fit(data)
    assert section(page_of(learner), "what-to-doubt").count("check of fit") == 1


def test_a_failed_check_of_instants_is_logged(caplog):
    times = np.arange(400) + np.random.default_rng(0).uniform(0, 0.2, 400)
    ticks = read_trajectories(pd.DataFrame({"time": times, "alarm": "tick"}), layout="instants")
    learner = PenalizedMLEstimator().fit(ticks)
    assert "fails its check of fit for 'tick'" in caplog.text
    assert "gave no warning" not in page_of(learner)


def test_the_call_of_omop_is_repeated():
    people = pd.DataFrame({"person_id": range(12), "gender_concept_id": 0, "year_of_birth": 1950})
    tables = {
        "person": people,
        "observation_period": people.assign(
            observation_period_start_date="2020-01-01", observation_period_end_date="2020-12-31"
        ),
        "condition_occurrence": people.head(6).assign(
            condition_concept_id=7, condition_start_date="2020-03-01"
        ),
        "death": people.head(1).assign(death_date="2020-07-21"),
        "concept": pd.DataFrame({"concept_id": [7], "concept_name": "Stroke"}),
    }
    for name, table in tables.items():
        table.to_csv(f"{name}.csv", index=False)
    page = page_of(PenalizedMLEstimator().fit(read_omop(".", min_subjects=2)))
    assert "read_omop data = read_omop('.', min_subjects=2)" in section(page, "how-to-repeat-it")


def test_the_call_repeats_the_fit_of_the_command_line():
    write_trajectories(machine().simulate(200, seed=0), "log.csv")
    assert (
        main(["learn", "log.csv", "--fdr", "0.2", "--max-indegree", "1", "--report", "a.html"]) == 0
    )
    first = Path("a.html").read_text(encoding="utf-8")
    exec(html.unescape(re.search('<code id="call">(.*?)</code>', first, re.DOTALL)[1]), {})
    assert "fdr=0.2" in first
    assert Path("report.html").read_text(encoding="utf-8") == first


@pytest.mark.parametrize(
    "learner",
    [CTPC(), PenalizedMLEstimator(alpha=0.01), PenalizedMLEstimator(max_indegree=0)],
    ids=repr,
)
@pytest.mark.parametrize("columns", [["load"], ["load", "heat", "fan"]])
def test_every_learner_reports(learner, columns):
    data = machine().simulate(200, seed=0)[["time", *columns]]
    page = page_of(learner.fit(data.rename(columns={"load": ("a", 1)})))
    assert page.count("data-row=") == len(learner.causal_graph_.edges)
    assert "The states of (&#x27;a&#x27;, 1)" in page


def test_instants_report_their_delays_and_not_their_devices():
    cuts = np.random.default_rng(0).uniform(0, 5000, 100)
    log = pd.DataFrame({"time": [*cuts, *cuts + 2], "alarm": ["power"] * 100 + ["link"] * 100})
    log["trajectory"] = ["secret-a"] * 100 + ["secret-b"] * 100
    learner = PenalizedMLEstimator(neighbours=nx.Graph([("secret-a", "secret-b")]))
    page = page_of(learner.fit(read_trajectories(log, layout="instants")))
    assert "fires in a neighbour" in section(page, "what-was-found")
    assert "<polyline" in page and "secret" not in page


@pytest.mark.parametrize("path", sorted(ROOT.glob("tests/releases/*/*learner.pickle.gz")), ids=str)
def test_a_released_learner_reports_and_says_what_it_lacks(path):
    page = page_of(pickle.loads(gzip.decompress(path.read_bytes())))
    kept_its_warnings = path.parent.name == "34c6658"
    assert ("warnings are not known" in section(page, "what-to-doubt")) != kept_its_warnings


def test_a_wrong_call_writes_nothing():
    with pytest.raises(ValueError, match="not fitted"):
        PenalizedMLEstimator().report("report.html")
    with pytest.raises(ValueError, match=r"\.html"):
        CTPC().fit(machine().simulate(20, seed=0)).report("report.pdf")
    assert not list(Path().iterdir())


def test_a_wheel_outside_the_checkout_writes_a_report_without_matplotlib(tmp_path):
    copytree(ROOT / "pgmpy_ctbn", "source/pgmpy_ctbn", ignore=ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        copy(ROOT / name, "source")
    build = "from setuptools.build_meta import build_wheel; build_wheel('..')"
    subprocess.run([sys.executable, "-c", build], cwd="source", check=True, capture_output=True)
    (wheel,) = Path().glob("*-py3-none-any.whl")
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall("installed")
    code = (
        "import sys; sys.modules['matplotlib'] = None\n"
        "import pgmpy_ctbn as ctbn\n"
        "data = ctbn.example_models.machine().simulate(60, seed=0)\n"
        "ctbn.PenalizedMLEstimator(solver='newton').fit(data).report('../report.html')\n"
        "print(ctbn.__file__)"
    )
    used = subprocess.check_output([sys.executable, "-c", code], cwd="installed", text=True)
    assert Path(used.strip()).is_relative_to(tmp_path.resolve())
    assert "function sortBy" in Path("report.html").read_text(encoding="utf-8")
