"""The warning that continuous rows look like snapshots. Any other warning fails a test."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.networks import no_edges, snapshots_of
from pgmpy_ctbn import ContinuousTimeBayesianNetwork, PenalizedMLEstimator, TabularCIM
from pgmpy_ctbn.example_models import m1
from tests.snapshots.test_snapshots import pbcseq, single


def seen_at(paths, times_of):
    groups = paths.groupby("trajectory")
    return [
        pd.merge_asof(
            pd.DataFrame({"time": times_of(i)}), path.drop(columns="trajectory"), on="time"
        )
        for i, path in groups
    ]


@pytest.mark.parametrize("make", [m1, no_edges])
@pytest.mark.parametrize(("n_nodes", "n_subjects"), [(2, 1), (15, 1), (150, 1), (3, 300), (40, 50)])
def test_times_rounded_to_a_tenth_of_a_stay_pass(make, n_nodes, n_subjects):
    model = make(n_nodes, seed=0)
    data = model.simulate(60 / n_subjects**0.7, n_subjects, seed=0)
    assert model.fit(data.assign(time=(data["time"] * 50).round())).check_model()


def test_some_columns_of_a_log_pass():
    data = m1(10, seed=0).simulate(50, seed=0)
    assert m1(2, seed=0).fit(data).check_model()


@pytest.mark.parametrize("n_nodes", [1, 10, 100])
def test_a_coarse_grid_warns(n_nodes):
    model = no_edges(n_nodes, seed=0)
    with pytest.warns(UserWarning, match='regular grid.*observations="panel"'):
        model.fit(snapshots_of(model.simulate(40, seed=0), 0.05))


@pytest.mark.parametrize("stagger", [0, 0.0137])
@pytest.mark.parametrize("waves", [[0, 0.043, 0.1, 0.19, 0.222], [0, 0.05, 0.15, 0.35]])
def test_shared_waves_warn(waves, stagger):
    model = no_edges(1, seed=0)
    visits = seen_at(model.simulate(5, 300, seed=0), lambda i: np.add(waves, stagger * i))
    with pytest.warns(UserWarning, match="looks like snapshots"):
        model.fit(visits)


def test_visits_at_times_of_their_own_warn():
    with pytest.warns(UserWarning, match="together with others"):
        m1(10, seed=0).fit(m1(10, seed=0).simulate(20, seed=0).sample(100, random_state=0))
    model = single("hepato")
    model.add_node("spiders")
    with pytest.warns(UserWarning, match="together with others"):
        model.fit(pbcseq())


def irregular_visits(draw_gaps):
    """Three stages, with stays of about two years, seen about once a year."""
    model = ContinuousTimeBayesianNetwork.from_cims(
        [TabularCIM("stage", 3, [[0, 0.4, 0], [0.3, 0, 0.3], [0, 0.4, 0]])]
    )
    paths, rng = model.simulate(30, 300, seed=0), np.random.default_rng(0)
    return model, paths, seen_at(paths, lambda _: np.append(0, draw_gaps(rng).cumsum()))


@pytest.mark.parametrize("gaps", [lambda r: r.uniform(0.7, 1.5, 8), lambda r: r.exponential(1, 8)])
def test_irregular_visits_of_one_variable_warn(gaps):
    model, _, visits = irregular_visits(gaps)
    for use in (model.rescaled_waiting_times, PenalizedMLEstimator().fit, model.fit):
        with pytest.warns(UserWarning, match="only after the usual gap.*panel"):
            use(visits)


def test_a_log_with_a_row_at_each_visit_too_passes():
    model, paths, visits = irregular_visits(lambda rng: rng.uniform(0.7, 1.5, 20))
    visits = pd.concat([rows.assign(trajectory=i) for i, rows in enumerate(visits)])
    assert model.fit(pd.concat([paths, visits])).check_model()
