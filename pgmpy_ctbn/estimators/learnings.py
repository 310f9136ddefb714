"""The kinds of data, each with its learner."""

import pandas as pd

from pgmpy_ctbn._checks import listing
from pgmpy_ctbn._notices import shared, warn
from pgmpy_ctbn.data.frame import variable_columns
from pgmpy_ctbn.data.instants import instant_variables
from pgmpy_ctbn.data.marks import AT_VISITS, count_columns, marked
from pgmpy_ctbn.estimators.arguments import Arguments
from pgmpy_ctbn.estimators.exact.learning import ExactLearning
from pgmpy_ctbn.estimators.instants.learning import InstantLearning, LinkedLearning
from pgmpy_ctbn.estimators.learning import Learning, requested_features
from pgmpy_ctbn.estimators.records.learning import MOST_VARIABLES, RecordLearning, SampleLearning
from pgmpy_ctbn.estimators.visits.learning import VisitLearning

_ALL: tuple[type[Learning], ...] = (
    ExactLearning,
    VisitLearning,
    InstantLearning,
    LinkedLearning,
    RecordLearning,
)
LEARNINGS = {learning.kind: learning for learning in _ALL}


def learning_for(data: pd.DataFrame, arguments: Arguments) -> type[Learning]:
    if arguments.sampling.needs_robust_errors:
        return SampleLearning if arguments.neighbours is None else LinkedLearning
    others = [*arguments.covariate_names, *arguments.sampling.columns]
    variables = [name for name in variable_columns(data) if name not in others]
    at_visits = marked(data, AT_VISITS)
    if instant_variables(data):
        if at_visits:
            return RecordLearning
        return InstantLearning if arguments.neighbours is None else LinkedLearning
    if arguments.observations == "panel" and arguments.neighbours is None:
        return VisitLearning
    if any(name in variables for name in at_visits):
        return RecordLearning
    if arguments.neighbours is not None:
        return LinkedLearning
    if not (counts := count_columns(data, variables)):
        return ExactLearning
    lacking = [x for x in requested_features(arguments) if x not in RecordLearning.supports]
    if not lacking and len(variables) <= MOST_VARIABLES:
        return RecordLearning
    warn(
        shared(
            f"With {lacking[0] if lacking else f'over {MOST_VARIABLES} variables'}, each number "
            f"of the count {listing(counts)} is a state with rates of its own, and the highest is "
            'a ceiling. For one ratio on all events, read them with layout="instants".'
        ),
        stacklevel=3,
    )
    return ExactLearning
