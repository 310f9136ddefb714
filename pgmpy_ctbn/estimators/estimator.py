"""The structure learner."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from pgmpy_ctbn._checks import check_share, listing
from pgmpy_ctbn._compile_ahead import compiling_ahead
from pgmpy_ctbn._notices import has_warned, notify, start_recording, warn
from pgmpy_ctbn._threads import on_one_thread
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY, Trajectories, as_frame
from pgmpy_ctbn.data.sampling import doubts_about_sampling
from pgmpy_ctbn.data.space import StateNames
from pgmpy_ctbn.data.terminal import TerminalStates
from pgmpy_ctbn.data.timers import WINDOW
from pgmpy_ctbn.data.transitions import AllowedTransitions
from pgmpy_ctbn.estimators.arguments import NO_POSTERIOR, Arguments
from pgmpy_ctbn.estimators.column_types import doubts_about_types
from pgmpy_ctbn.estimators.effects.answer import answer
from pgmpy_ctbn.estimators.effects.study import study_of
from pgmpy_ctbn.estimators.learner import NOT_KEPT, Learner
from pgmpy_ctbn.estimators.learning import Learned, Learning
from pgmpy_ctbn.estimators.learnings import LEARNINGS, learning_for
from pgmpy_ctbn.estimators.publishing import bootstrap_shares, fitted_model, warn_of_troubles
from pgmpy_ctbn.estimators.results.covariate_ratios import covariate_table
from pgmpy_ctbn.estimators.results.emptiness import why_no_edges
from pgmpy_ctbn.estimators.results.fit_checks import doubts_about_fit
from pgmpy_ctbn.estimators.results.group_differences import difference_table, group_members
from pgmpy_ctbn.estimators.results.report import Report
from pgmpy_ctbn.estimators.results.results import EdgeResults
from pgmpy_ctbn.estimators.results.summary import summary_table
from pgmpy_ctbn.estimators.rounding import doubts_about_rounding
from pgmpy_ctbn.forecasting.histories import Coverage
from pgmpy_ctbn.forecasting.requests import read_horizons
from pgmpy_ctbn.models.fitting import Seed
from pgmpy_ctbn.rates.movement import Movement
from pgmpy_ctbn.reporting.findings import EffectNotes, Findings
from pgmpy_ctbn.snapshots.recording import CensoredStates, ExactStates, Misclassification


class _OnDemand(cached_property[pd.DataFrame]):
    """One of the results. Most fits never have it read, and it can take longer than the fit."""

    def __init__(self, name: str) -> None:
        def table(learner: Any) -> Any:
            check_is_fitted(learner)
            return getattr(learner._results, name)

        super().__init__(table)


class PenalizedMLEstimator(Learner):
    """Learn a CTBN's graph and rates from trajectories, by l1-penalized maximum likelihood.

    Both of pgmpy's styles work: ``PenalizedMLEstimator().fit(data)`` returns the estimator, and
    ``PenalizedMLEstimator(data).estimate()`` returns the model. An option that does not work for
    the kind of data is refused, with the reason.

    Parameters
    ----------
    data : pandas.DataFrame or list of them, optional
        Trajectories for `estimate`.
    alpha : float, optional
        The paper's λ, in jumps per unit of time. If given, the result is one exact l1 fit, in place
        of a `selection`.
    threshold : float
        The paper's δ. Coefficients of at most this size are dropped; under ``"refit"``, edges
        of at most this strength.
    selection : {"refit", "bic-gic"}
        ``"refit"`` lets the lasso propose parents and an unpenalised score decide.
        ``"bic-gic"`` is the paper's rule, whose result depends on the unit of time.
    fdr : float, optional
        Choose the largest graph whose expected share of false edges is at most this, such as 0.05.
        By default each node gets its most probable set of parents.
    acyclic : bool
        Choose the best graph without cycles. `edge_probabilities_` still allows for cycles.
    solver : {"cvxpy", "newton", "fista"}
        The exponential-cone programme, compiled proximal Newton (the fastest), or the paper's
        FISTA. They give the same answer.
    interaction_order : {1, 2}
        2 adds products of two parents' dummies to the l1 problem.
    adjust : "auto", "all", list or None
        The factors that a transition's rate may carry: ``"time"`` for drift, ``"cycle"``,
        ``"subject"`` for differences between trajectories, ``"stay"`` for how long the state has
        lasted, ``"course"`` for how long a parent's has, and ``"hidden"`` for unrecorded common
        causes. ``"entry"`` mends old conditions that are dated soon after entry, and ``"visits"``
        diagnoses that are dated at the next visit. The data decides which are on. "auto" only
        warns of the last two, and of hidden causes of one-way onsets; "all" adjusts for these too.
        `alpha` and ``"bic-gic"`` have no courses or hidden causes, and under "auto" stay unadjusted
        without `covariates`. A fit that is not adjusted warns if it plainly should be.
    period : float, duration or list of them, optional
        The length of the cycle, in the data's unit or as in ``"7D"``. By default it is looked for.
    covariates : list or dict, optional
        Columns to adjust for, which are not nodes. They hold numbers or groups, and may change. A
        dict says what their blanks are, as in ``{"age": "error", "bmi": "keep"}``: a mistake, or a
        group of their own. One from the visits of `join_trajectories` holds until the next.
    neighbours : networkx.Graph, optional
        Links between the subjects, such as devices, along which a parent may act too. With these,
        or with instants in the data, rates are sums over the earlier events, and not products.
    weights : column or dict, optional
        The column of each subject's weight in a sampled cohort or after matching, with robust
        intervals. As ``{"n": "count"}``, it is the number of subjects that one stands for.
    clusters : column, optional
        Subjects with the same value, such as a family, a ward or a pair of eyes, may be alike in
        unrecorded ways. The graph, its probabilities and all intervals allow for that.
    terminal_states : "auto", dict or None
        ``{variable: [state, ...]}``: states such as death, after which nothing happens. "auto"
        detects the states that always end their trajectory.
    expert_knowledge : pgmpy.causal_discovery.ExpertKnowledge, optional
        Required edges are unpenalised and kept. Forbidden ones are never fitted.
    max_indegree : int, optional
        The most parents that a node may have.
    state_names : dict, optional
        The states of some variables, in order, including those that the data lacks.
    allowed_transitions : dict, optional
        ``{variable: [(from, to), ...]}``. The variable's other rates are 0.
    observations : {"continuous", "panel"}
        ``"panel"`` takes the rows as snapshots, with unseen jumps between them and perhaps missing
        cells. Of the factors of `adjust`, they can have ``"time"`` and ``"cycle"``.
    misclassification : dict, optional
        For snapshots, ``{variable: matrix}``: the probability of each recorded state (column) given
        the true one (row).
    exact_states : dict, optional
        For snapshots, ``{variable: [state, ...]}``: states such as death, into which every jump
        has a row at its exact time.
    censored_states : dict, optional
        For snapshots, ``{variable: {label: [state, ...]}}``: records that mean one of several
        states.
    estimate_misclassification : bool
        For snapshots, estimate the matrices of `misclassification`, starting from those given.
        Their zeros stay zero. If none is given, every variable may have errors.
    n_bootstrap : int
        Refit on this many resamples, and give each edge its selection ``frequency``.
    n_jobs : int, optional
        Worker processes, as in joblib. -1 uses every core.
    show_progress : bool
        Show a bar on fits that take more than two seconds, if pgmpy's ``config.SHOW_PROGRESS``.
    random_state : int or numpy.random.Generator, optional
        For the steps that sample.

    Attributes
    ----------
    causal_graph_ : networkx.DiGraph
        Every variable, and the learned edges. Each has the ``rate_ratio`` of its main effect,
        its ``strength`` (the size of that ratio's logarithm), its ``score_gain``, and under the
        default selection its ``probability``. Its ``sign`` is 1 if the parent pushes the node
        towards its later states, −1 for the earlier ones, and 0 for both. Some have a ``course``.
        One that was required or given is ``imposed``, and its probability is the data's own, from
        even odds. Among one-way onsets or instants, ``fragile`` says whether a hidden cause
        could explain it.
        With instants or neighbours they have a typical ``delay``, the events ``explained``,
        their ``share`` of the child's, and the part of them that came ``via_neighbours``.
    model_ : ContinuousTimeBayesianNetwork
        The fitted model, which starts as the subjects did and has constant rates.
    forecaster_ : Forecaster
        The same with the covariates and all else that was adjusted for, and with its uncertainty.
    adjacency_matrix_ : pandas.DataFrame
        1 where the row's variable is a parent of the column's.
    coef_ : pandas.DataFrame
        The non-zero log rate ratios. An interaction has tuples in ``parent`` and ``parent_state``.
    intercept_ : pandas.DataFrame
        The log rate of each transition that was seen, with all parents in their first states.
    adjustments_ : pandas.DataFrame
        A row for each factor on each transition. ``strength`` is the standard deviation of its
        logarithm over the time at risk, and nine tenths of that time lie between ``low_ratio`` and
        ``high_ratio``.
    adjustment_levels_ : pandas.DataFrame
        The ``rate_ratio`` of each band, phase, subject or group of those factors.
    hidden_causes_ : pandas.DataFrame
        A row for each transition that a hidden cause drives. The ``rate_ratio`` of a ``"switch"``
        is on against off, and that of a ``"level"`` is per standard deviation. ``adjusted`` says
        whether the graph is net of it.
    hidden_states_ : pandas.DataFrame
        The periods in which a switch was probably on, with that probability as the ``estimate``.
        For a level, each subject's, in standard deviations.
    time_courses_ : pandas.DataFrame
        For the edges that have a ``course``, the ``rate_ratio`` from ``start`` to ``stop`` after
        the parent entered ``parent_state``, with its 95% interval.
    path_ : pandas.DataFrame
        A row for each point of the l1 paths, with its loss and BIC.
    coef_path_ : pandas.DataFrame
        The non-zero coefficients at those points.
    edge_frequencies_ : pandas.DataFrame or None
        With `n_bootstrap`, the share of resamples that select each edge, learned or not. It is
        laid out like `adjacency_matrix_`.
    misclassification_ : dict or None
        For snapshots, a DataFrame for each variable, with the true states as rows.
    converged_ : bool
        False if the fit came with a ``ConvergenceWarning``.
    n_iter_ : int
        For snapshots, the number of structures fitted, or of EM iterations. Otherwise 1.
    n_features_in_, feature_names_in_
        The number and the names of the variables.

    References
    ----------
    Shpak, Miasojedow and Rejchel, Structure learning for CTBN's via penalized maximum likelihood
    methods.

    Examples
    --------
    >>> from pgmpy_ctbn.example_models import machine
    >>> data = machine().simulate(duration=300, seed=0)
    >>> sorted(PenalizedMLEstimator().fit(data).causal_graph_.edges)
    [('fan', 'heat'), ('heat', 'alarm'), ('heat', 'fan'), ('load', 'heat')]
    """

    _results: EdgeResults
    _results_type = EdgeResults

    def __init__(
        self,
        data: Trajectories | None = None,
        *,
        alpha: float | None = None,
        threshold: float = 0.0,
        selection: str = "refit",
        fdr: float | None = None,
        acyclic: bool = False,
        solver: str = "cvxpy",
        interaction_order: int = 1,
        adjust: str | Sequence[str] | None = "auto",
        period: Any = None,
        covariates: Sequence[Any] | Mapping[Any, str] | None = None,
        neighbours: Any = None,
        weights: Any = None,
        clusters: Any = None,
        terminal_states: TerminalStates = "auto",
        expert_knowledge: Any = None,
        max_indegree: int | None = None,
        state_names: StateNames | None = None,
        allowed_transitions: AllowedTransitions | None = None,
        observations: str = "continuous",
        misclassification: Misclassification | None = None,
        exact_states: ExactStates | None = None,
        censored_states: CensoredStates | None = None,
        estimate_misclassification: bool = False,
        n_bootstrap: int = 0,
        n_jobs: int | None = None,
        show_progress: bool = True,
        random_state: Seed = None,
    ) -> None:
        self.data = data
        self.alpha = alpha
        self.threshold = threshold
        self.selection = selection
        self.fdr = fdr
        self.acyclic = acyclic
        self.solver = solver
        self.interaction_order = interaction_order
        self.adjust = adjust
        self.period = period
        self.covariates = covariates
        self.neighbours = neighbours
        self.weights = weights
        self.clusters = clusters
        self.terminal_states = terminal_states
        self.expert_knowledge = expert_knowledge
        self.max_indegree = max_indegree
        self.state_names = state_names
        self.allowed_transitions = allowed_transitions
        self.observations = observations
        self.misclassification = misclassification
        self.exact_states = exact_states
        self.censored_states = censored_states
        self.estimate_misclassification = estimate_misclassification
        self.n_bootstrap = n_bootstrap
        self.n_jobs = n_jobs
        self.show_progress = show_progress
        self.random_state = random_state

    def fit(self, X: Trajectories | None = None, y: None = None, *, graph: Any = None) -> Self:
        """Learn from the trajectories `X`, or else from `data`, and return the estimator.

        With a `graph`, or a list of edges, only the rates and what they depend on are learned. `y`
        is there for scikit-learn, and is ignored.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import m1
        >>> data = m1(3, seed=0).simulate(duration=50, seed=0)
        >>> PenalizedMLEstimator().fit(data).adjacency_matrix_
            X1  X2  X3
        X1   0   1   0
        X2   0   0   1
        X3   0   0   0
        """
        arguments, data = Arguments.of(self, graph), self._data_to_fit(X)
        start_recording()
        learning_type = learning_for(data, arguments)
        learning_type.check(arguments)
        table = arguments.table_of(data)
        for text in doubts_about_sampling(data, arguments.sampling, arguments.covariate_names):
            warn(text, stacklevel=2)
        learning = learning_type.of(table, arguments)
        of_types = doubts_about_types(table.data, learning.frame, self.state_names or ())
        for text in (*arguments.unused(learning.settings), *of_types):
            warn(text, stacklevel=2)
        with compiling_ahead("pgmpy_ctbn.estimators.rehearsal"):
            learned = learning.run()
        for doubt in (*learned.doubts, *doubts_about_rounding(learned)):
            warn(doubt, stacklevel=2)

        order = list(map(learned.space.position, table.columns))
        report = Report(learned.space, learned.fits, order, table.scale.unit, learned.causes)
        may_have_edges = graph is None and self.max_indegree != 0 and len(order) > 1
        if (
            may_have_edges
            and not any(fit.parents for fit in learned.fits)
            and not arguments.selects_by_l1
        ):
            report = replace(report, emptiness=why_no_edges(learning.frame, table.data))
        model = fitted_model(report, learned, arguments, learning.settings.allowed)
        coverage = Coverage.of(learned.training.timeline, table.columns, data, table.fills)
        movement = Movement.of(learning.population, learned.space)
        coverage = replace(coverage, movement=movement, sampling=arguments.sampling)
        subjects = learning.frame.labels
        results = EdgeResults(learning.kind, learned.training, model, report, coverage, subjects)
        self._set_results(report.graph(), model, results)
        for name in [
            name for name in vars(self) if isinstance(getattr(type(self), name, None), _OnDemand)
        ]:
            delattr(self, name)
        self.misclassification_, self.n_iter_ = model.misclassification_, learned.n_iterations
        self.converged_ = warn_of_troubles(learned.space, learned.fits, stacklevel=2)
        self._bootstrap(learning, learned, order)
        # Another warning says better what is amiss, and a fit that was asked to be crude is so.
        is_free = graph is None and arguments.is_automatic and not arguments.selects_by_l1
        if is_free and not has_warned() and learned.training.is_quick_to_check(coverage):
            for doubt in doubts_about_fit(results.check):
                if learned.window is None:
                    warn(doubt, stacklevel=2)
                else:  # a cause that sets off just one event fails it, and no setting mends that
                    notify(doubt)
        self._take_notes(data, learning.frame, graph)
        results.data = data.copy(deep=False)
        return self

    coef_ = _OnDemand("coefficients")
    intercept_ = _OnDemand("intercepts")
    path_ = _OnDemand("path")
    coef_path_ = _OnDemand("coefficient_path")
    adjustments_ = _OnDemand("adjustments")
    adjustment_levels_ = _OnDemand("levels")
    time_courses_ = _OnDemand("courses")
    hidden_causes_ = _OnDemand("hidden_causes")
    hidden_states_ = _OnDemand("hidden_states")

    @property
    def edge_probabilities_(self) -> pd.DataFrame:
        """The posterior probability that the row's variable is a parent of the column's.

        It is averaged over sets of parents and over how they act, so two variables that the data
        cannot tell apart share it. Only the default selection has a posterior.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import m1
        >>> data = m1(2, seed=0).simulate(duration=50, seed=0)
        >>> (PenalizedMLEstimator().fit(data).edge_probabilities_ > 0.9).stack().idxmax()
        ('X1', 'X2')
        """
        check_is_fitted(self)
        if self._results.probabilities is None:
            raise AttributeError(f"This fit has no edge_probabilities_. {NO_POSTERIOR}")
        names = self.adjacency_matrix_.index
        return pd.DataFrame(self._results.probabilities, names, names, copy=True)

    def summary(self, level: float = 0.95, all_effects: bool = False) -> pd.DataFrame:
        """A table of the edges: rate ratios with intervals, and the events and time behind them.

        An edge shows its clearest overall effect. It shows a subgroup's, named under ``given``,
        only if it acts through an interaction alone. Under the default selection its interval
        allows for its having been selected.

        Parameters
        ----------
        level : float
            The level of the intervals.
        all_effects : bool
            Give every transition and parent state a row, not only each edge's main effect.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> learner = PenalizedMLEstimator().fit(machine().simulate(duration=300, seed=0))
        >>> list(learner.summary().query("node == 'alarm'")["parent"])
        ['heat']
        """
        check_is_fitted(self)
        check_share("level", level, 0.95)
        results = self._results
        effects = results.all_effects if all_effects else results.main_effects
        return summary_table(
            effects, results.layout, self.causal_graph_, level, self.model_.terminal_states
        )

    def effect(
        self, data: Trajectories, cause: Any, on: Any, horizons: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The effect of one thing on another, for a question that was asked beforehand.

        It does not depend on which edges were selected, and its intervals are plain. The
        estimator's `covariates`, `weights` and `clusters` hold.

        Parameters
        ----------
        data : trajectories
        cause : variable, or covariate with groups
            Each of its states is compared with the first. It may change over time.
        on : variable or dict
            The outcome is its event, or entering its last state, or as in ``{"stage": "dead"}``.
        horizons : float, duration or list of them, optional
            Times since entry, for risks.
        level : float
            Of the intervals.

        Returns
        -------
        pandas.DataFrame
            ``cause_state``, ``measure``, ``horizon``, ``estimate``, ``lower``, ``upper`` and
            ``p_value``. The ``"rate_ratio"`` is the total effect, given the covariates and the
            states at entry. The ``"direct_rate_ratio"`` holds the other variables equal. The
            ``"risk"`` is with the cause held in a state, averaged over the subjects who start
            without the outcome, and allows for death. For an event that recurs, it and the
            ``"risk_difference"`` are mean numbers. ``attrs["paths"]`` has the paths that carry the
            effect.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import machine
        >>> data = machine().simulate(duration=30, n_trajectories=30, seed=0)
        >>> table = PenalizedMLEstimator().fit(data).effect(data, "load", "alarm")
        >>> set(table.query("lower > 1")["measure"])
        {'rate_ratio'}
        """
        check_is_fitted(self)
        level, arguments, frame = (
            check_share("level", level, 0.95),
            Arguments.of(self),
            as_frame(data),
        )
        if any(
            np.any(x.to_numpy().diagonal() < 1) for x in (self.misclassification_ or {}).values()
        ):
            raise ValueError(
                "effect takes the recorded states as true. Fit without misclassification, or "
                "require the edge and use forecaster_.contrast."
            )
        needed = [*self.model_, *arguments.covariate_names, *arguments.sampling.columns]
        if lacking := [name for name in needed if name not in frame]:
            raise ValueError(f"The data lacks {listing(lacking)}. Pass the columns of the fit.")
        table = arguments.table_of(
            frame[[x for x in frame if x in (TIME, TRAJECTORY, cause, *needed)]]
        )
        times = None if horizons is None else read_horizons(table.scale, horizons)
        periods = tuple(self.adjustments_["period"].dropna().unique().tolist())
        window = self.model_.graph.get(WINDOW)
        study = study_of(table, arguments, cause, on, self.model_.terminal_states, window, periods)
        if self.neighbours is not None:
            study = replace(
                study, notes=(*study.notes, "This is within a subject, without its neighbours.")
            )
        found = on_one_thread(answer, study, times, level, table.scale)
        for doubt in EffectNotes.of(found).doubts:
            warn(doubt, stacklevel=2)
        return found

    def covariate_summary(
        self, level: float = 0.95, per: Mapping[Any, float] | None = None
    ) -> pd.DataFrame:
        """A table of the covariates' rate ratios on each transition, with intervals.

        A ``group`` is compared with the ``reference``, which is the first. A measurement gets the
        average slope of its curve, ``per`` unit or as in ``per={"age": 10}``.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import m1
        >>> data = m1(2, seed=0).simulate(duration=5, n_trajectories=20, seed=0)
        >>> data["site"] = data["trajectory"].mod(2).map({0: "north", 1: "south"})
        >>> set(PenalizedMLEstimator(covariates=["site"]).fit(data).covariate_summary()["group"])
        {'south'}
        """
        check_is_fitted(self)
        if self._results.covariates is None:
            raise AttributeError(NOT_KEPT)
        return covariate_table(self._results.covariates, check_share("level", level, 0.95), per)

    def compare_groups(self, data: Trajectories, by: Any, level: float = 0.95) -> pd.DataFrame:
        """Each edge's overall ratio within each group of subjects, and a test that they are equal.

        The learned graph is fitted to each group apart. ``p_value`` is of Cochran's Q, and is not
        corrected for the number of edges.

        Parameters
        ----------
        data : trajectories
        by : column
            Its groups, such as men and women. It is no node, and stays the same in a trajectory.

        Examples
        --------
        >>> from pgmpy_ctbn.example_models import m1
        >>> data = m1(2, seed=0).simulate(duration=5, n_trajectories=20, seed=0)
        >>> learner = PenalizedMLEstimator().fit(data)
        >>> learner.compare_groups(data.assign(odd=data["trajectory"] % 2), "odd")["group"].tolist()
        [0, 1]
        """
        check_is_fitted(self)
        level, names = check_share("level", level, 0.95), list(self.model_)
        frame = Arguments.of(self).sampling.expanded(as_frame(data)).reset_index(drop=True)
        members, arguments = group_members(frame, by, names), self._arguments_within_groups(by)
        needed = {TIME, TRAJECTORY, *names, *arguments.covariate_names, *arguments.sampling.columns}
        table = arguments.table_of(frame[[name for name in frame if name in needed]])
        learning_type, reports = LEARNINGS[self._results.kind], {}
        for group, is_member in members.items():
            learned = learning_type.fit_group(table, is_member, arguments, lambda: self.forecaster_)
            warn_of_troubles(learned.space, learned.fits, stacklevel=2)
            reports[group] = Report(learned.space, learned.fits, list(range(len(names))))
        return difference_table(self._results.main_effects, self.causal_graph_, reports, level)

    def _arguments_within_groups(self, by: Any) -> Arguments:
        """For the learned graph, with all that says what the data is and what to adjust for."""
        whole = Arguments.of(self)
        covariates = [name for name in whole.covariate_names if name != by]
        # A given graph is only adjusted for hidden causes on request.
        needs_all = whole.is_automatic and self.hidden_causes_["adjusted"].any()
        return Arguments(
            graph=self.causal_graph_,
            solver="newton",
            adjust="all" if needs_all else whole.adjust,
            period=whole.period,
            covariates={
                name: "keep" if name in whole.kept_blanks else "error" for name in covariates
            },
            neighbours=whole.neighbours,
            weights=whole.sampling.weights if whole.sampling.needs_robust_errors else None,
            clusters=whole.clusters,
            terminal_states=self.model_.terminal_states,
            state_names=self.model_.states,
            allowed_transitions=whole.allowed_transitions,
            observations=whole.observations,
            show_progress=whole.show_progress,
            random_state=whole.random_state,
            **vars(whole.recording),
        )

    def _bootstrap(self, learning: Learning, learned: Learned, order: list[int]) -> None:
        self.edge_frequencies_ = None
        if not self.n_bootstrap:
            return
        shares, converged = bootstrap_shares(learning, learned, self.n_bootstrap)
        self.converged_ &= converged
        names = self.adjacency_matrix_.index
        self.edge_frequencies_ = pd.DataFrame(shares[np.ix_(order, order)], names, names)
        for parent, node, attributes in self.causal_graph_.edges(data=True):
            edge = learned.space.position(parent), learned.space.position(node)
            attributes["frequency"] = float(shares[edge])

    def _answer(self, question: Any) -> pd.DataFrame:
        if not isinstance(question, tuple | list):
            return super()._answer(question)
        if self._results.data is None or not 2 <= len(question) <= 3:
            raise ValueError(
                "An effect is (cause, on) or (cause, on, horizons), for a learner that was fitted "
                "in this program. Otherwise pass a result of effect()."
            )
        return self.effect(self._results.data, *question)

    def _findings(self) -> Findings:
        results = self._results
        return replace(
            super()._findings(),
            edges=self.summary(),
            has_selected_intervals=results.layout.allows_for_selection,
            adjustments=self.adjustments_,
            covariates=pd.DataFrame() if results.covariates is None else self.covariate_summary(),
            hidden_causes=self.hidden_causes_,
            courses=self.time_courses_,
            emptiness=results.layout.emptiness,
        )

    def _levels_with_errors(self) -> pd.DataFrame:
        """`adjustment_levels_` with the ``error`` of each log ratio."""
        return self.adjustment_levels_.assign(error=self._results.level_errors)

    def _log_likelihood(self, data: Trajectories) -> float:
        return LEARNINGS[self._results.kind].score(self, data)
