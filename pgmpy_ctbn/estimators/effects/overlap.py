"""Whether subjects of every kind were seen in every state of the cause."""

from collections.abc import Iterator

import numpy as np
from sklearn.linear_model import RidgeClassifier

from pgmpy_ctbn.data.columns import Covariate
from pgmpy_ctbn.estimators.effects.study import Study

_FEWEST_STAYS, _SMALL_SHARE = 5, 0.05  # in a state, among those of one kind: both must fall short
_MOST_KINDS, _STAYS_IN_A_KIND = 10, 40  # fewer would fall short by chance
_MOST_ROWS = 50_000  # that the score is fitted on; more would not sharpen it
_MOST_GROUPS = 30  # of one covariate; further ones share a column
_FOLLOWED_LONG_ENOUGH = 0.85  # of the horizon, as for any forecast


def doubts_about_overlap(study: Study, horizon: float) -> Iterator[str]:
    """Kinds of subject are told apart by a score for being in the state, from all that is known."""
    frame, cause = study.frame, study.cause.dated(study.frame)
    stays = (frame.is_first | (cause.codes != np.roll(cause.codes, 1))).cumsum()
    rows = np.flatnonzero(~frame.is_last) if study.does_cause_change else frame.bounds[:-1]
    times = frame.durations[rows] if study.does_cause_change else np.ones(len(rows))
    known, codes, stays = _known(study, rows), cause.codes[rows], stays[rows]
    n_kinds = int(np.clip(len(np.unique(stays)) // _STAYS_IN_A_KIND, 2, _MOST_KINDS))
    since_entry = frame.times - frame.times[frame.bounds[frame.owners]]
    for code, state in enumerate(cause.states):
        is_in = codes == code
        kinds = _kinds(known, is_in, times, n_kinds)
        n_stays = [
            len(np.unique(stays[is_in & (kinds == kind)])) for kind in range(kinds.max() + 1)
        ]
        totals = np.bincount(kinds, times)
        is_rare = np.bincount(kinds, times * is_in) < _SMALL_SHARE * totals
        share = totals[is_rare & (np.array(n_stays) < _FEWEST_STAYS)].sum() / totals.sum()
        if share >= _SMALL_SHARE:
            what = "the time at risk" if study.does_cause_change else "the subjects"
            yield (
                f"For {share:.0%} of {what}, few subjects like these were seen with {cause.name} = "
                f"{state}. There the answer rests on the model, and not on the data. Keep to the "
                "subjects who could have been in any of the states."
            )
        longest = since_entry[cause.codes == code].max(initial=0)
        if longest < _FOLLOWED_LONG_ENOUGH * min(horizon, since_entry.max()):
            yield (
                f"Nobody with {cause.name} = {state} was followed beyond {longest:.3g}, so its "
                "later risks rest on the model, and not on the data. Pass a shorter horizon."
            )


def _known(study: Study, rows: np.ndarray) -> np.ndarray:
    """In standard units."""
    known = list(study.baseline.values())
    if study.does_cause_change:
        variables = (x.dated(study.frame) for x in (study.outcome, *study.others))
        known = [
            Covariate(x.codes.clip(max=1) if x.is_count else x.codes, x.states) for x in variables
        ]
        known += study.frame.covariates.values()
    columns = [np.zeros((len(rows), 1), np.float32)]
    for values, groups, _ in (covariate.take(rows) for covariate in known):
        if groups is None:
            columns.append(
                ((values - values.mean()) / (values.std() or 1))[:, None].astype(np.float32)
            )
        else:
            columns.append(values[:, None] == np.arange(min(values.max() + 1, _MOST_GROUPS)))
    return np.hstack(columns)


def _kinds(known: np.ndarray, is_in: np.ndarray, times: np.ndarray, n_kinds: int) -> np.ndarray:
    """Equal shares of the time, by the score. Equal scores stay together."""
    some = slice(None, None, len(times) // _MOST_ROWS + 1)
    if is_in[some].all() or not is_in[some].any():
        return np.zeros(len(times), np.int64)
    fitted = RidgeClassifier().fit(
        known[some].astype(float), is_in[some], times[some] / times.mean()
    )
    ranks = np.unique(fitted.decision_function(known).round(5), return_inverse=True)[1]
    shares = np.bincount(ranks, times) / times.sum()
    return np.asarray(((shares.cumsum() - shares / 2) * n_kinds).astype(np.int64)[ranks])
