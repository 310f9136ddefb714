"""The model's methods that take data to fit or to score."""

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import check_share
from pgmpy_ctbn.data.event_log import EventLog
from pgmpy_ctbn.data.frame import Trajectories, as_frame, encode_frame
from pgmpy_ctbn.data.space import StateNames
from pgmpy_ctbn.data.terminal import TerminalStates
from pgmpy_ctbn.data.transitions import AllowedTransitions
from pgmpy_ctbn.dynamics.likelihood import log_likelihood, rescaled_waits
from pgmpy_ctbn.models.fitting import AS_FITTED, Seed, adopt, as_fitted, estimate, recording_of
from pgmpy_ctbn.models.graph import CIMGraph, unpack
from pgmpy_ctbn.models.initial import InitialDistribution
from pgmpy_ctbn.models.intervals import interval_frame
from pgmpy_ctbn.models.updating import updated
from pgmpy_ctbn.readwrite.models.records import FitOptions, InitialTable
from pgmpy_ctbn.snapshots.likelihood import panel_log_likelihood
from pgmpy_ctbn.snapshots.observations import Snapshots
from pgmpy_ctbn.snapshots.recording import CensoredStates, ExactStates, Misclassification
from pgmpy_ctbn.snapshots.symptoms import is_log_of_changes, snapshot_sign


