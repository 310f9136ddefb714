"""Tables of the earlier events that brought on some others, and of what was not expected."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import xlogy

from pgmpy_ctbn._checks import suggestion
from pgmpy_ctbn._html import html_table
from pgmpy_ctbn.data.columns import as_numbers_or_dates, spelling
from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.data.foreign import is_frame, to_pandas
from pgmpy_ctbn.data.frame import TIME, TRAJECTORY
from pgmpy_ctbn.data.instants import INSTANT
from pgmpy_ctbn.data.stream import Stream
from pgmpy_ctbn.rates.rate import Intensity

N_PERIODS = 50  # into which the data's span is cut; finer ones have too few events

_LEAST_SHARE = 0.05  # of a cause that is listed
_N_UNUSUAL = 10  # periods or subjects, which fit on a screen
_SAME_TIME = 1e-9  # of the span: the precision at which an event's time must be given


class Shares(NamedTuple):
    """Events are numbered as in a stream. What an event's shares leave is its baseline's."""

    effect: np.ndarray
    cause: np.ndarray
    share: np.ndarray


class Attribution(NamedTuple):
    shares: list[Shares]
    by_subject: np.ndarray  # (variables, subjects): the events expected of a subject at the level 1
    by_period: np.ndarray  # (variables, periods): those expected of all, at their own levels


def attribute(
    stream: Stream, shares: list[Shares], by_node: Iterable[tuple[int, Intensity]]
) -> Attribution:
    edges, subjects = period_edges(stream), np.arange(len(stream.entries))
    by_subject, by_period = (
        np.zeros((len(stream.is_instant), n)) for n in (len(subjects), N_PERIODS)
    )
    for node, intensity in by_node:
        totals = intensity.cumulative(subjects.repeat(len(edges)), np.tile(edges, len(subjects)))
        expected = np.diff(totals.reshape(len(subjects), len(edges)))
        by_subject[node] += expected.sum(axis=1) + (1 - intensity.levels) * intensity.due
        by_period[node] += expected.sum(axis=0)
    return Attribution(shares, by_subject, by_period)


def shares_of_ratios(
    effects: np.ndarray, causes: list[tuple[np.ndarray, np.ndarray]]
) -> list[Shares]:
    """`causes` has, for each parent, its events and the log ratios by which they moved the rate.

    Those that raise it by the ratios r have the share 1 − 1 / Π r together, and divide that as
    their logarithms do.
    """
    total = sum(logs.clip(0) for _, logs in causes) + np.full(len(effects), 1e-300)
    return [
        Shares(effects, events, -np.expm1(-total) * logs.clip(0) / total) for events, logs in causes
    ]


@dataclass(frozen=True, repr=False)
class Explanation:
    """What `Forecaster.explain` returns.

    Attributes
    ----------
    causes : pandas.DataFrame
        For each event that was asked for, and each on the way to its root, the earlier events with
        a ``share`` of 5% or more. A blank cause is the baseline.
    roots : pandas.DataFrame
        For each event that was asked for, where the likeliest causes lead, in how many ``steps``.
        ``share`` is the product of their shares.
    unusual_periods, unusual_subjects : pandas.DataFrame
        Where a variable's ``observed`` events are furthest from the ``expected`` ones. The
        ``z_score`` ranks them, and is no test.
    """

    causes: pd.DataFrame
    roots: pd.DataFrame
    unusual_periods: pd.DataFrame
    unusual_subjects: pd.DataFrame

    def __repr__(self) -> str:
        tables = vars(self).items()
        return "\n\n".join(
            f"{name}\n{table.to_string(index=False, max_rows=20)}" for name, table in tables
        )

    def _repr_html_(self) -> str:
        return "".join(
            html_table(table, before=name, index=False) for name, table in vars(self).items()
        )


class Explainer:
    """Times are shown as `data` has them. The stream has them on the forecaster's `scale`."""

    def __init__(self, stream: Stream, data: pd.DataFrame, scale: TimeScale) -> None:
        self._stream, self._scale, self._shown_scale = stream, scale, TimeScale.of(data)
        times = as_numbers_or_dates(data[TIME])
        self._zero = {"M": times.min(), "m": pd.Timedelta(0)}.get(times.dtype.kind)

    def explain(self, found: Attribution, wanted: Any) -> Explanation:
        size, asked = len(self._stream.positions), self._find(wanted)
        everything = np.arange(size)
        rest = 1 - sum((np.bincount(x.effect, x.share, size) for x in found.shares), np.zeros(size))
        of_baselines = Shares(everything, np.full(size, -1), rest.clip(0))
        pairs = pd.concat(pd.DataFrame(x._asdict()) for x in (*found.shares, of_baselines))
        pairs = pairs.groupby(["effect", "cause"], as_index=False).sum()
        pairs = pairs.sort_values(["effect", "share"], ascending=[True, False], kind="stable")
        best = pairs.drop_duplicates("effect")
        has_cause = best["cause"].to_numpy() >= 0
        roots, steps = np.where(has_cause, best["cause"], everything), 1 * has_cause
        shares, is_on_the_way = np.where(has_cause, best["share"], 1), np.isin(everything, asked)
        for _ in range(size.bit_length()):  # each turn doubles the steps that were followed
            is_on_the_way[roots[is_on_the_way]] = True
            roots, steps, shares = roots[roots], steps + steps[roots], shares * shares[roots]
        is_listed = (pairs["share"] >= _LEAST_SHARE) | ~pairs["effect"].duplicated()
        pairs = pairs[is_listed & is_on_the_way[pairs["effect"]]]
        causes = self._described(pairs["effect"].to_numpy()).join(
            self._described(pairs["cause"].to_numpy(), "cause_")
        )
        ends = self._described(asked).join(self._described(roots[asked], "root_"))
        return Explanation(
            causes.assign(share=pairs["share"].to_numpy()),
            ends.assign(steps=steps[asked], share=shares[asked]),
            *self._unusual(found),
        )

    def _find(self, wanted: Any) -> np.ndarray:
        stream, events = self._stream, self._stream.events
        if wanted is None:
            return np.flatnonzero(events.sources >= 0)
        if not is_frame(wanted):
            raise TypeError(
                f"events must be a DataFrame, such as some rows of the data, "
                f"not {type(wanted).__name__}."
            )
        table = to_pandas(wanted)
        needed = [TIME, TRAJECTORY] if len(stream.entries) > 1 else [TIME]
        for name in (name for name in needed if name not in table):
            raise ValueError(f"events lacks the column {name!r}. {suggestion(name, list(table))}")
        times = as_numbers_or_dates(table[TIME])
        if (times.dtype.kind in "iuf") != (self._zero is None) and len(table):
            raise ValueError(
                "The times of events are not of the data's kind. Give them as it does."
            )
        times = times if self._zero is None else (times - self._zero) / pd.Timedelta(days=1)
        times = self._scale.converted(times.to_numpy(np.float64), self._shown_scale)
        numbers = {
            spelling(label): number for number, label in enumerate(stream.frame.labels.tolist())
        }
        names, chosen = np.array(list(map(spelling, stream.frame.space.variables)), object), []
        margin = max(_SAME_TIME * np.ptp(stream.span), stream.rounding)
        for label, row, time in zip(table.index, table.to_dict("records"), times):
            subject = numbers.get(spelling(row[TRAJECTORY]), -1) if TRAJECTORY in needed else 0
            near = np.arange(
                *stream.positions.searchsorted(
                    stream.position(subject, time) + np.array([-margin, margin])
                )
            )
            near = near[(events.sources[near] >= 0) & (events.subjects[near] == subject)]
            if "variable" in row:
                near = near[names[events.variables[near]] == spelling(row["variable"])]
            if not len(near) and ("variable" in row or len(table) == 1):
                raise ValueError(
                    f"The data has no event as in row {label!r} of events, at {row[TIME]}. "
                    "Pass rows of the data in which something fires or changes."
                )
            chosen.append(near)
        return np.unique(np.concatenate([np.empty(0, np.int64), *chosen]))

    def _shown(self, times: np.ndarray) -> Any:
        times = self._shown_scale.converted(times, self._scale)
        return times if self._zero is None else self._zero + pd.to_timedelta(times, "D").round("us")

    def _described(self, numbers: np.ndarray, prefix: str = "") -> pd.DataFrame:
        """Number -1 gives a blank row."""
        stream, space, events = self._stream, self._stream.frame.space, self._stream.events
        labels = [
            [INSTANT] * 2 if fires else states
            for fires, states in zip(stream.is_instant, space.states)
        ]
        states = np.fromiter((state for of_variable in labels for state in of_variable), object)
        variables = events.variables[numbers]
        columns = {
            TRAJECTORY: stream.frame.labels.to_numpy(object)[events.subjects[numbers]],
            TIME: self._shown(events.times[numbers]),
            "variable": np.fromiter(space.variables, object)[variables],
            "state": states[space.slot_bounds[variables] + events.targets[numbers]],
        }
        table = pd.DataFrame(
            {prefix + name: pd.Series(x, dtype=x.dtype) for name, x in columns.items()}
        )
        return table.mask(pd.Series(numbers < 0), axis=0)

    def _unusual(self, found: Attribution) -> tuple[pd.DataFrame, pd.DataFrame]:
        stream, edges = self._stream, period_edges(self._stream)
        subjects, times, variables = (x[stream.events.sources >= 0] for x in stream.events[:3])
        places = {"start": self._shown(edges[:-1]), "stop": self._shown(edges[1:])}
        periods = self._ranked(variables, edges[1:-1].searchsorted(times), found.by_period, places)
        places = {TRAJECTORY: stream.frame.labels}
        return periods, self._ranked(variables, subjects, found.by_subject, places)

    def _ranked(
        self,
        variables: np.ndarray,
        groups: np.ndarray,
        expected: np.ndarray,
        places: dict[str, Any],
    ) -> pd.DataFrame:
        """By the signed root of Poisson's deviance."""
        due = expected.ravel().clip(1e-9)
        seen = np.bincount(variables * expected.shape[1] + groups, minlength=len(due))
        scores = np.sign(seen - due) * np.sqrt(2 * (xlogy(seen, seen / due) - seen + due).clip(0))
        top = np.argsort(-abs(scores), kind="stable")[:_N_UNUSUAL]
        nodes, positions = np.divmod(top, expected.shape[1])
        table = pd.DataFrame({name: values[positions] for name, values in places.items()})
        names = np.fromiter(self._stream.frame.space.variables, object)[nodes]
        return table.assign(
            variable=names, observed=seen[top], expected=due[top], z_score=scores[top]
        )


def period_edges(stream: Stream) -> np.ndarray:
    if not np.ptp(stream.span):
        raise ValueError("The data covers no time, so nothing can be explained. Pass more rows.")
    return np.linspace(*stream.span, N_PERIODS + 1)
