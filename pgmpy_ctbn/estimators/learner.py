"""What the structure learners share: pgmpy's and scikit-learn's conventions."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Self

import networkx as nx
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils import Tags, estimator_html_repr
from sklearn.utils.validation import check_is_fitted

from pgmpy_ctbn._checks import check_option
from pgmpy_ctbn._html import html_text
from pgmpy_ctbn._notices import public_of, stop_recording
from pgmpy_ctbn._pickling import present_state, versioned
from pgmpy_ctbn.data.account import Account
from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.data.frame import CodedFrame, Trajectories, as_frame
from pgmpy_ctbn.drawing.graphs import signed_graph
from pgmpy_ctbn.drawing.notebook import drawing_html
from pgmpy_ctbn.estimators.results.calls import call_of
from pgmpy_ctbn.estimators.results.plain_rates import plain_rates
from pgmpy_ctbn.estimators.results.results import Results
from pgmpy_ctbn.forecasting.forecaster import Forecaster
from pgmpy_ctbn.metrics import f1, fdr, power, shd
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork
from pgmpy_ctbn.readwrite.tables.files import FilePath, file_type
from pgmpy_ctbn.reporting.findings import EffectNotes, Findings, FitNotes
from pgmpy_ctbn.reporting.page import REPORT_TYPES, write_report
from pgmpy_ctbn.reporting.time_words import TimeWords

NOT_KEPT = "This estimator was fitted by a release without forecasts. Fit it again."

_METRICS = {metric.__name__: metric for metric in (shd, f1, power, fdr)}


class Learner(BaseEstimator, ABC):
    data: Trajectories | None
    _results: Results
    _results_type: ClassVar[type[Results]] = Results

    @abstractmethod
    def fit(self, X: Trajectories | None = None, y: None = None) -> Self: ...

    @property
    def forecaster_(self) -> Forecaster:
        """The graph with all that its rates were found to depend on, for `forecast`."""
        check_is_fitted(self)
        if self._results.forecaster is None:
            raise AttributeError(NOT_KEPT)
        return self._results.forecaster

    def forecast(
        self,
        history: Trajectories,
        horizons: Any,
        variables: Sequence[Any] | None = None,
        do: Mapping[Any, Any] | None = None,
        level: float | None = None,
        at: Any = None,
    ) -> pd.DataFrame:
        """Each subject's chances at some horizons, as in `Forecaster.forecast`.

        Examples
        --------
        >>> from pgmpy_ctbn import PenalizedMLEstimator, example_models
        >>> data = example_models.machine().simulate(duration=300, seed=0)
        >>> PenalizedMLEstimator().fit(data).forecast(data, 2, ["alarm"])["state"].tolist()
        ['quiet', 'ringing']
        """
        return self.forecaster_.forecast(history, horizons, variables, do, level, at)

    def evaluate(
        self,
        data: Trajectories,
        horizon: Any,
        variables: Sequence[Any] | None = None,
        at: Any = None,
        level: float = 0.95,
    ) -> pd.DataFrame:
        """Check forecasts against what happened, as in `Forecaster.evaluate`."""
        return self.forecaster_.evaluate(data, horizon, variables, at, level)

    def report(
        self,
        path: FilePath,
        title: str = "What drives what",
        effects: Sequence[Any] = (),
        time_unit: str | None = None,
    ) -> None:
        """Write the result as one HTML file, for a reader without Python or a network.

        It says what was read, found and adjusted for, and what to doubt. Its graph can be filtered
        and clicked. It names no subject, and no covariate's group of under five subjects.

        `effects` are put first. Each is a result of ``effect``, or its ``(cause, on)`` or
        ``(cause, on, horizons)`` on the data of the fit. `time_unit` names what the times count,
        such as ``"days"`` or ``"cycles"``, if the data does not say.

        Examples
        --------
        >>> from pgmpy_ctbn import PenalizedMLEstimator, example_models
        >>> data = example_models.machine().simulate(duration=300, seed=0)
        >>> PenalizedMLEstimator().fit(data).report("report.html", title="The machine")
        """
        check_is_fitted(self)
        if file_type(path) not in REPORT_TYPES:
            raise ValueError(f"A report is HTML, so end its name in .html, unlike {str(path)!r}.")
        questions = [effects] if isinstance(effects, pd.DataFrame) else effects
        answers = tuple(map(self._answer, questions))
        findings = self._findings()
        unit = findings.unit.named(time_unit)
        write_report(replace(findings, effects=answers, unit=unit), path, title)

    def estimate(self) -> ContinuousTimeBayesianNetwork:
        """Learn from `data`, and return the fitted model.

        Examples
        --------
        >>> from pgmpy_ctbn import PenalizedMLEstimator, example_models
        >>> data = example_models.m1(3, seed=0).simulate(duration=50, seed=0)
        >>> list(PenalizedMLEstimator(data).estimate().edges)
        [('X1', 'X2'), ('X2', 'X3')]
        """
        return self.fit().model_

    def score(
        self,
        X: Trajectories | None = None,
        y: None = None,
        *,
        true_graph: nx.DiGraph | None = None,
        metric: Any = None,
    ) -> Any:
        """The log-likelihood of the trajectories `X`, or a comparison with `true_graph`.

        Parameters
        ----------
        X : pandas.DataFrame or list of them, optional
            A higher score is better.
        y : None
            It is there for scikit-learn.
        true_graph : networkx.DiGraph, optional
        metric : {"shd", "f1", "power", "fdr"}, function or pgmpy metric, optional
            For `true_graph`. As in pgmpy, the default is the structural Hamming distance, of which
            lower is better. pgmpy's own metrics take no cycles.

        Examples
        --------
        >>> from pgmpy_ctbn import PenalizedMLEstimator
        >>> from pgmpy_ctbn.example_models import machine
        >>> train, test = machine().simulate(300, seed=0), machine().simulate(100, seed=1)
        >>> learner = PenalizedMLEstimator().fit(train)
        >>> learner.score(test) > PenalizedMLEstimator(max_indegree=0).fit(train).score(test)
        True
        >>> learner.score(true_graph=machine())
        0
        """
        check_is_fitted(self)
        if (X is None) == (true_graph is None) or (X is not None and metric is not None):
            raise ValueError("Pass either trajectories to score, or true_graph= and any metric=.")
        if X is not None:
            return self._log_likelihood(X)
        if hasattr(metric, "evaluate"):
            return metric.evaluate(_as_dag(true_graph), _as_dag(self.causal_graph_))
        if not callable(metric):
            name = "shd" if metric is None else str(metric).lower()
            check_option("metric", name, _METRICS)
            metric = _METRICS[name]
        return metric(true_graph, self.causal_graph_)

    def __getstate__(self) -> dict[str, Any]:
        state = dict(super().__getstate__())
        if "_results" in state:
            state["_results"] = self._results.to_plain()
        return versioned(state)

    def __setstate__(self, saved: dict[str, Any]) -> None:
        state = type(self)().get_params() | present_state("learner", self, saved)  # with newer ones
        if "_results" in state:
            state["_results"] = self._results_type.from_plain(state["_results"])
        super().__setstate__(state)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.categorical = tags.input_tags.string = True
        tags.input_tags.allow_nan = getattr(self, "observations", None) == "panel"
        tags.target_tags.required = False
        return tags

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        if not hasattr(self, "causal_graph_"):
            return super()._repr_mimebundle_(**options)  # type: ignore[no-any-return]
        return {"text/plain": repr(self), "text/html": self._repr_html_()}

    def _repr_html_(self) -> str:
        """A fitted learner shows its graph, and any other its parameters."""
        if not hasattr(self, "causal_graph_"):
            return str(estimator_html_repr(self))
        size = f"{len(self.causal_graph_)} variables and {len(self.causal_graph_.edges)} edges"
        return drawing_html(self) + html_text(f"{self!r}: {size}")

    def _answer(self, question: Any) -> pd.DataFrame:
        """One of the `effects` of a report."""
        EffectNotes.of(question)
        return question

    def _findings(self) -> Findings:
        results = self._results
        findings = Findings(
            signed_graph(self),
            pd.DataFrame(),
            {cim.variable: cim for cim in self.model_.get_cims()},
            self.model_.terminal_states,
            results.kind,
            results.notes,
            results.check,
            unit=TimeWords(results.notes and results.notes.time_unit),
        )
        if results.forecaster is None:
            return findings
        engine = results.forecaster._engine
        return replace(
            findings,
            instants=engine.coverage.instants,
            counts=engine.coverage.counts,
            rare_groups=engine.coverage.rare_labels(),
            rates=plain_rates(engine),
        )

    def _take_notes(self, data: pd.DataFrame, frame: CodedFrame, graph: Any = None) -> None:
        """At the end of a fit, which began with `start_recording`."""
        account, warned = Account.of(data) or Account(), stop_recording()
        account.public |= {str(x): tuple(public) for x in warned if (public := public_of(x))}
        self._results.notes = FitNotes(
            len(frame.labels),
            len(data),
            float(frame.durations.sum()),
            TimeScale.of(data).unit,
            account,
            tuple(map(str, warned)),
            call_of(self, graph),
        )

    def _log_likelihood(self, data: Trajectories) -> float:
        return self.model_.log_likelihood(data)

    def _data_to_fit(self, X: Trajectories | None) -> pd.DataFrame:
        if (data := self.data if X is None else X) is None:
            raise ValueError(f"There is no data. Call fit(data), or {type(self).__name__}(data).")
        return as_frame(data)

    def _set_results(
        self, graph: nx.DiGraph, model: ContinuousTimeBayesianNetwork, results: Results
    ) -> None:
        self.causal_graph_, self.model_, self._results = graph, model, results
        names = pd.Index(list(graph), dtype=object, tupleize_cols=False)
        adjacency = nx.to_numpy_array(graph, dtype=int, weight=None)
        self.adjacency_matrix_ = pd.DataFrame(adjacency, index=names, columns=names)
        self.feature_names_in_, self.n_features_in_ = names.to_numpy(), len(names)


def _as_dag(graph: nx.DiGraph) -> Any:
    from pgmpy.base import DAG

    if not nx.is_directed_acyclic_graph(graph):
        raise ValueError('pgmpy\'s metrics take no cycles. Pass a name, such as metric="shd".')
    dag = DAG(list(graph.edges))
    dag.add_nodes_from(graph)
    return dag
