"""The kinds of data, each with its learner."""

import pandas as pd

from pgmpy_ctbn.data.instants import instant_variables
from pgmpy_ctbn.estimators.arguments import Arguments
from pgmpy_ctbn.estimators.exact.learning import ExactLearning
from pgmpy_ctbn.estimators.instants.learning import InstantLearning, LinkedLearning
from pgmpy_ctbn.estimators.learning import Learning
from pgmpy_ctbn.estimators.visits.learning import VisitLearning

_ALL: tuple[type[Learning], ...] = (ExactLearning, VisitLearning, InstantLearning, LinkedLearning)
LEARNINGS = {learning.kind: learning for learning in _ALL}


def learning_for(data: pd.DataFrame, arguments: Arguments) -> type[Learning]:
    if arguments.neighbours is not None:
        return LinkedLearning
    if instant_variables(data):
        return InstantLearning
    return VisitLearning if arguments.observations == "panel" else ExactLearning
