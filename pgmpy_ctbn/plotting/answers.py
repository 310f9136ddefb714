"""The answer to one question about an effect."""

import pandas as pd

from pgmpy_ctbn.data.durations import in_words
from pgmpy_ctbn.plotting.style import (
    Axes,
    Legend,
    axes_or_new,
    band_entry,
    line_style,
    literal,
    side_legend,
)
from pgmpy_ctbn.reporting.findings import EffectNotes


def plot_effect(effect: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the risk in each state of the cause, with bands, up to the last horizon.

    Parameters
    ----------
    effect : pandas.DataFrame
        A result of `PenalizedMLEstimator.effect` with horizons.
    ax : matplotlib.axes.Axes, optional

    Examples
    --------
    >>> from pgmpy_ctbn import PenalizedMLEstimator, example_models
    >>> data = example_models.machine().simulate(duration=5, n_trajectories=60, seed=0)
    >>> plot_effect(PenalizedMLEstimator().fit(data).effect(data, "load", "heat", 1)).get_ylabel()
    'risk of heat = hot'
    """
    notes = EffectNotes.of(effect)
    if not notes.curves:
        raise ValueError("This effect has no risks to draw. Pass horizons= to effect().")
    ax, entries = axes_or_new(ax), Legend()
    for number, (state, times, risks, lower, upper) in enumerate(notes.curves):
        style = line_style(number)
        entries.append((ax.plot(times, risks, **style)[0], f"{notes.cause} = {state}"))
        ax.fill_between(times, lower, upper, color=style["color"], alpha=0.18, linewidth=0)
    unit = f", in units of {in_words(1, notes.time_unit)}" if notes.time_unit else ""
    what = "mean number" if notes.recurs else "risk"
    ax.set(xlabel=f"time since entry{unit}", ylabel=literal(f"{what} of {notes.event}"))
    ax.set(xlim=(0, notes.curves[0].times[-1] or 1), ylim=(0, None))
    side_legend(ax, [*entries, band_entry(f"{100 * notes.level:g}% interval")])
    return ax
