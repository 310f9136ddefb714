"""Curves over time: state probabilities, a check of the model, and recovery of the graph."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import check_number
from pgmpy_ctbn.data.evidence import StatesAtTimes
from pgmpy_ctbn.data.frame import Trajectories
from pgmpy_ctbn.drawing.colours import COLOURS, GREY, INK, PALE
from pgmpy_ctbn.inference.engine import InferenceEngine
from pgmpy_ctbn.inference.exact import ExactInference
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.plotting.style import (
    Axes,
    Legend,
    axes_or_new,
    band_entry,
    line_style,
    plain_log_ticks,
    side_legend,
)

_FEWEST_AT_RISK = 10  # beyond this, the estimated hazard is mostly noise


def plot_probabilities(
    model: Any,
    variables: Sequence[Any],
    duration: float,
    evidence: StatesAtTimes | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the probabilities of states from time 0 to `duration`. Dotted lines mark evidence.

    Of several variables, each one's first state is left out, as it is the rest.

    Parameters
    ----------
    model : ContinuousTimeBayesianNetwork, ExactInference or SamplingInference
        A model gets exact inference. The sampler's curves have bands of two standard errors.
    variables : list
    duration : float
    evidence : dict, optional
        ``{time: {variable: state}}``, or with ``(start, stop)`` for a time.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from pgmpy_ctbn.example_models import machine
    >>> plot_probabilities(machine(), ["heat", "fan"], 4, {2: {"alarm": "ringing"}}).get_ylabel()
    'probability'
    """
    engine: Any = model if isinstance(model, InferenceEngine) else ExactInference(model)
    duration = check_number("duration", duration, positive=True)
    grid = np.linspace(0, duration, 120 if isinstance(engine, ExactInference) else 20)
    spans = [
        (key.left, key.right) if isinstance(key, pd.Interval) else key for key in evidence or ()
    ]
    engine.query(variables, 0, evidence, joint=False)  # which checks the evidence
    observed = [time for span in spans for time in np.ravel(span) if time <= duration]
    times = np.union1d(grid, observed)
    answers = list(engine.query(variables, times, evidence, joint=False).values())
    first = answers[0]
    ax = axes_or_new(ax)
    entries: Legend = []
    for name, factor in first.items():
        values = np.array([answer[name].values for answer in answers])
        errors = np.array(
            [getattr(answer[name], "standard_error", 0 * factor.values) for answer in answers]
        )
        for code, state in list(enumerate(factor.state_names[name]))[len(first) > 1 :]:
            line = _curve_with_band(ax, times, values[:, code], errors[:, code], len(entries))
            entries.append((line, f"{name} = {state}"))
    marks = [
        (ax.axvline(time, color=INK, linestyle=":", linewidth=1), "evidence") for time in observed
    ]
    held = [
        (ax.axvspan(*span, color=PALE, zorder=0), "states held") for span in spans if np.ndim(span)
    ]
    if not isinstance(engine, ExactInference):
        entries.append(band_entry("two standard errors"))
    ax.set(xlabel="time", ylabel="probability", xlim=(0, duration), ylim=(-0.02, 1.02))
    side_legend(ax, entries + marks[:1] + held[:1])
    return ax


def plot_waiting_times(
    model: ContinuousTimeBayesianNetwork,
    data: Trajectories,
    ax: Axes | None = None,
    *,
    variables: Sequence[Any] | None = None,
) -> Axes:
    """Check a model: do the time-rescaled waiting times follow the exponential law?

    For each variable this draws the Nelson–Aalen cumulative hazard of its
    `rescaled_waiting_times`, which handles censoring. If the model fits, the curve follows the
    diagonal, mostly within its band of two standard errors. A curve that bends down points to
    bursts or a missing parent, and one that bends up to stays of a typical length. The six that
    stray most are in colour.

    Parameters
    ----------
    model : ContinuousTimeBayesianNetwork
    data : pandas.DataFrame or list of them
        Continuous observations.
    ax : matplotlib.axes.Axes, optional
    variables : list, optional
        The default is all that jump.

    Examples
    --------
    >>> from pgmpy_ctbn.example_models import machine
    >>> plot_waiting_times(machine(), machine().simulate(300, seed=0)).get_xlabel()
    'waiting time, rescaled by the model'
    """
    waits = model.rescaled_waiting_times(data, variables)
    curves = {
        name: curve
        for name, of_variable in waits.groupby("variable", sort=False)
        if len(curve := _cumulative_hazard(of_variable)) > 1
    }
    if not curves:
        raise ValueError(
            f"No variable has jumps among {_FEWEST_AT_RISK} stays or more. Use more data."
        )
    ranked = sorted(curves, key=lambda name: -_straying(curves[name]))
    ax = axes_or_new(ax)
    entries: Legend = []
    for name in ranked[: len(COLOURS)]:
        times, hazard, errors = curves[name].T
        entries.append((_curve_with_band(ax, times, hazard, errors, len(entries)), name))
    others = [
        ax.plot(*curves[name].T[:2], color=GREY, linewidth=0.6, zorder=0)[0]
        for name in ranked[len(COLOURS) :]
    ]
    entries += [(line, f"{len(others)} others") for line in others[:1]]
    entries.append(
        (ax.axline((0, 0), slope=1, color=INK, linestyle="--", zorder=5), "exponential law")
    )
    entries.append(band_entry("two standard errors"))
    ax.set(xlabel="waiting time, rescaled by the model", ylabel="observed cumulative hazard")
    ax.set(xlim=0, ylim=0)
    side_legend(ax, entries)
    return ax


def plot_recovery(curve: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the result of `theory.recovery_curve`.

    Examples
    --------
    >>> from pgmpy_ctbn import example_models, theory
    >>> curve = theory.recovery_curve(example_models.machine(), [10, 100], n_runs=3, seed=0)
    >>> plot_recovery(curve).get_xscale()
    'log'
    """
    names = {"power": "true edges found", "fdr": "false share of edges", "exact": "exact graph"}
    ax = axes_or_new(ax)
    entries: Legend = []
    for (column, name), marker in zip(names.items(), "os^"):
        entries.append((ax.plot(curve[column], marker=marker, **line_style(len(entries)))[0], name))
    ax.set(xscale="log", xlabel="duration of each trajectory", ylabel="share", ylim=(-0.03, 1.03))
    plain_log_ticks(ax.xaxis)
    side_legend(ax, entries)
    return ax


def _curve_with_band(
    ax: Axes, x: np.ndarray, y: np.ndarray, errors: np.ndarray, number: int
) -> Any:
    style = line_style(number)
    if errors.any():
        ax.fill_between(
            x, y - 2 * errors, y + 2 * errors, color=style["color"], alpha=0.13, linewidth=0
        )
    return ax.plot(x, y, **style)[0]


def _cumulative_hazard(waits: pd.DataFrame) -> np.ndarray:
    """Rows of (time, Nelson–Aalen estimate, standard error), from the origin on."""
    times = np.sort(waits["waiting_time"])
    jumps = np.sort(waits.loc[~waits["censored"], "waiting_time"])
    at_risk = len(times) - times.searchsorted(jumps)
    steps = 1 / at_risk[at_risk >= _FEWEST_AT_RISK]
    curve = np.column_stack([jumps[: len(steps)], steps.cumsum(), np.sqrt((steps**2).cumsum())])
    return np.vstack([np.zeros(3), curve])


def _straying(curve: np.ndarray) -> float:
    """The largest distance from the diagonal in standard errors, past the first few jumps."""
    times, hazard, errors = curve[max(len(curve) // 10, 1) :].T
    return float((abs(hazard - times) / errors).max())
