"""The public forecaster."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from pgmpy_ctbn._checks import check_count, check_share, check_size, listing
from pgmpy_ctbn._pickling import present_state, versioned
from pgmpy_ctbn._tidy import frame_of, tidy_frame
from pgmpy_ctbn.data.frame import Trajectories, as_frame
from pgmpy_ctbn.data.instants import BETWEEN
from pgmpy_ctbn.forecasting import checks
from pgmpy_ctbn.forecasting.contrasts import Contrast, compare_risks, mean_risks
from pgmpy_ctbn.forecasting.engine import PROBABILITY, REACHED, Cohort, DatedCohort
from pgmpy_ctbn.forecasting.engines import engine_type
from pgmpy_ctbn.forecasting.explanation import Explainer, Explanation, attribute
from pgmpy_ctbn.forecasting.histories import Coverage
from pgmpy_ctbn.forecasting.outcomes import Outcome, outcomes
from pgmpy_ctbn.forecasting.prevalence import GRID_STEPS, prevalence_rows
from pgmpy_ctbn.forecasting.requests import read_horizons
from pgmpy_ctbn.forecasting.saving import from_state, read_forecaster, to_state, write_forecaster
from pgmpy_ctbn.models.fitting import Seed
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.rates.hidden.cause import HiddenCause
from pgmpy_ctbn.readwrite.tables.files import FilePath
from pgmpy_ctbn.readwrite.tables.sources import naming


class Forecaster:
    """A learned graph with all that its rates depend on, and with their uncertainty.

    Get one as a fitted learner's ``forecaster_``, or from `load`. Beside the parents, its rates
    follow the covariates, drift, cycles, stays, differences between subjects and hidden causes that
    the fit adjusted for.

    A *history* is a trajectory frame with the variables and the covariates. One row a subject is
    enough, and then the time may be left out. A covariate that changed within the fit's subjects
    moves on, and any other keeps its last value.

    Examples
    --------
    >>> from pgmpy_ctbn import PenalizedMLEstimator, example_models
    >>> data = example_models.machine().simulate(duration=30, n_trajectories=10, seed=0)
    >>> forecaster = PenalizedMLEstimator().fit(data).forecaster_
    >>> list(forecaster.forecast(data, horizons=[0.5, 1], level=0.95))[3:]
    ['state', 'probability', 'reached', 'lower', 'upper', 'reached_lower', 'reached_upper']
    """

    def __init__(
        self,
        model: ContinuousTimeBayesianNetwork,
        rates: list[Any],
        coverage: Coverage,
        neighbours: Any = None,
        causes: Sequence[HiddenCause] = (),
    ) -> None:
        """`rates` are all products, or all sums."""
        self._engine = engine_type(model, rates, coverage)(
            model, rates, coverage, neighbours, causes
        )

    def __getstate__(self) -> dict[str, Any]:
        return versioned(to_state(self._engine))

    def __setstate__(self, saved: dict[str, Any]) -> None:
        Forecaster.__init__(self, *from_state(present_state("forecaster", self, saved)))

    def __repr__(self) -> str:
        return f"<Forecaster of {len(self._engine.space)} variables{self._engine.describe()}>"

    @property
    def states(self) -> dict[Any, list[Any]]:
        """The states of each variable."""
        states = self._engine.space.names()
        return {name: list(states[name]) for name in self._engine.coverage.variables}

    @property
    def covariates(self) -> list[Any]:
        """The further columns that a history needs."""
        return self._engine.coverage.columns

    def forecast(
        self,
        history: Trajectories,
        horizons: Any,
        variables: Sequence[Any] | None = None,
        do: Mapping[Any, Any] | None = None,
        level: float | None = None,
        at: Any = None,
    ) -> pd.DataFrame:
        """Each subject's chances at some horizons. See the class for an example.

        Parameters
        ----------
        history : trajectories
        horizons : float, duration or list of them
            Counted from each subject's last row, in the data's unit or as in ``"5Y"``.
        variables : list, optional
            By default all.
        do : dict, optional
            ``{variable: state}`` holds a variable in a state from now, and
            ``{time: {variable: state}}`` from that much later. It may also name a covariate.
        level : float, optional
            Of the intervals, such as 0.95.
        at : float or duration, optional
            Look ahead from this long after each subject's entry, with nothing that came later. The
            dead are left out, and with a warning so are those whose rows end earlier.

        Returns
        -------
        pandas.DataFrame
            ``trajectory``, ``horizon`` in the data's unit, ``variable``, ``state``, the
            ``probability`` of being in the state then, and that of having ``reached`` it by then.
            Variables stay as they were at death. With `level`, ``lower`` and ``upper`` are for the
            first, and ``reached_lower`` and ``reached_upper`` for the second.
            With instants or neighbours, ``next`` is the chance that it is the subject's next event,
            and ``expected`` their mean number. Recurrent events have the latter too.
            An instant's ``probability`` is that it fires.
            ``attrs["n_paths"]`` has the paths behind each answer, or 0 if it is exact.
        """
        level = None if level is None else check_share("level", level, 0.95)
        times, nodes = self._horizons(horizons), self._nodes(variables)
        cohort = self._present(history, times, nodes, at)
        answers = cohort.answers(nodes, times, do)
        estimate = answers.estimate()
        numbers = {name: estimate[:, :, quantity] for name, quantity in answers.columns.items()}
        if level:
            ends = answers.interval(estimate, level)
            numbers |= dict(zip(("lower", "upper"), ends[:, :, :, PROBABILITY]))
            numbers |= dict(zip(("reached_lower", "reached_upper"), ends[:, :, :, REACHED]))
        table = self._table(times, nodes, numbers, cohort.frame.labels)
        table.attrs["n_paths"] = answers.n_paths
        return table

    def contrast(
        self,
        history: Trajectories,
        horizons: Any,
        do: Mapping[Any, Any] | None,
        against: Mapping[Any, Any] | None = None,
        variables: Sequence[Any] | None = None,
        level: float = 0.95,
        at: Any = None,
    ) -> pd.DataFrame:
        """Compare the risks under two interventions, averaged over the subjects.

        The arguments are as in `forecast`. `against` is the other intervention, by default none.

        Returns
        -------
        pandas.DataFrame
            ``horizon``, ``variable``, ``state``, the ``risk`` of reaching it under `do`, the
            ``risk_against``, and their ``difference`` and ``ratio``, each with ``_lower`` and
            ``_upper``. Where no edges lead from what is held to a variable, these are open. The
            mean follows the fit's `weights`.

        Examples
        --------
        >>> from pgmpy_ctbn import PenalizedMLEstimator, example_models
        >>> data = example_models.machine().simulate(duration=30, n_trajectories=10, seed=0)
        >>> forecaster = PenalizedMLEstimator().fit(data).forecaster_
        >>> table = forecaster.contrast(data, 2, do={"fan": "off"}, against={"fan": "on"})
        >>> bool(table.query("state == 'ringing'")["difference_lower"].iloc[0] > 0)
        True
        """
        level = check_share("level", level, 0.95)
        times, nodes = self._horizons(horizons), self._nodes(variables)
        history, sampling = self._engine.coverage.sampled(history, self._engine.clocks)
        cohort = self._present(history, times, nodes, at)
        sample = sampling._replace(clusters=None).of_subjects(history, cohort.frame.labels)
        under_do, under_other = mean_risks([(cohort, do), (cohort, against)], nodes, times, sample)
        is_unlinked = self._engine.unlinked(nodes, do, against)
        numbers = compare_risks(under_do.draws, under_other.draws, level, is_unlinked)
        return Contrast(self._table(times, nodes, numbers))

    def simulate(
        self,
        history: Trajectories,
        duration: Any,
        n_paths: int = 1,
        do: Mapping[Any, Any] | None = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Continue each subject's history for `duration`, at the estimated rates.

        The result is a trajectory frame with the covariates, which starts at each last row. With
        several paths, a trajectory's label is the pair of the subject and the path's number.

        Examples
        --------
        >>> from pgmpy_ctbn import PenalizedMLEstimator, example_models
        >>> data = example_models.machine().simulate(duration=30, n_trajectories=10, seed=0)
        >>> future = PenalizedMLEstimator().fit(data).forecaster_.simulate(data, 5, seed=0)
        >>> future["time"].agg(["min", "max"]).tolist()
        [30.0, 35.0]
        """
        end = self._engine.coverage.scale.length("duration", duration)
        rng, n_paths = np.random.default_rng(seed), check_count("n_paths", n_paths)
        cohort = self._engine.read(history)
        cohort.check_present(end)
        return cohort.simulate(end, n_paths, do, rng)

    def log_likelihood(self, data: Trajectories) -> pd.Series:
        """Each subject's log-likelihood, given the first row. Rows are read as in the fit.

        Examples
        --------
        >>> from pgmpy_ctbn import PenalizedMLEstimator, example_models
        >>> data = example_models.machine().simulate(duration=30, n_trajectories=10, seed=0)
        >>> learner = PenalizedMLEstimator().fit(data)
        >>> bool(np.isclose(learner.forecaster_.log_likelihood(data).sum(), learner.score(data)))
        True
        """
        cohort = self._engine.read(data)
        labels = cohort.frame.labels.rename("trajectory")
        return pd.Series(cohort.log_likelihoods(), labels, name="log_likelihood")

    def evaluate(
        self,
        data: Trajectories,
        horizon: Any,
        variables: Sequence[Any] | None = None,
        at: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Forecast from each subject's first row, and compare with what happened by `horizon`.

        Use data that the fit did not see. Censoring may depend on the forecast risk, and on
        nothing else that foretells the outcome. The fit's `weights` and `clusters` hold here too.

        Parameters
        ----------
        data : trajectories
        horizon : float or duration
        variables : list, optional
        at : float, duration or list of them, optional
            Forecast from this long after entry instead, for those who are alive and followed then.
            The result gets a first column ``at``.
        level : float
            Of the intervals, which are ``auc_lower``, ``auc_upper``, and likewise for ``brier``
            and ``calibration``.

        Returns
        -------
        pandas.DataFrame
            For each ``variable`` and ``state`` that is entered: ``n_subjects`` who start outside
            it, their ``n_events``, the ``auc`` against all others including the dead, the ``brier``
            score beside the ``brier_baseline`` of one risk for all, the mean ``predicted`` and
            ``observed`` risks, and ``calibration``, which is the first over the second.

        Examples
        --------
        >>> from pgmpy_ctbn import PenalizedMLEstimator, example_models
        >>> train, test = (example_models.machine().simulate(2, 500, seed=seed) for seed in (0, 1))
        >>> table = PenalizedMLEstimator().fit(train).forecaster_.evaluate(test, 0.5, ["alarm"])
        >>> bool((table["brier"] < table["brier_baseline"]).all())
        True
        """
        level = check_share("level", level, 0.95)

        def rows(outcome: Outcome, risks: np.ndarray, horizon: float) -> list[Any]:
            return [[len(risks), *checks.scores(outcome, risks, horizon, level)]]

        return self._checked(data, horizon, variables, at, rows, ["n_subjects", *checks.SCORES])

    def calibration(
        self,
        data: Trajectories,
        horizon: Any,
        variables: Sequence[Any] | None = None,
        n_groups: int = 10,
        at: Any = None,
    ) -> pd.DataFrame:
        """The ``predicted`` and ``observed`` risks of `evaluate`, in groups of rising risk."""
        n_groups = check_count("n_groups", n_groups)
        check_size("The table of groups", n_groups, "Use fewer n_groups.")
        rows = partial(checks.by_risk, n_groups=n_groups)
        columns = ["n_subjects", "n_events", "predicted", "observed"]
        return self._checked(data, horizon, variables, at, rows, columns)

    def prevalence(
        self, data: Trajectories, variables: Sequence[Any] | None = None, n_times: int = 10
    ) -> pd.DataFrame:
        """The ``observed`` and ``expected`` share of each state, by ``time`` since the first row.

        Shares are among the living who were seen then, so this is valid for visits too. For a
        terminal state or an instant they are the risks. The times span nine tenths of the subjects'
        follow-up.
        """
        table = self._prevalence(data, variables, n_times, GRID_STEPS)
        return table.drop(columns=["n_subjects", "n_worth"])

    def _prevalence(
        self, data: Trajectories, variables: Sequence[Any] | None, n_times: int, steps_a_time: int
    ) -> pd.DataFrame:
        data, sampling = self._engine.coverage.sampled(data, self._engine.clocks)
        cohort, nodes = self._engine.read(data), self._nodes(variables)
        frame, space = cohort.frame, self._engine.space
        spans = cohort.follow_ups
        if not spans.any():
            raise ValueError("No subject was followed for any time. Pass whole trajectories.")
        end = np.quantile(spans[spans > 0], 0.9)
        n_steps = steps_a_time * check_count("n_times", n_times)
        self._check_size(cohort, n_steps + 1, nodes)
        grid = np.linspace(0, end, n_steps + 1)
        estimate = cohort.from_entry(nodes, grid)
        answers = dict(zip(nodes, np.split(estimate, space.cards[nodes].cumsum(), axis=3)))
        terminal, instants = cohort.ends, self._engine.coverage.instants
        is_event = [
            np.array([False, True]) if name in instants else mask
            for name, mask in zip(space.variables, terminal)
        ]
        sample = sampling.of_subjects(data, frame.labels)
        found = prevalence_rows(
            frame, terminal, is_event, cohort.errors, grid, steps_a_time, answers, sample
        )
        rows = [(space.variables[i], space.states[i][state], *rest) for i, state, *rest in found]
        return _tidy(rows, ["time", "n_seen", "observed", "expected", "n_subjects", "n_worth"])

    def explain(self, data: Trajectories, events: pd.DataFrame | None = None) -> Explanation:
        """The earlier events that most likely brought on some events or jumps, back to a root.

        It also lists the periods and the subjects that the model finds most unusual.

        Parameters
        ----------
        data : trajectories
            With exact times.
        events : pandas.DataFrame, optional
            Their ``trajectory``, their ``time`` and perhaps their ``variable``, such as some rows
            of `data`. By default all are explained.

        Examples
        --------
        >>> from pgmpy_ctbn import PenalizedMLEstimator, example_models
        >>> data = example_models.machine().simulate(duration=300, seed=0)
        >>> causes = PenalizedMLEstimator().fit(data).forecaster_.explain(data).causes
        >>> causes.query("state == 'ringing'")["cause_state"].mode().item()
        'hot'
        """
        engine, table = self._engine.explaining(), as_frame(data)
        cohort = engine.read(table)
        assert isinstance(cohort, DatedCohort)
        nodes = [rate.node for rate in engine.rates]
        found = attribute(cohort.stream, cohort.shares(), zip(nodes, cohort.intensities()))
        return Explainer(cohort.stream, table, self._engine.coverage.scale).explain(found, events)

    def save(self, path: FilePath) -> None:
        """Write JSON, whole or not at all. It names no subject, and no group of under five.

        Examples
        --------
        >>> from pgmpy_ctbn import Forecaster, PenalizedMLEstimator, example_models
        >>> learner = PenalizedMLEstimator().fit(example_models.machine().simulate(300, seed=0))
        >>> learner.forecaster_.save("forecaster.json")
        >>> Forecaster.load("forecaster.json")
        <Forecaster of 4 variables>
        """
        write_forecaster(self._engine, path)

    @classmethod
    def load(cls, path: FilePath) -> Self:
        """Read a forecaster that `save` wrote."""
        with naming(path):
            return cls(*read_forecaster(path))

    def with_neighbours(self, neighbours: Any) -> Self:
        """The same forecaster for other links between the subjects. A saved one has none."""
        engine = self._engine
        engine.check("with_neighbours")
        return type(self)(engine.model, engine.rates, engine.coverage, neighbours)

    def _present(
        self, history: Trajectories, times: np.ndarray, nodes: list[int], at: Any
    ) -> Cohort:
        if at is None:
            cohort = self._engine.read(history)
        else:
            at = self._engine.coverage.scale.length("at", at, positive=False)
            cohort, *_, lost = self._engine.read_at(history, at)
            if lost:
                warnings.warn(
                    f"The rows of {len(lost):,} living subjects, such as {listing(lost, 3)}, end "
                    f"before at={at:g}, so they are left out. If nothing has happened since, give "
                    "each a row at that time.",
                    stacklevel=3,
                )
        self._check_size(cohort, len(times), nodes)
        cohort.check_present(times.max())
        return cohort

    def _check_size(self, cohort: Cohort, n_times: int, nodes: list[int]) -> None:
        cells = len(cohort.frame.labels) * n_times * int(self._engine.space.cards[nodes].sum())
        check_size("The answer", cells, "Ask about fewer subjects, times or variables at once.")

    def _horizons(self, horizons: Any) -> np.ndarray:
        return read_horizons(self._engine.coverage.scale, horizons)

    def _nodes(self, variables: Any) -> list[int]:
        names = (
            list(self.states) if variables is None else self._engine.model._one_or_many(variables)
        )
        if not names:
            raise ValueError("variables is empty. List one or more, or leave it out.")
        return [self._engine.space.position(name, " in variables") for name in dict.fromkeys(names)]

    def _label(self, outcome: Outcome) -> tuple[Any, Any]:
        space = self._engine.space
        return space.variables[outcome.node], space.states[outcome.node][outcome.state]

    def _checked(
        self,
        data: Trajectories,
        horizon: Any,
        variables: Any,
        at: Any,
        rows_of: Callable[[Outcome, np.ndarray, float], Iterable[Any]],
        columns: list[str],
    ) -> pd.DataFrame:
        """A table of what `rows_of` says about each outcome and its subjects' forecast risks."""
        engine, nodes, rows = self._engine, self._nodes(variables), []
        horizon = engine.coverage.scale.length("horizon", horizon)
        firsts = dict(zip(nodes, np.append(0, engine.space.cards[nodes].cumsum())))
        data, sampling = engine.coverage.sampled(data, engine.clocks)
        for start in [0.0] if at is None else read_horizons(engine.coverage.scale, at, "at"):
            past, future, is_kept, _ = engine.read_at(data, start)
            followed = engine.read(future).of_subjects(is_kept)
            checks.check_followed(followed, nodes, horizon)
            past.check_present(horizon)
            risks = past.answers(nodes, np.array([horizon]), None).estimate()[:, 0, REACHED]
            sample = sampling.of_subjects(data, followed.frame.labels)
            for outcome in outcomes(followed.frame, engine.terminal, nodes, sample):
                own = risks[outcome.subjects, firsts[outcome.node] + outcome.state]
                rows += [(*self._label(outcome), start, *x) for x in rows_of(outcome, own, horizon)]
        table = _tidy(rows, ["at", *columns])
        return table[
            ["variable", "state", *columns] if at is None else ["at", *table.columns.drop("at")]
        ]

    def _table(
        self,
        times: np.ndarray,
        nodes: list[int],
        numbers: dict[str, np.ndarray],
        subjects: pd.Index | None = None,
    ) -> pd.DataFrame:
        """Each array of `numbers` ends in the axes of the horizons and the slots."""
        names, size = self._engine.space.names(nodes), next(iter(numbers.values())).size
        variables, states = zip(*((name, state) for name in names for state in names[name]))
        keys = {
            "horizon": times.repeat(len(states)),
            "variable": np.fromiter(variables, object),
            "state": np.fromiter(states, object),
        }
        labels = {name: np.resize(key, size) for name, key in keys.items()}
        table = frame_of(labels | {name: values.ravel() for name, values in numbers.items()})
        if subjects is not None:
            owners = np.asarray(subjects).repeat(size // len(subjects))
            table.insert(0, "trajectory", pd.Series(owners, dtype=owners.dtype))
        is_void = table["variable"].isin(self._engine.coverage.instants) & (
            table["state"] == BETWEEN
        )
        return table[~is_void].reset_index(drop=True) if is_void.any() else table


def _tidy(rows: list[Any], columns: list[str]) -> pd.DataFrame:
    kinds: dict[str, type] = {name: int if name.startswith("n_") else float for name in columns}
    return tidy_frame(rows, ["variable", "state", *columns], kinds)
