"""Regressions in which every variable is a parent of every other, so that nothing is selected."""

from collections.abc import Collection

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from pgmpy_ctbn._checks import check_size
from pgmpy_ctbn._notices import warn
from pgmpy_ctbn.data.sampling import Sample
from pgmpy_ctbn.estimators.effects.study import Study
from pgmpy_ctbn.estimators.records.design import RecordDesign
from pgmpy_ctbn.estimators.records.encoding import first_states, seen_transitions
from pgmpy_ctbn.estimators.records.regression import RecordRegression
from pgmpy_ctbn.estimators.records.search import EdgeSet, edge_variances
from pgmpy_ctbn.estimators.selection.rates import WEAK_SD
from pgmpy_ctbn.rates.kinds import external_kinds
from pgmpy_ctbn.records.record import Record

CAUSE, OUTCOME = 0, 1  # their places in each record

_CAUSE_SD = 4.0  # of its log ratio: as good as flat, and finite without events
_MODIFIED_SD = {"parent": 1.0, "shape": 0.5}  # by which the cause may change their log ratios
_MOST_CELLS = 20_000_000  # rows × variables; each row is a dozen pieces, of eight bytes a column


def parents_of(record: Record, node: int) -> list[int]:
    goes_on = ~record.frame.is_last
    return [
        parent
        for parent, codes in enumerate(record.carried.codes)
        if parent != node and (np.ptp(codes[goes_on]) > 0 or parent in record.at_visits)
    ]


def regress(
    study: Study,
    record: Record,
    children: Collection[int],
    sample: Sample | None,
    is_modified: bool = False,
) -> RecordRegression:
    """The transitions of the `children`, and of all that is hidden."""
    frame = record.frame
    n_cells = len(frame.times) * (len(frame.space) + len(frame.covariates))
    check_size("The table for an effect", n_cells, "Fit fewer variables or subjects.", _MOST_CELLS)
    masks = [np.ones((card, card), bool) for card in frame.space.cards]
    wanted = {*children, *record.at_visits}
    design = RecordDesign(
        record,
        [move for move in seen_transitions(record, masks) if move[0] in wanted],
        tuple(kind for kind in study.kinds if kind in external_kinds()),
        study.periods,
        first_states(record, {}),
        CAUSE if is_modified and CAUSE not in record.at_visits else None,
    )
    # Subjects who are quick to fall ill are also quick to be treated. A fixed cause is immune.
    has_subjects = "subject" in study.kinds and study.does_cause_change
    regression = RecordRegression(design, has_subjects, sample, keeps_terms=True)
    edges = EdgeSet((node, parent) for node in wanted for parent in parents_of(record, node))
    variances = edge_variances(regression, edges, WEAK_SD**2)
    of_cause = edge_variances(
        regression, EdgeSet((i, CAUSE) for i in wanted - {CAUSE}), _CAUSE_SD**2
    )
    variances = np.maximum(variances, of_cause)
    of_terms = [
        x for owner, own in design.columns_of.items() if owner in design.priors for x in own
    ]
    for columns in design.modifying:
        variances[:, columns] = np.where(
            np.isin(design.modified, of_terms),
            _MODIFIED_SD["shape"] ** 2,
            variances[:, design.modified].clip(max=_MODIFIED_SD["parent"] ** 2),
        )
    if not regression.fit(variances):
        warn(
            f"A fit for the effect on {study.event} did not converge. Treat it with caution.",
            ConvergenceWarning,
            stacklevel=2,
        )
    return regression


def log_ratios(
    regression: RecordRegression, number: int, parent: int
) -> tuple[np.ndarray, np.ndarray]:
    """Of a parent's columns on one transition, with their errors."""
    columns = regression.design.columns_of[parent]
    variances = regression.covariance.among({number: columns}).diagonal()
    return regression.coef[number, columns], np.sqrt(variances)
