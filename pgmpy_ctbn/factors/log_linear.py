"""A CIM whose log rates are linear in dummies of the parents' states."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pgmpy_ctbn._checks import check_size
from pgmpy_ctbn.data.space import StateNames
from pgmpy_ctbn.factors.base import CIM, CIMTerm
from pgmpy_ctbn.factors.tabular import TabularCIM, tabular_form

_LARGEST_LOG = math.log(np.finfo(np.float64).max)


class LogLinearCIM(CIM):
    """Rates of the form ``log Q = intercept + the coefficients whose conditions hold``.

    This is the paper's ``log Q = β·Z(c)``. It never builds the table over all parent
    configurations, so a variable can have dozens of parents.

    Parameters
    ----------
    variable : hashable
        The variable whose jump rates these are.
    variable_card : int
        Its number of states.
    intercept : array-like of shape (variable_card, variable_card)
        Log rates when no condition holds. ``-inf`` marks an impossible jump. The diagonal is
        ignored.
    coefficients : dict, optional
        Log rate ratios, each a matrix like `intercept`. A key is ``(parent, state)``, or
        ``((parent, parent), (state, state))`` for an interaction.
    evidence, evidence_card, state_names
        As in `TabularCIM`.

    Examples
    --------
    >>> import numpy as np
    >>> cim = LogLinearCIM(
    ...     "alarm", 2, np.log([[1, 0.1], [4, 1]]), {("smoke", 1): np.log([[1, 50], [0.5, 1]])},
    ...     evidence=["smoke"], evidence_card=[2],
    ... )
    >>> cim.intensity_matrix({"smoke": 1})
    to      0    1
    from
    0    -5.0  5.0
    1     2.0 -2.0
    """

    def __init__(
        self,
        variable: Any,
        variable_card: int,
        intercept: ArrayLike,
        coefficients: Mapping[tuple[Any, Any], ArrayLike] | None = None,
        evidence: Sequence[Any] | None = None,
        evidence_card: Sequence[int] | None = None,
        state_names: StateNames | None = None,
    ) -> None:
        super().__init__(variable, variable_card, evidence, evidence_card, state_names)
        self._intercept = self._matrix("The intercept", intercept, diagonal=-np.inf)
        self._coefficients = {
            key: self._matrix(f"The coefficient {key!r}", values, diagonal=0.0)
            for key, values in (coefficients or {}).items()
        }
        self._conditions = {key: self._condition(key) for key in self._coefficients}
        highest = self._intercept + sum(np.maximum(m, 0) for m in self._coefficients.values())
        if highest.max() > _LARGEST_LOG:
            raise ValueError(
                f"A rate of {variable!r} overflows: its logarithm reaches {highest.max():g}. "
                "Give the logarithms of rates and of rate ratios."
            )

    @property
    def intercept(self) -> np.ndarray:
        """A copy of the baseline log rates."""
        return self._intercept.copy()

    @property
    def coefficients(self) -> dict[tuple[Any, Any], np.ndarray]:
        """A copy of the log rate ratios."""
        return {key: values.copy() for key, values in self._coefficients.items()}

    def to_tabular(self) -> TabularCIM:
        """The same rates as a `TabularCIM`, whose size is exponential in the number of parents.

        Examples
        --------
        >>> LogLinearCIM("coin", 2, [[0, 0], [0, 0]]).to_tabular().values
        array([[[-1.,  1.],
                [ 1., -1.]]])
        """
        return tabular_form(self)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, LogLinearCIM)
            and self._space == other._space
            and np.array_equal(self._intercept, other._intercept)
            and self._coefficients.keys() == other._coefficients.keys()
            and all(
                np.array_equal(m, other._coefficients[k]) for k, m in self._coefficients.items()
            )
        )

    def __hash__(self) -> int:
        return hash(self._space)

    def _terms(self) -> list[CIMTerm]:
        return self._cached_terms

    @cached_property
    def _cached_terms(self) -> list[CIMTerm]:
        card, cards = self.variable_card, self.evidence_card
        logs: dict[tuple[int, ...], np.ndarray] = {(): self._intercept}
        for key, (parents, codes) in self._conditions.items():
            if parents not in logs:
                shape = (*(cards[parent] for parent in parents), card, card)
                check_size(f"The interaction {key!r}", math.prod(shape), "Use fewer parents in it.")
                logs[parents] = np.zeros(shape)
            logs[parents][codes] += self._coefficients[key]
        return [
            CIMTerm(parents, np.exp(log).reshape(-1, card, card)) for parents, log in logs.items()
        ]

    def _sped_up(self, factor: float) -> "LogLinearCIM":
        intercept = self._intercept + math.log(factor)
        names = self.evidence, self.evidence_card, self.state_names
        return LogLinearCIM(
            self.variable, self.variable_card, intercept, self._coefficients, *names
        )

    def _table(self) -> pd.DataFrame:
        states = self._space.states[0]
        possible = np.isfinite(self._intercept)
        rows = {"intercept": self._intercept[possible]}
        for key, (parents, codes) in self._conditions.items():
            named = zip((parent + 1 for parent in parents), codes)
            label = " & ".join(
                f"{self._space.variables[i]}={self._space.states[i][code]}" for i, code in named
            )
            rows[label] = self._coefficients[key][possible]
        jumps = [
            f"{states[source]} -> {states[target]}" for source, target in np.argwhere(possible)
        ]
        return pd.DataFrame(list(rows.values()), index=list(rows), columns=jumps)

    def _matrix(self, what: str, values: ArrayLike, diagonal: float) -> np.ndarray:
        matrix = np.array(values, dtype=np.float64)
        shape = (self.variable_card, self.variable_card)
        if matrix.shape != shape:
            raise ValueError(
                f"{what} of {self.variable!r} has shape {matrix.shape}. Give shape {shape}."
            )
        np.fill_diagonal(matrix, diagonal)
        if not (np.isfinite(matrix) | (matrix == diagonal)).all():
            raise ValueError(
                f"{what} of {self.variable!r} is missing or infinite. Use finite numbers; "
                "only the intercept may be -inf, for an impossible jump."
            )
        return matrix

    def _condition(self, key: tuple[Any, Any]) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """The positions among the parents and the state codes that a key names."""
        where = f" in the coefficient {key!r} of {self.variable!r}"
        if isinstance(key, tuple) and len(key) == 2:
            parents, states = ((key[0],), (key[1],)) if key[0] in self.evidence else key
            if (
                isinstance(parents, tuple)
                and isinstance(states, tuple)
                and 0 < len(set(parents)) == len(parents) == len(states)
                and set(parents) <= set(self.evidence)
            ):
                positions = tuple(self._space.position(parent) - 1 for parent in parents)
                codes = tuple(self._space.code(p, s, where) for p, s in zip(parents, states))
                return positions, codes
        raise ValueError(
            f"Unknown condition{where}. Use (parent, state) or ((parent, parent), (state, state)), "
            "and list each parent in evidence."
        )
