"""How subjects came into the data: how many each stands for, and which belong together."""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri, stdtrit

from pgmpy_ctbn._checks import check_option, check_size, suggestion
from pgmpy_ctbn._notices import shared
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY, place_in, ranges, variable_columns
from pgmpy_ctbn.data.space import plain

_MOST_ROWS = 50_000_000  # once each subject is repeated by its count
_NAME_OF_WEIGHTS = re.compile(
    r"(?:.*[\W_]|)(?:(?:sampl\w*?|survey|design|match\w*?|case|freq\w*?|ip\w?|ps?)[\W_]?(?:weights?|"
    r"wg?ts?)|ip[tc]?w|sampw)",
    re.IGNORECASE,
)
_OPEN_NAME_OF_WEIGHTS = re.compile(r"weights?|wg?ts?|w|freq(?:uency)?|count|n", re.IGNORECASE)
_NAME_OF_CLUSTERS = re.compile(
    r"(?:.*[\W_]|)(?:cluster|family|household|litter|pair|twin|ward|subclass|matched[\W_]?set)"
    r"(?:[\W_]?(?:id|no|nr|number))?|id",
    re.IGNORECASE,
)
_FEWEST_CLUSTERS = 5  # for a column to look like them; fewer are groups to adjust for


class Sample(NamedTuple):
    """For each subject: its weight, and the number of its cluster."""

    weights: np.ndarray
    clusters: np.ndarray

    @classmethod
    def simple(cls, size: int) -> "Sample":
        return cls(np.ones(size), np.arange(size))

    @property
    def degrees_of_freedom(self) -> float:
        """One less than the number of clusters, of which small ones count for little (Kish)."""
        sizes = np.bincount(self.clusters)
        return max(float(sizes.sum() ** 2 / (sizes @ sizes)) - 1, 1.0)

    @property
    def widening(self) -> float:
        """Of a robust error, so that a normal 95% interval is as wide as Student's."""
        return float(stdtrit(self.degrees_of_freedom, 0.975) / ndtri(0.975))

    def take(self, kept: np.ndarray) -> "Sample":
        """With weights that have the mean 1."""
        weights = self.weights[kept]
        return Sample(weights / weights.mean(), pd.factorize(self.clusters[kept])[0])

    def error_of_mean(self, influences: np.ndarray) -> float:
        """From each subject's weighted influence on it."""
        totals = np.bincount(self.clusters, influences)
        error = float(np.linalg.norm(totals)) / len(influences)
        return error * self.widening if len(totals) < len(influences) else error

    def evenly(self, order: np.ndarray, size: int) -> np.ndarray:
        """Subjects at equal steps of weight along an order, who then all count alike."""
        totals = self.weights[order].cumsum()
        return np.asarray(order[totals.searchsorted((np.arange(size) + 0.5) * totals[-1] / size)])


