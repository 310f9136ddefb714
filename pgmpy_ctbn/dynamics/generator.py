"""The joint intensity matrix of all variables."""

import math

import numpy as np
from scipy import sparse

from pgmpy_ctbn._checks import check_size
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.data.tables import all_configurations
from pgmpy_ctbn.dynamics.process import Process
from pgmpy_ctbn.factors.base import rates_from

MAX_EXACT_STATES = 2**18  # whose generator takes some hundred megabytes


def joint_size(space: StateSpace) -> int:
    return math.prod(space.cards.tolist())


def joint_strides(space: StateSpace) -> np.ndarray:
    """How far the joint index moves when each variable's code moves by 1."""
    return joint_size(space) // np.cumprod(space.cards)


def joint_generator(process: Process) -> sparse.csr_array:
    """The sparse generator Q. The last variable varies fastest along its rows and columns."""
    space, size = process.space, joint_size(process.space)
    entries = size * (1 + int((space.cards - 1).sum()))
    check_size("The joint generator", entries, "Use fewer variables, or SamplingInference.")
    states = all_configurations(space.cards.tolist())
    diagonal = np.arange(size)
    rows, columns, values = [diagonal], [diagonal], [np.zeros(size)]
    for node, stride in enumerate(joint_strides(space)):
        rates = rates_from(process.cims[node], states[[node, *process.parents[node]]])
        origins, targets = np.nonzero(rates)
        rows.append(origins)
        columns.append(origins + (targets - states[node, origins]) * stride)
        values.append(rates[origins, targets])
        values[0] -= rates.sum(axis=1)
    index = np.concatenate(rows), np.concatenate(columns)
    return sparse.csr_array((np.concatenate(values), index), shape=(size, size))
