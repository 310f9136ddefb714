"""From what a learner found to the model, the warnings and the edges' frequencies."""

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import shared, warn
from pgmpy_ctbn._progress import progress_bar
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.data.timers import WINDOW
from pgmpy_ctbn.estimators.arguments import Arguments
from pgmpy_ctbn.estimators.learning import Learned, Learning
from pgmpy_ctbn.estimators.results.report import Report
from pgmpy_ctbn.estimators.task import NodeFit
from pgmpy_ctbn.models.fitting import plain_options, remember
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.rates.terms.covariate import COVARIATE
from pgmpy_ctbn.rates.terms.tracked import HIDDEN
from pgmpy_ctbn.readwrite.models.records import FitOptions, FitRecord, Omissions

_WORTH_A_WARNING = (COVARIATE, "time", HIDDEN)  # without these, a model's risks are nobody's


def fitted_model(
    report: Report, learned: Learned, arguments: Arguments, allowed: list[np.ndarray]
) -> ContinuousTimeBayesianNetwork:
    """With its start, and the record of its fit."""
    model = ContinuousTimeBayesianNetwork.from_cims(report.cims())
    adjustments = (adjustment for fit in learned.fits for adjustment in fit.adjustments)
    left_out = list(dict.fromkeys(a.name for a in adjustments if a.key[0] in _WORTH_A_WARNING))
    if learned.window is not None:
        left_out.insert(0, "the time since each event")
        model.graph[WINDOW] = learned.window
    options = FitOptions(
        observations=arguments.observations,
        allowed_transitions=arguments.allowed_transitions,
        terminal_states=arguments.terminal_states,
        **vars(arguments.recording),
    )
    record = FitRecord(
        plain_options(options, report.space, allowed), {}, {}, Omissions(tuple(left_out))
    )
    remember(
        model,
        report.space,
        record,
        learned.terminal_states,
        learned.errors,
        learned.start.conditionals,
    )
    return model


def warn_of_troubles(space: StateSpace, fits: list[NodeFit], stacklevel: int) -> bool:
    """Return whether all converged."""
    troubled = [name for name, fit in zip(space.variables, fits) if fit.troubles]
    if troubled:
        first = min(trouble for fit in fits for trouble in fit.troubles)
        warn(
            shared(
                f"While fitting {listing(troubled)}, {first}. "
                "Treat their rates and parents with caution.",
                f"The calculation did not settle for {listing(troubled)}. Treat their causes with "
                "caution.",
            ),
            ConvergenceWarning,
            stacklevel + 1,
        )
    return not troubled


def bootstrap_shares(
    learning: Learning, learned: Learned, n_resamples: int
) -> tuple[np.ndarray, bool]:
    """The share of resamples that select each [parent, node], and whether all converged."""
    counts, converged = np.zeros((len(learned.space), len(learned.space))), True
    with progress_bar(
        "Bootstrap", n_resamples, "fit", learning.settings.workers.show_progress
    ) as bar:
        for _ in range(n_resamples):
            fits = learning.run_on_resample(learned.fits)
            converged &= warn_of_troubles(learned.space, fits, stacklevel=4)
            for node, fit in enumerate(fits):
                counts[fit.parents, node] += 1
            bar.update()
    return counts / n_resamples, converged
