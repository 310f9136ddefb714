"""Small networks for teaching, and the test networks of the method's paper."""

from itertools import product

import numpy as np

from pgmpy_ctbn._checks import check_count
from pgmpy_ctbn.data.space import StateSpace
from pgmpy_ctbn.dynamics.likelihood import table_over
from pgmpy_ctbn.factors.tabular import TabularCIM
from pgmpy_ctbn.models.network import ContinuousTimeBayesianNetwork, Seed

__all__ = ["m1", "m2", "machine"]


def machine() -> ContinuousTimeBayesianNetwork:
    """An invented machine with a feedback loop. Rates are per hour.

    Load heats it up. Heat starts the fan and sets off the alarm, and the fan cools it down again.

    Examples
    --------
    >>> list(machine().edges)
    [('load', 'heat'), ('heat', 'fan'), ('heat', 'alarm'), ('fan', 'heat')]
    """
    states = {
        "load": ["idle", "normal", "peak"],
        "heat": ["cool", "hot"],
        "fan": ["off", "on"],
        "alarm": ["quiet", "ringing"],
    }
    heating, cooling = {"idle": 0.2, "normal": 1.0, "peak": 4.0}, {"off": 0.5, "on": 3.0}
    heat = [_flips(heating[load], cooling[fan]) for load, fan in product(heating, cooling)]
    return ContinuousTimeBayesianNetwork.from_cims(
        [
            TabularCIM(
                "load", 3, np.array([[0, 1, 0], [0.5, 0, 0.5], [0, 1, 0]]), state_names=states
            ),
            TabularCIM("heat", 2, heat, ["load", "fan"], [3, 2], states),
            TabularCIM("fan", 2, [_flips(0.2, 2), _flips(6, 0.2)], ["heat"], [2], states),
            TabularCIM("alarm", 2, [_flips(0.1, 5), _flips(2, 1)], ["heat"], [2], states),
        ]
    )


def m1(n_nodes: int = 20, seed: Seed = None) -> ContinuousTimeBayesianNetwork:
    """The paper's model M1: a chain of binary variables X1 → X2 → ...

    X1 flips at rate 5. Each other node is drawn to either copy or oppose its parent: it enters
    the state that it prefers at rate 9, and leaves it at rate 1.

    Examples
    --------
    >>> list(m1(3, seed=0).edges)
    [('X1', 'X2'), ('X2', 'X3')]
    """
    space, rng = _binary_space(check_count("n_nodes", n_nodes)), np.random.default_rng(seed)
    cims = [table_over(space, 0, [], _flips(5, 5))]
    for node in range(1, n_nodes):
        opposes = int(rng.integers(2))
        cims.append(table_over(space, node, [node - 1], _preferring([opposes, 1 - opposes])))
    return ContinuousTimeBayesianNetwork.from_cims(cims)


def m2(n_nodes: int = 20, seed: Seed = None) -> ContinuousTimeBayesianNetwork:
    """The paper's model M2: five entangled binary variables among independent ones.

    Each of the first five has two random parents among them. It prefers one state while both
    parents are 1, and the other state otherwise, with rates 9 and 1 as in `m1`. This is not
    additive on the log scale. The remaining variables flip at rate 5.

    Examples
    --------
    >>> m2(seed=0).number_of_edges()
    10
    """
    space, rng = _binary_space(check_count("n_nodes", n_nodes, 5)), np.random.default_rng(seed)
    cims = []
    for node in range(5):
        parents = sorted(
            rng.choice([other for other in range(5) if other != node], 2, replace=False)
        )
        usual = int(rng.integers(2))
        cims.append(table_over(space, node, parents, _preferring([usual, usual, usual, 1 - usual])))
    cims += [table_over(space, node, [], _flips(5, 5)) for node in range(5, n_nodes)]
    return ContinuousTimeBayesianNetwork.from_cims(cims)


def _binary_space(n_nodes: int) -> StateSpace:
    return StateSpace.from_names({f"X{i + 1}": (0, 1) for i in range(n_nodes)})


def _flips(up: float, down: float) -> np.ndarray:
    return np.array([[0, up], [down, 0]])


def _preferring(states: list[int]) -> np.ndarray:
    return np.array([_flips(9, 1) if state else _flips(1, 9) for state in states])