class Sampling(NamedTuple):
    """The columns of `weights=` and `clusters=`."""

    weights: Any = None
    clusters: Any = None
    are_counts: bool = False

    @classmethod
    def of(cls, weights: Any, clusters: Any) -> "Sampling":
        meaning = "sampling"
        if isinstance(weights, Mapping) and len(weights) == 1:
            ((weights, meaning),) = weights.items()
            check_option(f"weights[{weights!r}]", meaning, ("sampling", "count"))
        for argument, name in (("weights", weights), ("clusters", clusters)):
            if not pd.api.types.is_hashable(name) or name == TIME:
                raise ValueError(
                    f"{argument} takes the name of one column that describes the subjects. Put "
                    "the values in the data, and pass that column's name."
                )
        return cls(weights, clusters, meaning == "count")

    @property
    def columns(self) -> list[Any]:
        return [name for name in (self.weights, self.clusters) if name is not None]

    @property
    def needs_robust_errors(self) -> bool:
        return self.clusters is not None or (self.weights is not None and not self.are_counts)

    def expanded(self, data: pd.DataFrame) -> pd.DataFrame:
        """Without the subjects of weight 0, and with each repeated if the weights are counts."""
        self._check_present(data)
        if self.weights is None:
            return data
        owners, labels = pd.factorize(data[TRAJECTORY])
        weights = self._weights(data)[_first_rows(owners)]
        if not self.are_counts:
            return data if weights.all() else data[weights[owners] > 0]
        check_size(
            "The data, with each subject repeated by its count,",
            weights[owners].sum(),
            f"For sampling weights, pass weights={self.weights!r}.",
            _MOST_ROWS,
        )
        counts = weights.astype(np.int64)
        order, sizes = np.argsort(owners, kind="stable"), np.bincount(owners)
        originals = np.arange(len(counts)).repeat(counts)
        rows = order[ranges((sizes.cumsum() - sizes)[originals], sizes[originals])]
        copies = zip(labels[originals].tolist(), ranges(0 * counts, counts).tolist())
        repeated = data.iloc[rows].copy()
        repeated[TRAJECTORY] = np.fromiter(copies, object).repeat(sizes[originals])
        repeated[self.weights] = 1
        return repeated

    def of_subjects(self, data: pd.DataFrame, labels: pd.Index) -> Sample:
        """For these trajectories of a result of `expanded`."""
        sample = Sample.simple(len(labels))
        if not self.needs_robust_errors:
            return sample
        owners, known = pd.factorize(data[TRAJECTORY])
        rows = _first_rows(owners)[known.get_indexer(labels)]
        if self.weights is not None:
            sample = sample._replace(weights=self._weights(data)[rows])
        if self.clusters is not None:
            codes = pd.factorize(data[self.clusters])[0]
            _check_constant(data, self.clusters, codes, "clusters")
            if (codes < 0).any():
                raise ValueError(
                    f"Column {self.clusters!r} has no cluster at "
                    f"{place_in(data)(int(codes.argmin()))}. Give that subject one of its own."
                )
            sample = sample._replace(clusters=codes[rows])
        if self.clusters is not None and not np.ptp(sample.clusters):
            raise ValueError(
                "All subjects are in one cluster, so nothing shows how clusters differ. Pass data "
                "with several, or leave out clusters."
            )
        return sample.take(np.arange(len(labels)))

    def _check_present(self, data: pd.DataFrame) -> None:
        for name in self.columns:
            if name not in data:
                raise ValueError(
                    f"The data has no column {name!r} of weights or clusters. "
                    f"{suggestion(name, list(data))} A reader keeps it with covariates=[{name!r}]."
                )
            if TRAJECTORY not in data or data[TRAJECTORY].isna().any():
                raise ValueError(
                    f"{name!r} describes subjects, so every row needs its {TRAJECTORY!r}. Add that."
                )

    def _weights(self, data: pd.DataFrame) -> np.ndarray:
        column = data[self.weights]
        weights = _numbers(column)
        is_bad = ~np.isfinite(weights) | (weights < 0)
        is_bad |= self.are_counts & (weights != weights.round())
        if is_bad.any():
            row, kind = int(is_bad.argmax()), "a whole number" if self.are_counts else "a number"
            raise ValueError(
                f"Column {self.weights!r} holds {plain(column.iloc[row])!r} at "
                f"{place_in(data)(row)}, which is no weight. Give {kind} of at least 0."
            )
        if not weights.any():
            raise ValueError(f"All weights in {self.weights!r} are 0. Give some subjects more.")
        _check_constant(data, self.weights, weights, "weights")
        return weights


def doubts_about_sampling(
    data: pd.DataFrame, sampling: Sampling, placed: list[Any]
) -> Iterator[str]:
    """Of columns that look like weights or clusters. The user has `placed` some as covariates."""
    if TRAJECTORY not in data:
        return
    for name in variable_columns(data):
        text = str(name)
        is_named = _NAME_OF_WEIGHTS.fullmatch(text)
        may_weigh = is_named or (_OPEN_NAME_OF_WEIGHTS.fullmatch(text) and name not in placed)
        may_group = _NAME_OF_CLUSTERS.fullmatch(text)
        if name in sampling.columns or not (may_weigh or may_group):
            continue
        by_subject = data[name].groupby(data[TRAJECTORY], sort=False, observed=True)
        if by_subject.nunique().max() > 1 or (values := by_subject.first()).nunique() < 2:
            continue
        if may_weigh and sampling.weights is None and (_numbers(values) > 0).all():
            yield (
                shared(
                    f"Column {name!r} looks like weights, but every subject was counted once. If "
                    f'it is, pass weights={name!r}, or weights={{{name!r}: "count"}} for numbers '
                    "of subjects. Otherwise rename it.",
                    f"Every subject was counted once. If {name!r} holds weights, the risks are "
                    "not those of the population.",
                )
            )
        if may_group and sampling.clusters is None:
            n_groups = values.nunique()
            # A few large groups can be adjusted for. Many small ones cannot.
            least = len(values) / _FEWEST_CLUSTERS if name in placed else 0
            if max(_FEWEST_CLUSTERS, least) <= n_groups < len(values):
                yield (
                    shared(
                        f"Column {name!r} looks like {n_groups:,} clusters of subjects, but all "
                        f"were taken as independent. If it is, pass clusters={name!r}. Otherwise "
                        "rename it.",
                        f"Subjects were taken as independent. If {name!r} groups them, the "
                        "intervals are too narrow.",
                    )
                )


def _numbers(column: pd.Series) -> np.ndarray:
    if column.dtype.kind not in "iuf":
        column = pd.to_numeric(column.astype(object), errors="coerce")
    return np.asarray(column.to_numpy(np.float64, na_value=np.nan))


def _first_rows(owners: np.ndarray) -> np.ndarray:
    return np.asarray(np.unique(owners, return_index=True)[1])


def _check_constant(data: pd.DataFrame, name: Any, values: np.ndarray, argument: str) -> None:
    owners = pd.factorize(data[TRAJECTORY])[0]
    if (differs := values != values[_first_rows(owners)][owners]).any():
        raise ValueError(
            f"Column {name!r} changes at {place_in(data)(int(differs.argmax()))}, but {argument} "
            "are of whole subjects. Give each trajectory one value."
        )
