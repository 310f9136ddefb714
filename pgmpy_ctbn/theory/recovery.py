"""Recovery of a known graph against observation time, by simulation."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from sklearn.base import clone

from pgmpy_ctbn import metrics
from pgmpy_ctbn._checks import check_count, check_number
from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn.estimators.estimator import PenalizedMLEstimator
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork, Seed


def recovery_curve(
    model: ContinuousTimeBayesianNetwork,
    durations: Iterable[float],
    *,
    n_trajectories: int = 1,
    n_runs: int = 20,
    estimator: PenalizedMLEstimator | None = None,
    seed: Seed = None,
    show_progress: bool = True,
) -> pd.DataFrame:
    """How much data do I need? Simulate from a model, learn it back, and grade the graphs.

    Parameters
    ----------
    model : ContinuousTimeBayesianNetwork
        Any model: a guess at the truth, or the fit to a pilot study.
    durations : list of float
        The lengths of trajectory to try.
    n_trajectories : int
        The trajectories in each simulated study.
    n_runs : int
        The simulated studies for each duration.
    estimator : PenalizedMLEstimator, optional
        The default has ``solver="newton"``.
    seed : int or numpy.random.Generator, optional
    show_progress : bool

    Returns
    -------
    pandas.DataFrame
        For each duration, the means of `metrics.compare`, the standard error ``f1_error``, and
        ``exact``, the share of runs that found the whole graph and nothing else.

    Examples
    --------
    >>> from pgmpy_ctbn.example_models import machine
    >>> curve = recovery_curve(machine(), [2, 500], n_runs=5, seed=0)
    >>> (curve["f1"] > 0.9).tolist()
    [False, True]
    """
    durations = [check_number("Each duration", value, positive=True) for value in durations]
    total = check_count("The number of durations", len(durations)) * check_count("n_runs", n_runs)
    learner = PenalizedMLEstimator(solver="newton") if estimator is None else clone(estimator)
    learner.set_params(show_progress=False)
    rng, rows = np.random.default_rng(seed), []
    with progress_bar("Simulating studies", total, "run", show_progress) as bar:
        for duration in np.repeat(durations, n_runs).tolist():
            graph = learner.fit(model.simulate(duration, n_trajectories, seed=rng)).causal_graph_
            scores = metrics.compare(model, graph)
            rows.append({"duration": duration, **scores, "exact": scores["shd"] == 0})
            bar.update()
    runs = pd.DataFrame(rows).groupby("duration")
    return runs.mean().assign(f1_error=runs["f1"].sem())
