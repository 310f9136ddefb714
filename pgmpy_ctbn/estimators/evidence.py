"""What a parent set is worth, under each way in which parents can act."""

from collections.abc import Sequence
from math import exp, inf, log
from typing import NamedTuple


class Evidence(NamedTuple):
    """Log Bayes factors against constant rates."""

    additive: float  # each parent multiplies some of the rates
    wide_table: float  # a free rate in every cell
    narrow_table: float  # the same, but all fairly close
    switch: float  # the parents tilt a binary node: one rate rises as the other falls
    rule: float = -inf  # they dictate its state, by a decision tree

    def average(self, weights: Sequence[float]) -> float:
        """The log Bayes factor over the families that apply, with these weights beforehand."""
        additive, wide, narrow, switch, rule = self
        a, w, n, s, r = weights
        top = max(self)  # written out, since a search spends its time here
        total = a * exp(additive - top) + w * exp(wide - top) + n * exp(narrow - top)
        total += s * exp(switch - top) + r * exp(rule - top)
        applies = a + w * (wide > -inf) + n * (narrow > -inf)
        applies += s * (switch > -inf) + r * (rule > -inf)
        return top + log(total / applies)
