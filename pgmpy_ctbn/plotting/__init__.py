"""Pictures, drawn with matplotlib (the ``plot`` extra).

Each function takes an optional ``ax`` and returns the axes. Without one it makes a figure of a
size that suits the data. Colours are safe for colour-blind readers, and names are never read as
mathematical text.
"""

from pgmpy_ctbn.plotting.adjustments import plot_adjustments
from pgmpy_ctbn.plotting.answers import plot_effect
from pgmpy_ctbn.plotting.courses import plot_time_courses
from pgmpy_ctbn.plotting.curves import plot_probabilities, plot_recovery, plot_waiting_times
from pgmpy_ctbn.plotting.effects import plot_edge_probabilities, plot_path, plot_rate_ratios
from pgmpy_ctbn.plotting.forecasts import plot_calibration, plot_prevalence, plot_risks
from pgmpy_ctbn.plotting.graph import plot_comparison, plot_graph, plot_states
from pgmpy_ctbn.plotting.hidden import plot_hidden_causes
from pgmpy_ctbn.plotting.timelines import plot_trajectories

__all__ = [
    "plot_adjustments",
    "plot_calibration",
    "plot_comparison",
    "plot_edge_probabilities",
    "plot_effect",
    "plot_graph",
    "plot_hidden_causes",
    "plot_path",
    "plot_prevalence",
    "plot_probabilities",
    "plot_rate_ratios",
    "plot_recovery",
    "plot_risks",
    "plot_states",
    "plot_time_courses",
    "plot_trajectories",
    "plot_waiting_times",
]
