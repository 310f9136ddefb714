"""From a study to the table of its effect, and the sentences that go with it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from pgmpy_ctbn._html import html_table
from pgmpy_ctbn._tidy import tidy_frame
from pgmpy_ctbn.data.durations import TimeScale
from pgmpy_ctbn.estimators.effects.fitting import CAUSE, log_ratios
from pgmpy_ctbn.estimators.effects.network import (
    clear_links,
    confounders,
    network_record,
    paths_in_words,
)
from pgmpy_ctbn.estimators.effects.overlap import doubts_about_overlap
from pgmpy_ctbn.estimators.effects.ratios import (
    ONSET,
    Bounded,
    crude_totals,
    direct_regression,
    rate_ratios,
    total_regression,
)
from pgmpy_ctbn.estimators.effects.risks import risks_of
from pgmpy_ctbn.estimators.effects.study import Study
from pgmpy_ctbn.estimators.records.regression import RecordRegression
from pgmpy_ctbn.estimators.rounding import about_rounding, is_blurred
from pgmpy_ctbn.reporting.findings import EffectNotes, RiskCurve

_NUMBERS = ["horizon", "estimate", "lower", "upper", "p_value"]
_CURVE_STEPS = 16  # enough for a smooth picture


class EffectTable(pd.DataFrame):
    """A DataFrame that prints with its notes under it."""

    def __repr__(self) -> str:
        shown = self.to_string(index=False, float_format="{:.4g}".format, na_rep="")
        return "\n".join([shown, *self._notes()])

    def _repr_html_(self) -> str:
        after = " ".join(self._notes())
        return html_table(self, after=after, index=False, float_format="{:.4g}".format, na_rep="")

    def _notes(self) -> list[str]:
        return [self.attrs["note"]] if "note" in self.attrs else []


def answer(
    study: Study, horizons: np.ndarray | None, level: float, scale: TimeScale
) -> EffectTable:
    states, total, direct = study.cause.states, total_regression(study), direct_regression(study)
    totals, directs = (rate_ratios(study, regression, level) for regression in (total, direct))
    rows: list[Any] = [(x, "rate_ratio", np.nan, *ratio) for x, ratio in zip(states[1:], totals)]
    rows += [(x, "direct_rate_ratio", np.nan, *ratio) for x, ratio in zip(states[1:], directs)]
    network, curves = network_record(study, direct), list[RiskCurve]()
    if horizons is not None:
        times = np.union1d(horizons, np.linspace(0, horizons.max(), _CURVE_STEPS + 1))
        in_states, differences = risks_of(study, network, times, level, scale)
        for place in times.searchsorted(horizons):
            rows += [(x, "risk", times[place], *own[place]) for x, own in zip(states, in_states)]
            compared = zip(states[1:], differences[1:])
            rows += [(x, "risk_difference", times[place], *own[place]) for x, own in compared]
        for state, own in zip(states, in_states):
            curves.append(RiskCurve(state, times.tolist(), *np.array(own).T[:3].tolist()))

    links = clear_links(study, network)
    doubts = [*doubts_about_overlap(study, 0.0 if horizons is None else horizons.max())]
    doubts += _doubts_about_rounding(study, total)
    if set_off_by := confounders(network, links):
        doubts.append(
            f"{study.cause.name} is set off by {' and '.join(set_off_by)}, which also drives "
            f"{study.event}. So the total rate ratio is confounded, as a Cox model's would be. Go "
            "by the risks, which allow for that."
        )
    notes = EffectNotes(
        cause=study.cause.name,
        reference=states[0],
        outcome=study.outcome.name,
        event=study.event,
        recurs=study.outcome.is_count,
        level=level,
        time_unit=scale.unit,
        paths=list(paths_in_words(network, links)),
        remarks=[*study.notes, *_remarks(study, totals, directs)],
        doubts=doubts,
        curves=curves,
    )
    columns = ["cause_state", "measure", *_NUMBERS]
    table = EffectTable(tidy_frame(rows, columns, dict.fromkeys(_NUMBERS, float)))
    table.attrs = {"note": "\n".join(_sentences(notes)), **notes.as_attrs()}
    return table


def _sentences(notes: EffectNotes) -> Iterator[str]:
    yield (
        f"The effect of {notes.cause} on {notes.event}, against {notes.cause} = {notes.reference}, "
        f"with {100 * notes.level:g}% intervals."
    )
    yield "rate_ratio is the total effect. direct_rate_ratio holds the other variables equal."
    if notes.curves:
        what = "a mean number of events" if notes.recurs else "among those who start without it"
        yield f"A risk is {what}, with {notes.cause} held in that state from entry."
    yield f"Paths: {'; '.join(notes.paths)}." if notes.paths else "No path is clear on its own."
    yield from notes.remarks
    yield from notes.doubts


def _remarks(study: Study, totals: list[Bounded], directs: list[Bounded]) -> Iterator[str]:
    if not crude_totals(study)[0].all():
        yield "Where a state has no events, its ratio is unadjusted, and its interval is open."
    for total, direct in zip(totals, directs):
        if (total.upper < 1 < direct.lower) or (direct.upper < 1 < total.lower):
            yield (
                "The direct ratio points the other way. It compares subjects who are in the same "
                "states, which the cause may have sorted. It is not the effect of giving it."
            )
            return


def _doubts_about_rounding(study: Study, total: RecordRegression) -> Iterator[str]:
    design = total.design
    if design.record.at_visits or not (step := design.timeline.resolution):
        return
    events, exposure = crude_totals(study)
    of_cause = design.record.moves_seen(CAUSE)[0].sum() / study.frame.durations.sum()
    ratios = zip(*log_ratios(total, design.transitions.index(ONSET), CAUSE))
    if exposure[0] and any(is_blurred(step, events[0] / exposure[0], of_cause, *x) for x in ratios):
        yield about_rounding(step, f"the effect on {study.event}")