class Fitting(CIMGraph):
    """The methods that take data."""

    def fit(
        self,
        data: Trajectories,
        *,
        prior: tuple[float, float] | None = None,
        state_names: StateNames | None = None,
        allowed_transitions: AllowedTransitions | None = None,
        observations: str = "continuous",
        misclassification: Misclassification | None = None,
        exact_states: ExactStates | None = None,
        censored_states: CensoredStates | None = None,
        estimate_misclassification: bool = False,
        terminal_states: TerminalStates = "auto",
        random_state: Seed = None,
        show_progress: bool = True,
    ) -> Self:
        """Estimate a `TabularCIM` for each node of the present graph, and return the model.

        Parameters
        ----------
        data : pandas.DataFrame or list of them
            Trajectories. Columns that are not nodes are ignored.
        prior : (float, float), optional
            The shape and rate of a gamma prior on every rate: imaginary jumps, and imaginary time
            in the data's unit. The estimate is then the posterior mean. The default is maximum
            likelihood, in which a jump that is never seen has rate 0.
        state_names : dict, optional
            The states of some variables, in order, including those that the data lacks.
        allowed_transitions : dict, optional
            ``{variable: [(from, to), ...]}``. The variable's other rates are 0.
        terminal_states : "auto", dict or None
            As in `PenalizedMLEstimator`. Under "auto" the model also keeps those that it has,
            unless the data contradicts them.
        observations, misclassification, exact_states, censored_states, estimate_misclassification
            For snapshots, as in `PenalizedMLEstimator`. The fit also sets `misclassification_`,
            and what was not set of `initial_distribution`. A fit that does not converge comes with
            a ``ConvergenceWarning``.
        random_state, show_progress
            For snapshots too.

        Examples
        --------
        >>> import pandas as pd
        >>> from pgmpy_ctbn import ContinuousTimeBayesianNetwork
        >>> data = pd.DataFrame({"time": [0, 4, 5], "a": [0, 1, 1], "b": [0, 0, 1]})
        >>> model = ContinuousTimeBayesianNetwork([("a", "b")]).fit(data)
        >>> model.get_cims("a").intensity_matrix()
        to       0     1
        from
        0    -0.25  0.25
        1     0.00  0.00
        """
        recording = misclassification, exact_states, censored_states, estimate_misclassification
        options = FitOptions(observations, prior, allowed_transitions, terminal_states, *recording)
        frame = as_frame(data)
        adopt(self, estimate(self, frame, options, state_names, random_state, show_progress))
        return self

    def fit_update(self, data: Trajectories, n_prev_samples: float | None = None) -> Self:
        """Add continuous trajectories to those that the rates rest on, and return the model.

        After `fit`, the result is that of one fit on all the data, with the same options. The graph
        stays as it is. Snapshots cannot be added, as their counts depend on the rates.

        Parameters
        ----------
        data : pandas.DataFrame or list of them
        n_prev_samples : float, optional
            Count the present rates as if they came from this many rows like the new ones. CIMs that
            were built or learned have no counts, and by default weigh as much as `data`.

        Examples
        --------
        >>> import pandas as pd
        >>> from pgmpy_ctbn import ContinuousTimeBayesianNetwork
        >>> model = ContinuousTimeBayesianNetwork({"a": []})
        >>> model = model.fit(pd.DataFrame({"time": [0, 1, 2], "a": [0, 1, 1]}))
        >>> model = model.fit_update(pd.DataFrame({"time": [0, 3], "a": [0, 0]}))
        >>> float(model.get_cims("a").values[0, 0, 1])
        0.25
        """
        if not self.get_cims():
            return self.fit(data)
        self.check_model()
        errors = self.misclassification_
        adopt(self, updated(self, as_frame(data), n_prev_samples))
        self.misclassification_ = errors
        return self

    def rate_intervals(
        self,
        data: Trajectories,
        level: float = 0.95,
        *,
        prior: tuple[float, float] | None = AS_FITTED,
        state_names: StateNames | None = None,
        allowed_transitions: AllowedTransitions | None = AS_FITTED,
        observations: str = AS_FITTED,
        misclassification: Misclassification | None = AS_FITTED,
        exact_states: ExactStates | None = AS_FITTED,
        censored_states: CensoredStates | None = AS_FITTED,
        estimate_misclassification: bool = AS_FITTED,
        terminal_states: TerminalStates = AS_FITTED,
        random_state: Seed = None,
        show_progress: bool = True,
    ) -> pd.DataFrame:
        """The rates that `fit` finds with the same arguments, with confidence intervals.

        An argument that is left out is as in the model's own fit. The intervals are normal on the
        log scale, from the observed information. The model is left as it is.

        Returns
        -------
        pandas.DataFrame
            ``node``, ``from_state``, ``to_state``, a column of states for each parent, ``rate``,
            ``lower``, ``upper`` and ``status``. The last is ``"ok"``, or else the rate has no
            interval: it is at the ``"boundary"`` of 0, or ``"not identified"``.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> table = machine().rate_intervals(machine().simulate(300, seed=0))
        >>> row = table.query("node == 'fan' and heat == 'hot' and to_state == 'on'").iloc[0]
        >>> bool(row["lower"] < 6 < row["upper"])
        True
        """
        level, frame = check_share("level", level, 0.95), as_frame(data)
        options = as_fitted(
            self,
            frame,
            observations=observations,
            prior=prior,
            allowed_transitions=allowed_transitions,
            terminal_states=terminal_states,
            misclassification=misclassification,
            exact_states=exact_states,
            censored_states=censored_states,
            estimate_misclassification=estimate_misclassification,
        )
        found = estimate(self, frame, options, state_names, random_state, show_progress, True)
        return interval_frame(found, level)

    def fit_initial_distribution(self, data: Trajectories) -> Self:
        """Set the initial distribution to the frequencies in the trajectories' first rows.

        The variables start independently of each other. Returns the model.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> data = machine().simulate(1, n_trajectories=5, initial_state={"fan": "on"}, seed=0)
        >>> machine().fit_initial_distribution(data).initial_distribution.get_cpds("fan").values
        array([0., 1.])
        """
        space = unpack(self)[0].space
        frame = encode_frame(data, space.variables, space.names(), allow_missing=True)
        firsts = [codes[frame.bounds[:-1]] for codes in frame.codes]
        counts = [np.bincount(x[x >= 0], minlength=card) for x, card in zip(firsts, space.cards)]
        weights = [count if count.any() else count + 1 for count in counts]
        self._start = InitialDistribution(
            InitialTable(space.names([node]), w / w.sum()) for node, w in enumerate(weights)
        )
        return self

    def log_likelihood(
        self,
        data: Trajectories,
        observations: str = AS_FITTED,
        *,
        misclassification: Misclassification | None = AS_FITTED,
        exact_states: ExactStates | None = AS_FITTED,
        censored_states: CensoredStates | None = AS_FITTED,
    ) -> float:
        """The log-likelihood of `data`, conditional on each trajectory's first row.

        It is ``-inf`` if the data holds a jump whose rate is 0. With ``observations="panel"``
        the rows are snapshots, and the other arguments are as in `PenalizedMLEstimator`. The
        first record of a variable with errors then counts too, by `initial_distribution`.
        An argument that is left out is as in the model's own fit, with the errors that it found.

        Examples
        --------
        >>> import pandas as pd
        >>> from pgmpy_ctbn import ContinuousTimeBayesianNetwork, TabularCIM
        >>> coin = ContinuousTimeBayesianNetwork.from_cims([TabularCIM("a", 2, [[0, 1], [3, 0]])])
        >>> coin.log_likelihood(pd.DataFrame({"time": [0, 2, 3], "a": [0, 1, 1]}))
        -5.0
        """
        (process, start), data = unpack(self), as_frame(data)
        options = as_fitted(
            self,
            data,
            observations=observations,
            misclassification=misclassification,
            exact_states=exact_states,
            censored_states=censored_states,
        )
        space, recording = process.space, recording_of(options)
        if not recording.is_panel(options.observations):
            frame = encode_frame(data, space.variables, space.names())
            return log_likelihood(process, EventLog.from_frame(frame))
        errors = self.misclassification_ if misclassification is AS_FITTED else misclassification
        recording = replace(recording, misclassification=errors, estimate_misclassification=False)
        recorded = recording.encode(data, space.variables, space.names())
        return panel_log_likelihood(process, start, Snapshots.from_frame(recorded, recording))

    def rescaled_waiting_times(
        self, data: Trajectories, variables: Sequence[Any] | None = None
    ) -> pd.DataFrame:
        """Each stay in a state, measured in the jumps that the model expects during it.

        If the model is right, these are exponential with mean 1. A stay that lasts to the end of
        its trajectory is ``censored``. Stays that cannot end, as in absorbing states, are left out.

        Examples
        --------
        >>> import pandas as pd
        >>> from pgmpy_ctbn import ContinuousTimeBayesianNetwork, TabularCIM
        >>> coin = ContinuousTimeBayesianNetwork.from_cims([TabularCIM("a", 2, [[0, 1], [3, 0]])])
        >>> coin.rescaled_waiting_times(pd.DataFrame({"time": [0, 2, 3], "a": [0, 1, 1]}))
          variable  waiting_time  censored
        0        a           2.0     False
        1        a           3.0      True
        """
        process, _ = unpack(self)
        frame = encode_frame(data, process.space.variables, process.space.names())
        log, tables = EventLog.from_frame(frame), []
        sign = snapshot_sign(frame, log)
        if not sign and self._fit.options.observations == "panel" and not is_log_of_changes(frame):
            sign = "the model was fitted to snapshots, and many rows change nothing"
        if sign:
            warnings.warn(
                f"The data looks like snapshots: {sign}. Visits do not show when a stay ends, so "
                "even a true model fails this check. Compare models by log_likelihood(data, "
                '"panel") instead.',
                stacklevel=2,
            )
        for name in self if variables is None else variables:
            waits, censored = rescaled_waits(process, log, frame.space.position(name), frame.bounds)
            table = {"variable": [name] * len(waits), "waiting_time": waits, "censored": censored}
            tables.append(pd.DataFrame(table)[(waits > 0) | ~censored])
        return pd.concat(tables, ignore_index=True)
