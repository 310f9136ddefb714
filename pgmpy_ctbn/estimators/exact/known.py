"""The terms that a node is known to need before any parent is searched for.

Age or drift links every variable to every other. A search without it would weigh ever larger sets
of parents, only for them to be thrown away.
"""

import numpy as np

from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.estimators.plan import Plan
from pgmpy_ctbn.estimators.screens.residuals import TermKeys
from pgmpy_ctbn.rates.kinds import ALWAYS_ON
from pgmpy_ctbn.rates.terms.drift import SINCE_ENTRY, TIME_AXIS
from pgmpy_ctbn.rates.terms.term import FEWEST_JUMPS

# Of a trend in the times of jumps. Slow parents make chance several times what Poisson allows.
_PLAIN_Z_SCORE = 10.0
_PLAIN_TREND = 0.1  # the log ratio per standard deviation of time; a smaller one links nothing


def known_terms(plan: Plan, log: EventLog) -> list[TermKeys]:
    """For each node: the covariates, and drift that is plain from the times of its jumps."""
    timeline, durations = plan.timeline, np.diff(log.clock)
    always = {("covariate", name) for name in timeline.covariates}
    always |= {key for key in timeline.tracks if key[0] in ALWAYS_ON}
    axes = {TIME_AXIS: timeline.times} if "time" in plan.kinds else {}
    if axes and timeline.is_staggered:
        axes[SINCE_ENTRY] = timeline.times - timeline.entries[timeline.subjects]
    for name, times in axes.items():
        axes[name] = _standardised(times, durations)
    found: list[TermKeys] = []
    for node in range(len(log.space)):
        drift = _plain_drift(axes, log.jumps_of(node).rows + 1)
        keys = always | ({("time", drift)} if drift else set())
        seen = np.argwhere(log.jump_counts(node) >= (1 if always else FEWEST_JUMPS)).tolist()
        found.append({(source, target): set(keys) for source, target in seen} if keys else {})
    return found


def _standardised(times: np.ndarray, durations: np.ndarray) -> np.ndarray:
    """The rows' starts, in standard deviations of all the time observed."""
    weights = durations + 1e-300
    centred = times - np.average(times + durations / 2, weights=weights)
    variance = np.average((centred + durations / 2) ** 2 + durations**2 / 12, weights=weights)
    return np.asarray(centred / np.sqrt(variance + 1e-300))


def _plain_drift(axes: dict[str, np.ndarray], rows: np.ndarray) -> str | None:
    """The axis on which the jumps into these rows lie furthest from the middle, if that is far."""
    if not (axes and len(rows)):
        return None
    trends = {name: abs(times[rows].mean()) for name, times in axes.items()}
    best = max(trends, key=trends.__getitem__)
    return best if trends[best] > max(_PLAIN_Z_SCORE / len(rows) ** 0.5, _PLAIN_TREND) else None
